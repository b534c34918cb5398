"""The process and its shell: what must be known or set before torch is imported."""

import atexit
import contextlib
import gc
import multiprocessing
import os
import re
import shlex
import sys
from collections.abc import Iterator, Sequence

_FIRST_PROCESS = os.getpid()  # taken when the package is imported, long before any kernel
_SPINS = "3000"  # about the gap between two of torch's operations; the default is 300,000
_YOUNG_OBJECTS = 20_000  # between two collections; the default is 700


def is_forked() -> bool:
    """Whether this process is a fork, from before or after the package was imported."""
    is_worker = multiprocessing.parent_process() is not None
    return os.getpid() != _FIRST_PROCESS or (
        is_worker and multiprocessing.get_start_method(allow_none=True) == "fork"
    )


def share_the_cores() -> None:
    """Let idle OpenMP threads sleep soon, unless the user has chosen or torch has read its own.

    Beside a busy program, a thread that spins takes the core from the one that it waits for.
    """
    if "torch" not in sys.modules and "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", _SPINS)
        os.environ.setdefault("KMP_BLOCKTIME", "1")  # Intel's and LLVM's, in milliseconds


@contextlib.contextmanager
def rare_collections() -> Iterator[None]:
    """Meanwhile and at exit, spare the garbage collector from walking torch's modules again."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_YOUNG_OBJECTS)
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def shell_line(arguments: Sequence[str]) -> str:
    """As this platform's shell takes them."""
    if sys.platform != "win32":
        return shlex.join(arguments)
    # Double quotes suit both cmd and PowerShell.
    plain = re.compile(r"[\w=.:/\\+-]+")
    return " ".join(
        x if plain.fullmatch(x) else '"{}"'.format(x.replace('"', '""')) for x in arguments
    )
