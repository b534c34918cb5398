"""`texmgrf gather` on real sweeps, and on the folders that any sweep may leave."""

import csv
import itertools
import json
from pathlib import Path

import pytest
import torch

import texmgrf
from tests.cli.helpers import refusal
from texmgrf.cli import main
from texmgrf.cli.gather.jobs import Sweep
from texmgrf.cli.gather.sheet import sheet_rows

pytestmark = pytest.mark.usefixtures("in_a_folder")


def records_of(path):
    """The rows as a program gets them that knows nothing of a byte order mark."""
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def leave_job(*overrides, **metrics):
    """Make the next job's folder in `sweep`, as a finished run leaves it."""
    folder = Path("sweep", str(len(list(Path().glob("sweep/[0-9]*")))))
    (folder / ".hydra").mkdir(parents=True)
    (folder / ".hydra/overrides.yaml").write_text(json.dumps(overrides))
    (folder / "metrics.json").write_text(json.dumps({**metrics, "overrides": overrides}))
    return folder


def gathered():
    main(["gather", "sweep=sweep"])
    return records_of("sweep/sweep.csv"), records_of("sweep/sweep_means.csv")


def headings():
    rows = sheet_rows(Sweep.read(Path("sweep")))
    return [[tile and tile.heading.replace("\n", " ") for tile in row] for row in rows]


def test_a_real_sweep_with_failed_jobs_is_gathered(capsys):
    keys = ["recipe=photo", "texture=absent.png,weave.png", "seed=0,1", "size=64"]
    assert "absent.png" in refusal(capsys, "train", "-m", *keys, "output=sweep")
    runs, (failed, finished) = gathered()
    assert "2 of 4 runs finished" in capsys.readouterr().out
    assert list(runs[0])[:3] == ["run", "texture", "seed"]
    assert "not a file" in runs[0]["error"]
    assert (failed["texture"], failed["seeds"], failed["failed"]) == ("absent.png", "0", "2")
    scores = torch.tensor([float(run["score"]) for run in runs[2:]])
    assert float(finished["score_mean"]) == pytest.approx(float(scores.mean()))
    assert float(finished["score_std"]) == pytest.approx(float(scores.std()), rel=1e-3)

    _, (source, first, _) = sheet_rows(Sweep.read(Path("sweep")))
    assert torch.equal(source.image, texmgrf.read_image("weave.png"))
    assert torch.equal(first.image, texmgrf.read_image("sweep/2/synthesis.png"))
    assert texmgrf.read_image("sweep/sweep.png").std() > 0.1

    # As if another sweep into the same folder had been killed.
    Path("sweep/3/.hydra/overrides.yaml").write_text("[texture=other.png]")
    assert gathered()[0][3]["error"] == "unfinished"


def test_swept_values_keep_their_types():
    leave_job("size=64", "++parts.a.b=-0.5", "texture='007'", "selectors=[a,b]", "+run=1")
    leave_job("size=64", "++parts.a.b=1e-3", "texture='a, b'", "selectors=[]", "+run={1:0.2}")
    first, second = gathered()[0]
    keys = ["parts.a.b", "texture", "selectors", "swept_run"]
    assert list(first)[:5] == ["run", *keys]
    assert [first[key] for key in keys] == ["-0.5", "'007", "[a,b]", "1"]
    assert [second[key] for key in keys] == ["0.001", "a, b", "[]", "{1:0.2}"]
    assert "size" not in first


def test_any_figure_gets_a_column_and_a_mean_only_if_every_seed_has_it():
    leave_job("seed=0", flow={"1": [0.25, None]}, kind="rock")
    leave_job("seed=1", flow={"1": [0.75, 2.0]}, kind="rock")
    runs, [means] = gathered()
    assert [run["flow.1.0"] for run in runs] == ["0.25", "0.75"]
    assert (means["flow.1.0_mean"], means["flow.1.1_mean"], means["kind"]) == ("0.5", "", "rock")


def test_a_repeated_seed_counts_once(capsys):
    for seed, score in [(0, 9.0), (1, 2.0), (0, 4.0)]:
        leave_job(f"seed={seed}", score=score)
    runs, [means] = gathered()
    assert (len(runs), means["seeds"], means["score_mean"]) == (3, "2", "3.0")
    assert "a later run repeats it" in capsys.readouterr().err


def test_a_key_that_a_run_was_not_given_has_its_default():
    keys = ["holdout=0", "objective=softmin", "selectors=[gld]", "parts.layout=false", "seed=0"]
    leave_job(*keys)
    configs = leave_job() / ".hydra"
    (configs / "hydra.yaml").write_text("hydra: {runtime: {choices: {objective: hardmin}}}")
    config = "{seed: 0, holdout: 0.2, selectors: {a: {}, b: {}}, parts: {layout: {labels: 8}}}"
    (configs / "config.yaml").write_text(config)
    assert list(gathered()[0][1].values())[1:6] == ["0.2", "hardmin", "[a,b]", "True", ""]


def test_one_job_that_makes_no_picture_is_finished(monkeypatch):
    folder = leave_job("recipe=inspection")
    (folder / "metrics.json").rename(folder / "model.safetensors")
    monkeypatch.chdir("sweep")
    main(["gather", "sweep=."])
    [run] = records_of("sweep.csv")
    assert not run["error"]
    assert Path(run["run"], "model.safetensors").exists()


def test_the_sheet_has_a_key_across_and_the_textures_and_seeds_down():
    grid = itertools.product(["x=1", "x=2"], ["texture=a", "texture=b"], ["seed=0", "seed=1"])
    for overrides in list(grid)[:-1]:  # the last job never began
        leave_job(*overrides)
    assert headings() == [
        ["texture=a seed=0", "x=1", "x=2"],
        ["texture=a seed=1", "x=1", "x=2"],
        ["texture=b seed=0", "x=1", "x=2"],
        ["texture=b seed=1", "x=1", None],
    ]


def test_the_jobs_of_a_random_search_lie_side_by_side():
    for value in range(3):
        leave_job(f"x={value}", f"y={value}")
    assert headings() == [["", "x=0 y=0", "x=1 y=1", "x=2 y=2"]]
