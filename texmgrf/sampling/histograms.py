"""The histograms of many features at once, laid end to end in one vector.

That vector has the same (total bins,) layout as a field's flat potentials. Cliques are counted by
a Triton kernel on a GPU, by a Numba kernel on the CPU, and by torch where neither applies.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texmgrf.features.base import Feature, Offset
from texmgrf.features.forms import Comparison, Linear
from texmgrf.features.joint import factors_of
from texmgrf.images.resampling import wrapped
from texmgrf.sampling.engines.triton.trust import is_trusted
from texmgrf.sampling.engines.triton.variants import CountVariant
from texmgrf.sampling.plan import pair_bins

if TYPE_CHECKING:
    from texmgrf.sampling.engines.triton.chains import Counter

_LEAST_TOTAL = 1e-12  # keeps an empty histogram at zero when it is normalized


class Histograms:
    """Counts the histograms of a list of features, and does arithmetic on them table by table.

    Attributes:
        features: The features, in the order of their tables.
        sizes: The number of bins of each.
        total_bins: The length of the vector that holds all tables.
    """

    def __init__(self, features: Sequence[Feature]) -> None:
        self.features = list(features)
        self.sizes = [feature.bins for feature in self.features]
        self.total_bins = sum(self.sizes)
        self._has_equal_sizes = len(set(self.sizes)) == 1
        self._counters: dict[torch.device, Counter | None] = {}
        self._owners: dict[torch.device, Tensor] = {}

    def __call__(self, state: Tensor, periodic: bool = False) -> Tensor:
        """The (B, total bins) frequencies of a (B, H, W) state.

        Cliques that touch the level Q, which marks an unknown pixel, are left out. A family with
        no clique has only zeros.
        """
        counter = self._triton_counter(state.device, periodic)
        if counter is not None:
            return self.normalized(counter(state, periodic).float())
        if state.device.type == "cpu" and self._numba_layout is not None:
            return self._numba_frequencies(self._numba_layout, state, periodic)
        counts = torch.cat(
            [feature.clique_counts(state, periodic, gaps=True) for feature in self.features], 1
        )
        return self.normalized(counts.float())

    def pooled(self, states: Tensor, periodic: bool = False) -> Tensor:
        """The (total bins,) mean frequencies of those of the (B, H, W) states that have cliques."""
        return self.normalized(self(states, periodic).sum(0))

    def sums(self, values: Tensor) -> Tensor:
        """Sum (..., total bins) values over each feature's table, which gives (..., features)."""
        if self._has_equal_sizes:
            return values.unflatten(-1, (len(self.sizes), -1)).sum(-1)
        sums = values.new_zeros(*values.shape[:-1], len(self.sizes))
        return sums.index_add_(-1, self._owners_on(values.device), values)

    def spread(self, values: Tensor) -> Tensor:
        """Repeat (..., features) values for each feature's bins, which gives (..., total bins)."""
        return values.index_select(-1, self._owners_on(values.device))

    def table_sizes(self, like: Tensor) -> Tensor:
        """The (total bins,) size of each bin's table, with the dtype and device of `like`."""
        return self.spread(like.new_tensor(self.sizes))

    def normalized(self, counts: Tensor) -> Tensor:
        """Scale (..., total bins) counts so that each table that is not empty sums to one."""
        return counts / self.spread(self.sums(counts)).clamp(min=_LEAST_TOTAL)

    def smoothed(self, frequencies: Tensor, deviation: float) -> Tensor:
        """Blur (total bins,) frequencies by a Gaussian of `deviation` bins.

        Only tables whose bins are ordered along a single axis are changed.
        """
        if not deviation:
            return frequencies
        tables = []
        for feature, table in zip(self.features, frequencies.split(self.sizes), strict=True):
            if len(feature.ordered_shape()) == 1:
                table = _blur_matrix(feature.bins, deviation).to(table) @ table
            tables.append(table)
        return torch.cat(tables)

    def _owners_on(self, device: torch.device) -> Tensor:
        """The (total bins,) index of each bin's feature.

        It is kept for each device, since copying it at every step would stall a GPU.
        """
        if device not in self._owners:
            owners = torch.arange(len(self.sizes)).repeat_interleave(torch.tensor(self.sizes))
            self._owners[device] = owners.to(device)
        return self._owners[device]

    def _triton_counter(self, device: torch.device, periodic: bool) -> "Counter | None":
        """None unless Triton is trusted on this device and can bin all the features."""
        if not is_trusted(device, CountVariant(bool(periodic))):
            return None
        from texmgrf.sampling.engines.triton.chains import Counter

        if device not in self._counters:
            can_count = all(factors_of(feature) for feature in self.features)
            self._counters[device] = Counter(self.features, device) if can_count else None
        return self._counters[device]

    @cached_property
    def _numba_layout(self) -> "_NumbaLayout | None":
        return _lay_out_for_numba(self.features)

    def _numba_frequencies(self, layout: "_NumbaLayout", state: Tensor, periodic: bool) -> Tensor:
        from texmgrf.sampling.engines.numba import counting
        from texmgrf.support.compiled import runtime

        border = layout.largest_margin if periodic else 0
        if border:
            state = wrapped(state, (border, border, border, border))
        # The kernel reads whole vectors, and so a little past the end of the last image.
        buffer = torch.zeros(state.numel() + counting.OVERRUN, dtype=torch.short)
        state = buffer[: state.numel()].view(state.shape).copy_(state)
        levels = self.features[0].levels
        has_gaps = state.numpy().max() >= levels
        gap_level = levels if has_gaps else 0  # 0 spares the kernel the search for gaps
        steps = layout.sites[:, 0] * state.shape[2] + layout.sites[:, 1]
        frequencies = torch.zeros(len(state), self.total_bins, dtype=torch.float32)
        runtime.run(
            counting.histograms,
            state.numpy(),
            border,
            layout.rows,
            steps,
            layout.weights,
            layout.pair_tables,
            gap_level,
            frequencies.numpy(),
        )
        return frequencies


