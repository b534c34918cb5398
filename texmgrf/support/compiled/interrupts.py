"""Making Ctrl-C work while Numba compiles.

LLVM calls back into Python, and an exception that is raised in such a callback is printed and lost.
So the signal is only noted, and is handled before the compiler's next pass.
"""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType

from numba.core import event


class _Deferred(event.Listener):
    """Holds back a signal from its `handler`, until a pass starts in the main thread."""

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
def interruptible() -> Iterator[None]:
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
