"""Each stage of the multiscale synthesis does its job, and patterns keep their order."""

import pytest
import torch
from torch.nn import functional as fn

import texmgrf
from tests.helpers import quick
from texmgrf.ops.smoothing import blurred


def coherence(image, period):
    """The share of the variance at the strongest frequency near that of the period."""
    window = torch.hann_window(image.shape[1])[:, None] * torch.hann_window(image.shape[2])
    power = torch.fft.fft2((image[0] - image.mean()) * window).abs().square()
    peaks = fn.avg_pool2d(power[None], 3, 1, divisor_override=1)[0]
    return float(peaks[int(0.7 * image.shape[1] / period) :].max() / power.sum())


@pytest.mark.slow
@pytest.mark.parametrize("start", ["layout", "lattice"])
def test_a_lattice_stays_one_crystal_on_a_large_image(weave, start):
    short = "parts.moments.steps=2", "calibration=none"
    model = texmgrf.fit(weave, texmgrf.load_recipe("default", f"parts.{start}=true", *short))
    assert coherence(texmgrf.synthesize(model, (480, 480)), 12) > 0.7 * coherence(weave, 12)


def test_an_exact_pattern_keeps_its_straight_edges():
    places = torch.arange(192) // 24
    board = ((places[:, None] + places) % 2).float()[None]
    made = texmgrf.synthesize(texmgrf.fit(board, quick()), (144, 144), tileable=True)
    assert (made - made.roll((48, 48), (1, 2))).abs().mean() < 0.01


@pytest.mark.parametrize("stage", ["layout.labels=32", "textons.steps=4", "moments.steps=10"])
def test_each_stage_of_the_default_synthesis_gives_spot_noise_the_sources_two_tones(stage):
    image = (
        (blurred(torch.rand(1, 128, 128), 2.0) > 0.5) * 0.6 + 0.2 + 0.02 * torch.randn(1, 128, 128)
    )
    none = [f"parts.{key}=0" for key in ("layout.labels", "textons.steps", "moments.steps")]
    none.append("parts.octaves.most=1")  # so that the field has the last word too
    without, with_it = (
        texmgrf.synthesize(texmgrf.fit(image, quick("default", *x)), (128, 128))
        for x in (none, [*none, f"parts.{stage}"])
    )
    between = [((made - 0.5).abs() < 0.15).float().mean() for made in (without, with_it)]
    assert between[1] < 0.8 * between[0]
