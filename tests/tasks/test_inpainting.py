"""`inpaint`, with a model and without one."""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import texmgrf
from tests.helpers import quick, square
from texmgrf.parts.pipelines.filling import FieldFiller
from texmgrf.tasks import holes

HOLE = square((64, 64), 20, 20, 24)


def error(first, second, mask):
    return (first - second)[..., mask].square().mean().sqrt()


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
    monkeypatch.setattr(holes, "_LEARNED_AROUND", 40)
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
    monkeypatch.setattr(holes, "_TILE", 32)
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


@pytest.mark.parametrize("with_model", [False, True])
def test_a_tileable_fill_reads_across_the_edge(weave, restorer, with_model):
    band = (torch.arange(192) < 14).expand(192, -1) | (torch.arange(192) > 186)
    options = {"model": restorer} if with_model else {}
    shifted = torch.cat([weave[..., :96], weave[..., 96:].roll(3, 1)], 2)
    closed, cut = (texmgrf.inpaint(shifted, band, tileable=x, **options) for x in ("x", False))
    assert (closed[..., 0] - closed[..., -1]).std() < 0.7 * (cut[..., 0] - cut[..., -1]).std()


@settings(max_examples=10)
@given(
    st.integers(1, 90),
    st.integers(2, 90),
    st.sampled_from([0.001, 0.02]),
    st.sampled_from([False, True]),
)
def test_any_mask_without_a_model_keeps_known_pixels(plaid, height, width, share, tileable):
    image = plaid[:, : height + 20, : width + 20]
    mask = (torch.rand(image.shape[1:]) < share) | square(image.shape[1:], 0, width - 2, 4)
    recipe = quick("restoration")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("texmgrf.tasks.holes._recipe", lambda x: "photo" if x else recipe)
        first, second = (
            texmgrf.inpaint(image.masked_fill(mask, v), mask, tileable=tileable) for v in (0, 1)
        )
    assert torch.equal(first, second)
    assert torch.equal(first[:, ~mask], image[:, ~mask])
    assert first[:, mask].min() > 0
