"""`texmgrf gather` on a sweep with failed jobs."""

from pathlib import Path

import pytest

import texmgrf
from tests.cli.helpers import refusal, rows_of
from tests.helpers import TRAIN
from texmgrf.cli import main

pytestmark = pytest.mark.usefixtures("in_a_folder")


@pytest.mark.slow
def test_a_failed_job_loses_no_other_and_the_sweep_is_gathered(capsys):
    sweep = [*TRAIN, "texture=absent.png,weave.png", "-m", "hydra.sweep.dir=a sweep"]
    assert "absent.png" in refusal(capsys, *sweep)
    main(["gather", "sweep=a sweep"])
    failed, finished = rows_of("a sweep/sweep.csv")
    assert "not a file" in failed["error"]
    assert float(finished["score"]) > 0
    assert 0 < float(finished["order_distance"]) < 0.8
    assert texmgrf.read_image("a sweep/sweep.png").std() > 0.1

    # As if another sweep into the same folder had been killed.
    Path("a sweep/1/.hydra/overrides.yaml").write_text("[texture=other.png]")
    main(["gather", "sweep=a sweep"])
    assert rows_of("a sweep/sweep.csv")[1]["error"] == "unfinished"
