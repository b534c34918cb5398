"""Counting and smoothing the histograms of many families at once."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from tests.helpers import Median, cliques, every_family, small_sides
from texmgrf import features as ft
from texmgrf.sampling.histograms import Histograms


@given(small_sides, small_sides, st.booleans(), st.booleans())
def test_compiled_histograms_skip_cliques_with_unknown_pixels(height, width, periodic, gaps):
    features = [*every_family(4).values(), Median(4, [(0, 1), (1, 0)])]
    state = torch.randint(4 + gaps, (1, height, width))
    expected = []
    for feature in features:
        counts = torch.zeros(feature.bins)
        for sites in cliques(feature, (height, width), periodic):
            pixels = [state[0, y, x] for y, x in sites]
            if max(pixels) < 4:
                counts[feature.bin(pixels)] += 1
        torch.testing.assert_close(
            feature.clique_counts(state, periodic, gaps=True)[0].float(), counts
        )
        expected.append(counts / counts.sum().clamp(min=1))
    torch.testing.assert_close(Histograms(features)(state, periodic)[0], torch.cat(expected))


def test_compiled_histograms_on_a_large_image():
    features = list(every_family(8).values())
    state = torch.randint(8, (2, 70, 2100))
    expected = torch.cat([feature(state) for feature in features], 1)
    torch.testing.assert_close(Histograms(features)(state), expected)


def test_smoothing_spreads_ordered_bins_and_keeps_their_sum():
    histograms = Histograms([ft.Marginal(9), ft.BinaryPattern(9, [(0, 1)])])
    spikes = torch.tensor([0.0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0])
    smooth = histograms.smoothed(spikes, 1.0)
    assert float(smooth[3] / smooth[4]) == pytest.approx(0.6065, abs=1e-3)
    torch.testing.assert_close(histograms.sums(smooth), torch.ones(2))
    assert smooth[9:].tolist() == [1, 0]
