"""A report shows whether plain sweeps give the texture."""

import re
from pathlib import Path

import pytest
import torch

from texmgrf.cli import main
from texmgrf.report.plain_chains import covariance_distance

WAVE = (torch.arange(96) * torch.pi / 4).cos()
LATTICE = (0.5 + 0.2 * (WAVE[:, None] + WAVE))[None]
ALL = torch.ones(96, 96, dtype=torch.bool)


def test_the_distance_tells_a_lattice_from_stripes_a_blank_and_a_drift():
    stripes = (0.5 + 0.2 * 2**0.5 * WAVE).expand(1, 96, 96)
    assert covariance_distance(LATTICE, ALL, LATTICE.roll((3, 5), (1, 2))[:, :64]) < 0.05
    assert covariance_distance(LATTICE, ALL, stripes) == pytest.approx(1, abs=0.05)
    assert covariance_distance(LATTICE, ALL, torch.full_like(LATTICE, 0.5)) == pytest.approx(1)
    assert covariance_distance(LATTICE, ALL, LATTICE + 0.2) > 1


def test_the_distance_ignores_unusable_pixels():
    known = ALL.clone()
    known[:32] = False
    assert covariance_distance(LATTICE.where(known, 9), known, LATTICE) < 0.05


@pytest.mark.usefixtures("in_a_folder")
def test_the_report_of_sampling_shows_a_field_that_fails():
    too_little = "selectors=[]", "recipe.base=[marginal]", "calibration.steps=4"
    main(["train", "texture=weave.png", "recipe=sampling", *too_little, "size=[64,64]", "output=x"])
    page = Path("x/report.html").read_text()
    own, from_noise = (
        float(re.search(rf"<figcaption>{caption}: ([\d.]+)", page)[1])
        for caption in ("A piece of the source", "From noise")
    )
    assert own < 0.3 < 0.7 < from_noise
