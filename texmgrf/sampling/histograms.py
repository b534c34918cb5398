"""The histograms of many features at once, end to end in one vector."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from texmgrf.features.base import Comparison, Feature, Linear
from texmgrf.features.joint import factors_of
from texmgrf.images.resampling import wrapped
from texmgrf.sampling.engines.triton.trust import is_trusted
from texmgrf.sampling.plan import pair_bins


@lru_cache(maxsize=8)
def _blur(bins: int, deviation: float) -> Tensor:
    places = torch.arange(bins, dtype=torch.float32)
    return (-(((places[:, None] - places) / deviation) ** 2) / 2).softmax(0)


class Histograms:
    def __init__(self, features: Sequence[Feature]) -> None:
        self.features = list(features)
        self.sizes = [feature.bins for feature in self.features]
        self.total_bins = sum(self.sizes)
        self._is_even = len(set(self.sizes)) == 1
        self._counters: dict[torch.device, Any] = {}
        self._owners: dict[torch.device, Tensor] = {}

    def __call__(self, state: Tensor, periodic: bool = False) -> Tensor:
        """(B, H, W) levels -> (B, total bins) frequencies, all zero for a family with no clique.

        Cliques that touch the level Q, which marks an unknown pixel, are left out.
        """
        if is_trusted(state.device) and (counter := self._counter(state.device)):
            return self.normalized(counter(state, periodic).float())
        if state.device.type == "cpu" and self._layout is not None:
            return self._compiled(state, periodic)
        counts = torch.cat([f.clique_counts(state, periodic, gaps=True) for f in self.features], 1)
        return self.normalized(counts.float())

    def pooled(self, states: Tensor, periodic: bool = False) -> Tensor:
        """(total bins,) frequencies over all the (B, H, W) states that have a clique."""
        return self.normalized(self(states, periodic).sum(0))

    def _counter(self, device: torch.device) -> Any:
        from texmgrf.sampling.engines.triton.chains import Counter

        if device not in self._counters:
            can_count = all(map(factors_of, self.features))
            self._counters[device] = Counter(self.features, device) if can_count else None
        return self._counters[device]

    def _owners_on(self, device: torch.device) -> Tensor:
        """(total bins,) each entry's feature. Copying it at each step would stall a GPU."""
        if device not in self._owners:
            owners = torch.arange(len(self.sizes)).repeat_interleave(torch.tensor(self.sizes))
            self._owners[device] = owners.to(device)
        return self._owners[device]

    def sums(self, values: Tensor) -> Tensor:
        """(..., total bins) -> (..., features)."""
        if self._is_even:
            return values.unflatten(-1, (len(self.sizes), -1)).sum(-1)
        sums = values.new_zeros(*values.shape[:-1], len(self.sizes))
        return sums.index_add_(-1, self._owners_on(values.device), values)

    def spread(self, values: Tensor) -> Tensor:
        """(..., features) -> (..., total bins), each value repeated for its feature's bins."""
        return values.index_select(-1, self._owners_on(values.device))

    def table_sizes(self, like: Tensor) -> Tensor:
        """(total bins,) the size of the table that each entry is in."""
        return self.spread(like.new_tensor(self.sizes))

    def normalized(self, counts: Tensor) -> Tensor:
        return counts / self.spread(self.sums(counts)).clamp(min=1e-12)

    def smoothed(self, frequencies: Tensor, deviation: float) -> Tensor:
        """(total bins,) blurred by a Gaussian of `deviation` bins, where bins have an order."""
        if not deviation:
            return frequencies
        tables = zip(self.features, frequencies.split(self.sizes), strict=True)
        blurred = (
            _blur(f.bins, deviation).to(x) @ x if len(f.ordered_shape()) == 1 else x
            for f, x in tables
        )
        return torch.cat(list(blurred))

    def _compiled(self, state: Tensor, periodic: bool) -> Tensor:
        from texmgrf.sampling.engines.numba import counting
        from texmgrf.support.compiled import runtime

        assert self._layout is not None
        rows, sites, weights, tables = self._layout
        border, levels = int(rows[:, :4].max()) if periodic else 0, self.features[0].levels
        state = wrapped(state, (border,) * 4) if border else state
        room = torch.zeros(state.numel() + counting.OVERRUN, dtype=torch.short)
        state = room[: state.numel()].view(state.shape).copy_(state)
        gap = levels if state.numpy().max() >= levels else 0
        out = torch.zeros(len(state), self.total_bins, dtype=torch.float32)
        steps = sites[:, 0] * state.shape[2] + sites[:, 1]
        arguments = state.numpy(), border, rows, steps, weights, tables, gap, out.numpy()
        runtime.run(counting.histograms, *arguments)
        return out

    @cached_property
    def _layout(self) -> tuple[Any, Any, Any, Any] | None:
        """The features as arrays for the kernel, or None if one has no compiled form."""
        from texmgrf.sampling.engines.numba.counting import LINEAR, PAIR, PATTERN

        rows, tables = [], [np.zeros(0, np.int32)]
        sites: list[tuple[int, int]] = []
        weights: list[float] = []
        start = table_start = last_start = 0
        last_bins = None
        for feature in self.features:
            order, form = len(feature.sites), feature.engine_form()
            coefficients = [0.0] * (order + 1)
            if order <= 2:
                bins = pair_bins(feature)
                if bins is not last_bins:  # pairs of one family share theirs, which stays cached
                    last_bins, last_start = bins, table_start
                    tables.append(bins.numpy().ravel().astype(np.int32))
                    table_start += feature.levels**2
                kind, low, high = PAIR, last_start, feature.levels
            elif isinstance(form, Comparison):
                kind, low, high = PATTERN, form.low, form.high
            elif isinstance(form, Linear):
                kind, low, high, coefficients = LINEAR, 0, 0, [*form.weights, form.bias]
            else:
                return None
            rows.append((*feature.margins, kind, start, feature.bins, len(sites), order, low, high))
            sites += [*feature.sites, (0, 0)]
            weights += coefficients
            start += feature.bins
        return np.array(rows), np.array(sites), np.array(weights), np.concatenate(tables)
