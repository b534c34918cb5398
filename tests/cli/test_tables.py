"""Text stays text in a spreadsheet, whichever character separates its cells."""

import csv
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.cli.helpers import rows_of
from texmgrf.cli.tables import write_data, write_table


def written(cell, folder):
    write_table(folder / "table.csv", [["name", "other"], [cell, 1]])
    return rows_of(folder / "table.csv")[0]["name"]


@pytest.mark.parametrize(
    "text", ["=A1", " -x", "007", "1e5", "50%", "TRUE", "SEPT2", "Mar-1", "3 June", "9 pm", "$5"]
)
def test_text_that_would_be_converted_gets_a_quote(text, tmp_path):
    assert written(text, tmp_path) == f"'{text}"


@pytest.mark.parametrize("text", ["marble 2", "may", "12.png", "t1", "3x4+5+6; 1x2+3+4", ""])
def test_other_text_is_unchanged(text, tmp_path):
    assert written(text, tmp_path) == text


@given(st.text("a1=+-@;\t\n ", max_size=8))
def test_no_piece_of_a_cell_begins_a_formula(tmp_path_factory, text):
    pieces = re.split("[;\t\n]", written(text, tmp_path_factory.getbasetemp()))
    assert not any(piece.strip().startswith(tuple("=+-@")) for piece in pieces)


def test_data_has_bare_numbers_and_headings_and_no_text_that_pandas_would_lose(tmp_path):
    record = {"é": -0.5, "count": 3, "empty": None, "option": "none", "a": "NA", "b": "007"}
    write_data(tmp_path / "data.csv", [record])
    [row] = csv.DictReader((tmp_path / "data.csv").read_text("utf-8").splitlines())
    assert list(row) == list(record)
    assert list(row.values()) == ["-0.5", "3", "", "none", "'NA", "'007"]
