"""Recognizing that the machine has run out of memory or disk space, however a library says so."""

import errno
import re
from collections.abc import Callable

_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# torch, C++, the loader of libraries and Python's threads raise their own general errors.
_NO_MEMORY = re.compile(
    r"can.?(no)?t allocate memory|not enough memory|out of memory|bad_alloc"
    r"|failed to map segment|can't start new thread|_ALLOC_FAILED",
    re.IGNORECASE,
)
_ON_A_GPU = re.compile(r"CUDA|CUBLAS|CUDNN|CUFFT|HIP|MPS")
_GPU_ADVICE = (
    "The GPU's memory has run out. Close other programs on it, use a smaller image or size, or "
    "give device=cpu."
)


def is_out_of_memory(error: BaseException) -> bool:
    """Whether this very error says that memory has run out."""
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    return isinstance(error, RuntimeError | ImportError) and bool(_NO_MEMORY.search(str(error)))


def fault_of(attempt: Callable[[], str | None]) -> str | None:
    """What an attempt to use a GPU's compiler reports or raises, or None if all is well."""
    try:
        return attempt()
    except Exception as error:  # a driver or a compiler can fail in any way
        if is_out_of_memory(error):  # which may pass, and says nothing of the code
            raise
        return f"{type(error).__name__}: {error}".splitlines()[0]


def trouble_behind(error: BaseException) -> str | None:
    """Describe in one line a lack of memory or space that led to an error, if one did."""
    if isinstance(error, OSError) and error.errno in _NO_SPACE:
        place = f" {error.filename}" if error.filename else ""
        return f"Cannot write{place}: {error.strerror}. Free some space, or choose another output."
    link: BaseException | None = error
    while link is not None:
        if is_out_of_memory(link) and _ON_A_GPU.search(str(link)):
            return _GPU_ADVICE
        if is_out_of_memory(link):
            return "The memory has run out. Close other programs, or use a smaller image or size."
        link = link.__context__
    return None
