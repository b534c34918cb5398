"""Reading and writing files, with errors that say what to do.

A file is written under a temporary name and then renamed, so a failure leaves the old one whole.
"""

import contextlib
import errno
import hashlib
import os
import shutil
import stat
import time
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from texmgrf.support.errors import InputError
from texmgrf.support.partials import in_use, partial_in

PathLike = str | os.PathLike[str]
_RETRY_WAITS = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)  # seconds
_LONGEST_NAME = 255  # in bytes, on the usual file systems
_DIGEST_DIGITS = 12
_WRITE_PERMISSIONS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class WriteError(InputError):
    """A result cannot be written. Unlike a bad input, this ends a run over many files."""


def as_path(path: PathLike) -> Path:
    """Require a path, and expand a leading `~`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Found a {type(path).__name__} where a file's path belongs; give a path.")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises on '~name.png')


def opened(path: PathLike) -> BinaryIO:
    """Open a file for reading, or raise an `InputError` that says why it cannot be read."""
    try:
        return as_path(path).open("rb")
    except IsADirectoryError:
        raise InputError(f"Cannot read {path}: it is a folder. Give a file in it.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def read_bytes(path: PathLike) -> bytes:
    """Read a whole file, with the errors of `opened`."""
    with opened(path) as file:
        return file.read()


def is_same_file(first: Path, second: Path) -> bool:
    """Whether two paths lead to one existing file, if only by a link or a name in another case."""
    return first.exists() and second.exists() and first.samefile(second)


def fitting_name(stem: str, suffix: str) -> str:
    """Join a relative path and a suffix. A file name too long is cut, and gets a digest."""
    folder, slash, name = stem.rpartition("/")
    if len(os.fsencode(name + suffix)) <= _LONGEST_NAME:
        return stem + suffix
    ending = f"~{hashlib.sha256(os.fsencode(name)).hexdigest()[:_DIGEST_DIGITS]}{suffix}"
    while len(os.fsencode(name + ending)) > _LONGEST_NAME:
        name = name[:-1]
    return folder + slash + name + ending


def _is_writable_file(path: Path) -> bool:
    return path.is_file() and bool(path.stat().st_mode & _WRITE_PERMISSIONS)


def with_retries(change: Callable[[], object]) -> None:
    """Call `change`, and try again for a few seconds while permission is denied.

    Windows refuses to replace or remove a file while a scanner or a viewer has it open.
    """
    for seconds in _RETRY_WAITS:
        with contextlib.suppress(PermissionError):
            change()
            return
        time.sleep(seconds)
    change()


def require_writable(path: PathLike) -> Path:
    """Make a file's folder and prove that the file can be written. Call it before slow work."""
    target = as_path(path)
    try:
        if target.is_dir():
            raise WriteError(f"Cannot write {path}: it is a folder. Give a file name.")
        if target.exists() and not _is_writable_file(target):
            raise WriteError(f"Cannot write {path}: it is read-only or a device. Choose another.")
        target.parent.mkdir(parents=True, exist_ok=True)
        # Not TemporaryFile: on Windows it takes a refusal for a name in use, and tries for hours.
        probe = partial_in(target.parent)
        probe.open("xb").close()
        probe.unlink(missing_ok=True)
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise failure_to_write(path, error) from None
        reason = "its folder is a file" if isinstance(error, FileExistsError) else error.strerror
        raise WriteError(f"Cannot write {path}: {reason}. Choose another place.") from None
    return target


def write_atomically(path: PathLike, content: bytes) -> None:
    """Write a file whole or not at all. A file that is replaced keeps its permissions."""
    target = require_writable(path).resolve()
    partial = partial_in(target.parent)
    try:
        partial.touch(exist_ok=False)
        with in_use(partial):
            with partial.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, partial)
            with_retries(lambda: partial.replace(target))
    except OSError as error:
        raise failure_to_write(path, error) from None
    finally:
        partial.unlink(missing_ok=True)


def failure_to_write(path: PathLike, error: OSError) -> WriteError:
    """Return the error that says why a file could not be written, and what may help."""
    if error.errno in _NO_ROOM:
        remedy = "free some space on the disk"
    else:
        remedy = "close any program that has it open"
    return WriteError(
        f"Cannot write {path}: {error.strerror}. Any earlier file is unchanged; "
        f"{remedy}, or choose another place."
    )
