"""Write the commands' tables as CSV files that a spreadsheet shows unchanged."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from texmgrf.support.files import write_atomically

_MONTH = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    "|oct(ober)?|nov(ember)?|dec(ember)?"
)
# A formula, a truth value, or digits among the signs and words of numbers, dates and times.
_NOT_TEXT = re.compile(
    rf"[=+\-@].*|true|false|(?=.*\d)([\d\s.,:/%$€£()+-]|(?<=[\d.])[et]|[ap]m|{_MONTH})+",
    re.IGNORECASE | re.DOTALL,
)
# Some spreadsheets also start a cell after a semicolon or a tab, by their region's custom.
_OTHER_CELL_START = re.compile(r"(?<=[;\t\r\n])(?=[\s\"]*[=+\-@])")


def write_table(path: Path, rows: Iterable[Sequence[object]]) -> None:
    """Write rows as CSV, with the byte order mark by which spreadsheets recognize UTF-8."""
    text = io.StringIO()
    csv.writer(text).writerows([_protected(cell) for cell in row] for row in rows)
    write_atomically(path, text.getvalue().encode("utf-8-sig", errors="replace"))


def _protected(cell: object) -> object:
    """Put a quote before text that a spreadsheet would run or convert, where a cell may start."""
    if not isinstance(cell, str):
        return cell
    text = _OTHER_CELL_START.sub("'", cell)
    return f"'{text}" if _NOT_TEXT.fullmatch(cell.strip()) else text
