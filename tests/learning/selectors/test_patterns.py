"""The selectors of binary patterns find planted ones."""

import pytest
import torch

import texmgrf
from tests.learning.selectors.helpers import drawn_from, first_choice
from texmgrf import features as ft
from texmgrf import learning
from texmgrf.learning.selectors.patterns import star_shapes


def parity(feature):
    """A table that no pair, and no part of the pattern, can see."""
    return 0.4 * (
        1 - 2.0 * ((torch.arange(feature.bins)[:, None] >> torch.arange(16) & 1).sum(1) % 2)
    )


@pytest.mark.parametrize("threshold", [None, 1])
def test_nesting_recovers_a_planted_star(threshold):
    shape = star_shapes(4, 5, True)[40]
    feature = ft.BinaryPattern(4, shape) if threshold is None else ft.BinaryEquality(4, shape, 1)
    selector = learning.Stars(rounds=1, arms=4, radius=5, equality_threshold=threshold)
    found = first_choice(drawn_from(feature, 2 * parity(feature)), selector)
    assert found.statistic_key() == feature.statistic_key()


def test_conjoined_patterns_join_the_planted_axes():
    axes = [ft.BinaryPattern(4, [(y, x), (-y, -x)]) for y, x in ((1, 3), (4, -2))]
    field = texmgrf.MGRF(axes, potentials=[2 * parity(axis) for axis in axes])
    image = texmgrf.gibbs(field, torch.randint(4, (1, 96, 96)), 40) / 3
    found = first_choice(image, learning.ConjoinedPatterns(rounds=1, axes=2, radius=5))
    assert set(found.offsets) == {*axes[0].offsets, *axes[1].offsets}


def test_combined_patterns_find_the_planted_cross():
    cross = ft.BinaryPattern(4, [(1, 1), (-1, -1), (0, 2), (0, -2)])
    selectors = learning.Neighbors(radius=2), learning.CombinedPatterns(rounds=1, per_round=1)
    assert set(first_choice(drawn_from(cross, 2 * parity(cross)), *selectors).offsets) == set(
        cross.offsets
    )


def test_the_paper_has_2638_jag_stars():
    assert [len(star_shapes(arms, 20, True, 2638)) for arms in (8, 12)] == [2638] * 2
