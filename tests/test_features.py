import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from skimage.feature import graycomatrix, local_binary_pattern

import texmgrf
from tests.helpers import Median, cliques, every_family, plain_energy, random_field
from texmgrf import features as ft
from texmgrf.sampling.histograms import Histograms

sides = st.integers(1, 9)


def test_cooccurrence_counts_match_scikit_image():
    state = torch.randint(8, (1, 30, 41))
    for offset, angle in [((0, 3), 0), ((3, 0), np.pi / 2)]:
        theirs = graycomatrix(state[0].byte().numpy(), [3], [angle], 8, normed=True)[..., 0, 0]
        np.testing.assert_allclose(ft.Cooccurrence(8, [offset])(state).view(8, 8).T, theirs, 1e-5)


def test_binary_pattern_counts_match_scikit_image():
    state = torch.randint(8, (1, 30, 41))
    # Its bit is neighbor >= center; on the negative, that is the complement of ours.
    codes = local_binary_pattern(7 - state[0].byte().numpy(), 4, 2)[2:-2, 2:-2]
    theirs = np.bincount(15 - codes.astype(int).ravel(), minlength=16) / codes.size
    ours = ft.BinaryPattern(8, [(0, 2), (-2, 0), (0, -2), (2, 0)])(state)[0]
    np.testing.assert_allclose(ours, theirs, 1e-5)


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


def test_difference_and_equality_bins():
    state = torch.tensor([[[1, 4, 2]]])
    assert ft.GrayLevelDifference(8, (0, 2))(state).argmax() == 2 - 1 + 7
    assert ft.BinaryEquality(8, [(0, 1), (0, 2)], threshold=1)(state).argmax() == 0b10


@given(sides, sides, st.booleans())
def test_energy_is_the_sum_over_cliques(height, width, periodic):
    field = random_field([*every_family(4).values(), Median(4, [(0, 1), (2, 0)])])
    states = torch.randint(4, (3, height, width))
    expected = plain_energy(field, states, periodic).float()
    torch.testing.assert_close(field.energy(states, periodic), expected, atol=1e-4, rtol=1e-5)


@given(sides, sides, st.booleans(), st.booleans())
def test_compiled_histograms_skip_cliques_with_unknown_pixels(height, width, periodic, gaps):
    features = list(every_family(4).values())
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


@pytest.mark.parametrize("name", every_family(5))
def test_soft_histograms_are_hard_at_the_levels_and_differentiable(name):
    feature = every_family(5)[name]
    state = torch.randint(5, (2, 6, 7))
    softness = 0 if name == "filter" else 1
    torch.testing.assert_close(feature(state.float(), softness=softness), feature(state))
    soft = (torch.rand(1, 4, 5).double() * 4).requires_grad_()
    torch.testing.assert_close(feature(soft).sum().item(), 1.0)
    assert torch.autograd.gradcheck(feature, soft)


def test_energy_gradient_is_the_count():
    field = texmgrf.MGRF([ft.Marginal(3)])
    state = torch.tensor([[[0, 2, 2]]])
    field.energy(state).sum().backward()
    assert field.potentials[0].grad.tolist() == [1, 0, 2]


def test_paper_bank():
    bank = ft.paper_bank()
    assert len(bank) == 64
    assert max(max(kernel.shape) for kernel in bank.values()) == 17
    assert all(abs(kernel.sum()) < 1e-9 and kernel.abs().max() > 0.01 for kernel in bank.values())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ft.Marginal(1), "levels"),
        (lambda: ft.Marginal(257), "256"),
        (lambda: ft.GrayLevelDifference(8, (0, 0)), "nonzero"),
        (lambda: ft.GrayLevelDifference(8, (0.5, 1)), "whole number"),
        (lambda: ft.Cooccurrence(8, (0, 1)), "two whole numbers"),
        (lambda: ft.Cooccurrence(64, [(0, i) for i in range(1, 9)]), "bins"),
        (lambda: ft.BinaryPattern(8, [(0, i) for i in range(1, 41)]), "1 to 16"),
        (lambda: ft.FilterResponse(8, torch.ones(3)), "shape"),
        (lambda: ft.FilterResponse(8, [[1.0]], span=(1, 1)), "span"),
        (lambda: texmgrf.MGRF([ft.Marginal(4), ft.Marginal(8)]), "same number"),
        (lambda: ft.Marginal(4)(torch.full((1, 2, 2), 4)), "0..3"),
    ],
)
def test_bad_features_are_refused(make, message):
    with pytest.raises(texmgrf.InputError, match=message):
        make()
