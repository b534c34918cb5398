"""The recipe `sampling` keeps its texture under plain Gibbs sweeps, where others lose it."""

import pytest
import torch

import texmgrf
from benchmarks.stability import SIDE, SMALL_SIDE, SWEEPS, drift, pieces

LEAST_MOVED = 0.1  # the share of sites that must change, since a frozen chain holds anything


def sweep(model, image, side, seed):
    start = model.quantizer.encode(pieces(image, side))
    end = texmgrf.gibbs(model.field, start, SWEEPS, seed=seed)
    return drift(model.quantizer, start, end), (start != end).float().mean()


def require_held(image, seed):
    model = texmgrf.fit(image, "sampling", seed=seed)
    for side in (SIDE, SMALL_SIDE):
        found, moved = sweep(model, image, side, seed)
        assert found.holds, (side, found)
        assert moved > LEAST_MOVED


@pytest.mark.slow
def test_the_field_holds_its_texture_at_sizes_that_it_never_saw(gravel):
    require_held(gravel, seed=0)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "seed"), [("cane", 1), ("weave", 2), ("brick", 3), ("grass", 4)])
def test_it_holds_regular_and_irregular_textures(name, seed):
    require_held(texmgrf.load_texture(name)[:, :256, :256], seed)


@pytest.mark.slow
def test_it_holds_colors(plaid):
    require_held(plaid, seed=5)


@pytest.mark.slow
@pytest.mark.parametrize("calibration", ["pseudolikelihood_whole", "none"])
def test_the_same_features_drift_without_that_calibration(calibration, gravel):
    model = texmgrf.fit(gravel, texmgrf.load_recipe("sampling", f"calibration={calibration}"))
    found, _ = sweep(model, gravel, SIDE, seed=0)
    assert not found.holds


def test_the_measures_refuse_a_blank_image_and_a_shuffled_one(model, weave):
    start = model.quantizer.encode(weave[None])
    shuffled = start.flatten()[torch.randperm(start.numel())].view_as(start)
    blank = torch.full_like(start, int(start.median()))
    assert drift(model.quantizer, start, start.roll(5, 2)).holds
    assert not drift(model.quantizer, start, shuffled).holds
    assert not drift(model.quantizer, start, blank).holds
