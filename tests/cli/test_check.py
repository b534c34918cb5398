"""`texmgrf check` with sound engines and with a broken one."""

import pytest

from tests.cli.helpers import refusal
from texmgrf.cli import main

pytestmark = pytest.mark.usefixtures("in_a_folder")


@pytest.mark.slow
def test_check_compares_the_engines(capsys, monkeypatch):
    arguments = ["check", "device=cpu", "size=16", "sweeps=1"]
    main(arguments)
    assert capsys.readouterr().out.count("agrees with the CPU") == 2
    monkeypatch.setattr("texmgrf.sampling.engines.portable._add_at", lambda *_: None)
    assert "failed for torch on cpu" in refusal(capsys, *arguments)
