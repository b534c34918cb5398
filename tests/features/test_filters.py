"""The bins and the clique overlap of a filter's response."""

import numpy as np
import pytest
import torch
from scipy import signal

from texmgrf import features as ft


@pytest.mark.parametrize("shape", [(1, 1), (2, 4), (5, 5)])
def test_filter_response_is_a_binned_correlation(shape):
    state = torch.randint(8, (1, 20, 23))
    kernel = torch.randn(shape).double()
    kernel[0, :-1] = 0
    responses = signal.correlate2d(state[0].numpy() / 7, kernel.numpy(), "valid")
    counts, _ = np.histogram(responses.clip(-1.1, 2), 9, (-1.1, 2))
    found = ft.FilterResponse(8, kernel, bins=9, span=(-1.1, 2))(state)[0]
    np.testing.assert_allclose(found, counts / counts.sum(), 1e-5)


def test_a_response_on_a_bin_edge_goes_to_the_upper_bin():
    feature = ft.FilterResponse(8, [[-1, 1]], bins=14)
    for low in range(7):
        assert feature(torch.tensor([[[low, low + 1]]])).argmax() == 8


def test_a_filter_overlaps_as_many_cliques_as_it_averages():
    impulse, box = (ft.FilterResponse(4, torch.ones(1, width)) for width in (1, 3))
    assert (impulse.clique_overlap(), box.clique_overlap()) == pytest.approx((1, 19 / 9))
