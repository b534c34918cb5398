"""What happens while Numba compiles a kernel, or loads it from the cache on disk."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FrameType
from typing import Any

from filelock import FileLock
from numba.core import event

from texmgrf.support.progress import log, say_on_the_bar

_LOCK_SECONDS = 300


class Compiling(event.Listener):
    """Listens to Numba's own lock, which is held from reading the cache to writing it.

    Meanwhile Ctrl-C works, and other processes wait. Two that compiled at once would both spend
    the time, and could leave the cache's index naming the other's file.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._thread = threading.current_thread()
        self._depth = 0
        self._held = contextlib.ExitStack()

    def on_start(self, started: event.Event) -> None:
        if threading.current_thread() is not self._thread:
            return
        self._depth += 1
        if self._depth > 1:
            return
        if folder := self._dispatcher.stats.cache_path:
            lock = FileLock(Path(folder, f"{self._dispatcher.__name__}.lock"), _LOCK_SECONDS)
            with contextlib.suppress(OSError, NotImplementedError):  # not every disk has locks
                self._held.enter_context(lock)
        announcer = _Announcer(self._dispatcher)
        self._held.enter_context(event.install_listener("numba:compile", announcer))
        self._held.enter_context(_interruptible())

    def on_end(self, ended: event.Event) -> None:
        if threading.current_thread() is not self._thread:
            return
        self._depth -= 1
        if not self._depth:
            self._held.close()


class _Announcer(event.Listener):
    """Tells the user that a kernel is being compiled, which explains the wait."""

    def __init__(self, dispatcher: Any) -> None:
        self.dispatcher = dispatcher

    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"] is self.dispatcher:
            log.info("Compiling the %s kernel; later runs reuse it.", self.dispatcher.__name__)
            say_on_the_bar("compiling, for the first run only")

    def on_end(self, ended: event.Event) -> None:
        if ended.data["dispatcher"] is self.dispatcher:
            say_on_the_bar("")


class _Deferred(event.Listener):
    """Holds back a signal from its `handler`, until a pass starts in the main thread.

    LLVM calls back into Python, and an exception that is raised in such a callback is lost.
    """

    def __init__(self, handler: Callable[[int, FrameType | None], object]) -> None:
        self._handler = handler
        self._is_due = False

    def note(self, number: int, frame: FrameType | None) -> None:
        self._is_due = True

    def deliver(self) -> None:
        if self._is_due and _is_main_thread():
            self._is_due = False
            self._handler(signal.SIGINT, None)

    def on_start(self, started: event.Event) -> None:
        self.deliver()

    def on_end(self, ended: event.Event) -> None:
        """The next start, or the end of the compilation, follows at once."""


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """Let Ctrl-C end a compilation within the block. The host's own handler is the one called."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or not _is_main_thread():
        yield
        return
    deferred = _Deferred(handler)
    signal.signal(signal.SIGINT, deferred.note)
    try:
        with event.install_listener("numba:run_pass", deferred):
            yield
    finally:
        signal.signal(signal.SIGINT, handler)
        deferred.deliver()


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
