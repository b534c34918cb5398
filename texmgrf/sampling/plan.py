"""A field's features, sorted by how they are updated and laid out as flat tables.

Every engine reads this plan. With free borders the lattice is padded with the extra level Q, whose
table rows are zero, so that borders cost no branch.
"""

import functools
import operator
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texmgrf.features.base import Feature, Offset
from texmgrf.features.forms import Comparison, Linear
from texmgrf.sampling import codes
from texmgrf.sampling.lattice import FOLDED, Lattice, Shifts, laid_on

# The engines cache each pattern's clique in a cell. Its low bits are the clique's entry in the
# pattern table, and the bits from LEVEL_SHIFT up are the level of its origin.
LEVEL_SHIFT = 22
CODE_MASK = (1 << LEVEL_SHIFT) - 1
_LEAST_ROW_LENGTH = 4
_TAP_COLUMNS = 5  # of `Plan.tap_tables`
_NO_SHIFTS = np.zeros((0, 3), np.int64)


class Family(NamedTuple):
    """A feature as it lies in the lattice."""

    feature: Feature
    start: int  # of its table in the flat potentials
    plane: str
    sites: Shifts  # (pixels, 3) from a clique's origin


class Roles(NamedTuple):
    """The R cliques of the tabled families that hold a site, each with up to M other members.

    A clique's entry in the table over all codes is its start, plus its own weight times the site's
    level, plus each member's weight times that member's level. A spare member has no weight.
    """

    starts: NDArray[np.int64]  # (R,)
    own_weights: NDArray[np.int64]  # (R,)
    shifts: Shifts  # (R, M, 3) from the site to the members
    weights: NDArray[np.int64]  # (R, M)


