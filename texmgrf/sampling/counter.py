"""Counting the cliques of many features: in plain torch here, and faster in two engines."""

from collections.abc import Sequence

import torch
from torch import Tensor

from texmgrf.features.base import Feature
from texmgrf.sampling.bins import Bins
from texmgrf.sampling.lattice import FOLDED, as_slices, laid_on


class Counter:
    """Counts any features on any device, each on the slices of its one of the `planes`.

    A clique that touches the level Q, which marks an unknown pixel, is left out.
    """

    def __init__(self, features: Sequence[Feature], planes: Sequence[str]) -> None:
        self.bins = Bins(features)
        self.planes = planes

    def frequencies(self, volumes: Tensor, periodic: bool) -> Tensor:
        """The (B, total bins) frequencies of (B, D, H, W) levels; zeros for want of cliques."""
        return self.bins.normalized(self.counts(volumes, periodic).float())

    def counts(self, volumes: Tensor, periodic: bool) -> Tensor:
        """The (B, total bins) numbers of cliques in (B, D, H, W) levels."""
        counts = []
        for feature, plane in zip(self.bins.features, self.planes, strict=True):
            if plane == FOLDED:
                assert periodic
                counts.append(_folded_counts(feature, volumes))
                continue
            slices = as_slices(volumes, plane)
            by_slice = feature.clique_counts(slices.flatten(0, 1).short(), periodic, gaps=True)
            counts.append(by_slice.unflatten(0, slices.shape[:2]).sum(1))
        return torch.cat(counts, 1)


def _folded_counts(feature: Feature, volumes: Tensor) -> Tensor:
    """The (B, bins) numbers of a folded feature's cliques in (B, D, H, W) tori."""
    shifts = (-laid_on(FOLDED, feature.sites)).tolist()
    members = [volumes.roll(shift, (1, 2, 3)).flatten(1) for shift in shifts]
    is_known = torch.stack(members).amax(0) < feature.levels
    bins = feature.bin([levels.int().clamp(max=feature.levels - 1) for levels in members]).long()
    return bins.new_zeros(len(volumes), feature.bins).scatter_add_(1, bins, is_known.long())
