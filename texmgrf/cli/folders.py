"""Folders of images in, tables out."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from texmgrf.support.files import write_atomically

# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TEXT = re.compile(r"[=+\-@\t\r]|[\d\s.,:/%eE+-]+$|(true|false)$", re.IGNORECASE)


def write_table(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    """CSV that spreadsheets read as UTF-8. Text that they would convert gets a leading quote."""
    text = io.StringIO()
    csv.writer(text).writerows(
        [f"'{cell}" if isinstance(cell, str) and _NOT_TEXT.match(cell) else cell for cell in row]
        for row in rows
    )
    write_atomically(path, text.getvalue().encode("utf-8-sig", errors="replace"))
