"""Compiling kernels, and running them on as many threads as torch uses."""

import contextlib
import functools
import hashlib
import re
import threading
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
import torch
from filelock import FileLock
from numba.core import event

from texmgrf.support.process import is_forked
from texmgrf.support.progress import log, say_on_the_bar
from texmgrf.support.randomness import GOLDEN, MIX_1, MIX_2

_LOCK_SECONDS = 300
_INTERNAL: Any = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_UNCOUNTED: Any = {"_nrt": False}
# Numba's fallback thread pool aborts the process if two Python threads enter it.
_one_at_a_time = threading.Lock()
_IMPORT = re.compile(r"^from (texmgrf[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def sources(module: str, found: dict[str, str]) -> dict[str, str]:
    """Add the text of one of the package's modules, and of all those that it imports."""
    path = Path(__file__).parents[3].joinpath(*module.split(".")).with_suffix(".py")
    if module not in found and path.is_file():
        found[module] = path.read_text("utf-8")
        for origin, names in _IMPORT.findall(found[module]):
            for name in [origin, *(f"{origin}.{word}" for word in re.findall(r"\w+", names))]:
                sources(name, found)
    return found


def kernel(function: Callable[..., Any], parallel: bool = True) -> Any:
    """An entry point, cached beside the source or else in the user's cache folder."""
    # Numba tells cached kernels apart by name, and watches only the kernel's own file.
    key = hashlib.sha256(repr((parallel, sources(function.__module__, {}))).encode())
    function.__qualname__ = f"{function.__name__}_{key.hexdigest()[:16]}"
    options: Any = {"parallel": parallel, "nogil": True, "error_model": "numpy"}
    try:
        dispatcher: Any = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(**options)(function)
    compile_or_load = dispatcher.compile

    def one_process_at_a_time(signature: Any) -> Any:
        """Two processes that add variants to one cache at once can swap their files."""
        with contextlib.ExitStack() as held:
            with contextlib.suppress(OSError, NotImplementedError):  # not every disk has locks
                path = Path(dispatcher.stats.cache_path, f"{function.__name__}.lock")
                held.enter_context(FileLock(path, timeout=_LOCK_SECONDS))
            return compile_or_load(signature)

    dispatcher.compile = one_process_at_a_time
    return dispatcher


def helper(function: Callable[..., Any]) -> Any:
    """A function that kernels call. It allocates nothing, so it need not count references."""
    return numba.njit(forceinline=True, **_INTERNAL, **_UNCOUNTED)(function)


def routine(function: Callable[..., Any]) -> Any:
    """A helper that is too long to compile again for each of its calls."""
    return numba.njit(**_INTERNAL, **_UNCOUNTED)(function)


def task(function: Callable[..., Any]) -> Any:
    """The work of one thread, which may allocate scratch arrays."""
    return numba.njit(**_INTERNAL)(function)


class _Announcer(event.Listener):
    def __init__(self, dispatcher: Any) -> None:
        self.dispatcher = dispatcher

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self.dispatcher:
            log.info("Compiling the %s kernel; later runs reuse it.", self.dispatcher.__name__)
            say_on_the_bar("compiling, for the first run only")

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] is self.dispatcher:
            say_on_the_bar("")


@functools.cache
def _serial(dispatcher: Any) -> Any:
    twin = types.FunctionType(dispatcher.py_func.__code__, dispatcher.py_func.__globals__)
    return kernel(twin, parallel=False)


def run(dispatcher: Any, *arguments: Any) -> None:
    if is_forked():
        # GNU OpenMP kills a forked child, such as a DataLoader's worker, that uses its threads.
        _serial(dispatcher)(*arguments)
        return
    threads = torch.get_num_threads()
    with _one_at_a_time, event.install_listener("numba:compile", _Announcer(dispatcher)):
        numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))  # type: ignore[attr-defined]
        dispatcher(*arguments)
    # Starting numba's pool resets the OpenMP thread count, which torch shares.
    if torch.get_num_threads() != threads:
        torch.set_num_threads(threads)


@helper
def hashed_bits(key: int, counter: int) -> int:
    """The scalar twin of `randomness.hashed`."""
    bits = np.uint64(counter) * np.uint64(GOLDEN) + np.uint64(key)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(MIX_1)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(MIX_2)
    return np.int64(bits ^ (bits >> np.uint64(31)))  # type: ignore[return-value]
