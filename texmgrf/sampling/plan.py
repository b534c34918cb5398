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

from texmgrf.features.base import Feature, Offset
from texmgrf.features.cooccurrence import Cooccurrence
from texmgrf.features.difference import GrayLevelDifference
from texmgrf.features.forms import Comparison, Linear, Product, ProductFactor
from texmgrf.sampling.coloring import Size, nearest_around
from texmgrf.support.errors import InputError
from texmgrf.support.randomness import Random

# The engines cache each pattern's clique in a cell. Its low bits are the clique's entry in the
# pattern table, and the bits from LEVEL_SHIFT up are the level of its origin.
LEVEL_SHIFT = 22
CODE_MASK = (1 << LEVEL_SHIFT) - 1
_PROBED_CLIQUES = 4096
_LEAST_ROW_LENGTH = 4
_TAP_COLUMNS = 5  # of `Plan.tap_tables`


@dataclass(frozen=True)
class Family:
    """A feature, and where its table starts in the flat potentials."""

    feature: Feature
    start: int


def pair_bins(feature: Feature) -> Tensor:
    """The (Q, Q) bins of a feature of one or two pixels, by the origin's level and the other's.

    The result may be shared with other features, and must not be changed.
    """
    if len(feature.sites) == 2 and type(feature) in (Cooccurrence, GrayLevelDifference):
        return _shared_pair_bins(type(feature) is Cooccurrence, feature.levels)
    return checked_bins(feature, _level_grid(feature.levels)[: len(feature.sites)])


@functools.lru_cache(maxsize=8)
def _shared_pair_bins(is_cooccurrence: bool, levels: int) -> Tensor:
    """One table serves every offset, of which a selector tries thousands."""
    if is_cooccurrence:
        return checked_bins(Cooccurrence(levels, [(0, 1)]), _level_grid(levels))
    return checked_bins(GrayLevelDifference(levels, (0, 1)), _level_grid(levels))


def probe_bins(feature: Feature) -> None:
    """Refuse a feature whose bins, on random cliques, leave its table."""
    pixels = Random(0).integers(feature.levels, len(feature.sites), _PROBED_CLIQUES)
    checked_bins(feature, pixels.unbind())


def checked_bins(feature: Feature, pixels: Sequence[Tensor]) -> Tensor:
    """The int64 bins of these cliques, on the CPU. The engines use bins as indices unchecked."""
    if not feature.is_built_in():
        # A user's `bin` may use the feature's own tensors, on whatever device they are.
        for held in feature.state_dict().values():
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
    """Two (Q, Q) tensors that hold every pair of levels."""
    return torch.meshgrid(torch.arange(levels), torch.arange(levels), indexing="ij")


