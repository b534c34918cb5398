"""Writing files so that a failure leaves the old one whole."""

import contextlib
import os
import secrets
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from texmgrf.support.errors import InputError

PathLike = str | os.PathLike[str]
_WAITS = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)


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


def is_same_file(first: Path, second: Path) -> bool:
    """Also through a link, or a name in another case."""
    return first.exists() and second.exists() and first.samefile(second)


def _beside(target: Path) -> Path:
    return target.with_name(f".{secrets.token_hex(8)}.partial")


def patiently(change: Callable[[], object]) -> None:
    """Windows refuses to replace or remove a file while a scanner or a viewer has it open."""
    for seconds in _WAITS:
        with contextlib.suppress(PermissionError):
            change()
            return
        time.sleep(seconds)
    change()


def require_writable(path: PathLike) -> Path:
    """Make the file's folder and prove that it takes files, before any slow work."""
    target = as_path(path)
    try:
        if target.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
        if target.exists() and not (target.is_file() and target.stat().st_mode & 0o222):
            raise InputError(f"Cannot write {path}: it is read-only or a device. Choose another.")
        target.parent.mkdir(parents=True, exist_ok=True)
        # Not TemporaryFile: on Windows it takes a refusal for a name in use, and tries for hours.
        (probe := _beside(target)).open("xb").close()
        probe.unlink()
    except OSError as error:
        reason = "its folder is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"Cannot write {path}: {reason}. Choose another place.") from None
    return target


def write_atomically(path: PathLike, content: bytes) -> None:
    target = require_writable(path).resolve()
    partial = _beside(target)
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        patiently(lambda: partial.replace(target))
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Any earlier file is unchanged; "
            "close any program that has it open, free some space, or choose another place."
        ) from None
    finally:
        partial.unlink(missing_ok=True)
