"""Refinement at the coarser octaves."""

import pytest
import torch

import texmgrf
from tests.helpers import quick
from texmgrf.ops.resampling import halved
from texmgrf.ops.smoothing import blurred
from texmgrf.parts.pipelines.refinement import octave_spectrum
from texmgrf.parts.statistics.gaussian import GaussianField
from texmgrf.parts.statistics.moments.targets import Moments
from texmgrf.support.randomness import Random


@pytest.mark.parametrize("octave", [1, 2])
def test_a_coarser_octaves_power_is_that_of_halved_noise(octave, gravel):
    gaussian = texmgrf.fit(blurred(gravel, 3.0), quick("default")).require(GaussianField)
    noise = gaussian.noise(64, (192, 160), Random(0))
    for _ in range(octave):
        noise = halved(noise, periodic=True)
    size = noise.shape[2:]
    power = torch.fft.irfft2(octave_spectrum(gaussian, size, octave), size)[0, :2, :2]
    found = torch.fft.irfft2(torch.fft.rfft2(noise).abs().square().mean(0), size)[0, :2, :2]
    torch.testing.assert_close(power, found / size.numel(), rtol=0.15, atol=0)


def test_refining_the_coarser_octaves_gives_the_result_their_moments(gravel):
    errors = []
    for steps in (0, 20):
        keys = f"moments.coarse_steps={steps}", "moments.steps=1", "textons.most=0"
        model = texmgrf.fit(gravel, quick("default", *(f"parts.{key}" for key in keys)))
        made = texmgrf.synthesize(model, (192, 192), tileable=True)
        errors.append(model.require(Moments).octaves[1](halved(made[None], periodic=True)))
    assert errors[1] < 0.6 * errors[0]
