"""Replacing a file that is in use."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from texmgrf.support import files
from texmgrf.support.files import fitting_name

pytestmark = pytest.mark.usefixtures("in_a_folder_with_a_mask")


def test_a_file_that_another_program_holds_open_is_replaced_when_it_lets_go(monkeypatch):
    replace = Path.replace
    refusals = [PermissionError(13, "in use")] * 2

    def busy(path, target):
        if refusals:
            raise refusals.pop()
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", busy)
    files.write_atomically("mask.png", b"new")
    assert [(path.name, path.read_bytes()) for path in Path().iterdir()] == [("mask.png", b"new")]


@given(st.text("a. é布𐍈", min_size=1), st.integers(1, 99))
def test_fitting_names_fit_and_stay_apart(piece, repeats):
    first, second = (fitting_name(f"sub/{piece * repeats}{last}", ".png") for last in "ab")
    assert first != second
    assert first.endswith(".png")
    assert len(first.removeprefix("sub/").encode()) <= 255
