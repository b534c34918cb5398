"""Reading the tables that the commands write."""

import csv
from pathlib import Path

import pytest

from texmgrf.cli import main


def refusal(capsys, *arguments):
    """What a command says as it refuses these arguments."""
    with pytest.raises(SystemExit) as stop:
        main(arguments)
    assert stop.value.code == 2
    return capsys.readouterr().err


def rows_of(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))
