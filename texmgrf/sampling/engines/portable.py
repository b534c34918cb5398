"""The portable engine, in plain torch: all sites of one color are updated in one batched step.

On a GPU the time goes into launching operations, so a step has as few as it can. It reads nothing
back from the device, and `torch.compile` takes it without graph breaks.

In the shapes here, S is the number of sites of one color, F the number of pattern families, A the
most arms that one has, and R the number of a site's roles. A place is an index into the flattened
image or into a flattened cache. The tables are negated, so that their sums, called scores, are
log-weights.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.sampling.chains import (
    CHOICE_BITS,
    DRAW_BITS,
    GIBBS,
    OBSERVE,
    Tables,
    blind_share,
)
from texmgrf.sampling.coloring import site_colors
from texmgrf.sampling.engines.padded import PaddedChains
from texmgrf.sampling.plan import CODE_MASK, LEVEL_SHIFT, Family
from texmgrf.support.devices import sent
from texmgrf.support.indexing import looked_up
from texmgrf.support.randomness import SweepKeys, hashed

_CHOICE_MASK = (1 << CHOICE_BITS) - 1
_DRAW_MASK = (1 << DRAW_BITS) - 1
_MOST_TERMS = 2**24  # in the tensors of one step; a color that has more is split


class Color(NamedTuple):
    """What a step needs of its S sites, each a slice of a tensor made once for all colors."""

    sites: Tensor  # (S,) numbers in reading order
    coordinates: Tensor  # (S, 1) places, or on a torus (S, 1, 3) positions
    single_scores: Tensor  # (B, S, Q) the terms that depend on no other site
    bits: Tensor  # (B, S, 1) random
    free: Tensor | None  # (B or 1, S, 1) whether a site may change; None if all may


class _PatternCliques(NamedTuple):
    """The patterns around a color's sites, which are read to score them and then written back."""

    # The cliques of which a site is an arm:
    origin_places: Tensor  # (S, F * A) the places of their cells
    origin_cells: Tensor  # (B, S, F * A)
    origin_rows: Tensor  # (B, S, F * A) the rows of `_bit_as_arm` for their origins' levels
    # The cliques of which it is the origin:
    own_places: Tensor  # (S, F) the places of their cells
    own_codes: Tensor  # (B, S, F, Q) their entries in the pattern table, for each of its levels


class _GeneralCliques(NamedTuple):
    """All cliques of one general family that contain a given site."""

    family: Family
    shifts: Tensor  # (order, cliques, 3) from the site to each pixel of each clique
    is_site: Tensor  # (order, cliques) whether that pixel is the site itself


