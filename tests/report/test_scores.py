"""The patch distance, the order distance and the scores of a ranking."""

import itertools

import pytest
import torch
from torch.nn import functional as fn

import texmgrf
from texmgrf.report.scores import order_distance, patch_distance, ranking_scores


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


@pytest.mark.usefixtures("in_a_folder")
def test_excluded_pixels_do_not_count_in_the_score_or_the_map(gravel):
    known = torch.ones(192, 192, dtype=torch.bool)
    known[:, 96:] = False
    stained = gravel * known
    left = gravel[:, :, :96]
    assert patch_distance(stained, left, known) < 1e-4 < 0.1 < patch_distance(stained, left)
    expected = texmgrf.interaction_map(left, radius=5)
    torch.testing.assert_close(texmgrf.interaction_map(stained, radius=5, exclude=~known), expected)


def test_rankings_count_ties_as_half():
    truth = torch.tensor([1, 0, 1, 0]).bool()
    scores = torch.tensor([3.0, 2, 2, 1])
    assert ranking_scores(truth, scores) == pytest.approx((7 / 8, 5 / 6))
