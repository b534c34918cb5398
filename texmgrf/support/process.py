"""Facts and settings of the running process, and quoting for its shell.

Some of these must be known or set before torch is imported, so this module does not import it.
"""

import atexit
import contextlib
import gc
import multiprocessing
import os
import re
import shlex
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

_FIRST_PROCESS = os.getpid()  # taken when the package is imported, long before any kernel
_SPINS = "3000"  # about the gap between two of torch's operations; the default is 300,000
_LARGE_PAGES = Path("/sys/kernel/mm/transparent_hugepage")
_YOUNG_OBJECTS = 20_000  # between two collections; the default is 700
_PLAIN_ON_WINDOWS = re.compile(r"[\w=.:/\\+-]+")  # an argument that needs no quotes


def is_forked() -> bool:
    """Whether this process is a fork, from before or after the package was imported."""
    if os.getpid() != _FIRST_PROCESS:
        return True
    is_worker = multiprocessing.parent_process() is not None
    return is_worker and multiprocessing.get_start_method(allow_none=True) == "fork"


def share_the_cores() -> None:
    """Make idle OpenMP threads go to sleep soon.

    Beside a busy program, a thread that spins takes the core from the one that it waits for. The
    user's own settings are kept. Once torch is imported it is too late, and nothing is set.
    """
    if "torch" not in sys.modules and "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", _SPINS)
        os.environ.setdefault("KMP_BLOCKTIME", "1")  # Intel's and LLVM's, in milliseconds


def use_large_pages() -> None:
    """Have torch ask Linux for large pages, which halves the cost of touching a large new image.

    As in `share_the_cores`, the user's own setting is kept, and it must precede torch's import.
    """
    if "torch" not in sys.modules and _LARGE_PAGES.exists():
        os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")


@contextlib.contextmanager
def rare_collections() -> Iterator[None]:
    """Collect garbage rarely within the block, and skip the last collection at exit.

    This spares the collector from walking torch's many modules again and again.
    """
    thresholds = gc.get_threshold()
    gc.set_threshold(_YOUNG_OBJECTS)
    atexit.unregister(_freeze_objects)  # so that repeated calls register it only once
    atexit.register(_freeze_objects)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def _freeze_objects() -> None:
    if "OpenImageIO" not in sys.modules:  # its binding would print each frozen object as a leak
        gc.freeze()


def shell_line(arguments: Sequence[str]) -> str:
    """Join arguments into a command line, quoted as this platform's shell needs them."""
    if sys.platform != "win32":
        return shlex.join(arguments)
    return " ".join(_quoted_for_windows(argument) for argument in arguments)


def _quoted_for_windows(argument: str) -> str:
    if _PLAIN_ON_WINDOWS.fullmatch(argument):
        return argument
    # Double quotes suit both cmd and PowerShell.
    escaped = argument.replace('"', '""')
    return f'"{escaped}"'
