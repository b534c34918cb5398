"""What every family shares: soft histograms, and the checks of its arguments."""

import pytest
import torch

import texmgrf
from tests.helpers import every_family
from texmgrf import features as ft


@pytest.mark.parametrize("name", every_family(5))
def test_soft_histograms_are_hard_at_the_levels_and_differentiable(name):
    feature = every_family(5)[name]
    state = torch.randint(5, (2, 6, 7))
    softness = 0 if name == "filter" else 1
    torch.testing.assert_close(feature(state.float(), softness=softness), feature(state))
    soft = (torch.rand(1, 4, 5).double() * 4).requires_grad_()
    torch.testing.assert_close(feature(soft).sum().item(), 1.0)
    assert torch.autograd.gradcheck(feature, soft)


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
