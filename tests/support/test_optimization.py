"""The descent that never reads a loss back."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from texmgrf.support.optimization import minimize


def test_it_finds_the_bottom_of_a_curved_valley():
    def rosenbrock(point):
        return (1 - point[0]).square() + 100 * (point[1] - point[0].square()).square()

    found = minimize(rosenbrock, torch.tensor([-1.2, 1.0]), 100)
    assert found.tolist() == pytest.approx([1, 1], abs=1e-2)


def test_it_solves_a_badly_scaled_quadratic_with_more_steps_than_it_remembers():
    scales = torch.logspace(-1, 1, 60).view(6, 10)
    found = minimize(lambda x: (scales * (x - 3).square()).sum(), torch.zeros(6, 10), 80)
    torch.testing.assert_close(found, torch.full((6, 10), 3.0), atol=1e-2, rtol=0)


def test_it_backs_away_from_where_the_loss_is_not_a_number():
    found = minimize(lambda x: (50 * x - x.log()).sum(), torch.tensor([0.5]), 40)
    assert float(found) == pytest.approx(0.02, rel=1e-2)


@given(st.integers(0, 12), st.floats(-5, 5))
def test_it_never_ends_above_its_start(evaluations, start):
    def bumpy(point):
        return ((7 * point).sin() + point.abs()).sum()

    start = torch.tensor([start, 1.0])
    assert bumpy(minimize(bumpy, start, evaluations)) <= bumpy(start)
