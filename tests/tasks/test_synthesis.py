"""`synthesize`: likeness to the source, sizes, seams and seeds."""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.nn import functional as fn

import texmgrf
from tests.helpers import quick
from tests.tasks.helpers import seam
from texmgrf.report.scores import patch_distance


@pytest.fixture(scope="module")
def stones(gravel):
    return texmgrf.fit(gravel, quick())


def test_synthesis_is_close_to_the_source_with_its_full_range_of_tones(stones, gravel):
    made = texmgrf.synthesize(stones, (160, 160))
    shuffled = gravel.flatten()[torch.randperm(gravel.numel())].view_as(gravel)
    assert patch_distance(gravel, made) < 0.2 * patch_distance(gravel, shuffled)
    assert len((made * 255).round().unique()) > 100
    assert gravel.min() <= made.min() < made.max() <= gravel.max()


def test_synthesis_copies_no_piece_of_the_source(stones, gravel):
    made = texmgrf.synthesize(stones, (128, 128))
    pieces = fn.unfold(made[None], 24, stride=12)[0].T
    source = fn.unfold(gravel[None], 24)[0].T
    assert torch.cdist(pieces, source).min() / 24 > 0.4 * gravel.std()


@pytest.mark.parametrize("name", ["default", "paper", "nonparametric"])
def test_tileable_images_have_no_seam_whatever_the_period(name, weave):
    made = texmgrf.synthesize(texmgrf.fit(weave, quick(name)), (101, 125), tileable=True)[0]
    for lines in (made, made.T):
        jumps = (lines - lines.roll(1, 0)).abs().mean(1)
        assert jumps[0] < 1.1 * jumps[1:].max()


@settings(max_examples=8)
@given(st.integers(1, 70), st.integers(1, 70), st.booleans())
def test_any_size(model, height, width, tileable):
    made = texmgrf.synthesize(model, (height, width), tileable)
    assert made.shape == (1, height, width)
    assert 0 <= made.min() <= made.max() <= 1


def test_a_seed_fixes_the_synthesis(model):
    generator = torch.get_rng_state()
    first, again, other = (texmgrf.synthesize(model, (48, 48), True, seed) for seed in (0, 0, 1))
    assert torch.equal(first, again)
    assert not torch.equal(first, other)
    assert torch.equal(torch.get_rng_state(), generator)


@pytest.mark.parametrize("name", ["default", "paper", "nonparametric"])
def test_hues_of_equal_brightness_stay_apart(name, gravel):
    is_red = fn.avg_pool2d(gravel[:, :100, :100], 5, 1) > gravel.median()
    red, green = torch.tensor([[0.8, 0.2, 0.4], [0.2, 0.8, 0.4]])[..., None, None]
    image = red.where(is_red, green) + 0.02 * torch.randn(1, 96, 96)
    made = texmgrf.synthesize(texmgrf.fit(image, quick(name)), (96, 96))
    difference = made[0] - made[1]
    assert (difference.abs() > 0.4).float().mean() > 0.9
    assert 0.25 < (difference > 0).float().mean() < 0.75


@pytest.mark.parametrize("size", [(0, 5), (5,), "big", (2.5, 3), (8000, 8000)])
def test_bad_sizes_are_refused(model, size):
    with pytest.raises(texmgrf.InputError, match="size"):
        texmgrf.synthesize(model, size)


@pytest.mark.parametrize("recipe", ["photo", "default", "restoration", "nonparametric"])
def test_every_recipe_joins_on_one_axis(gravel, recipe):
    model = texmgrf.fit(gravel[:, :96, :96], recipe if recipe == "photo" else quick(recipe))
    made = texmgrf.synthesize(model, (96, 96), "x")
    assert seam(made, 2) < 1.2 < seam(made, 1)