class Plan:
    """How the sites of one lattice are updated under a list of features.

    A plan holds no potentials. Its `*_entries` are indices into the flat potentials, from which
    the chains gather their tables. The index `total_bins` stands for a potential of zero.

    Args:
        features: The features.
        lattice: The image or volume.
        planes: For each feature, the slices that it lies on. By default all lie on "xy".
        prefers_tables: Whether to make every family a table, if all are small and the lattice is
            a torus. Nothing is cached then, so a site that keeps its level costs nothing.

    Attributes:
        singles: The families of one pixel.
        pairs: The families of two pixels.
        patterns: The larger families whose form is a `Comparison`.
        linears: The larger families whose form is `Linear`. Their nonzero weights are called taps.
        tabled: The other families that are small enough for a table over their codes.
        general: The families for which no shortcut holds.
        is_all_tables: Whether `prefers_tables` has taken effect.
        has_all_cliques: Whether every family has cliques, as it has on a torus or if it fits.
        row_length: The length of a row of Q levels, padded to fill whole SIMD vectors.
        neighbors: The (N, 3) shifts to a site's nearest neighbors.
        interactions: (N, 3) shifts, with repeats, to all sites that an update depends on.
        reach: The longest of those along each axis.
        single_entries: (singles, row length) entries, by the site's level.
        pair_shifts: (2 * pairs, 3) shifts to the other pixel, forward and back for each pair.
        pair_entries: (2 * pairs, Q + 1, row length) entries, by that pixel's level and then the
            site's.
        arm_counts: (patterns,) numbers of arms, of which `most_arms` is the largest.
        arm_shifts: (patterns * most_arms, 3) shifts, with zeros for arms that a family lacks.
        bounds: (patterns, 2) the least and the most rise over the origin that sets an arm's bit.
        pattern_entries: Blocks of 2^most_arms entries, end to end: one of zeros, for the cliques
            that do not exist, and then one for each family.
        tap_shifts: (taps, 3) shifts from a clique's origin.
        tap_tables: (taps, 5) for each tap, its family's index, table start, last bin and
            fixed-point shift, and its own fixed-point weight.
        roles: The cliques of the tabled families that hold a site.
        code_entries: (codes,) entries, for the codes of all tabled families end to end.
    """

    def __init__(
        self,
        features: Sequence[Feature],
        lattice: Lattice,
        planes: Sequence[str] | None = None,
        prefers_tables: bool = False,
    ) -> None:
        self.features = features
        self.lattice = lattice
        self.planes = planes or ("xy",) * len(features)
        self.levels = features[0].levels
        next_power_of_two = 1 << (self.levels - 1).bit_length()
        self.row_length = max(_LEAST_ROW_LENGTH, next_power_of_two)
        self.is_all_tables = (
            prefers_tables
            and lattice.periodic
            and all(codes.code_count(feature) <= codes.FEW_CODES for feature in features)
        )

        self.singles: list[Family] = []
        self.pairs: list[Family] = []
        self.patterns: list[Family] = []
        self.linears: list[Family] = []
        self.tabled: list[Family] = []
        self.general: list[Family] = []
        self.neighbors = lattice.neighbors()
        interactions = [self.neighbors]
        self.total_bins = 0
        for feature, plane in zip(features, self.planes, strict=True):
            shape = _shape_of(feature.sites, plane)
            family = Family(feature, self.total_bins, plane, shape.sites)
            self.total_bins += feature.bins
            fits = all(map(operator.lt, shape.extent, lattice.sides))
            if fits or lattice.periodic:
                self._kind_of(family, fits).append(family)
                interactions.append(shape.differences)
        self.has_all_cliques = len(interactions) > len(features)
        self.interactions = lattice.shortest(np.concatenate(interactions))
        self.reach = np.abs(self.interactions).max(0, initial=0)

        self._lay_out_singles()
        self._lay_out_pairs()
        self._lay_out_patterns()
        self._lay_out_linears()
        self._lay_out_tables()

    def _kind_of(self, family: Family, fits: bool) -> list[Family]:
        """The list in which a family belongs."""
        feature = family.feature
        is_flat = family.plane != FOLDED  # the shortcuts cache their cliques by slices
        if is_flat and not self.is_all_tables and (fits or not self.overlaps_itself(family)):
            order = len(feature.sites)
            if order <= 2:
                return self.singles if order == 1 else self.pairs
            form = feature.engine_form()
            if isinstance(form, Comparison) and self._has_room_for(feature):
                return self.patterns
            if isinstance(form, Linear):
                return self.linears
        if codes.code_count(feature) <= codes.MOST_CODES:
            return self.tabled
        codes.probe_bins(feature)
        return self.general

    def overlaps_itself(self, family: Family) -> bool:
        """Whether, around the torus, one site fills two places of a clique."""
        return len(np.unique(self.lattice.shortest(family.sites), axis=0)) < len(family.sites)

    def _has_room_for(self, pattern: Feature) -> bool:
        """Whether a cell could still address the whole pattern table with this family in it."""
        block = max([pattern.bins] + [family.feature.bins for family in self.patterns])
        blocks = len(self.patterns) + 2  # with the block of zeros and the new family's
        return blocks * block <= CODE_MASK + 1

    def _joined(self, shifts: Iterable[Shifts]) -> Shifts:
        """Several lists of shifts as one; on a torus, their shortest equivalents."""
        return self.lattice.shortest(np.concatenate([_NO_SHIFTS, *shifts]))

    def _zero_rows(self, *shape: int) -> NDArray[np.int64]:
        """Rows of entries that all point at the zero behind the flat potentials."""
        return np.full((*shape, self.row_length), self.total_bins)

    def _lay_out_singles(self) -> None:
        self.single_entries = self._zero_rows(len(self.singles))
        for row, family in zip(self.single_entries, self.singles, strict=True):
            row[: self.levels] = codes.pair_bins(family.feature).numpy()[:, 0] + family.start

    def _lay_out_pairs(self) -> None:
        levels = self.levels
        self.pair_shifts = self._joined(family.sites[1] * [[1], [-1]] for family in self.pairs)
        self.pair_entries = self._zero_rows(len(self.pair_shifts), levels + 1)
        for index, family in enumerate(self.pairs):
            bins = codes.pair_bins(family.feature).numpy() + family.start
            self.pair_entries[2 * index, :levels, :levels] = bins.T  # the site is the origin
            self.pair_entries[2 * index + 1, :levels, :levels] = bins  # the other pixel is

    def _lay_out_patterns(self) -> None:
        count = len(self.patterns)
        self.arm_counts = np.array([len(family.sites) - 1 for family in self.patterns], np.int64)
        self.most_arms = int(self.arm_counts.max(initial=0))
        blocks = np.full((count + 1, 1 << self.most_arms), self.total_bins)
        arms = np.zeros((count, self.most_arms, 3), np.int64)
        self.bounds = np.zeros((count, 2), np.int64)
        for index, (feature, start, _, sites) in enumerate(self.patterns):
            form = cast(Comparison, feature.engine_form())
            blocks[index + 1, : feature.bins] = start + np.arange(feature.bins)
            arms[index, : len(sites) - 1] = sites[1:]
            self.bounds[index] = form.low, form.high
        self.pattern_entries = blocks.ravel()
        self.arm_shifts = self._joined(arms)

    def _lay_out_linears(self) -> None:
        shifts = []
        rows = []
        for index, (feature, start, _, sites) in enumerate(self.linears):
            weights, _, fraction_bits = cast(Linear, feature.engine_form()).fixed
            shifts.append(sites[np.flatnonzero(weights)])
            of_family = (index, start, feature.bins - 1, fraction_bits)
            rows += [(*of_family, weight) for weight in weights if weight]
        self.tap_shifts = self._joined(shifts)
        self.tap_tables = np.array(rows, np.int64).reshape(-1, _TAP_COLUMNS)

    def _lay_out_tables(self) -> None:
        entries = [np.zeros(0, np.int64)]
        by_family = []
        most_others = max((len(family.sites) - 1 for family in self.tabled), default=0)
        first_code = 0
        for family in self.tabled:
            entries.append(codes.bins_by_code(family.feature).numpy() + family.start)
            by_family.append(self._roles_in(family, first_code, most_others))
            first_code += len(entries[-1])
        self.code_entries = np.concatenate(entries)
        no_roles = Roles(entries[0], entries[0], _NO_SHIFTS.reshape(0, 0, 3), _NO_SHIFTS[:, :0])
        self.roles = Roles(*map(np.concatenate, zip(*by_family or [no_roles], strict=True)))

    def _roles_in(self, family: Family, first_code: int, most_others: int) -> Roles:
        # Around a small torus, a site can fill several places of one clique, and adds them up.
        weight_at: dict[tuple[int, ...], int] = {}
        places = map(tuple, self.lattice.shortest(family.sites).tolist())
        for place, weight in zip(places, codes.digit_weights(family.feature), strict=True):
            weight_at[place] = weight_at.get(place, 0) + weight
        sites = np.array(list(weight_at))
        own_weights = np.array(list(weight_at.values()))

        count = len(sites)
        others = np.nonzero(~np.eye(count, dtype=bool))[1].reshape(count, count - 1)
        shifts = np.zeros((count, most_others, 3), np.int64)
        shifts[:, : count - 1] = self.lattice.shortest(sites[others] - sites[:, None])
        weights = np.zeros((count, most_others), np.int64)
        weights[:, : count - 1] = own_weights[others]
        return Roles(np.full(count, first_code), own_weights, shifts, weights)

    @cached_property
    def bit_as_arm(self) -> Tensor:
        """(patterns, Q + 1, row length) bits, by the origin's level and then the arm's."""
        return self._is_within_bounds(1).float()

    @cached_property
    def bit_as_origin(self) -> Tensor:
        """The same as int32, by the arm's level and then the origin's."""
        return self._is_within_bounds(-1).int()

    def _is_within_bounds(self, sign: int) -> Tensor:
        low, high = torch.from_numpy(self.bounds).view(-1, 2, 1, 1).unbind(1)
        rise = sign * (torch.arange(self.row_length) - torch.arange(self.levels + 1)[:, None])
        return (low <= rise) & (rise <= high)

    def accesses(self) -> "Accesses":
        """List all that the update of a site reads, besides the site itself."""
        members = self.roles.shifts.reshape(-1, 3)
        groups = [self.pair_shifts, self.arm_shifts, -self.arm_shifts, -self.tap_shifts]
        groups += [members, self.neighbors]
        layers = [np.zeros(len(group), np.int64) for group in groups]
        layers[2] = np.arange(len(self.patterns)).repeat(self.most_arms)
        layers[3] = self.tap_tables[:, 0]
        return Accesses(np.concatenate(groups), np.concatenate(layers), list(map(len, groups)))


