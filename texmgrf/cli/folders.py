"""Folders of images in, tables out."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from texmgrf.support.errors import InputError
from texmgrf.support.files import as_path, write_atomically
from texmgrf.support.progress import log

# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TEXT = re.compile(r"[=+\-@\t\r]|[\d\s.,:/%eE+-]+$|(true|false)$", re.IGNORECASE)


def _visible_files(folder: Path, above: frozenset[Path]) -> Iterator[Path]:
    """Links to folders are followed, but not in a circle."""
    if folder.resolve() in above:
        return
    try:
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        log.warning("Skipping the folder %s: %s.", folder, error.strerror)
        return
    for path in entries:
        if path.is_dir():
            yield from _visible_files(path, above | {folder.resolve()})
        elif path.is_file():
            yield path


def files_in(place: str, leaving_out: Path | None = None) -> dict[str, Path]:
    """One file, or all below a folder but hidden ones, by their names relative to it."""
    root = as_path(place)
    if root.is_file():
        return {root.name: root}
    if not root.is_dir():
        raise InputError(f"{place} is not a file or a folder. Check the path.")
    if leaving_out is not None and root.resolve() == leaving_out.resolve():
        raise InputError(f"output is the input folder {place}; choose another.")
    skipped = leaving_out.resolve() if leaving_out else None
    skipped = None if skipped in root.resolve().parents else skipped
    found = {
        path.relative_to(root).as_posix(): path
        for path in _visible_files(root, frozenset())
        if skipped not in path.resolve().parents
    }
    if not found:
        raise InputError(f"The folder {place} holds no files. Check the path.")
    return found


def write_table(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    """CSV that spreadsheets read as UTF-8. Text that they would convert gets a leading quote."""
    text = io.StringIO()
    csv.writer(text).writerows(
        [f"'{cell}" if isinstance(cell, str) and _NOT_TEXT.match(cell) else cell for cell in row]
        for row in rows
    )
    write_atomically(path, text.getvalue().encode("utf-8-sig", errors="replace"))
