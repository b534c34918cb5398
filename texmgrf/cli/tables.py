"""Write the commands' tables as CSV files that a spreadsheet shows unchanged."""

import contextlib
import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from texmgrf.support.files import write_atomically

# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TEXT = re.compile(r"[=+\-@\t\r]|[\d\s.,:/%eE+-]+$|(true|false)$", re.IGNORECASE)


def write_table(path: Path, rows: Iterable[Sequence[object]]) -> None:
    """Write rows as CSV, with the byte order mark by which spreadsheets recognize UTF-8."""
    text = io.StringIO()
    csv.writer(text).writerows([_protected(cell) for cell in row] for row in rows)
    write_atomically(path, text.getvalue().encode("utf-8-sig", errors="replace"))


def has_header(path: Path, first_columns: Sequence[str]) -> bool:
    """Whether a file is a table that `write_table` began with these columns."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        start = (",".join(first_columns) + ",").encode("utf-8-sig")
        return file.read(len(start)) == start
    return False


def _protected(cell: object) -> object:
    """Put a quote before text that a spreadsheet would convert."""
    if isinstance(cell, str) and _NOT_TEXT.match(cell):
        return f"'{cell}"
    return cell
