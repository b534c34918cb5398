"""The measures of slices, against their definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import ndimage

from texmgrf.labels.report import morphology
from texmgrf.labels.report.morphology import curves, cuts, fractions, suitable_lag

LEVELS = 3
SLICES = arrays(np.uint8, array_shapes(min_dims=2, max_dims=2), elements=st.integers(0, LEVELS))


def by_definition(slices, axes, label, lag):
    both = []
    along = []
    joined = []
    for image in slices:
        clusters = ndimage.label(image == label)[0]
        for axis in axes:
            lines = np.moveaxis(image, axis, 1)
            line_clusters = np.moveaxis(clusters, axis, 1)
            for row, first in np.ndindex(len(lines), max(lines.shape[1] - lag, 0)):
                segment = lines[row, first : first + lag + 1].tolist()
                if LEVELS not in (segment[0], segment[-1]):
                    both.append(segment[0] == segment[-1] == label)
                    joined.append(line_clusters[row, first] == line_clusters[row, first + lag] != 0)
                if LEVELS not in segment:
                    along.append(set(segment) == {label})
    return [np.mean(outcomes) if outcomes else np.nan for outcomes in (both, along, joined)]


@given(st.lists(SLICES, min_size=1, max_size=2), st.sampled_from([[0], [1], [0, 1]]))
def test_the_curves_follow_their_definitions_and_begin_at_the_fractions(slices, axes):
    found = curves(slices, axes, LEVELS, 4)
    for label, lag in np.ndindex(LEVELS, 5):
        wanted = by_definition(slices, axes, label, lag)
        np.testing.assert_allclose([curve[label, lag] for curve in found], wanted)
    np.testing.assert_allclose(found.two_point[:, 0], fractions(slices, LEVELS))


def test_a_bend_joins_what_no_straight_line_does_unless_it_is_unknown():
    image = np.array([[1, 0, 1], [1, 1, 1]], np.uint8)
    assert [curve[1, 2] for curve in curves([image], [1], 2, 2)] == [1, 0.5, 1]
    image[1, 1] = 2
    assert [curve[1, 2] for curve in curves([image], [1], 2, 2)] == [1, 0, 0]


def test_a_sample_of_lines_keeps_whole_clusters_and_misses_no_phase_of_a_period(monkeypatch):
    comb = np.zeros((400, 20), np.uint8)
    comb[::2] = 1
    comb[:, ::10] = 1
    whole = curves([comb], [1], 2, 10)
    monkeypatch.setattr(morphology, "_MOST_PIXELS", comb.size // 4)
    sampled = curves([comb], [1], 2, 10)
    np.testing.assert_allclose(sampled, whole, atol=0.1)
    assert not np.array_equal(sampled, whole)
    np.testing.assert_array_equal(sampled.connectivity[1], sampled.two_point[1])


def test_the_cuts_of_a_large_volume_are_few_and_spread_out():
    volume = np.broadcast_to(np.arange(256, dtype=np.uint8)[:, None], (256, 256, 256))
    assert [cut[0, 0] // 16 for cut in cuts(volume, 1)] == list(range(16))
    assert len(cuts(volume[:5, :5, :5], 2)) == 5


@pytest.mark.parametrize(("side", "lag"), [(1, 0), (21, 10), (1000, 64)])
def test_the_lag_suits_the_side(side, lag):
    assert suitable_lag([np.zeros((50, side), np.uint8)], [1]) == lag
