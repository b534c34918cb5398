"""Estimating the order of a nonparametric MRF."""

import itertools

import pytest
import torch

import texmgrf
from tests.nonparametric.helpers import disk


@pytest.mark.parametrize("density", ["mixed", "gaussian", "delta"])
def test_the_curve_is_the_papers_formula(density):
    pixels = torch.randint(4, (14, 14)).double() * 85
    sites = list(itertools.product(range(3, 11), repeat=2))
    centers = torch.stack([pixels[site] for site in sites])
    expected = []
    for order in (1, 2, 3):
        around = torch.tensor([[pixels[y + a, x + b] for a, b in disk(order)] for y, x in sites])
        d = around.shape[1]
        apart = torch.cdist(around, around).square().round()
        h = pixels.std() * (4 / (len(sites) * (2 * d + 1))) ** (1 / (d + 4))
        near = (apart == 0).double() if density == "delta" else (-apart / (2 * h * h)).exp()
        gaps = centers[:, None] - centers
        alike = (-(gaps**2) / (2 * h * h)).exp() / h if density == "gaussian" else gaps == 0
        expected.append(((near * alike).sum(1) / near.sum(1)).log().mean())
    found = texmgrf.estimate_order(pixels.byte(), most=3, density=density).curve
    torch.testing.assert_close(found, torch.stack(expected).float(), atol=1e-4, rtol=1e-3)


def test_a_coarser_texture_has_a_higher_order(gravel):
    coarse = torch.nn.functional.interpolate(gravel[None, :, :32, :32], 96, mode="bilinear")[0]
    orders = [
        texmgrf.estimate_order(x, most=16, queries=200).order for x in (gravel[:, :96, :96], coarse)
    ]
    assert 2 <= orders[0] < orders[1]


def test_the_order_is_the_first_radius_that_tells_all_sites_apart(gravel):
    """In float32, or by a share of the rise, it would be about half of this."""
    order, curve = texmgrf.estimate_order(gravel[:, :96, :96], most=24)
    assert curve[order - 1] == 0 > curve[order - 2] > -1e-12


def test_an_image_too_faint_for_two_levels_is_refused():
    image = torch.tensor([0.0, 0.5, 1.0])[:, None, None].repeat(1, 32, 32)
    image[0] += 0.0015 * torch.rand(32, 32)
    with pytest.raises(texmgrf.InputError, match="too faint"):
        texmgrf.estimate_order(image, most=3)
