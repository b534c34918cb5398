"""A filter whose kernel is a parameter: all that uses it follows its changes."""

import copy

import pytest
import torch
from torch import nn

import texmgrf
from tests.helpers import random_field
from texmgrf import features as ft
from texmgrf.sampling.histograms import Histograms


def field_of(kernel):
    """A filter, alone and in a joint, with the same potentials at every call."""
    response = ft.FilterResponse(4, kernel, 5, (-1.0, 1.0))
    features = [response, ft.Joint(ft.Marginal(4), response, (1, 0))]
    return texmgrf.MGRF(features, potentials=[torch.arange(x.bins).sin() for x in features])


def results(field, state, engine):
    histograms = Histograms(field.features[:1])(state)
    swept = texmgrf.gibbs(field, state, 1, seed=0, engine=engine)
    return field.energy(state), field.log_conditionals(state), histograms, swept


def by_data(field, values):
    field.features[0].kernel.data.copy_(values)


def by_state_dict(field, values):
    field.load_state_dict(field_of(nn.Parameter(values)).state_dict())


def by_assignment(field, values):
    field.features[0].kernel = nn.Parameter(values)


def by_a_cast(field, values):
    by_data(field.double(), values)
    field.float()


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["torch", "numba"])
@pytest.mark.parametrize("change", [by_data, by_state_dict, by_assignment, by_a_cast])
def test_a_changed_kernel_acts_as_a_fixed_one_of_its_values(change, engine):
    kernel = nn.Parameter(torch.tensor([[0.5, 0.0], [0.0, -0.5]]))
    field = field_of(kernel)
    assert field.features[0].kernel is kernel
    state = torch.randint(4, (1, 6, 6))
    results(field, state, engine)
    values = torch.randn(2, 2)
    change(field, values)
    wanted = results(field_of(values), state, engine)
    torch.testing.assert_close(results(field, state, engine), wanted)


@pytest.mark.slow
def test_triton_follows_a_kernel():
    pytest.importorskip("triton")
    field = field_of(nn.Parameter(torch.randn(2, 2)))
    state = torch.randint(4, (1, 4, 4))
    texmgrf.gibbs(field, state, seed=0, engine="triton")
    by_data(field, torch.randn(2, 2))
    wanted = texmgrf.gibbs(field, state, seed=0, engine="torch")
    assert torch.equal(texmgrf.gibbs(field, state, seed=0, engine="triton"), wanted)


def test_a_fixed_filter_takes_a_parameter_only_if_it_fits_the_clique():
    state = torch.randint(4, (1, 6, 6))
    field = field_of(torch.ones(2, 2))
    results(field, state, "torch")
    values = torch.randn(2, 2)
    by_assignment(field, values)
    wanted = results(field_of(values), state, "torch")
    torch.testing.assert_close(results(field, state, "torch"), wanted)
    with pytest.raises(texmgrf.InputError, match="shape"):
        by_assignment(field, torch.ones(3, 3))
    with pytest.raises(texmgrf.InputError, match="lacks the taps"):
        by_assignment(field_of(torch.eye(2)), values)


@pytest.mark.parametrize("value", [torch.nan, torch.inf, 1e30])
def test_a_diverged_kernel_is_refused(value):
    field = field_of(nn.Parameter(torch.ones(2, 2)))
    field.features[0].kernel.data[0, 1] = value
    state = torch.zeros(1, 5, 5, dtype=torch.long)
    uses = [field, field.log_conditionals, lambda x: field(x.float())]
    for use in [*uses, lambda x: texmgrf.gibbs(field, x)]:
        with pytest.raises(texmgrf.InputError, match="diverged"):
            use(state)


def test_a_computed_kernel_passes_its_gradient_on():
    weights = torch.randn(2, 2, requires_grad=True)
    field = field_of(weights - weights.mean())
    field.log_conditionals(torch.randint(4, (1, 6, 6)))[:, 0].sum().backward()
    assert weights.grad.abs().min() > 0


def test_a_kernel_may_start_at_zero():
    field = field_of(nn.Parameter(torch.zeros(2, 2)))
    state = torch.randint(4, (1, 6, 6))
    frozen = [feature.frozen_copy() for feature in field.features]
    assert torch.equal(texmgrf.MGRF(frozen, potentials=field.potentials)(state), field(state))
    with pytest.raises(texmgrf.InputError, match="all zeros"):
        ft.FilterResponse(4, nn.Parameter(torch.zeros(2, 2)))


@pytest.mark.parametrize("side", [2, 4])
def test_a_joints_soft_energy_is_differentiable_in_its_kernel(side):
    response = ft.FilterResponse(4, nn.Parameter(torch.randn(side, side).double()), 5)
    field = random_field([ft.Joint(ft.GrayLevelDifference(4, (0, -1)), response, (-2, 1))])
    state = torch.randint(4, (2, 7, 8))
    for periodic in (False, True):
        soft = field.energy(state.double(), periodic, softness=0)
        torch.testing.assert_close(soft.float(), field.energy(state, periodic))

    def energy(kernel):
        values = {"features.0.second.kernel": kernel}
        return torch.func.functional_call(field, values, state.double())

    assert torch.autograd.gradcheck(energy, copy.deepcopy(response.kernel))
