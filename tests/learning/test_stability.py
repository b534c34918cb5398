"""Calibrated on running chains, a field keeps its texture under plain Gibbs sweeps."""

import pytest
import torch

import texmgrf
from benchmarks.stability import SIDE, SKIPPED_PARTS, SWEEPS, drift, pieces
from texmgrf.parts.mgrf.fields import Fields
from texmgrf.report.plain_chains import plain_chains

LEAST_MOVED = 0.1  # the share of sites that must change, since a frozen chain holds anything


def swept(image, recipe, side, *overrides):
    """The drift of `model.field`'s chains, which start at pieces of that side."""
    only_the_field = *SKIPPED_PARTS, "multiscale=none", *overrides
    model = texmgrf.fit(image, texmgrf.load_recipe(recipe, *only_the_field))
    start = model.quantizer.encode(pieces(image, side))
    end = texmgrf.gibbs(model.field, start, SWEEPS, seed=0)
    assert (start != end).float().mean() > LEAST_MOVED
    return drift(model.quantizer, start, end)


def test_the_default_field_holds_its_texture():
    found = swept(texmgrf.load_texture("cane")[:, :128, :128], "default", 64)
    assert found.holds, found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "recipe"),
    [
        ("weave", "default"),
        ("grass", "default"),
        ("grass", "restoration"),
        pytest.param("weave", "restoration", marks=pytest.mark.xfail(reason="gains contrast")),
    ],
)
def test_fields_hold_regular_and_irregular_textures(name, recipe):
    found = swept(texmgrf.load_texture(name)[:, :256, :256], recipe, SIDE)
    assert found.holds, found


@pytest.mark.slow
@pytest.mark.parametrize(
    "recipe",
    ["default", pytest.param("restoration", marks=pytest.mark.xfail(reason="shifts the tone"))],
)
def test_fields_hold_colors(recipe, plaid):
    found = swept(plaid, recipe, SIDE)
    assert found.holds, found


@pytest.mark.slow
def test_the_same_features_drift_under_a_pseudolikelihood(gravel):
    assert not swept(gravel, "default", SIDE, "calibration=pseudolikelihood_whole").holds


@pytest.mark.slow
def test_the_field_of_sampling_gives_a_lattice_from_noise():
    cane = texmgrf.load_texture("cane")[:, :256, :256]
    layer = texmgrf.fit(cane, "sampling").require(Fields).layers[0]
    chains = plain_chains(layer, cane, torch.ones_like(cane[0], dtype=torch.bool))
    assert max(chains.distances) < 0.5


def test_the_measures_refuse_a_blank_image_and_a_shuffled_one(model, weave):
    start = model.quantizer.encode(weave[None])
    shuffled = start.flatten()[torch.randperm(start.numel())].view_as(start)
    blank = torch.full_like(start, int(start.median()))
    assert drift(model.quantizer, start, start.roll(5, 2)).holds
    assert not drift(model.quantizer, start, shuffled).holds
    assert not drift(model.quantizer, start, blank).holds
