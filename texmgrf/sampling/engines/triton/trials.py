"""Small trials, each of which compares one variant of a Triton kernel with torch on a device."""

import math

import torch
from torch import Tensor

from texmgrf import features as ft
from texmgrf.sampling.chains import OBSERVE, UPDATES, Chains
from texmgrf.sampling.engines.portable import TorchChains
from texmgrf.sampling.engines.triton.variants import CountVariant, SweepVariant, Variant
from texmgrf.sampling.plan import Plan
from texmgrf.support.modes import plain_modes
from texmgrf.support.randomness import Random

_CHAINS = 3
_SIZE = (24, 36)
_SWEEPS = 2  # the second reads all that the first wrote to the caches
_POTENTIAL_DEVIATION = 0.3
_FREE_SHARE = 0.8
_FORBIDDEN_SHARE = 0.1
_TEMPERATURES = (0.7, 1.5)  # of the first chain and the last
_CONDITIONAL_TOLERANCE = 1e-4
# Both engines use the same random numbers, but rounding can tip a rare draw, and those after it.
_ATTEMPTS = 3


def trial_features(levels: int = 6) -> list[ft.Feature]:
    """One feature for each way in which an engine treats a family."""
    pattern = ft.BinaryPattern(levels, [(0, 1), (1, 0), (-1, -1)])
    difference = ft.GrayLevelDifference(levels, (1, -1))
    kernel = [[0.3, -1.0], [0.7, 0.2]]
    return [
        ft.Marginal(levels),
        difference,
        pattern,
        ft.FilterResponse(levels, kernel),
        ft.Joint(pattern, difference),
    ]


def set_trial_conditions(chains: Chains, start: Tensor, has_external: bool) -> None:
    """Give each chain a mask, a temperature, and perhaps external energies, the same at each call.

    Those energies forbid some levels, but none of the (B, H, W) start.
    """
    random = Random(1)
    chains.free_sites(random.uniform(*start.shape) < _FREE_SHARE)
    chains.set_temperatures(torch.linspace(*_TEMPERATURES, len(start)))
    if has_external:
        shape = (*start.shape, chains.plan.levels)
        is_forbidden = random.uniform(*shape) < _FORBIDDEN_SHARE
        is_forbidden.scatter_(3, start.cpu()[..., None], False)
        energies = random.normal(*shape).masked_fill(is_forbidden, math.inf)
        chains.add_external(energies.to(chains.device))


@plain_modes()
def disagreement(device: torch.device, variant: Variant) -> str | None:
    """What the variant gets wrong on this device, or None if it agrees with torch."""
    if isinstance(variant, CountVariant):
        return _count_disagreement(device, variant)
    for seed in range(_ATTEMPTS):
        reason = _sweep_disagreement(device, variant, seed)
        if reason is None:
            break
    return reason


def _count_disagreement(device: torch.device, variant: CountVariant) -> str | None:
    from texmgrf.sampling.engines.triton.chains import Counter

    features = trial_features()
    levels_and_gap = features[0].levels + 1
    state = Random(0, device).integers(levels_and_gap, _CHAINS, *_SIZE)
    counts = [feature.clique_counts(state, variant.periodic, gaps=True) for feature in features]
    found = Counter(features, device)(state, variant.periodic)
    if not torch.equal(found.long(), torch.cat(counts, 1)):
        return "its histograms differ from torch's"
    return None


def _sweep_disagreement(device: torch.device, variant: SweepVariant, seed: int) -> str | None:
    from texmgrf.sampling.engines.triton.chains import TritonChains

    levels = variant.row * 3 // 4  # so that the row has padding too
    plan = Plan(trial_features(levels), _SIZE, variant.periodic)
    random = Random(seed, device)
    potentials = _POTENTIAL_DEVIATION * random.normal(plan.total_bins)
    start = random.integers(levels, _CHAINS, *_SIZE)
    fused = TritonChains(plan, start, seed)
    plain = TorchChains(plan, start, seed)
    for chains in (fused, plain):
        set_trial_conditions(chains, start, variant.has_external)
    found = _run(fused, potentials, variant)
    expected = _run(plain, potentials, variant)
    if not torch.equal(fused.state, plain.state):
        return "its samples differ from the torch engine's"
    if not torch.allclose(found, expected, atol=_CONDITIONAL_TOLERANCE):
        return "its conditionals differ from the torch engine's"
    return None


def _run(chains: Chains, potentials: Tensor, variant: SweepVariant) -> Tensor:
    """Make the call that needs this variant. Return its mean conditionals, which may be empty."""
    if variant.rule == OBSERVE:
        return chains.conditionals(potentials)
    if variant.has_sums:
        return chains.marginals(potentials, _SWEEPS)
    chains.sweep(potentials, _SWEEPS, UPDATES[variant.rule])
    return potentials.new_empty(0)
