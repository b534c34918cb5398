"""Temporary files and folders, which a later run removes if a killed one has left them.

A process holds a lock on each while it needs it, and the lock ends with the process.
"""

import contextlib
import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from pathlib import Path

if sys.platform != "win32":
    import fcntl

_DIGITS = 16
_PATTERN = "." + "[0-9a-f]" * _DIGITS + ".partial"
_SECONDS_TO_LOCK = 60  # a new, empty one may belong to a process that is about to lock it
_SECONDS_WITHOUT_LOCKS = 7 * 24 * 3600  # where there are no locks, only its age tells


def partial_in(folder: Path) -> Path:
    """Return a new hidden name in a folder."""
    return folder / f".{secrets.token_hex(_DIGITS // 2)}.partial"


@contextlib.contextmanager
def in_use(partial: Path) -> Iterator[None]:
    """Keep `clear_abandoned` away from a file or a folder that has just been made."""
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError):
            _lock(partial, held)
        yield


def clear_abandoned(folder: Path) -> None:
    """Remove a folder's temporary files and folders that no running process needs."""
    for partial in folder.glob(_PATTERN):
        with contextlib.suppress(OSError):
            if not _is_abandoned(partial):
                continue
            if partial.is_dir():
                shutil.rmtree(partial)
            else:
                partial.unlink()


def _is_abandoned(partial: Path) -> bool:
    status = partial.stat()
    age = time.time() - status.st_mtime
    has_content = any(partial.iterdir()) if partial.is_dir() else status.st_size > 0
    if not has_content and age < _SECONDS_TO_LOCK:
        return False
    with contextlib.ExitStack() as held:
        try:
            _lock(partial, held)
        except BlockingIOError:
            return False
        except OSError:
            return age > _SECONDS_WITHOUT_LOCKS
    return True


def _lock(path: Path, held: contextlib.ExitStack) -> None:
    """Lock a file or a folder until `held` closes, or raise `BlockingIOError` if another has."""
    if sys.platform == "win32":
        raise OSError("Windows cannot rename what is held open.")
    descriptor = os.open(path, os.O_RDONLY)
    held.callback(os.close, descriptor)
    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
