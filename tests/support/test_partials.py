"""What a killed run leaves is cleared, and what a running one needs is not."""

import sys

import pytest

from texmgrf.support.partials import clear_abandoned, in_use, partial_in


@pytest.mark.skipif(sys.platform == "win32", reason="only their age tells there")
def test_only_abandoned_partials_are_cleared(tmp_path):
    abandoned_file, abandoned_folder, busy, just_made = (partial_in(tmp_path) for _ in range(4))
    mine = tmp_path / ".notes.partial"
    for path in (abandoned_file, busy, mine):
        path.write_text("half")
    (abandoned_folder / "new").mkdir(parents=True)
    just_made.touch()
    with in_use(busy):
        clear_abandoned(tmp_path)
    assert set(tmp_path.iterdir()) == {busy, just_made, mine}