class Accesses(NamedTuple):
    """The N places that the update of a site reads, in six groups.

    These are: the other pixels of its pairs; its arms; the cells of the patterns in which it is an
    arm; the responses in which it is a tap; the members of its roles; and its nearest neighbors.
    """

    shifts: Shifts  # (N, 3) from the site
    layers: NDArray[np.int64]  # (N,) for a cell or a response, its family's index; else 0
    group_sizes: list[int]


class _Shape(NamedTuple):
    """A clique on a plane. The arrays are shared, and must not be changed."""

    sites: Shifts
    extent: list[int]  # along each axis, from its first site to its last
    differences: Shifts


@functools.lru_cache(maxsize=256)
def _shape_of(offsets: tuple[Offset, ...], plane: str) -> _Shape:
    """Nesting and growth plan for the same features again and again."""
    sites = laid_on(plane, offsets)
    return _Shape(sites, np.ptp(sites, 0).tolist(), _differences(sites))


def _differences(sites: Shifts) -> Shifts:
    """The shifts between any two of a clique's sites, both ways."""
    if len(sites) ** 2 <= (box := 2 * np.ptp(sites, 0) + 1).prod():
        return (sites[:, None] - sites)[~np.eye(len(sites), dtype=bool)]
    # A large filter has millions of pairs of taps, but few distinct shifts.
    places = np.ravel_multi_index((sites - sites.min(0)).T, box)
    is_shift = np.zeros(box.prod(), bool)
    middle = box.prod() // 2
    is_shift[places[:, None] - places + middle] = True
    is_shift[middle] = False
    return np.argwhere(is_shift.reshape(box)) - box // 2


