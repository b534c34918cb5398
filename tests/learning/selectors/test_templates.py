"""Choosing whole co-occurrences of many pixels."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from texmgrf import learning
from texmgrf.learning.data import TrainingLevels
from texmgrf.learning.nesting import Nesting, nest
from texmgrf.support.randomness import Random


@given(st.integers(2, 16), st.integers(1, 9), st.integers(3, 20), st.integers(8, 4096))
def test_templates_keep_to_their_limits(levels, spacing, span, bins):
    selector = learning.Templates(most_spacing=spacing, most_span=span, most_bins=bins)
    features = selector._features(levels)
    assert features
    assert len({tuple(feature.sites) for feature in features}) == len(features)
    for feature in features:
        sites = torch.tensor(feature.sites)
        assert (sites.amax(0) - sites.amin(0)).max() <= span
        assert sites[1:].abs().amax(1).min() <= spacing
        assert feature.bins <= bins or len(sites) == 3


def test_the_spacing_of_a_planted_structure_is_found():
    """Only pixels that lie 3 apart depend on each other."""
    levels = Random(0).integers(2, 3, 3).repeat(32, 32).short()
    levels[:, 48:] = 1 - levels[:, 48:]
    levels[48:] = 1 - levels[48:]
    selector = learning.Templates(rounds=1, per_round=1, most_pixels=4, most_span=5)
    nesting = Nesting(base=["marginal"], selectors=[selector], steps=1, chain_size=48)
    *_, last = nest(TrainingLevels.of(levels, 2, Random(0)), nesting, Random(0))
    assert list(last.field.features[-1].offsets) == [(0, 3), (3, 0), (3, 3)]


@pytest.mark.parametrize(("levels", "pixels"), [(2, 9), (3, 9), (5, 6), (11, 4), (12, 3)])
def test_blocks_shrink_as_the_labels_grow_in_number(levels, pixels):
    assert {len(x.sites) for x in learning.Templates()._features(levels)} == {pixels}