@lru_cache(maxsize=8)
def _blur_matrix(bins: int, deviation: float) -> Tensor:
    """A (bins, bins) Gaussian blur. Its columns sum to one, so it keeps a histogram's total."""
    places = torch.arange(bins, dtype=torch.float32)
    distances = (places[:, None] - places) / deviation
    return (-(distances**2) / 2).softmax(0)


class _NumbaLayout(NamedTuple):
    """A list of features as the arrays that the kernel in `engines/numba/counting.py` reads."""

    rows: NDArray[np.int64]  # one for each feature: its margins, then the columns named there
    sites: NDArray[np.int64]  # (N, 2): each feature's sites, and a spare one that matches its bias
    weights: NDArray[np.float64]  # (N,): a linear feature's weights and then its bias, else zeros
    pair_tables: NDArray[np.int32]  # flattened (Q, Q) tables of bins, end to end
    largest_margin: int


def _lay_out_for_numba(features: Sequence[Feature]) -> _NumbaLayout | None:
    """The features as arrays, or None if the kernel cannot bin one of them."""
    from texmgrf.sampling.engines.numba.counting import LINEAR, PAIR, PATTERN

    rows = []
    sites: list[Offset] = []
    weights: list[float] = []
    pair_tables = _PairTables()
    start = 0
    for feature in features:
        order = len(feature.sites)
        form = feature.engine_form()
        coefficients = [0.0] * (order + 1)
        # Two columns hold a pattern's bounds, or the start and the width of a pair's table.
        if order <= 2:
            kind = PAIR
            parameters = (pair_tables.add(feature), feature.levels)
        elif isinstance(form, Comparison):
            kind = PATTERN
            parameters = (form.low, form.high)
        elif isinstance(form, Linear):
            kind = LINEAR
            parameters = (0, 0)
            coefficients = [*form.weights, form.bias]
        else:
            return None
        rows.append((*feature.margins, kind, start, feature.bins, len(sites), order, *parameters))
        sites += [*feature.sites, (0, 0)]
        weights += coefficients
        start += feature.bins
    return _NumbaLayout(
        rows=np.array(rows),
        sites=np.array(sites),
        weights=np.array(weights),
        pair_tables=np.concatenate(pair_tables.tables),
        largest_margin=max((max(feature.margins) for feature in features), default=0),
    )


class _PairTables:
    """Collects pairs' tables of bins end to end.

    Consecutive pairs of one class share a table, which then stays in the processor's cache.
    """

    def __init__(self) -> None:
        self.tables = [np.zeros(0, np.int32)]
        self._last_bins: Tensor | None = None
        self._last_start = 0

    def add(self, feature: Feature) -> int:
        """Add the feature's table unless it is the last one again, and return where it starts."""
        bins = pair_bins(feature)
        if bins is not self._last_bins:
            self._last_bins = bins
            self._last_start += len(self.tables[-1])
            self.tables.append(bins.numpy().ravel().astype(np.int32))
        return self._last_start
