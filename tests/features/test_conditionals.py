"""`log_conditionals`: exact for every family, with gradients for potentials and kernels."""

import itertools

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch import nn
from torch.nn import functional as fn

import texmgrf
from tests.helpers import Median, every_family, random_field
from tests.pretend_device import PretendDevice
from texmgrf import features as ft
from texmgrf.features import conditionals

LEVELS = 3
sides = st.integers(1, 6)


def trainable_filter(*shape):
    return ft.FilterResponse(LEVELS, nn.Parameter(0.5 * torch.randn(shape)), 7, (-1.0, 1.0))


def mixed_field():
    own = Median(LEVELS, [(0, 1), (2, 0)])
    nested = ft.Joint(ft.Joint(own, trainable_filter(1, 2), (1, -1)), ft.Marginal(LEVELS))
    tiny = [trainable_filter(1, 1), trainable_filter(2, 1)]
    far = ft.GrayLevelDifference(LEVELS, (-4, 5))
    others = [own, nested, far, trainable_filter(3, 2), *tiny]
    return random_field([*every_family(LEVELS).values(), *others]).double()


def by_the_energy(field, state, periodic):
    """The conditionals of a (1, H, W) state, from the energy of each level at each site."""
    _, height, width = state.shape
    variants = state.repeat(LEVELS, height, width, 1, 1)
    for y, x in itertools.product(range(height), range(width)):
        variants[:, y, x, y, x] = torch.arange(LEVELS)
    energies = field.energy(variants.flatten(0, 2), periodic)
    return (-energies).view(1, LEVELS, height, width).log_softmax(1)


def gradients(field, log_chances, state):
    return torch.autograd.grad(fn.nll_loss(log_chances, state), list(field.parameters()))


@settings(max_examples=12)
@given(sides, sides, st.booleans())
def test_values_and_gradients_are_those_of_the_energy(height, width, periodic):
    field = mixed_field()
    state = torch.randint(LEVELS, (1, height, width))
    found = field.log_conditionals(state, periodic)
    wanted = by_the_energy(field, state, periodic)
    torch.testing.assert_close(found, wanted)
    torch.testing.assert_close(gradients(field, found, state), gradients(field, wanted, state))


def test_a_kernels_gradient_is_that_of_the_soft_energy_and_changes_no_value():
    field = random_field([trainable_filter(3, 3)]).double()
    kernel = field.features[0].kernel
    state = torch.randint(LEVELS, (2, 9, 9))
    [hard] = torch.autograd.grad(field.energy(state).sum(), kernel)
    [soft] = torch.autograd.grad(field.energy(state.double()).sum(), kernel)
    assert hard.abs().min() > 0
    torch.testing.assert_close(hard, soft)
    found = field.log_conditionals(state)
    with torch.no_grad():
        assert torch.equal(found, field.log_conditionals(state))


def test_a_large_state_keeps_no_bins_and_gives_the_same(monkeypatch):
    field = mixed_field()
    state = torch.randint(LEVELS, (2, 8, 9))

    def results():
        sizes = []
        with torch.autograd.graph.saved_tensors_hooks(
            lambda tensor: sizes.append(tensor.numel()) or tensor, lambda tensor: tensor
        ):
            found = field.log_conditionals(state)
        large_count = sum(size > state.numel() for size in sizes)
        return large_count, (found, *gradients(field, found, state))

    many, wanted = results()
    monkeypatch.setattr(conditionals, "_MOST_KEPT_BINS", 0)
    monkeypatch.setattr(conditionals, "_MOST_BINNED_PIXELS", 0)
    few, found = results()
    torch.testing.assert_close(found, wanted)
    assert few <= 2 < many


def test_torchs_modes_and_devices_change_nothing():
    field = mixed_field().float()
    state = torch.randint(LEVELS, (2, 7, 7))
    wanted = field.log_conditionals(state)
    wanted_gradients = gradients(field, wanted, state)
    with torch.autocast("cpu"):
        assert torch.equal(field.log_conditionals(state.byte()), wanted)
    with torch.inference_mode():
        assert torch.equal(field.log_conditionals(state), wanted)
    assert field.log_conditionals(state[:0]).shape == (0, LEVELS, 7, 7)

    class Loss(nn.Module):
        def forward(self):
            return fn.nll_loss(self.field.log_conditionals(state), state)

    loss = Loss()
    loss.field = field
    values = {name: value.detach() for name, value in loss.named_parameters()}
    found = torch.func.grad(lambda given: torch.func.functional_call(loss, given, ()))(values)
    torch.testing.assert_close(tuple(found.values()), wanted_gradients)

    with PretendDevice():
        there = field.to("mps").log_conditionals(state.to("mps"))
        assert there.device.type == "mps"
        assert torch.equal(there.cpu(), wanted)


def test_pseudo_likelihood_finds_the_filter_that_made_the_samples():
    penalty = 2 * torch.linspace(-1, 1, 15).square()
    truth = torch.tensor([[1.0, 0.0], [0.0, -1.0]])

    def field_of(kernel):
        return texmgrf.MGRF([ft.FilterResponse(8, kernel, 15, (-1, 1))], potentials=[4 * penalty])

    state = texmgrf.gibbs(field_of(truth), torch.randint(8, (2, 24, 24)), 20, engine="torch")
    kernel = nn.Parameter(0.2 * torch.randn(2, 2))
    field = field_of(kernel)
    optimizer = torch.optim.Adam([kernel], 0.05)
    for _ in range(60):
        optimizer.zero_grad()
        fn.nll_loss(field.log_conditionals(state), state).backward()
        optimizer.step()
    assert fn.cosine_similarity(kernel.flatten(), truth.flatten(), 0).abs() > 0.97


def test_float_levels_are_refused():
    with pytest.raises(texmgrf.InputError, match="integer levels"):
        mixed_field().log_conditionals(torch.zeros(1, 4, 4))
