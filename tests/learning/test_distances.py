"""The distances between histograms."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import jensenshannon

from texmgrf.learning.distances import DISTANCES
from texmgrf.support.randomness import Random


@given(st.integers(0, 1000))
def test_distances_are_zero_only_between_equal_histograms(seed):
    first, second = Random(seed).normal(2, 7).softmax(1)
    for name in ("jensen_shannon", "l1", "chi_square"):
        assert (
            DISTANCES[name](first, first).sum().abs() < 1e-6 < DISTANCES[name](first, second).sum()
        )
    theirs = jensenshannon(first, second, base=2) ** 2
    assert DISTANCES["jensen_shannon"](first, second).sum() == pytest.approx(theirs, abs=1e-5)
