"""Compiling Numba kernels, caching them on disk, and running them on torch's number of threads.

Compiled code has three tiers, each with its decorator. A `kernel` is the entry point that Python
calls through `run`, and shares out its jobs with `prange`. A `task` is one thread's job, and may
allocate scratch arrays. A `helper` or a `routine` does the arithmetic, and allocates nothing.
"""

import contextlib
import functools
import hashlib
import pickle
import re
import threading
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numba
import numpy as np
import torch
from numba.core import event
from numba.extending import is_jitted

from texmgrf.support import limits
from texmgrf.support.compiled.compiling import Compiling
from texmgrf.support.errors import InputError
from texmgrf.support.process import is_forked
from texmgrf.support.progress import log
from texmgrf.support.randomness import GOLDEN, MIX_1, MIX_2

Function: TypeAlias = Callable[..., Any]
Dispatcher: TypeAlias = Any  # Numba's compiled function, which has a variant for each signature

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
    if is_jitted(dispatcher):
        with contextlib.suppress(RuntimeError):  # no folder is writable
            dispatcher.enable_caching()
    return dispatcher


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


@functools.cache
def _serial(dispatcher: Dispatcher) -> Dispatcher:
    """The same kernel without threads. The function is copied, because `kernel` renames it."""
    twin = types.FunctionType(dispatcher.py_func.__code__, dispatcher.py_func.__globals__)
    return kernel(twin, parallel=False)


def run(dispatcher: Dispatcher, *arguments: object) -> None:
    """Call a kernel on as many threads as torch uses, or on one in a forked process."""
    if not is_jitted(dispatcher):
        raise InputError("NUMBA_DISABLE_JIT is set, but the kernels must be compiled; unset it.")
    if is_forked():
        # GNU OpenMP kills a forked child, such as a DataLoader's worker, that uses its threads.
        _call(_serial(dispatcher), arguments)
        return
    threads = torch.get_num_threads()
    with _one_at_a_time:
        most_threads = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
        numba.set_num_threads(min(threads, most_threads))
        _call(dispatcher, arguments)
    # Starting Numba's pool resets the OpenMP thread count, which torch shares.
    if torch.get_num_threads() != threads:
        torch.set_num_threads(threads)


def _call(dispatcher: Dispatcher, arguments: tuple[object, ...]) -> None:
    """Call a kernel. Trouble with its cache, which comes before it runs, costs a compilation."""
    _allow_long_tuples()
    with event.install_listener("numba:compiler_lock", Compiling(dispatcher)):
        try:
            dispatcher(*arguments)
            return
        except OSError as error:  # it is compiled by then
            log.warning("Cannot write the kernel cache: %s. The next run compiles again.", error)
        except (EOFError, pickle.UnpicklingError):
            dispatcher.recompile()  # which clears the cache
        dispatcher(*arguments)


@helper
def hashed_bits(key: int, counter: int) -> int:
    """64 random bits for a key and a counter: SplitMix64, the same as `randomness.hashed`."""
    bits = np.uint64(counter) * np.uint64(GOLDEN) + np.uint64(key)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(MIX_1)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(MIX_2)
    return np.int64(bits ^ (bits >> np.uint64(31)))  # type: ignore[return-value]
