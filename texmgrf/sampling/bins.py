"""Arithmetic on the tables of many features, laid end to end in one (total bins,) vector.

A field's potentials and its histograms both have that layout.
"""

import itertools
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from texmgrf.features.base import Feature
from texmgrf.support.devices import sent

_LEAST_TOTAL = 1e-12  # keeps an empty histogram at zero when it is normalized
_FEW_RUNS = 4  # of tables of one size: a GPU sums each faster than it adds all bins by atomics


class Bins:
    """The bins of a list of features. After its first call on a device, no method waits for it.

    Attributes:
        features: The features, in the order of their tables.
        sizes: The number of bins of each.
        total_bins: The length of the vector that holds all tables.
    """

    def __init__(self, features: Sequence[Feature]) -> None:
        self.features = list(features)
        self.sizes = [feature.bins for feature in self.features]
        self.total_bins = sum(self.sizes)
        self._runs = [(len(list(run)), size) for size, run in itertools.groupby(self.sizes)]
        self._has_equal_sizes = len(self._runs) == 1
        self._owners: dict[torch.device, Tensor] = {}
        self._table_sizes: dict[torch.device, Tensor] = {}

    def sums(self, values: Tensor) -> Tensor:
        """Sum (..., total bins) values over each feature's table, which gives (..., features)."""
        if self._has_equal_sizes:
            return values.unflatten(-1, (len(self.sizes), -1)).sum(-1)
        if values.is_cuda and len(self._runs) <= _FEW_RUNS:
            pieces = values.split([count * size for count, size in self._runs], -1)
            by_run = zip(pieces, self._runs, strict=True)
            return torch.cat([piece.unflatten(-1, run).sum(-1) for piece, run in by_run], -1)
        sums = values.new_zeros(*values.shape[:-1], len(self.sizes))
        return sums.index_add_(-1, self._owners_on(values.device), values)

    def spread(self, values: Tensor) -> Tensor:
        """Repeat (..., features) values for each feature's bins, which gives (..., total bins)."""
        if self._has_equal_sizes:
            return values[..., None].expand(*values.shape, self.sizes[0]).flatten(-2)
        return values.index_select(-1, self._owners_on(values.device))

    def table_sizes(self, like: Tensor) -> Tensor:
        """The (total bins,) size of each bin's table, with the dtype and device of `like`."""
        if like.device not in self._table_sizes:
            self._table_sizes[like.device] = sent(np.repeat(self.sizes, self.sizes), like.device)
        return self._table_sizes[like.device].to(like.dtype)

    def normalized(self, counts: Tensor) -> Tensor:
        """Scale (..., total bins) counts so that each table that is not empty sums to one."""
        return counts / self.spread(self.sums(counts).clamp(min=_LEAST_TOTAL))

    def smoothed(self, frequencies: Tensor, deviation: float) -> Tensor:
        """Blur (total bins,) frequencies by a Gaussian of `deviation` bins.

        Only tables whose bins are ordered along a single axis are changed.
        """
        if not deviation:
            return frequencies
        tables = []
        for feature, table in zip(self.features, frequencies.split(self.sizes), strict=True):
            if len(feature.ordered_shape()) == 1:
                table = _blur_matrix(feature.bins, deviation, table.device) @ table
            tables.append(table)
        return torch.cat(tables)

    def _owners_on(self, device: torch.device) -> Tensor:
        """The (total bins,) index of each bin's feature."""
        if device not in self._owners:
            owners = np.arange(len(self.sizes)).repeat(self.sizes)
            self._owners[device] = sent(owners, device)
        return self._owners[device]


@lru_cache(maxsize=64)
def _blur_matrix(bins: int, deviation: float, device: torch.device) -> Tensor:
    """A (bins, bins) Gaussian blur. Its columns sum to one, so it keeps a histogram's total."""
    places = torch.arange(bins, dtype=torch.float32, device=device)
    distances = (places[:, None] - places) / deviation
    return (-(distances**2) / 2).softmax(0)
