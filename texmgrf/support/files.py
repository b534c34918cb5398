"""Writing files so that a failure leaves the old one whole."""

import os
import secrets
import shutil
import tempfile
from pathlib import Path
from typing import BinaryIO

from texmgrf.support.errors import InputError

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Found a {type(path).__name__} where a file's path belongs; give a path.")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises on '~name.png')


def opened(path: PathLike) -> BinaryIO:
    try:
        return as_path(path).open("rb")
    except IsADirectoryError:
        raise InputError(f"Cannot read {path}: it is a folder. Give a file in it.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def read_bytes(path: PathLike) -> bytes:
    with opened(path) as file:
        return file.read()


def require_writable(path: PathLike) -> Path:
    """Make the file's folder and prove that it takes files, before any slow work."""
    target = as_path(path)
    try:
        if target.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
        if target.exists() and not (target.is_file() and target.stat().st_mode & 0o222):
            raise InputError(f"Cannot write {path}: it is read-only or a device. Choose another.")
        target.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        reason = "its folder is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"Cannot write {path}: {reason}. Choose another place.") from None
    return target


def write_atomically(path: PathLike, content: bytes) -> None:
    target = require_writable(path).resolve()
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Any earlier file is unchanged; "
            "free some space or choose another place."
        ) from None
    finally:
        partial.unlink(missing_ok=True)
