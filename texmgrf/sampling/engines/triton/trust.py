"""The kernels are taken on a GPU only after they have agreed with the torch engine there."""

import functools

import torch

from texmgrf import features as ft
from texmgrf.sampling.engines.portable import TorchChains
from texmgrf.sampling.plan import Plan
from texmgrf.support.progress import log, notices
from texmgrf.support.randomness import Random

GPUS = ("cuda",)  # ROCm's devices have this type too


def trial_features(levels: int = 6) -> list[ft.Feature]:
    """One of each way in which an engine treats a family."""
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


def disagreement(device: torch.device) -> str | None:
    """What the kernels get wrong on this device, if anything."""
    from texmgrf.sampling.engines.triton.chains import Counter, TritonChains

    features, random = trial_features(), Random(0, device)
    potentials = 0.3 * random.normal(sum(feature.bins for feature in features))
    start = random.integers(features[0].levels, 3, 24, 36)
    for periodic in (False, True):
        plan = Plan(features, (24, 36), periodic)
        fused, plain = TritonChains(plan, start, 0), TorchChains(plan, start, 0)
        for chains in (fused, plain):
            chains.sweep(potentials)
        # Both use the same random numbers; rounding can tip a rare draw.
        if (fused.state != plain.state).float().mean() > 0.01:
            return "its samples differ from the torch engine's"
        afresh = TorchChains(plan, fused.state, 0).conditionals(potentials)
        if not torch.allclose(fused.conditionals(potentials), afresh, atol=1e-4):
            return "its conditionals differ from the torch engine's"
        counts = torch.cat([feature.clique_counts(start, periodic) for feature in features], 1)
        if not torch.equal(Counter(features, device)(start, periodic).long(), counts):
            return "its histograms differ from torch's"
    return None


@functools.cache
def is_trusted(device: torch.device) -> bool:
    if device.type not in GPUS:
        return False
    try:
        reason = disagreement(device)
    except Exception as error:  # a driver or a compiler can fail in any way
        reason = f"{type(error).__name__}: {error}".splitlines()[0]
    if reason:
        with notices():
            log.warning("Using the slower torch engine on %s, not Triton's (%s).", device, reason)
    return reason is None
