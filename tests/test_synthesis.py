import itertools

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.nn import functional as fn

import texmgrf
from tests.helpers import quick
from texmgrf.images.lighting import evenly_lit
from texmgrf.parts.statistics.tessellation import Tessellation
from texmgrf.report.scores import order_distance, patch_distance


@pytest.fixture(scope="module")
def stones(gravel):
    return texmgrf.fit(gravel, quick())


def coherence(image, period):
    """The share of the variance at the strongest frequency near that of the period."""
    window = torch.hann_window(image.shape[1])[:, None] * torch.hann_window(image.shape[2])
    power = torch.fft.fft2((image[0] - image.mean()) * window).abs().square()
    peaks = fn.avg_pool2d(power[None], 3, 1, divisor_override=1)[0]
    return float(peaks[int(0.7 * image.shape[1] / period) :].max() / power.sum())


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


@pytest.mark.parametrize("pipeline", ["layout", "quick"])
def test_a_lattice_stays_one_crystal_on_a_large_image(weave, pipeline):
    short = "multiscale.refinement_steps=2", "calibration=none"
    model = texmgrf.fit(weave, texmgrf.load_recipe("default", f"multiscale={pipeline}", *short))
    assert coherence(texmgrf.synthesize(model, (480, 480)), 12) > 0.7 * coherence(weave, 12)


def test_the_tessellation_of_a_slanted_lattice_is_measured(gravel):
    basis = torch.tensor([[3.0, 17.4], [21.7, -4.0]])
    known = torch.ones(192, 192).bool()
    phases = torch.cartesian_prod(torch.arange(192.0), torch.arange(192.0)) @ basis.inverse()
    image = (2 * torch.pi * phases).cos().exp().prod(1).view(1, 192, 192) + 3 * gravel
    steps = Tessellation.find(image, known, 1).basis @ basis.inverse()
    torch.testing.assert_close(steps, steps.round(), atol=0.02, rtol=0)
    assert Tessellation.find(gravel, known, 1) is None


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


def test_gray_given_as_rgb_is_gray(weave):
    assert texmgrf.fit(weave[:, :48, :48].expand(3, -1, -1), quick()).channels == 1


def test_uneven_light_is_taken_out(weave):
    y, x = torch.meshgrid(*[torch.linspace(-1, 1, 192)] * 2, indexing="ij")
    lit = weave * (0.8 + 0.25 * x - 0.15 * (x**2 + y**2))
    made = texmgrf.synthesize(texmgrf.fit(lit, quick()), (144, 144))
    for image in (evenly_lit(lit, weave[0] >= 0), made):
        assert fn.avg_pool2d(image, 48).std() < 0.15 * fn.avg_pool2d(lit, 48).std()


def test_the_score_of_a_fine_pattern_stays_small_under_faint_noise():
    stripes = (torch.arange(96) % 4 / 4).expand(1, 96, 96)
    assert patch_distance(stripes, stripes + 0.002 * torch.randn(1, 96, 96)) < 0.2


def test_the_order_distance_sees_a_fault_that_the_patch_distance_misses(weave):
    shifted = weave[:, 7:, 19:]
    blocks = weave.unflatten(1, (4, 48)).unflatten(3, (4, 48)).clone()
    for row, column in itertools.product(range(4), repeat=2):
        blocks[:, row, :, column] = blocks[:, row, :, column].roll(
            torch.randint(12, (2,)).tolist(), (1, 2)
        )
    faulty = blocks.view_as(weave)
    assert order_distance(weave, shifted) < 0.2 < 0.6 < order_distance(weave, faulty)
    assert patch_distance(weave, faulty) < 0.1


def test_the_order_distance_ignores_excluded_pixels(weave):
    known = fn.pad(torch.zeros(60, 60, dtype=torch.bool), (66,) * 4, value=True)
    assert (
        order_distance(weave + 5 * ~known, weave, known)
        < 0.2
        < order_distance(weave + 5 * ~known, weave)
    )


def test_an_exact_pattern_keeps_its_straight_edges():
    places = torch.arange(192) // 24
    board = ((places[:, None] + places) % 2).float()[None]
    made = texmgrf.synthesize(texmgrf.fit(board, quick()), (144, 144), tileable=True)
    assert (made - made.roll((48, 48), (1, 2))).abs().mean() < 0.01


@pytest.mark.parametrize("size", [(0, 5), (5,), "big", (2.5, 3), (8000, 8000)])
def test_bad_sizes_are_refused(model, size):
    with pytest.raises(texmgrf.InputError, match="size"):
        texmgrf.synthesize(model, size)
