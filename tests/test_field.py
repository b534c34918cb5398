"""A field's energy and its gradient."""

import torch
from hypothesis import given
from hypothesis import strategies as st

import texmgrf
from tests.helpers import Median, every_family, plain_energy, random_field, small_sides
from texmgrf import features as ft


@given(small_sides, small_sides, st.booleans())
def test_energy_is_the_sum_over_cliques(height, width, periodic):
    field = random_field([*every_family(4).values(), Median(4, [(0, 1), (2, 0)])])
    states = torch.randint(4, (3, height, width))
    expected = plain_energy(field, states, periodic).float()
    torch.testing.assert_close(field.energy(states, periodic), expected, atol=1e-4, rtol=1e-5)


def test_energy_gradient_is_the_count():
    field = texmgrf.MGRF([ft.Marginal(3)])
    state = torch.tensor([[[0, 2, 2]]])
    field.energy(state).sum().backward()
    assert field.potentials[0].grad.tolist() == [1, 0, 2]


@given(small_sides, small_sides, st.booleans())
def test_whole_float_levels_have_the_exact_energy_at_no_softness(height, width, periodic):
    field = random_field([*every_family(4).values(), Median(4, [(0, 1), (2, 0)])])
    states = torch.randint(4, (2, height, width))
    found = field.energy(states.double(), periodic, softness=0)
    torch.testing.assert_close(found.float(), field.energy(states, periodic), atol=1e-4, rtol=1e-5)


def test_soft_energy_is_differentiable_in_the_state_and_the_potentials():
    field = random_field(list(every_family(4).values()))
    state = (3 * torch.rand(1, 4, 4, dtype=torch.float64)).requires_grad_()
    assert torch.autograd.gradcheck(field.energy, state, fast_mode=True)
    field.energy(state).sum().backward()
    for feature, table in zip(field.features, field.potentials, strict=True):
        torch.testing.assert_close(table.grad / table.grad.sum(), feature(state)[0].float())
