"""Keeping the decoding libraries' remarks off the screen, in the thread that reads a file."""

import contextlib
import logging
from collections.abc import Iterator
from contextvars import ContextVar

_muted_level = ContextVar("muted_level", default=logging.NOTSET)


@contextlib.contextmanager
def muted(up_to: int) -> Iterator[None]:
    """Drop what tifffile and imagecodecs log in the block, at this level or a lower one."""
    token = _muted_level.set(up_to)
    try:
        yield
    finally:
        _muted_level.reset(token)


def _is_shown(record: logging.LogRecord) -> bool:
    return record.levelno > _muted_level.get()


for _library in ("tifffile", "imagecodecs"):
    logging.getLogger(_library).addFilter(_is_shown)