class Plan:
    """How the sites of one lattice are updated under a list of features.

    A plan holds no potentials. Its `*_entries` are indices into the flat potentials, from which
    the chains gather their tables. The index `total_bins` stands for a potential of zero.

    Attributes:
        singles: The families of one pixel.
        pairs: The families of two pixels.
        patterns: The larger families whose form is a `Comparison`.
        linears: The larger families whose form is `Linear`. Their nonzero weights are called taps.
        general: The families for which no shortcut holds.
        suits_numba: Whether Numba can run the plan: every general family is a `Product`, and no
            clique overlaps itself around the torus.
        row_length: The length of a row of Q levels, padded to fill whole SIMD vectors.
        reach: The most rows, and the most columns, that lie between two sites of one clique.
        padding: The rows and the columns that are stored on each side of the lattice.
        stride: The width of the stored lattice.
        plane: The number of sites in the stored lattice.
        single_entries: (singles, row length) entries, by the site's level.
        pair_offsets: (2 * pairs, 2) offsets to a site's neighbors, forward and back for each pair.
        pair_entries: (2 * pairs, Q + 1, row length) entries, by the neighbor's level and then the
            site's.
        arm_counts: (patterns,) numbers of arms, of which `most_arms` is the largest.
        arm_offsets: (patterns * most_arms, 2) offsets, with (0, 0) for arms that a family lacks.
        pattern_entries: Blocks of 2^most_arms entries, end to end: one of zeros, for the cliques
            that do not exist, and then one for each family.
        bit_as_arm: (patterns, Q + 1, row length) whether a bit is set, by the origin's level and
            then the level of the site, which is the arm.
        bit_as_origin: The same, by the arm's level and then that of the site, which is the origin.
        tap_offsets: (taps, 2) offsets from a clique's origin.
        tap_weights: (taps,) float64 weights, in bins per level.
        tap_tables: (taps, 5) for each tap, its family's index, table start, last bin and
            fixed-point shift, and its own fixed-point weight.
        linear_tables: (linears, 3) for each family, where its taps end, its table's start, and its
            last bin.
    """

    def __init__(self, features: Sequence[Feature], size: Size, periodic: bool) -> None:
        self.features = features
        self.size = size
        self.periodic = periodic
        self.levels = features[0].levels
        next_power_of_two = 1 << (self.levels - 1).bit_length()
        self.row_length = max(_LEAST_ROW_LENGTH, next_power_of_two)
        self.total_bins = sum(feature.bins for feature in features)

        self.singles: list[Family] = []
        self.pairs: list[Family] = []
        self.patterns: list[Family] = []
        self.linears: list[Family] = []
        self.general: list[Family] = []
        self.suits_numba = True
        self.reach = (0, 0)
        start = 0
        for feature in features:
            self._add(Family(feature, start))
            start += feature.bins

        height, width = size
        self.padding = (0, 0) if periodic else self.reach
        pad_y, pad_x = self.padding
        self.stride = width + 2 * pad_x
        self.plane = (height + 2 * pad_y) * self.stride
        self._lay_out_singles()
        self._lay_out_pairs()
        self._lay_out_patterns()
        self._lay_out_linears()

    def _add(self, family: Family) -> None:
        """Sort a family into the list of its kind, unless the lattice has none of its cliques."""
        feature = family.feature
        height, width = self.size
        top, bottom, left, right = feature.margins
        fits = top + bottom < height and left + right < width
        if not fits and not self.periodic:
            return
        self.reach = (max(self.reach[0], top + bottom), max(self.reach[1], left + right))
        order = len(feature.sites)
        form = feature.engine_form()
        if not fits and self._overlaps_itself(feature):
            self.general.append(family)
            self.suits_numba = False
        elif order == 1:
            self.singles.append(family)
        elif order == 2:
            self.pairs.append(family)
        elif isinstance(form, Comparison) and self._has_room_for(feature):
            self.patterns.append(family)
        elif isinstance(form, Linear):
            self.linears.append(family)
        else:
            probe_bins(feature)
            self.suits_numba &= isinstance(form, Product)
            self.general.append(family)

    def _overlaps_itself(self, feature: Feature) -> bool:
        """Whether, around the torus, one site fills two places of a clique."""
        height, width = self.size
        distinct_sites = {(y % height, x % width) for y, x in feature.sites}
        return len(distinct_sites) < len(feature.sites)

    def _has_room_for(self, pattern: Feature) -> bool:
        """Whether a cell could still address the whole pattern table with this family in it."""
        block = max([pattern.bins] + [family.feature.bins for family in self.patterns])
        blocks = len(self.patterns) + 2  # with the block of zeros and the new family's
        return blocks * block <= CODE_MASK + 1

    def _offset_tensor(self, offsets: Sequence[Offset]) -> Tensor:
        """The offsets as an (N, 2) tensor; on a torus, their shortest equivalents."""
        array = np.array(offsets, np.int64).reshape(-1, 2)
        if self.periodic:
            array = nearest_around(array, self.size)
        return torch.from_numpy(array)

    def _zero_rows(self, *shape: int) -> Tensor:
        """Rows of entries that all point at the zero behind the flat potentials."""
        return torch.full((*shape, self.row_length), self.total_bins)

    def _lay_out_singles(self) -> None:
        self.single_entries = self._zero_rows(len(self.singles))
        for row, family in zip(self.single_entries, self.singles, strict=True):
            row[: self.levels] = pair_bins(family.feature)[:, 0] + family.start

    def _lay_out_pairs(self) -> None:
        levels = self.levels
        offsets = []
        for family in self.pairs:
            dy, dx = family.feature.offsets[0]
            offsets += [(dy, dx), (-dy, -dx)]
        self.pair_offsets = self._offset_tensor(offsets)
        self.pair_entries = self._zero_rows(len(offsets), levels + 1)
        if self.pairs:
            bins = torch.stack([pair_bins(family.feature) + family.start for family in self.pairs])
            self.pair_entries[0::2, :levels, :levels] = bins.mT  # the site is the origin
            self.pair_entries[1::2, :levels, :levels] = bins  # its neighbor is

    def _lay_out_patterns(self) -> None:
        arm_counts = [len(family.feature.offsets) for family in self.patterns]
        self.arm_counts = torch.tensor(arm_counts, dtype=torch.long)
        self.most_arms = max(arm_counts, default=0)
        blocks = torch.full((len(self.patterns) + 1, 1 << self.most_arms), self.total_bins)
        offsets: list[Offset] = []
        bounds = []
        for block, family in zip(blocks[1:], self.patterns, strict=True):
            feature = family.feature
            form = feature.engine_form()
            assert isinstance(form, Comparison)
            block[: feature.bins] = torch.arange(family.start, family.start + feature.bins)
            offsets += feature.offsets
            offsets += [(0, 0)] * (self.most_arms - len(feature.offsets))
            bounds.append((form.low, form.high))
        self.pattern_entries = blocks.flatten()
        self.arm_offsets = self._offset_tensor(offsets)

        low, high = torch.tensor(bounds).view(-1, 2, 1, 1).unbind(1)
        site_levels = torch.arange(self.row_length)
        other_levels = torch.arange(self.levels + 1)[:, None]
        rise = site_levels - other_levels
        self.bit_as_arm = ((low <= rise) & (rise <= high)).float()
        self.bit_as_origin = ((low <= -rise) & (-rise <= high)).int()

    def _lay_out_linears(self) -> None:
        offsets = []
        weights = []
        tap_rows = []
        family_rows = []
        for index, family in enumerate(self.linears):
            form = family.feature.engine_form()
            assert isinstance(form, Linear)
            shift = form.fixed.shift
            last_bin = family.feature.bins - 1
            for offset, weight in zip(family.feature.sites, form.fixed.weights, strict=True):
                if weight != 0:
                    offsets.append(offset)
                    weights.append(weight / 2**shift)
                    tap_rows.append((index, family.start, last_bin, shift, weight))
            family_rows.append((len(tap_rows), family.start, last_bin))
        self.tap_offsets = self._offset_tensor(offsets)
        self.tap_weights = torch.tensor(weights, dtype=torch.float64)
        self.tap_tables = torch.tensor(tap_rows, dtype=torch.long).view(-1, _TAP_COLUMNS)
        self.linear_tables = torch.tensor(family_rows, dtype=torch.long)

    def product_rows(self) -> Tensor:
        """The general families as rows of float64, end to end, for `engines/numba/products.py`.

        A row holds its own length, the start of the family's table, the number of its sites, their
        offsets, and then its two factors.
        """
        numbers: list[float] = []
        for family in self.general:
            form = family.feature.engine_form()
            assert isinstance(form, Product)
            row: list[float] = [family.start, len(family.feature.sites)]
            for dy, dx in family.feature.sites:
                row += [dy, dx]
            for factor in form.factors:
                row += _factor_numbers(factor)
            numbers += [len(row) + 1, *row]
        return torch.tensor(numbers, dtype=torch.float64)

    def accesses(self) -> tuple[Tensor, Tensor]:
        """List all that the update of a site reads, besides the site itself.

        First come pixels of the image: the site's pair neighbors, and then its arms. Next come the
        cells of the patterns of which it is an arm, and last the responses in which it is a tap.

        Returns:
            The (N, 2) offsets from the site, and the (N,) starts of the planes that they refer to,
            within the image, the cells or the responses.
        """
        offsets = [self.pair_offsets, self.arm_offsets, -self.arm_offsets, -self.tap_offsets]
        pixel_planes = torch.zeros(len(self.pair_offsets) + len(self.arm_offsets), dtype=torch.long)
        cell_planes = torch.arange(len(self.patterns)).repeat_interleave(self.most_arms)
        response_planes = self.tap_tables[:, 0]
        planes = torch.cat([pixel_planes, cell_planes, response_planes])
        return torch.cat(offsets), planes * self.plane


def _factor_numbers(factor: ProductFactor) -> list[float]:
    """Whether it is linear, its bins, two parameters, and its members' count, indices and weights.

    The parameters are a linear form's bias and 0, or a comparison's two bounds.
    """
    form, members, bins = factor
    if isinstance(form, Linear):
        return [1, bins, form.bias, 0, len(members), *members, *form.weights]
    no_weights = [0] * len(members)
    return [0, bins, form.low, form.high, len(members), *members, *no_weights]


_remembered_plan = functools.lru_cache(maxsize=2)(Plan)


def plan_for(features: Sequence[Feature], size: Size, periodic: bool) -> Plan:
    """Make a plan, or reuse one of the last two.

    A plan with a trainable filter or a user's own feature is never reused, since their bins change.
    """
    if all(feature.has_fixed_bins() for feature in features):
        return _remembered_plan(tuple(features), size, periodic)
    return Plan(tuple(map(_as_it_is_now, features)), size, periodic)


def _as_it_is_now(feature: Feature) -> Feature:
    """Fix a trainable kernel, so that no sweep has to read it back from its device."""
    is_built_in = all(part.is_built_in() for part in feature.modules() if isinstance(part, Feature))
    return feature.frozen_copy() if feature.is_trainable() and is_built_in else feature
