"""Compiling Numba kernels, caching them on disk, and running them on torch's number of threads.

Compiled code has three tiers, each with its decorator. A `kernel` is the entry point that Python
calls through `run`, and shares out its jobs with `prange`. A `task` is one thread's job, and may
allocate scratch arrays. A `helper` or a `routine` does the arithmetic, and allocates nothing.
"""

import contextlib
import functools
import hashlib
import re
import threading
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numba
import numpy as np
import torch
from filelock import FileLock
from numba.core import event

from texmgrf.support import limits
from texmgrf.support.compiled.cache import ForgivingCache
from texmgrf.support.compiled.interrupts import interruptible
from texmgrf.support.process import is_forked
from texmgrf.support.progress import log, say_on_the_bar
from texmgrf.support.randomness import GOLDEN, MIX_1, MIX_2

Function: TypeAlias = Callable[..., Any]
Dispatcher: TypeAlias = Any  # Numba's compiled function, which has a variant for each signature

_LOCK_SECONDS = 300
# Options for functions that only compiled code calls, and for those that count no references.
_INTERNAL: dict[str, Any] = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
_UNCOUNTED: dict[str, Any] = {"_nrt": False}
# Matches `from texmgrf.a.b import c, d`, and captures the module and the names.
_IMPORT = re.compile(r"^from (texmgrf[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# Numba's fallback thread pool aborts the process if two Python threads enter it.
_one_at_a_time = threading.Lock()


def sources(module: str, found: dict[str, str]) -> dict[str, str]:
    """Add to `found` the text of one of the package's modules, and of all that it imports."""
    path = Path(__file__).parents[3].joinpath(*module.split(".")).with_suffix(".py")
    if module in found or not path.is_file():
        return found
    found[module] = path.read_text("utf-8")
    for origin, names in _IMPORT.findall(found[module]):
        sources(origin, found)
        for name in re.findall(r"\w+", names):  # an imported name may itself be a module
            sources(f"{origin}.{name}", found)
    return found


def kernel(function: Function, parallel: bool = True) -> Dispatcher:
    """Compile an entry point on first use; cache it beside the source or in the user's folder."""
    # Numba tells cached kernels apart by name, and watches only the kernel's own file.
    key = hashlib.sha256(repr((parallel, sources(function.__module__, {}))).encode())
    function.__qualname__ = f"{function.__name__}_{key.hexdigest()[:16]}"
    options: dict[str, Any] = {"parallel": parallel, "nogil": True, "error_model": "numpy"}
    dispatcher: Dispatcher = numba.njit(**options)(function)
    lock = None
    with contextlib.suppress(RuntimeError):  # no folder is writable
        dispatcher._cache = ForgivingCache(function)
        lock = Path(dispatcher.stats.cache_path, f"{function.__name__}.lock")
    _guard_compiling(dispatcher, lock)
    return dispatcher


def _guard_compiling(dispatcher: Dispatcher, lock: Path | None) -> None:
    """Let Ctrl-C through, and have processes take turns, so that only one compiles a kernel."""
    compile_or_load = dispatcher.compile

    def guarded(signature: object) -> Function:
        with contextlib.ExitStack() as held:
            if lock is not None:
                with contextlib.suppress(OSError, NotImplementedError):  # not every disk has locks
                    held.enter_context(FileLock(lock, timeout=_LOCK_SECONDS))
            _allow_long_tuples()
            with interruptible():
                return compile_or_load(signature)

    dispatcher.compile = guarded


def _allow_long_tuples() -> None:
    """A vector's width is the length of a tuple, of which Numba's threads take only 100 items."""
    longest = max(numba.config.PARFOR_MAX_TUPLE_SIZE, limits.LEVELS)  # type: ignore[attr-defined]
    numba.config.PARFOR_MAX_TUPLE_SIZE = longest  # type: ignore[attr-defined]


def helper(function: Function) -> Function:
    """Compile a function inline. It allocates nothing, so it need not count references."""
    return numba.njit(forceinline=True, **_INTERNAL, **_UNCOUNTED)(function)


def routine(function: Function) -> Function:
    """Compile a helper that is too long to compile again for each of its calls."""
    return numba.njit(**_INTERNAL, **_UNCOUNTED)(function)


def task(function: Function) -> Function:
    """Compile the work of one thread, which may allocate scratch arrays."""
    return numba.njit(**_INTERNAL)(function)


class _Announcer(event.Listener):
    """Tells the user that a kernel is being compiled, which explains the wait."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self.dispatcher = dispatcher

    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"] is self.dispatcher:
            log.info("Compiling the %s kernel; later runs reuse it.", self.dispatcher.__name__)
            say_on_the_bar("compiling, for the first run only")

    def on_end(self, ended: event.Event) -> None:
        if ended.data["dispatcher"] is self.dispatcher:
            say_on_the_bar("")


@functools.cache
def _serial(dispatcher: Dispatcher) -> Dispatcher:
    """The same kernel without threads. The function is copied, because `kernel` renames it."""
    twin = types.FunctionType(dispatcher.py_func.__code__, dispatcher.py_func.__globals__)
    return kernel(twin, parallel=False)


def run(dispatcher: Dispatcher, *arguments: object) -> None:
    """Call a kernel on as many threads as torch uses, or on one in a forked process."""
    if is_forked():
        # GNU OpenMP kills a forked child, such as a DataLoader's worker, that uses its threads.
        _serial(dispatcher)(*arguments)
        return
    threads = torch.get_num_threads()
    with _one_at_a_time, event.install_listener("numba:compile", _Announcer(dispatcher)):
        most_threads = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
        numba.set_num_threads(min(threads, most_threads))
        dispatcher(*arguments)
    # Starting Numba's pool resets the OpenMP thread count, which torch shares.
    if torch.get_num_threads() != threads:
        torch.set_num_threads(threads)


@helper
def hashed_bits(key: int, counter: int) -> int:
    """64 random bits for a key and a counter: SplitMix64, the same as `randomness.hashed`."""
    bits = np.uint64(counter) * np.uint64(GOLDEN) + np.uint64(key)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(MIX_1)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(MIX_2)
    return np.int64(bits ^ (bits >> np.uint64(31)))  # type: ignore[return-value]
