"""Numba's cache on disk, made so that whatever is wrong with it costs only a compilation.

Numba itself ends the run if the disk is full or a file is cut short, and hands altered machine code
to LLVM, which can abort the process.
"""

import hashlib
import pickle
from collections.abc import Callable
from typing import Any

from numba.core import serialize
from numba.core.caching import FunctionCache

from texmgrf.support.progress import log


class ForgivingCache(FunctionCache):
    """The cache of one kernel. A damaged entry counts as missing, and a failed save is skipped."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedEntries(self._cache_file)

    def save_overload(self, sig: object, data: object) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            log.warning(
                "Cannot write the kernel cache in %s: %s. The next run compiles again.",
                self.cache_path,
                error.strerror,
            )


class _CheckedEntries:
    """Wraps Numba's index and data files, and stores a digest with each entry."""

    def __init__(self, files: Any) -> None:
        self._files = files

    def flush(self) -> None:
        self._files.flush()

    def load(self, key: object) -> object:
        try:
            digest, content = self._files.load(key)
            return pickle.loads(content) if digest == _digest(key, content) else None
        except Exception:  # there is no entry, or unpickling a damaged one failed in any way
            return None

    def save(self, key: object, data: object) -> None:
        content = serialize.dumps(data)
        entry = (_digest(key, content), content)
        try:
            self._files.save(key, entry)
        except OSError:
            raise
        except Exception:  # the index, which a save first reads, is damaged
            self.flush()
            self._files.save(key, entry)


def _digest(key: object, content: bytes) -> bytes:
    """It covers the key, since a save that fails midway leaves the index naming another's file."""
    return hashlib.sha256(repr(key).encode() + content).digest()
