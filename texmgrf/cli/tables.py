"""Write CSV tables in which text stays text, for spreadsheets and for programs."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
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
# What pandas reads as a missing value or as a number.
_NOT_TEXT_TO_PANDAS = re.compile(
    r"#N/A( N/A)?|#NA|<NA>|N/A|n/a|NA|NULL|null|None|(?i:nan|inf(inity)?)"
)


def write_table(path: Path, rows: Iterable[Sequence[object]]) -> None:
    """Write rows as CSV, with the byte order mark by which spreadsheets recognize UTF-8."""
    _write(path, rows, "utf-8-sig")


def write_data(path: Path, records: Sequence[Mapping[str, object]]) -> None:
    """Write records with the same keys as a table for programs, with None as an empty cell.

    It has no byte order mark, which Python's `csv` would take for a part of the first heading.
    """
    rows = [[_kept_from_pandas(cell) for cell in record.values()] for record in records]
    _write(path, [list(records[0]), *rows], "utf-8")


def stays_text(text: str) -> bool:
    """Whether `write_data` writes this text as it is."""
    return _protected(_kept_from_pandas(text)) == text


def _write(path: Path, rows: Iterable[Sequence[object]], encoding: str) -> None:
    text = io.StringIO()
    csv.writer(text).writerows([_protected(cell) for cell in row] for row in rows)
    write_atomically(path, text.getvalue().encode(encoding, errors="replace"))


def _kept_from_pandas(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _NOT_TEXT_TO_PANDAS.fullmatch(cell) else cell


def _protected(cell: object) -> object:
    """Put a quote before text that a spreadsheet would run or convert, where a cell may start."""
    if not isinstance(cell, str):
        return cell
    text = _OTHER_CELL_START.sub("'", cell)
    return f"'{text}" if _NOT_TEXT.fullmatch(cell.strip()) else text
