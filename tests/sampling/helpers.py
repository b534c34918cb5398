"""Comparing a sampler with the full enumeration of a small lattice."""

import torch

import texmgrf
from tests.helpers import plain_energy

CHAINS = 3000
ENGINES = ["torch", "numba"]
TRITON_DEVICE = torch.device("cuda:0" if torch.cuda.is_available() else "cpu")


def every_state(levels, shape):
    return torch.cartesian_prod(*[torch.arange(levels)] * (shape[0] * shape[1])).view(-1, *shape)


def pair_frequencies(states, weights, levels):
    one_hot = torch.nn.functional.one_hot(states.flatten(1).long(), levels).flatten(1).double()
    return (one_hot * weights[:, None]).T @ one_hot


def assert_matches_enumeration(field, shape, draw, periodic=False, mask=None):
    """Checks that the states from `draw(start)` have the field's exact pair frequencies."""
    levels = field.levels
    states = every_state(levels, shape)
    start = torch.randint(levels, shape)
    weights = (-plain_energy(field, states, periodic)).exp()
    if mask is not None:
        weights = weights * (states == start)[:, ~mask].all(1)
    assert_drawn_from(draw(start.repeat(CHAINS, 1, 1)), states, weights, levels)


def assert_drawn_from(drawn, states, weights, levels):
    """Checks that independent draws have the pair frequencies of the weighted states."""
    count = len(drawn)
    exact = pair_frequencies(states, weights / weights.sum(), levels)
    seen = pair_frequencies(drawn, torch.ones(count) / count, levels)
    assert ((seen - exact).abs() / ((exact * (1 - exact) + 1e-3) / count).sqrt()).max() < 4.5


def assert_each_chain_matches_enumeration(field, shape, sweeps, device="cpu", **options):
    """Three kinds of chain take turns in a batch, each with its mask, temperature and external."""
    levels = field.levels
    states = every_state(levels, shape)
    starts = torch.randint(levels, (3, *shape))
    masks = torch.stack(
        [torch.arange(starts[0].numel()).view(shape) != fixed for fixed in (0, 3, -1)]
    )
    temperatures = torch.tensor([0.6, 1.0, 3.0])
    externals = 0.5 * torch.randn(3, levels, *shape)
    for kind in range(3):  # the level at which a free site starts
        externals[kind, starts[kind, 0, 1], 0, 1] = torch.inf
    drawn = texmgrf.gibbs(
        field,
        starts.repeat(CHAINS, 1, 1).to(device),
        sweeps,
        masks.repeat(CHAINS, 1, 1),
        temperature=temperatures.repeat(CHAINS),
        external=externals.repeat(CHAINS, 1, 1, 1),
        **options,
    ).cpu()
    energies = plain_energy(field, states, options.get("periodic", False))
    for kind in range(3):
        external = externals[kind].gather(0, states).sum((1, 2))
        weights = (-(energies + external) / temperatures[kind]).exp()
        weights = weights * (states == starts[kind])[:, ~masks[kind]].all(1)
        assert_drawn_from(drawn[kind::3], states, weights, levels)
        assert (drawn[kind::3, 0, 1] != starts[kind, 0, 1]).all()
