"""`texmgrf train`: its files, and the command that repeats a run."""

import json
import shlex
from html import unescape
from pathlib import Path

import pytest

from tests.cli.helpers import refusal
from tests.helpers import QUICK, TRAIN
from texmgrf.cli import main

pytestmark = pytest.mark.usefixtures("in_a_folder")

AWKWARD = "é [1], (a) 'b' & <i>=${x}"


def test_train_writes_its_files_and_a_command_that_repeats_it(capsys):
    Path("weave.png").rename(f"{AWKWARD}.png")
    Path("my conf/step").mkdir(parents=True)
    Path("my conf/step/mine.yaml").write_text("_target_: texmgrf.learning.Ratio")
    main([*TRAIN, f"texture={AWKWARD}.png", "--config-dir", "my conf", "step=mine"])
    [run] = Path("outputs").glob("*/*")
    assert str(run) in capsys.readouterr().out
    names = {"model.safetensors", "synthesis.png", "metrics.json", "report.html"}
    assert {path.name for path in run.glob("[!.]*")} == names
    assert [path.name for path in run.glob(".hydra*")] == [".hydra"]
    assert json.loads((run / "metrics.json").read_text())["texture"] == f"{AWKWARD}.png"
    page = (run / "report.html").read_text()
    assert "<i>" not in page
    assert page.count("<img") == page.count('src="data:image/png') > 5

    command = shlex.split(unescape(page.split("<pre>")[1].split("</pre>")[0]))
    assert "config_dir='my conf'" in command
    main([*command[1:], "hydra.run.dir=again, [2]"])
    assert Path("again, [2]/synthesis.png").read_bytes() == (run / "synthesis.png").read_bytes()


@pytest.mark.slow
def test_a_checkpoint_never_costs_another_file(capsys):
    assert "writes too" in refusal(capsys, *TRAIN, "hydra.run.dir=a", "checkpoint=a/metrics.json")
    Path("kept").write_text("mine")
    exemplar = ["train", "recipe=nonparametric", *QUICK["nonparametric"], "size=[64,64]"]
    main([*exemplar, "texture=weave.png", "checkpoint=kept"])
    assert Path("kept").read_text() == "mine"


def test_the_metrics_have_the_pseudo_likelihood_of_held_out_rows():
    def bits(holdout):
        run = ["train", "recipe=pairwise", *QUICK["pairwise"], "texture=weave.png", "size=[64,64]"]
        main([*run, f"holdout={holdout}", "hydra.run.dir=run"])
        assert "pseudolikelihood_bits" in Path("run/report.html").read_text()
        return json.loads(Path("run/metrics.json").read_text())["pseudolikelihood_bits"]

    assert 0 < bits(0.5) < 4  # a uniform guess among the 16 levels takes 4
    assert bits(0) is None
