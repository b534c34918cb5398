"""A small trial that compares the Triton kernels on a device with the torch engine on the CPU."""

import math

import torch
from torch import Tensor

from texmgrf import features as ft
from texmgrf.sampling.chains import Chains
from texmgrf.sampling.engines.portable import TorchChains
from texmgrf.sampling.lattice import Lattice
from texmgrf.sampling.plan import Plan
from texmgrf.support.modes import plain_modes
from texmgrf.support.randomness import Random

TOLERANCE = 1e-4  # of a site's conditional probabilities
_LEVELS = 16  # as in the default recipe, which can then reuse the compiled kernels
_SHAPE = (3, 24, 36)
_SWEEPS = 2  # the second reads all that the first wrote to the caches
_POTENTIAL_DEVIATION = 0.3
_FREE_SHARE = 0.8
_FORBIDDEN_SHARE = 0.1
_TEMPERATURES = (0.7, 1.5)  # of the first chain and the last


def set_trial_conditions(chains: Chains, start: Tensor) -> None:
    """Give each chain a mask, a temperature and external energies, the same at each call.

    Those energies forbid some levels, but none of the start's.
    """
    random = Random(1)
    chains.free_sites(random.uniform(*start.shape) < _FREE_SHARE)
    chains.set_temperatures(torch.linspace(*_TEMPERATURES, len(start)))
    shape = (*start.shape, chains.plan.levels)
    is_forbidden = random.uniform(*shape) < _FORBIDDEN_SHARE
    is_forbidden.scatter_(-1, start.cpu().long()[..., None], False)
    chains.add_external(random.normal(*shape).masked_fill(is_forbidden, math.inf))


def largest_error(chains: Chains, update: str = "gibbs") -> float:
    """How far the chains' conditionals and frequencies lie from those of torch on the CPU.

    They are compared after some sweeps, so that a stale cache shows. Chains whose sweeps change no
    site get an error of 1.
    """
    start = chains.state.cpu().clone()
    potentials = _POTENTIAL_DEVIATION * Random(0).normal(chains.plan.total_bins)
    set_trial_conditions(chains, start)
    chains.sweep(potentials, _SWEEPS, update)
    expected = TorchChains(chains.plan, chains.state.cpu(), seed=0)
    if torch.equal(expected.state.long(), start.long()):
        return 1.0
    set_trial_conditions(expected, start)
    of_frequencies = chains.frequencies().cpu() - expected.frequencies()
    of_conditionals = chains.conditionals(potentials).cpu() - expected.conditionals(potentials)
    return float(torch.cat([of_frequencies, of_conditionals.flatten()]).abs().max())


@plain_modes()
def disagreement(device: torch.device) -> str | None:
    """What the kernels get wrong on this device, or None if they agree with torch."""
    from texmgrf.sampling.engines.triton.chains import TritonChains

    features = [
        ft.Marginal(_LEVELS),
        ft.GrayLevelDifference(_LEVELS, (1, -1)),
        ft.BinaryPattern(_LEVELS, [(0, 1), (1, 0), (-1, -1)]),
    ]
    plan = Plan(features, Lattice(_SHAPE[1:], periodic=False))
    start = Random(0).integers(_LEVELS, *_SHAPE).to(device)
    error = largest_error(TritonChains(plan, start, seed=0))
    return None if error < TOLERANCE else f"it differs from the torch engine by {error:.0e}"