def plan_for(
    features: Sequence[Feature],
    lattice: Lattice,
    planes: Sequence[str] | None = None,
    prefers_tables: bool = False,
) -> Plan:
    """Make a plan, or reuse one of the last two if its features still have the same bins."""
    planes = None if planes is None else tuple(planes)
    rules = tuple(map(_present_rule, features))
    return _remembered_plan(tuple(features), lattice, planes, prefers_tables, rules)


@functools.lru_cache(maxsize=2)
def _remembered_plan(
    features: tuple[Feature, ...],
    lattice: Lattice,
    planes: tuple[str, ...] | None,
    prefers_tables: bool,
    _rules: Hashable,
) -> Plan:
    return Plan(tuple(map(_as_it_is_now, features)), lattice, planes, prefers_tables)


def _present_rule(feature: Feature) -> Hashable:
    """What changes whenever the bins do, as those of a trainable filter or a user's feature may."""
    if feature.has_fixed_bins():
        return None
    if feature.is_built_in() and isinstance(form := feature.engine_form(), Linear):
        return form
    if codes.code_count(feature) <= codes.FEW_CODES:
        return feature.sites, feature.bins, codes.bins_by_code(feature).numpy().tobytes()
    return object()  # which equals no other


def _as_it_is_now(feature: Feature) -> Feature:
    """Fix a trainable kernel, so that no sweep has to read it back from its device."""
    is_built_in = all(part.is_built_in() for part in feature.modules() if isinstance(part, Feature))
    return feature.frozen_copy() if feature.is_trainable() and is_built_in else feature
