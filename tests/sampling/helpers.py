"""Comparing a sampler with the full enumeration of a small lattice."""

import torch

from tests.helpers import plain_energy

CHAINS = 3000
ENGINES = ["torch", "numba"]


def pair_frequencies(states, weights, levels):
    one_hot = torch.nn.functional.one_hot(states.flatten(1).long(), levels).flatten(1).double()
    return (one_hot * weights[:, None]).T @ one_hot


def assert_matches_enumeration(field, shape, draw, periodic=False, mask=None):
    """Checks that the states from `draw(start)` have the field's exact pair frequencies."""
    levels = field.levels
    states = torch.cartesian_prod(*[torch.arange(levels)] * (shape[0] * shape[1])).view(-1, *shape)
    start = torch.randint(levels, shape)
    weights = (-plain_energy(field, states, periodic)).exp()
    if mask is not None:
        weights = weights * (states == start)[:, ~mask].all(1)
    exact = pair_frequencies(states, weights / weights.sum(), levels)
    seen = pair_frequencies(draw(start.repeat(CHAINS, 1, 1)), torch.ones(CHAINS) / CHAINS, levels)
    assert ((seen - exact).abs() / ((exact * (1 - exact) + 1e-3) / CHAINS).sqrt()).max() < 4.5
