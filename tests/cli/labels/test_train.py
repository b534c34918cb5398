"""`texmgrf train` with labels: what a run writes, its report, and gathering a sweep."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import texmgrf
from tests.cli.helpers import rows_of
from tests.cli.labels.helpers import QUICK, grains, read, values_of
from texmgrf.cli import main

ERRORS = ["fraction_error", "two_point_error", "lineal_path_error", "connectivity_error"]


def test_a_run_has_the_source_s_values_and_is_scored_on_labels(capsys):
    spoiled = grains()
    spoiled[:4] = 7
    np.save("spoiled.npy", spoiled)
    Image.fromarray(spoiled == 7).save("mask.png")
    keys = ["texture=spoiled.npy", "exclude=mask.png", "size=24", "holdout=0.1", "output=run"]
    main(["train", *keys, *QUICK])
    assert "holdout has no effect" in capsys.readouterr().err

    assert values_of(read("run/synthesis.png")) == [0, 1, 2]
    assert values_of(read("run/preview.png")) == [0, 128, 255]
    metrics = json.loads(Path("run/metrics.json").read_bytes())
    assert metrics["score"] == pytest.approx(sum(metrics[name] for name in ERRORS))
    measures = texmgrf.measure_labels("run/synthesis.png")
    assert metrics["diffusivity_2_x"] == pytest.approx(measures["diffusivity"][2][1])
    assert metrics["interface_area_0_1"] == measures["interface_area"][0, 1]
    page = Path("run/report.html").read_text("utf-8")
    assert page.index("Lineal path") < page.index("Cliques")
    assert not Path("run/checkpoint.safetensors").exists()


@pytest.mark.slow
def test_the_report_describes_each_field_from_its_own_records():
    for seed, plane in enumerate(["xy", "xz", "yz"]):
        np.save(f"{plane}.npy", grains(seed, (48, 48)))
    planes = ["xy=xy.npy", "xz=xz.npy", "yz=yz.npy"]
    main(["train", *planes, *QUICK, "parts.labels.octaves=2", "size=8x12x16", "output=run"])

    model = texmgrf.load("run/model.safetensors")
    expected = texmgrf.synthesize_labels(model, (8, 12, 16))
    assert np.array_equal(tifffile.imread("run/synthesis.tif"), expected)
    page = Path("run/report.html").read_text("utf-8")
    assert re.findall(r"sites (\d) px apart", page) == list("111222")
    assert len(set(re.findall(r"Windows</h\d>\n(.*)", page))) == 6


@pytest.mark.slow
def test_a_sweep_of_images_and_volumes_is_gathered(capsys):
    main(["train", "-m", "texture=gray.png", *QUICK, "size=16,8x8x8", "output=sweep"])
    main(["gather", "sweep=sweep"])
    assert "2 of 2 runs finished" in capsys.readouterr().out
    assert all(float(row["lineal_path_error"]) > 0 for row in rows_of("sweep/sweep.csv"))
