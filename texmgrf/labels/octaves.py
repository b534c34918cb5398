"""Labels at coarser octaves, and the way back. Labels have no order, so each is smoothed alone.

A coarse site takes the label that is most plentiful around it, relative to that label's fraction.
So a thin wall or throat stays whole, and grows fatter. Plain subsampling leaves a dotted line.
"""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.ops.smoothing import gaussian_sums

_BLUR = 0.35  # the deviation around a coarse site, in coarse sites
_BLUR_REACH = 3  # deviations
_LEAST_FRACTION = 0.1  # a rarer label counts no more, or its specks would swallow the others
_MOST_PHASES = 4  # along each axis, of the grids on which a slice is sampled


def fractions_of(states: Sequence[Tensor], levels: int) -> Tensor:
    """The (Q,) share of each level among the sites of states of any shapes that have one."""
    by_state = [state.flatten().bincount(minlength=levels + 1) for state in states]
    counts = torch.stack(by_state).sum(0)[:levels]
    return counts / counts.sum().clamp(min=1)


def coarsened(state: Tensor, fractions: Tensor, octave: int) -> Tensor:
    """Halve (H, W) levels so many times, to (P, h, w) on P grids that are shifted a little.

    The level Q marks an unknown site, before and after.
    """
    if octave == 0:
        return state[None]
    spacing = 2**octave
    levels = len(fractions)
    shares = (gaussian_sums((state == level).float(), _BLUR * spacing) for level in range(levels))
    pooled = _plentiest(shares, _weights(fractions)).masked_fill(state == levels, levels)

    height, width = (side // spacing for side in state.shape)
    starts = range(0, spacing, max(spacing // _MOST_PHASES, 1))
    grids = [pooled[y::spacing, x::spacing] for y in starts for x in starts]
    return torch.stack([grid[:height, :width] for grid in grids])


def coarsened_volume(state: Tensor, fractions: Tensor, octave: int) -> Tensor:
    """Do as `coarsened` does for (D, H, W) levels, to (P, d, h, w) on grids along a diagonal."""
    spacing = 2**octave
    levels = len(fractions)
    grids = []
    for start in range(0, spacing, max(spacing // _MOST_PHASES, 1)):
        sites = tuple(slice(start, side // spacing * spacing, spacing) for side in state.shape)
        shares = (_blurred_at((state == level).float(), sites) for level in range(levels))
        pooled = _plentiest(shares, _weights(fractions))
        grids.append(pooled.masked_fill(state[sites] == levels, levels))
    return torch.stack(grids)


def _blurred_at(values: Tensor, sites: Sequence[slice]) -> Tensor:
    """The Gaussian sums of a volume around only the sites of a coarse grid."""
    for along in sites:  # each product moves the first axis to the end
        places = torch.arange(len(values), device=values.device)
        distances = (places[:, None] - places[along]) / (_BLUR * along.step)
        weights = (-distances.square() / 2).exp() * (distances.abs() < _BLUR_REACH)
        values = torch.tensordot(values, weights, ([0], [0]))
    return values


def coarsened_points(given: Tensor, fractions: Tensor, size: Sequence[int]) -> Tensor:
    """Reduce the given levels of an image or a volume to a size. Q marks a free site.

    A coarse site is given if any site that it covers is. A mere bias toward the point would not
    do, as annealing raises the potentials until they overrule it.
    """
    levels = len(fractions)
    if tuple(size) == given.shape:
        return given
    shares = (averaged((given == level).float(), size) for level in range(levels))
    is_free = averaged((given < levels).float(), size) == 0
    return _plentiest(shares, _weights(fractions)).masked_fill(is_free, levels)


def averaged(values: Tensor, size: Sequence[int]) -> Tensor:
    """Shrink an image or a volume to a size, by the means of boxes."""
    return fn.interpolate(values[None, None], tuple(size), mode="area")[0, 0]


def enlarged(state: Tensor, levels: int, size: Sequence[int]) -> Tensor:
    """Enlarge the levels of an image or a volume that wraps around, with smooth borders."""
    shares = (interpolated((state == level).float(), size, wraps=True) for level in range(levels))
    return _plentiest(shares, [1.0] * levels)


def _weights(fractions: Tensor) -> list[float]:
    return fractions.clamp(min=_LEAST_FRACTION).reciprocal().tolist()


def _plentiest(shares: Iterable[Tensor], weights: Sequence[float]) -> Tensor:
    """The uint8 level whose weighted share is largest. Only one level's is held at a time."""
    scores = (share * weight for share, weight in zip(shares, weights, strict=True))
    best = next(scores)
    state = torch.zeros_like(best, dtype=torch.uint8)
    for level, score in enumerate(scores, 1):
        state.masked_fill_(score > best, level)
        best = best.maximum(score)
    return state


def interpolated(values: Tensor, size: Sequence[int], *, wraps: bool) -> Tensor:
    """Resample the first axes linearly, around the torus or with the ends held."""
    # The last axis is the slowest to gather along, and so comes while there are few values.
    for axis, new_side in reversed(list(enumerate(size))):
        old_side = values.shape[axis]
        if new_side == old_side:
            continue
        centers = torch.arange(new_side, device=values.device) + 0.5
        positions = centers * (old_side / new_side) - 0.5
        if not wraps:
            positions = positions.clamp(0, old_side - 1)
        below = positions.floor()
        upper_shares = (positions - below).view(-1, *[1] * (values.ndim - axis - 1))
        lower = values.index_select(axis, below.long() % old_side)
        upper = values.index_select(axis, (below.long() + 1) % old_side)
        values = lower.lerp_(upper, upper_shares)
    return values
