"""A field's features, sorted by how they are updated and laid out as flat tables.

Every engine reads this plan. The lattice is stored flat, and with free borders it is padded with
the extra level Q, whose table rows are zero, so that borders cost no branch.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from texmgrf.features.base import Comparison, Feature, Linear, Product
from texmgrf.features.cooccurrence import Cooccurrence
from texmgrf.features.difference import GrayLevelDifference
from texmgrf.sampling.coloring import Size, nearest_around
from texmgrf.support.errors import InputError
from texmgrf.support.randomness import Random

# A pattern's cached cell holds the origin's level above the clique's place in the pattern table.
LEVEL_SHIFT = 22
CODE_MASK = (1 << LEVEL_SHIFT) - 1
_PROBES = 4096


@dataclass(frozen=True)
class Family:
    feature: Feature
    start: int  # of its table in the flat potentials


def looked_up(table: Tensor, entries: Tensor) -> Tensor:
    """`table[entries]`. Plain indexing is slower, and sums its gradient in no fixed order."""
    return table.index_select(0, entries.flatten()).view(entries.shape)


def pair_bins(feature: Feature) -> Tensor:
    """(Q, Q) bins of a feature of up to two pixels, by the origin's level and then the other's."""
    if len(feature.sites) == 2 and type(feature) in (Cooccurrence, GrayLevelDifference):
        return _shared_pair_bins(type(feature) is Cooccurrence, feature.levels)
    return _checked_bins(feature, _level_grid(feature.levels)[: len(feature.sites)])


@functools.lru_cache(maxsize=8)
def _shared_pair_bins(is_cooccurrence: bool, levels: int) -> Tensor:
    """One table serves every offset, of which a selector tries thousands."""
    pair = (
        Cooccurrence(levels, [(0, 1)]) if is_cooccurrence else GrayLevelDifference(levels, (0, 1))
    )
    return _checked_bins(pair, _level_grid(levels))


def probe_bins(feature: Feature) -> None:
    """Refuse a feature whose bins, on random cliques, leave its table."""
    _checked_bins(feature, Random(0).integers(feature.levels, len(feature.sites), _PROBES).unbind())


def _checked_bins(feature: Feature, pixels: Sequence[Tensor]) -> Tensor:
    """On the CPU. The engines do not check their indices."""
    if not feature.is_built_in():
        for held in feature.state_dict().values():  # `bin` may use it, on whatever device
            pixels = [levels.to(held.device) for levels in pixels]
    given = feature.bin(pixels).cpu()
    bins = given.long()
    if given.is_floating_point() and (bins != given).any():
        raise InputError(f"{type(feature).__name__}.bin returns fractions; round them.")
    values = bins.numpy()
    if values.min() < 0 or values.max() >= feature.bins:
        raise InputError(
            f"{type(feature).__name__}.bin returns {values.min()}..{values.max()}; "
            f"it must stay within 0..{feature.bins - 1}."
        )
    return bins


@functools.cache
def _level_grid(levels: int) -> tuple[Tensor, ...]:
    return torch.meshgrid(torch.arange(levels), torch.arange(levels), indexing="ij")


class Plan:
    """Families are `singles`, `pairs`, `patterns`, `linears`, or `general` if no shortcut holds."""

    def __init__(self, features: Sequence[Feature], size: Size, periodic: bool) -> None:
        self.features, self.size, self.periodic = features, size, periodic
        self.levels = features[0].levels
        # Rows of levels are padded to fill whole SIMD vectors.
        self.row_length = max(4, 1 << (self.levels - 1).bit_length())
        self.total_bins = sum(feature.bins for feature in features)
        self.singles: list[Family] = []
        self.pairs: list[Family] = []
        self.patterns: list[Family] = []
        self.linears: list[Family] = []
        self.general: list[Family] = []
        self.is_compilable = True  # whether all general families are products, and fit
        self.reach = (0, 0)
        start = 0
        for feature in features:
            self._add(Family(feature, start))
            start += feature.bins
        self.padding = (0, 0) if periodic else self.reach
        self.stride = size[1] + 2 * self.padding[1]
        self.plane = (size[0] + 2 * self.padding[0]) * self.stride
        self._lay_out_pairs()
        self._lay_out_patterns()
        self._lay_out_linears()

    def _add(self, family: Family) -> None:
        feature, (height, width) = family.feature, self.size
        top, bottom, left, right = feature.margins
        fits = top + bottom < height and left + right < width
        if not fits and not self.periodic:
            return
        self.reach = (max(self.reach[0], top + bottom), max(self.reach[1], left + right))
        order, form = len(feature.sites), feature.engine_form()
        if not fits and len({(y % height, x % width) for y, x in feature.sites}) < order:
            self.general.append(family)  # one site fills two places of a clique
            self.is_compilable = False
        elif order <= 2:
            (self.singles if order == 1 else self.pairs).append(family)
        elif isinstance(form, Comparison) and self._has_room_for(feature):
            self.patterns.append(family)
        elif isinstance(form, Linear):
            self.linears.append(family)
        else:
            probe_bins(feature)
            self.is_compilable &= isinstance(form, Product)
            self.general.append(family)

    def _has_room_for(self, pattern: Feature) -> bool:
        largest = max([pattern.bins] + [family.feature.bins for family in self.patterns])
        return (len(self.patterns) + 2) * largest <= CODE_MASK + 1

    def _offsets(self, offsets: Sequence[Sequence[int]]) -> Tensor:
        array = np.array(offsets, np.int64).reshape(-1, 2)
        return torch.from_numpy(nearest_around(array, self.size) if self.periodic else array)

    def _rows(self, *shape: int) -> Tensor:
        """Table rows that point at the zero behind the flat potentials."""
        return torch.full((*shape, self.row_length), self.total_bins)

    def _lay_out_pairs(self) -> None:
        """One row of entries for each neighbor and each of its levels."""
        count = self.levels
        self.single_entries = self._rows(len(self.singles))
        for row, family in zip(self.single_entries, self.singles, strict=True):
            row[:count] = pair_bins(family.feature)[:, 0] + family.start
        offsets = []
        self.pair_entries = self._rows(2 * len(self.pairs), count + 1)
        if not self.pairs:
            self.pair_offsets = self._offsets([])
            return
        for family in self.pairs:
            dy, dx = family.feature.offsets[0]
            offsets += [(dy, dx), (-dy, -dx)]
        bins = torch.stack([pair_bins(family.feature) + family.start for family in self.pairs])
        self.pair_entries[0::2, :count, :count] = bins.mT
        self.pair_entries[1::2, :count, :count] = bins
        self.pair_offsets = self._offsets(offsets)

    def _lay_out_patterns(self) -> None:
        """Tables of one size in a row, after a block of zeros for the cliques that do not exist."""
        arms = [len(family.feature.offsets) for family in self.patterns]
        self.arm_counts = torch.tensor(arms, dtype=torch.long)
        self.most_arms = max(arms, default=0)
        entries = torch.full((len(arms) + 1, 1 << self.most_arms), self.total_bins)
        offsets, bounds = [], []
        for row, family in zip(entries[1:], self.patterns, strict=True):
            feature, form = family.feature, family.feature.engine_form()
            assert isinstance(form, Comparison)
            row[: feature.bins] = torch.arange(family.start, family.start + feature.bins)
            offsets += [*feature.offsets, *[(0, 0)] * (self.most_arms - len(feature.offsets))]
            bounds.append((form.low, form.high))
        self.pattern_entries = entries.flatten()
        self.arm_offsets = self._offsets(offsets)
        low, high = torch.tensor(bounds).view(-1, 2, 1, 1).unbind(1)
        rise = torch.arange(self.row_length) - torch.arange(self.levels + 1)[:, None]
        # (families, the other pixel's level, this pixel's level): whether the bit is set.
        self.bit_as_arm = ((low <= rise) & (rise <= high)).float()
        self.bit_as_origin = ((low <= -rise) & (-rise <= high)).int()

    def _lay_out_linears(self) -> None:
        """One row a nonzero weight: its family, its table's start, last bin, shift and weight."""
        offsets, weights, tables, ends = [], [], [], []
        for index, family in enumerate(self.linears):
            form = family.feature.engine_form()
            assert isinstance(form, Linear)
            table = index, family.start, family.feature.bins - 1, form.fixed.shift
            for offset, weight in zip(family.feature.sites, form.fixed.weights, strict=True):
                if weight:
                    offsets.append(offset)
                    weights.append(weight / 2**form.fixed.shift)
                    tables.append((*table, weight))
            ends.append((len(weights), family.start, family.feature.bins - 1))
        self.tap_offsets = self._offsets(offsets)
        self.tap_weights = torch.tensor(weights, dtype=torch.float64)
        self.linear_tables = torch.tensor(ends, dtype=torch.long)
        self.tap_tables = torch.tensor(tables, dtype=torch.long).view(-1, 5)

    def product_rows(self) -> Tensor:
        """The general families as numbers, end to end, in the order that `products.py` reads."""
        numbers: list[float] = []
        for family in self.general:
            sites, form = family.feature.sites, family.feature.engine_form()
            assert isinstance(form, Product)
            row = [family.start, len(sites), *(x for site in sites for x in site)]
            for factor, members, bins in form.factors:
                is_linear = isinstance(factor, Linear)
                bounds = (
                    (factor.bias, 0) if isinstance(factor, Linear) else (factor.low, factor.high)
                )
                weights = factor.weights if isinstance(factor, Linear) else [0] * len(members)
                row += [is_linear, bins, *bounds, len(members), *members, *weights]
            numbers += [len(row) + 1, *row]
        return torch.tensor(numbers, dtype=torch.float64)

    def accesses(self) -> tuple[Tensor, Tensor]:
        """(N, 2) offsets of all that a site's update reads, and (N,) the plane that each is in.

        In order: pair neighbors, arms, the origins of which it is an arm, and those of its taps.
        """
        offsets = [self.pair_offsets, self.arm_offsets, -self.arm_offsets, -self.tap_offsets]
        in_image = torch.zeros(len(offsets[0]) + len(offsets[1]), dtype=torch.long)
        cells = torch.arange(len(self.patterns)).repeat_interleave(self.most_arms)
        return torch.cat(offsets), torch.cat([in_image, cells, self.tap_tables[:, 0]]) * self.plane


_remembered_plan = functools.lru_cache(maxsize=2)(Plan)


def plan_for(features: Sequence[Feature], size: Size, periodic: bool) -> Plan:
    """Kept for the next call, unless a feature is a user's own, whose bins might change."""
    make = _remembered_plan if all(feature.is_built_in() for feature in features) else Plan
    return make(tuple(features), size, periodic)
