"""Deciding whether to use the Triton kernels on a GPU.

They are used only after a small trial there has agreed with the torch engine.
"""

import functools

import torch

from texmgrf import features as ft
from texmgrf.sampling.engines.portable import TorchChains
from texmgrf.sampling.plan import Plan
from texmgrf.support.progress import log, notices
from texmgrf.support.randomness import Random

GPUS = ("cuda",)  # ROCm's devices have this type too

_TRIAL_CHAINS = 3
_TRIAL_SIZE = (24, 36)
_TRIAL_POTENTIAL_DEVIATION = 0.3
# Both engines use the same random numbers, but rounding can tip a rare draw.
_MOST_DIFFERING_SHARE = 0.01
_CONDITIONAL_TOLERANCE = 1e-4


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


def disagreement(device: torch.device) -> str | None:
    """What the kernels get wrong on this device, or None if they agree with torch."""
    from texmgrf.sampling.engines.triton.chains import Counter, TritonChains

    features = trial_features()
    random = Random(0, device)
    total_bins = sum(feature.bins for feature in features)
    potentials = _TRIAL_POTENTIAL_DEVIATION * random.normal(total_bins)
    start = random.integers(features[0].levels, _TRIAL_CHAINS, *_TRIAL_SIZE)
    for periodic in (False, True):
        plan = Plan(features, _TRIAL_SIZE, periodic)
        fused = TritonChains(plan, start, 0)
        plain = TorchChains(plan, start, 0)
        fused.sweep(potentials)
        plain.sweep(potentials)
        if (fused.state != plain.state).float().mean() > _MOST_DIFFERING_SHARE:
            return "its samples differ from the torch engine's"

        # New chains have new caches, so this also tests how the sweep updated the fused ones.
        afresh = TorchChains(plan, fused.state, 0).conditionals(potentials)
        if not torch.allclose(fused.conditionals(potentials), afresh, atol=_CONDITIONAL_TOLERANCE):
            return "its conditionals differ from the torch engine's"

        counts = torch.cat([feature.clique_counts(start, periodic) for feature in features], 1)
        if not torch.equal(Counter(features, device)(start, periodic).long(), counts):
            return "its histograms differ from torch's"
    return None


@functools.cache
def is_trusted(device: torch.device) -> bool:
    """Whether the device is a GPU on which the kernels pass the trial. A failure warns once."""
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
