"""Replacing a file that is in use."""

from pathlib import Path

import pytest

from texmgrf.support import files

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
