import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import texmgrf
from tests.helpers import square
from texmgrf.parts.pipelines import denoising
from texmgrf.parts.pipelines.filling import FieldFiller
from texmgrf.parts.statistics.gaussian import GaussianField
from texmgrf.parts.statistics.patch_denoiser import PatchDenoiser
from texmgrf.support.randomness import Random
from texmgrf.tasks import inpainting


def error(first, second, mask):
    return (first - second)[..., mask].square().mean().sqrt()


HOLE = square((64, 64), 20, 20, 24)


def test_kriging_equals_the_dense_solution(restorer):
    gaussian = restorer.require(GaussianField)
    known = torch.rand(9, 8) < 0.6
    places = (known | True).nonzero()
    values = torch.randn(1, 1, 9, 8)
    table = gaussian.covariance[0][
        (places[:, None] - places + torch.tensor(gaussian.lags)).unbind(2)
    ]
    seen = known.flatten()
    system = table[seen][:, seen] + 0.02 * gaussian.variances * torch.eye(int(seen.sum()))
    exact = table[:, seen] @ torch.linalg.solve(system, values.flatten()[seen])
    torch.testing.assert_close(gaussian.krige(values, known).flatten(), exact, atol=0.03, rtol=0)


@pytest.mark.parametrize(
    "names", [("weave", "restorer"), ("plaid", "color_restorer"), ("weave", "model")]
)
def test_the_fill_continues_the_texture(names, request):
    image, model = map(request.getfixturevalue, names)
    truth = image[:, 110:174, 30:94]
    mean, sample = (
        texmgrf.inpaint(truth * ~HOLE, HOLE, model, kind) for kind in ("mean", "sample")
    )
    assert error(mean, truth, HOLE) < error(sample, truth, HOLE) < 0.7 * truth.std()
    grain = [x.diff()[..., HOLE[:, 1:]].std() for x in (sample, truth)]
    assert 0.85 < grain[0] / grain[1] < 1.2


@settings(max_examples=12)
@given(
    st.integers(1, 40), st.integers(2, 40), st.floats(0, 0.95), st.sampled_from(["sample", "mean"])
)
def test_any_mask_keeps_known_pixels_and_ignores_the_hole(
    restorer, weave, height, width, share, kind
):
    images = weave[None, :, :height, :width].repeat(2, 1, 1, 1).double()
    mask = torch.rand(height, width) < share
    mask[0, 0] = False
    first, second = (
        texmgrf.inpaint(images.masked_fill(mask, v), mask, restorer, kind) for v in (0, 1)
    )
    assert torch.equal(first, second)
    assert torch.equal(first[..., ~mask], images[..., ~mask])
    assert first.isfinite().all()


def test_the_fill_follows_brightness_and_contrast(restorer, weave):
    truth = weave[:, 110:174, 30:94] * 0.3 + 0.6
    assert (
        error(texmgrf.inpaint(truth * ~HOLE, HOLE, restorer, "mean"), truth, HOLE)
        < 0.5 * truth.std()
    )


@pytest.mark.slow
def test_without_a_model_each_hole_learns_its_own_surroundings(weave, monkeypatch):
    monkeypatch.setattr(inpainting, "_LEARNED_AROUND", 40)
    truth = torch.cat([weave[:, :96], torch.full((1, 96, 192), 0.25)], 2)
    mask = square((96, 384), 0, 60, 20) | square((96, 384), 40, 320, 20)
    filled = texmgrf.inpaint(truth * ~mask, mask, estimate="mean")
    assert error(filled[..., :192], truth[..., :192], mask[:, :192]) < 0.5 * weave.std()
    assert torch.equal(filled[..., 192:], truth[..., 192:])


def test_only_the_holes_surroundings_are_worked_on(restorer, weave, monkeypatch):
    sizes = []
    fill = FieldFiller.fill
    monkeypatch.setattr(FieldFiller, "fill", lambda *a: sizes.append(a[3].shape) or fill(*a))
    texmgrf.inpaint(weave.repeat(1, 10, 10), square((1920, 1920), 900, 700, 10), restorer)
    assert sizes == [(90, 90)]


def test_a_hole_larger_than_a_tile(restorer, weave, monkeypatch):
    monkeypatch.setattr(inpainting, "_TILE", 32)
    mask = square((192, 192), 0, 0, 96)
    filled = texmgrf.inpaint(weave * ~mask, mask, restorer, sweeps=4)
    assert 0.6 < filled[:, :30, :30].std() / weave.std() < 1.4


def test_plain_gibbs_from_noise_leaves_noise_behind(model, weave):
    truth = weave[:, 110:174, 30:94]
    hole = square((64, 64), 28, 28, 8)
    noise, settled = (texmgrf.inpaint(truth, hole, model, start="noise", sweeps=n) for n in (0, 80))
    assert error(settled, truth, hole) < 0.5 * error(noise, truth, hole)


def test_empty_full_and_mismatched_masks(weave, plaid, restorer):
    image = weave[:, :64, :64]
    assert torch.equal(texmgrf.inpaint(image, HOLE & False), image)
    with pytest.raises(texmgrf.InputError, match="whole image"):
        texmgrf.inpaint(image, HOLE | True)
    with pytest.raises(texmgrf.InputError, match="64x64 but the image is 192x192"):
        texmgrf.inpaint(weave, HOLE)
    with pytest.raises(texmgrf.InputError, match="color but the model is gray"):
        texmgrf.inpaint(plaid[:, :64, :64], HOLE, restorer)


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


def test_denoising_in_tiles_leaves_no_seam(restorer, weave, monkeypatch):
    noisy = weave[:, 96:, :96] + 0.1 * torch.randn(1, 96, 96)
    whole = texmgrf.denoise(noisy, restorer, 0.1, patch_weight=1, sweeps=1)
    monkeypatch.setattr(denoising, "_PATCH_TILE", 40)
    tiled = texmgrf.denoise(noisy, restorer, 0.1, patch_weight=1, sweeps=1)
    # Each tile adapts the mixture to itself, so they differ a little, but no more at their edges.
    differences = (tiled - whole).square().mean((0, 1)).sqrt()
    assert differences.max() < min(0.01, 2 * differences.median())
    assert torch.equal(texmgrf.denoise(noisy, restorer, 0), noisy)
    with pytest.raises(texmgrf.InputError, match=r"as 0\.098"):
        texmgrf.denoise(noisy, restorer, 25)


def test_the_patch_denoiser_earns_its_place_and_adapts_to_the_image(restorer, weave, monkeypatch):
    truth = 1.5 * weave[:, 96:] - 0.25  # of more contrast than was learned
    noisy = truth + 0.1 * torch.randn_like(truth)
    without = texmgrf.TextureModel("", restorer.mean, restorer.parts[:-1])
    assert without.find(PatchDenoiser) is None
    errors = [(texmgrf.denoise(noisy, x, 0.1) - truth).std() for x in (restorer, without)]
    monkeypatch.setattr("texmgrf.parts.statistics.patch_denoiser._PRIOR_PATCHES", 1e9)
    assert errors[0] < 0.97 * min(errors[1], (texmgrf.denoise(noisy, restorer, 0.1) - truth).std())
