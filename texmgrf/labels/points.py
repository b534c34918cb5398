"""How given points, such as wells or the surroundings of a hole, change the annealing."""

import math

import torch
from torch import Tensor

from texmgrf.labels.layer import Placed
from texmgrf.labels.octaves import coarsened_points, fractions_of
from texmgrf.sampling.counter import Counter
from texmgrf.sampling.lattice import FOLDED, PLANES

_LEAST_GIVEN_SHARE = 0.1  # fewer given sites hardly fix any clique
_COUNTED_AT_ONCE = 2**20  # sites
_TINY = 1e-6


def with_given(points: Tensor, fractions: Tensor) -> Tensor:
    """The (Q,) fractions of all sites, if the free ones of `points` have these."""
    levels = len(fractions)
    shares = points.flatten().bincount(minlength=levels + 1) / points.numel()
    return shares[:levels] + shares[levels] * fractions


def free_fractions(points: Tensor, fractions: Tensor) -> Tensor:
    """The (Q,) fractions that the free sites need for all to have these. Some may be negative."""
    of_given = with_given(points, torch.zeros_like(fractions))
    return (fractions - of_given) / (1 - of_given.sum()).clamp(min=_TINY)


def expected_free_fractions(points: Tensor, fractions: Tensor) -> Tensor:
    """The (Q,) fractions of the free sites in a material that has these.

    Sparse points leave the whole as it is. Free sites that lie beside given ones are like those.
    """
    levels = len(fractions)
    halved = [math.ceil(side / 2) for side in points.shape]
    given_share = (points < levels).float().mean()
    settled_share = (coarsened_points(points, fractions, halved) < levels).float().mean()
    beside_share = ((settled_share - given_share) / (1 - given_share)).clamp(0, 1)
    return fractions.lerp(fractions_of([points], levels), beside_share)


def allowing_for(points: Tensor, placed: Placed) -> Placed:
    """With targets that take the cliques of given sites as they are, and ask only of the others.

    Otherwise the free sites would have to make up for all that is unusual in the given ones.
    """
    given_sites = (points < placed.layer.field.levels).count_nonzero()
    if given_sites < _LEAST_GIVEN_SHARE * points.numel():
        return placed
    counter = Counter(placed.features, [placed.plane] * len(placed.features))
    volume = points if points.ndim == 3 else points[None]
    batches = [volume[None]]
    if placed.plane != FOLDED:
        across = ({0, 1, 2} - set(PLANES[placed.plane])).pop()
        slices_at_once = max(_COUNTED_AT_ONCE * volume.shape[across] // volume.numel(), 1)
        batches = [batch[None] for batch in volume.split(slices_at_once, across)]
    counts = torch.cat([counter.counts(batch, periodic=True) for batch in batches]).sum(0)
    fixed_shares = counts / points.numel()
    free_shares = 1 - counter.bins.spread(counter.bins.sums(fixed_shares))
    return placed._replace(targets=fixed_shares + free_shares * placed.targets)
