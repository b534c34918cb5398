"""`texmgrf samples` in a folder that is in use."""

from pathlib import Path

import pytest

from texmgrf.cli import main

pytestmark = pytest.mark.usefixtures("in_a_folder")


def test_samples_leave_a_users_file_alone():
    Path("samples").mkdir()
    Path("samples/photo.png").write_text("mine")
    main(["samples"])
    assert Path("samples/photo.png").read_text() == "mine"
    assert len(list(Path("samples/good").iterdir())) == 7
