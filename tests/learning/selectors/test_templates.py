"""Choosing whole co-occurrences of many pixels."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import texmgrf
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
        assert feature.bins <= bins or len(sites) == 4


def test_the_spacing_of_a_planted_structure_is_found():
    """Only pixels that lie 3 apart in a row depend on each other."""
    levels = Random(0).integers(2, 96, 3).repeat(1, 32).short()
    selector = learning.Templates(rounds=1, per_round=1, shapes=["line"], most_bins=16)
    nesting = Nesting(base=["marginal"], selectors=[selector], steps=1, chain_size=48)
    *_, last = nest(TrainingLevels.of(levels, 2, Random(0)), nesting, Random(0))
    assert list(last.field.features[-1].offsets) == [(0, 3), (0, 6), (0, 9)]


@pytest.mark.parametrize("shapes", [[], "block", ["disk"]])
def test_wrong_shapes_are_refused(shapes):
    with pytest.raises(texmgrf.InputError, match=r"Templates\.shapes"):
        learning.Templates(shapes=shapes)