class TorchChains(PaddedChains):
    """Chains that run on any device, with any feature.

    Attributes:
        step: What updates the sites of one color: `color_step`, or a compiled version of it.
    """

    def _prepare(self) -> None:
        super()._prepare()
        plan = self.plan
        self.step: Callable[[Tables, Color, int, Tensor | None], None] = self.color_step
        self.can_replay = all(feature.has_fixed_bins() for feature in plan.features)
        self._keys = SweepKeys(self.device)
        self._sides = sent(np.array(plan.lattice.sides), self.device)
        self._strides = sent(np.array(self.strides), self.device)
        self._all_levels = torch.arange(plan.levels, device=self.device)
        self._prepare_accesses()
        self._prepare_colors()
        self._prepare_rows()
        self._prepare_patterns()
        self._prepare_taps()
        self._role_starts = sent(plan.roles.starts, self.device)
        self._own_terms = sent(plan.roles.own_weights, self.device)[:, None] * self._all_levels
        self._member_weights = sent(plan.roles.weights, self.device)
        self._general = [self._cliques_around_a_site(family) for family in plan.general]

    def _load(self, volumes: Tensor, seed: int) -> None:
        self._store(volumes)
        self._pixels = self.image.flatten(1)
        self._keys.begin(seed)

    def _prepare_accesses(self) -> None:
        """List all that an update reads: the site itself, and then the plan's accesses."""
        shifts, layers, group_sizes = self.plan.accesses()
        partners, arms, *other_groups = group_sizes
        shifts = np.pad(shifts, [(1, 0), (0, 0)])
        layer_starts = np.pad(layers, (1, 0)) * self.layer
        self._access_shifts = sent(shifts, self.device)
        self._layer_starts = sent(layer_starts, self.device)
        self._access_steps = sent(shifts @ self.strides + layer_starts, self.device)
        # The site, its partners and its arms are read together, as the first group.
        self._pixel_sections = [1, partners, arms]
        self._access_sections = [sum(self._pixel_sections), *other_groups]

    def _prepare_colors(self) -> None:
        """Sort the sites by color, and find `Color.coordinates` for all of them."""
        colors, sizes = site_colors(self.plan, self.device)
        self._order = colors.argsort(stable=True)
        terms_a_site = self.count * len(self._access_shifts) * self.plan.levels
        most = max(_MOST_TERMS // terms_a_site, 1)
        self._color_sizes = [
            min(most, size - done) for size in sizes for done in range(0, size, most)
        ]

        _, height, width = self.plan.lattice.sides
        numbers = self._order[:, None]
        positions = [numbers // (height * width), numbers // width % height, numbers % width]
        if self.plan.lattice.periodic:
            self._coordinates = torch.stack(positions, 2).int()
        else:
            along_axes = zip(positions, self.padding, self.strides, strict=True)
            z, y, x = ((position + pad) * stride for position, pad, stride in along_axes)
            self._coordinates = z + y + x

    def _prepare_rows(self) -> None:
        """Find, for each pixel that is read, the first of the Q + 1 rows that its level selects."""
        plan = self.plan
        block = plan.levels + 1
        pair_rows = torch.arange(len(plan.pair_shifts)) * block
        arm_rows = (torch.arange(len(plan.patterns)) * block).repeat_interleave(plan.most_arms)
        own_row = arm_rows.new_zeros(1)  # the site's own level is wanted as it is
        self._first_rows = torch.cat([own_row, pair_rows, arm_rows]).to(self.device)
        self._first_arm_rows = arm_rows.int().to(self.device)

    def _prepare_patterns(self) -> None:
        plan = self.plan
        device = self.device
        families = len(plan.patterns)
        self._cell_layer_starts = (torch.arange(families) * self.layer).to(device)

        # The bit of each arm in its family's code, or 0 where a family has fewer than A arms.
        arms = torch.arange(plan.most_arms)
        has_arm = arms < torch.from_numpy(plan.arm_counts)[:, None]
        bits = torch.where(has_arm, 1 << arms, 0).flatten().int()
        self._bits = bits.to(device)
        self._other_bits = (CODE_MASK ^ bits).to(device)
        self._bit_weights = self._bits.float().view(families, plan.most_arms)
        # The bits of a cell that say where its family's table starts. They are not worked out in
        # the step, where torch.compile would make the shift a float.
        self._start_bits = CODE_MASK & -(1 << plan.most_arms)

        # These have a row for each family and level of the other pixel, and Q columns.
        bit_as_arm = plan.bit_as_arm[..., : plan.levels].flatten(0, 1)
        bit_as_origin = plan.bit_as_origin[..., : plan.levels].flatten(0, 1)
        self._bit_as_arm = bit_as_arm.contiguous().to(device)
        self._bit_as_origin = bit_as_origin.float().to(device)
        self._is_set_by_arm = self._bit_as_arm.int().flatten()

    def _prepare_taps(self) -> None:
        _, starts, last_bins, shifts, weights = sent(self.plan.tap_tables.T.copy(), self.device)
        self._tap_starts = starts[:, None]
        self._tap_last_bins = last_bins[:, None]
        self._tap_shifts = shifts[:, None]
        self._tap_weights = weights

    def _cliques_around_a_site(self, family: Family) -> _GeneralCliques:
        # On a small torus a clique can hold a site twice, and must still count once.
        lattice = self.plan.lattice
        own_places = np.unique(lattice.shortest(family.sites), axis=0)
        shifts = lattice.shortest(family.sites[:, None] - own_places)
        is_site = (shifts != 0).sum(2) == 0
        return _GeneralCliques(family, sent(shifts, self.device), sent(is_site, self.device))

    def _visit(self, tables: Tables, sweeps: int, rule: int, sums: Tensor | None) -> None:
        levels = self.plan.levels
        tables = Tables(*(-table for table in tables))
        tables = tables._replace(pairs=tables.pairs[..., :levels].flatten(0, 1).contiguous())
        sites = self._by_color(self._order, 0)
        coordinates = self._by_color(self._coordinates, 0)
        single_scores = self._by_color(self._single_scores(tables), 1)
        free: Sequence[Tensor | None] = [None] * len(sites)
        if self.free is not None:
            free = self._by_color(self.free[:, self._order, None], 1)
        chain_numbers = torch.arange(self.count, device=self.device)[:, None]
        counters = self._order + len(self._order) * chain_numbers
        for _ in range(sweeps):
            bits = self._by_color(hashed(self._keys.next(), counters)[..., None], 1)
            for color in map(Color, sites, coordinates, single_scores, bits, free):
                self.step(tables, color, rule, sums)

    def _by_color(self, by_site: Tensor, axis: int) -> Sequence[Tensor]:
        """Split a tensor whose `axis` runs over all sites, sorted by color."""
        return by_site.split(self._color_sizes, axis)

    def _single_scores(self, tables: Tables) -> Tensor:
        """`Color.single_scores` for all sites, sorted by color."""
        scores = tables.single[: self.plan.levels].expand(self.count, len(self._order), -1)
        return scores if self.external is None else scores - self.external[:, self._order]

    def color_step(self, tables: Tables, color: Color, rule: int, sums: Tensor | None) -> None:
        """Apply `rule` at the sites of one color, and add their conditionals to `sums`, if any."""
        plan = self.plan
        places = self._accessed_places(color).split(self._access_sections, 1)
        pixel_places, origin_places, tap_places, member_places, neighbor_places = places
        rows = _taken(self._pixels, pixel_places) + self._first_rows
        old, partner_rows, arm_rows = rows.split(self._pixel_sections, 2)

        scores = color.single_scores
        if plan.pairs:
            scores = scores + _row_sums(partner_rows, tables.pairs)
        if plan.patterns:
            patterns = self._read_patterns(pixel_places[:, :1], origin_places, arm_rows)
            as_origin = looked_up(tables.patterns, patterns.own_codes).sum(2)
            scores = scores + self._scores_as_arm(patterns, tables.patterns) + as_origin
        if plan.linears:
            scores = scores + self._scores_as_tap(tap_places, old, tables.flat)
        if plan.tabled:
            scores = scores + self._table_scores(member_places, tables.codes)
        for cliques in self._general:
            scores = scores + self._general_scores(cliques, color, tables.flat)
        if self.coldness is not None:
            scores = scores * self.coldness[:, None, None]

        if sums is not None:
            _add_conditionals(sums.flatten(1, -2)[..., : plan.levels], scores, color)
        if rule == OBSERVE:
            return
        if rule == GIBBS:
            new = _drawn(scores, color.bits)
        else:
            neighbors = _taken(self._pixels, neighbor_places).long()
            new = _accepted(scores, old, neighbors, color.bits, blind_share(rule))
        if color.free is not None:
            new = new.where(color.free, old)
        if self.external is not None:
            # Chances that add up to just under 1 leave a sliver to a forbidden last level.
            new = old.where(color.single_scores.gather(2, new).isneginf(), new)
        self._pixels.index_copy_(1, pixel_places[:, 0], new[..., 0].short())
        if plan.patterns:
            self._write_patterns(patterns, new)
        if plan.linears:
            _add_at(self.responses, tap_places, (new - old) * self._tap_weights)

    def _accessed_places(self, color: Color) -> Tensor:
        """The (S, accesses) places of all that the update of each site reads."""
        if self.plan.lattice.periodic:
            return self._places(color, self._access_shifts) + self._layer_starts
        return color.coordinates + self._access_steps

    def _places(self, color: Color, shifts: Tensor) -> Tensor:
        """The (S, N) places in the stored lattice that lie at (N, 3) shifts from each site."""
        if self.plan.lattice.periodic:
            return ((color.coordinates + shifts) % self._sides * self._strides).sum(2)
        return color.coordinates + (shifts * self._strides).sum(1)

    def _read_patterns(
        self, site_places: Tensor, origin_places: Tensor, arm_rows: Tensor
    ) -> _PatternCliques:
        origin_cells = _taken(self.cells, origin_places)
        origin_rows = (origin_cells >> LEVEL_SHIFT) + self._first_arm_rows
        own_places = site_places + self._cell_layer_starts
        table_starts = _taken(self.cells, own_places) & self._start_bits
        rows = arm_rows.unflatten(2, self._bit_weights.shape)
        codes = _row_sums(rows, self._bit_as_origin, self._bit_weights.expand(rows.shape))
        own_codes = codes.int() + table_starts[..., None]
        return _PatternCliques(origin_places, origin_cells, origin_rows, own_places, own_codes)

    def _write_patterns(self, patterns: _PatternCliques, new: Tensor) -> None:
        """Bring the cells up to date with the sites' (B, S, 1) new levels."""
        bit_entries = new.int().add(patterns.origin_rows, alpha=self.plan.levels)
        new_bits = looked_up(self._is_set_by_arm, bit_entries) * self._bits
        old_bits = patterns.origin_cells & self._bits
        _add_at(self.cells, patterns.origin_places, new_bits - old_bits)

        new_by_family = new[..., None].expand(*patterns.own_codes.shape[:3], 1)
        new_codes = patterns.own_codes.gather(3, new_by_family)[..., 0]
        own_cells = new_codes.add(new, alpha=1 << LEVEL_SHIFT).int()
        self.cells.index_copy_(1, patterns.own_places.flatten(), own_cells.flatten(1))

    def _scores_as_arm(self, patterns: _PatternCliques, table: Tensor) -> Tensor:
        """The (B, S, Q) terms of the patterns in which the site decides one bit.

        Only the rise from a clear bit to a set one matters: the rest is the same at every level.
        """
        cleared = patterns.origin_cells & self._other_bits
        rise = looked_up(table, cleared | self._bits) - looked_up(table, cleared)
        return _row_sums(patterns.origin_rows, self._bit_as_arm, rise)

    def _scores_as_tap(self, tap_places: Tensor, old: Tensor, table: Tensor) -> Tensor:
        """The (B, S, Q) terms of the linear families, whose responses shift with the level."""
        responses = _taken(self.responses, tap_places)[..., None]
        changes = (self._all_levels - old)[:, :, None]
        positions = (responses + changes * self._tap_weights[:, None]) >> self._tap_shifts
        bins = positions.clamp(min=0).minimum(self._tap_last_bins)
        return looked_up(table, bins + self._tap_starts).sum(2)

    def _table_scores(self, member_places: Tensor, table: Tensor) -> Tensor:
        """The (B, S, Q) terms of the tabled families."""
        levels = self.plan.levels
        members = _taken(self._pixels, member_places).unflatten(2, self._member_weights.shape)
        exists = (members < levels).all(3)  # a clique that reaches into the padding does not
        entries = (members * self._member_weights).sum(3) * exists + self._role_starts
        by_role = looked_up(table, entries[..., None] + self._own_terms)
        return (by_role * exists[..., None]).sum(2)

    def _general_scores(self, cliques: _GeneralCliques, color: Color, table: Tensor) -> Tensor:
        """The (B, S, Q) terms of any family, from binning each clique again for each level."""
        family, shifts, is_site = cliques
        levels = self.plan.levels
        pixels = _taken(self._pixels, self._places(color, shifts.flatten(0, 1))).long()
        pixels = pixels.unflatten(2, is_site.shape)[..., None]  # (B, S, order, cliques, 1)
        exists = (pixels < levels).all(2)  # a clique that reaches into the padding does not
        tried = self._all_levels.where(is_site[..., None], pixels.clamp(max=levels - 1))
        bins = family.feature.bin(tried.unbind(2)).long()
        return (table[bins + family.start] * exists).sum(2)


def _add_conditionals(sums: Tensor, scores: Tensor, color: Color) -> None:
    """Add the distributions that (B, S, Q) scores give the free sites to (B, sites, Q) sums."""
    chances = scores.softmax(2)
    if color.free is not None:
        chances = chances * color.free
    sums.index_add_(1, color.sites, chances)


def _uniform(bits: Tensor) -> Tensor:
    return ((bits >> (2 * CHOICE_BITS)) & _DRAW_MASK) / 2**DRAW_BITS


def _drawn(scores: Tensor, bits: Tensor) -> Tensor:
    """(B, S, 1) levels from the distributions that (B, S, Q) scores give."""
    is_passed = scores.softmax(2).cumsum(2)[..., :-1] <= _uniform(bits)
    return is_passed.sum(2, keepdim=True)


def _accepted(
    scores: Tensor, old: Tensor, neighbors: Tensor, bits: Tensor, blind_share: float
) -> Tensor:
    """The (B, S, 1) levels after an offer, given the (B, S, N) levels of the nearest neighbors."""
    levels = scores.shape[2]
    choice = (bits >> CHOICE_BITS) & _CHOICE_MASK
    new = (choice * levels) >> CHOICE_BITS
    correction: Tensor | float = 1.0
    if blind_share < 1:
        is_blind = (bits & _CHOICE_MASK) < int(blind_share * 2**CHOICE_BITS)
        picked = neighbors.gather(2, (choice * neighbors.shape[2]) >> CHOICE_BITS)
        new = new.where(is_blind, picked.where(picked < levels, old))  # padding offers nothing

        def chance_of_offer(level: Tensor) -> Tensor:
            among_neighbors = (neighbors == level).float().mean(2, keepdim=True)
            return blind_share / levels + (1 - blind_share) * among_neighbors

        correction = chance_of_offer(old) / chance_of_offer(new)
    odds = (scores.gather(2, new) - scores.gather(2, old)).exp()
    return new.where(_uniform(bits) < odds * correction, old)


def _taken(cache: Tensor, places: Tensor) -> Tensor:
    """The (B, S, N) values of a (B, n) cache at (S, N) places.

    Plain indexing is several times slower.
    """
    return cache[:, None].expand(-1, len(places), -1).gather(2, places.expand(len(cache), -1, -1))


def _row_sums(rows: Tensor, table: Tensor, weights: Tensor | None = None) -> Tensor:
    """The (..., Q) sums of the (..., N) numbered rows of an (R, Q) table, times their weights."""
    flat_weights = None if weights is None else weights.flatten(0, -2)
    sums = fn.embedding_bag(rows.flatten(0, -2), table, mode="sum", per_sample_weights=flat_weights)
    return sums.unflatten(0, rows.shape[:-1])


def _add_at(cache: Tensor, places: Tensor, changes: Tensor) -> None:
    """Add (B, S, N) changes to a (B, n) cache at (S, N) places."""
    cache.scatter_add_(1, places.flatten().expand(len(cache), -1), changes.flatten(1))
