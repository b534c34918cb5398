"""`denoise` and `TextureDenoiser`."""

import pytest
import torch

import texmgrf
from texmgrf.parts.statistics.gaussian import GaussianField
from texmgrf.support.randomness import Random


def test_the_denoiser_takes_a_sigma_for_each_image_and_survives_a_cast(restorer, weave):
    denoiser = torch.nn.Sequential(texmgrf.TextureDenoiser(restorer)).half()[0]
    noisy = (weave[:, :32, :32] + 0.1 * torch.randn(2, 1, 32, 32)).half()
    found = denoiser(noisy, torch.tensor([0, 0.125]).view(2, 1, 1, 1))
    assert torch.equal(found[0], noisy[0])
    assert torch.equal(found[1], texmgrf.denoise(noisy[1], restorer, 0.125).half())
    assert denoiser(50 * noisy, 5).isfinite().all()
    assert not denoiser.state_dict()


@pytest.mark.parametrize("names", [("weave", "restorer"), ("plaid", "color_restorer")])
@pytest.mark.parametrize("sigma", [0.01, 0.1])
def test_denoising_lowers_the_error_also_with_the_field_alone(names, sigma, request):
    image, model = map(request.getfixturevalue, names)
    truth = image[None, :, 110:174, 30:94]
    noisy = truth + sigma * torch.randn_like(truth)
    for options in ({}, {"patch_weight": 0}):
        clean = texmgrf.denoise(noisy, model, sigma, **options)
        assert clean.shape == truth.shape
        assert (clean - truth).std() < sigma * (0.55 if sigma == 0.1 else 1.0)
    assert model.require(GaussianField).noise_in(noisy[0], Random(0)) == pytest.approx(
        sigma, rel=0.2
    )
