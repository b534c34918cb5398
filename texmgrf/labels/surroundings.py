"""Drawing a body of its own label around each given point that lacks one.

Annealing is too short for a border to get free of a fixed site, which so ends as a speck, a spike
or a notch. A steady pull toward all points would mend that, but would also set the others deeper in
their bodies than real points lie. So a point pulls only while too little around it is like it.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texmgrf.support.devices import sent

_RADIUS = 4  # sites, of a point's surroundings
_DEVIATION = 2.2  # of the Gaussian by which they count, and are pulled
_LEAST_SUPPORT = 0.68  # of the share of them that is like a typical point
_GAIN = 3.5  # by which a pull grows at each look, if nothing around its point is like it
_MOST_PULL = 12.0
_TINY = 1e-6


class Surroundings:
    """The free sites near given ones. Each belongs to the nearest, so a well's are flat discs.

    Args:
        points: The levels of an image or a volume that wraps around, with Q at the free sites.
        fractions: The (Q,) fractions of the material.
        borders: For each label, the share of all pairs of neighbors that are it and another.
    """

    def __init__(self, points: Tensor, fractions: Tensor, borders: Sequence[float]) -> None:
        levels = points.cpu().numpy()
        sites, owners, distances = _nearest_given(levels == len(borders))
        owners, numbers = np.unique(owners, return_inverse=True)
        labels = levels.ravel()[owners][numbers].astype(np.int64)
        weights = np.exp((1 - distances**2) / (2 * _DEVIATION**2))
        shares = weights / np.bincount(numbers, weights)[numbers]

        own = fractions.cpu().numpy().clip(_TINY, 1 - _TINY)
        likeness = (1 - np.array(borders) / (own * (1 - own))).clip(0, 1)
        typical = own[labels] + (1 - own[labels]) * likeness[labels] ** distances
        least = _LEAST_SUPPORT * np.bincount(numbers, shares * typical)

        device = points.device
        self._sites = sent(sites, device)
        self._numbers = sent(numbers, device)
        self._labels = sent(labels, device)
        self._entries = sent(sites * len(borders) + labels, device)
        self._weights = sent(weights.astype(np.float32), device)
        self._shares = sent(shares.astype(np.float32), device)
        self._least = sent(least.astype(np.float32), device)
        self._pulls = torch.zeros_like(self._least)

    def pull(self, state: Tensor, energies: Tensor) -> None:
        """Look at the levels, and add the next pulls to their contiguous (..., Q) energies."""
        are_alike = state.take(self._sites) == self._labels
        lacks = self._least.index_add(0, self._numbers, self._shares * are_alike, alpha=-1)
        self._pulls.add_(lacks, alpha=_GAIN).clamp_(0, _MOST_PULL)
        pulls = self._pulls.index_select(0, self._numbers) * self._weights
        energies.view(-1).index_add_(0, self._entries, pulls, alpha=-1)


def _nearest_given(
    is_free: NDArray[np.bool_],
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
    """The flat places of the free sites near given ones, of the nearest, and their distances."""
    axes = range(is_free.ndim)
    is_beside_free = np.zeros_like(is_free)
    for axis, step in itertools.product(axes, (-1, 1)):
        is_beside_free |= np.roll(is_free, step, axis)
    givens = np.flatnonzero(is_beside_free & ~is_free)
    positions = np.array(np.unravel_index(givens, is_free.shape))

    offsets = np.array(list(itertools.product(range(-_RADIUS, _RADIUS + 1), repeat=is_free.ndim)))
    lengths = np.linalg.norm(offsets, axis=1)
    is_unclaimed = is_free.flatten()
    found = []
    for index in np.argsort(lengths, kind="stable")[: np.count_nonzero(lengths <= _RADIUS)]:
        sites = np.ravel_multi_index(positions + offsets[index, :, None], is_free.shape, "wrap")
        is_new = is_unclaimed[sites]
        is_unclaimed[sites] = False
        found.append((sites[is_new], givens[is_new], np.full(is_new.sum(), lengths[index])))
    sites, owners, distances = map(np.concatenate, zip(*found, strict=True))
    return sites, owners, distances
