"""The portable engine, in plain torch: all sites of one color are updated in one batched step.

On a GPU the time goes into launching operations, so a step has as few as it can. It reads nothing
back from the device, and `torch.compile` takes it without graph breaks.

In the shapes here, S is the number of sites of one color, F the number of pattern families, and A
the most arms that one has. A place is an index into the flattened image or into a flattened cache.
The tables are negated, so that their sums, called scores, are log-weights.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.sampling.chains import GIBBS, OBSERVE, PaddedChains, Tables
from texmgrf.sampling.coloring import sites_by_color
from texmgrf.sampling.plan import CODE_MASK, LEVEL_SHIFT, Family, Plan
from texmgrf.support.indexing import looked_up
from texmgrf.support.randomness import hashed

# A site's 64 random bits give its draw from their low half, and its proposal from their high half.
_DRAW_BITS = 24  # as many as a float32 holds exactly
_DRAW_MASK = (1 << _DRAW_BITS) - 1
_HALF_BITS = 32


class Color(NamedTuple):
    """What a step needs of its S sites, each a slice of a tensor made once for all colors."""

    sites: Tensor  # (S,) numbers in reading order
    coordinates: Tensor  # (S, 1) places, or on a torus (S, 1, 2) rows and columns
    single_scores: Tensor  # (B, S, Q) the terms that depend on no other site
    draws: Tensor  # (B, S, 1) uniform in [0, 1)
    proposals: Tensor | None  # (B, S, 1) levels, for Metropolis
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
    offsets: Tensor  # (order, cliques, 2) from the site to each pixel of each clique
    is_site: Tensor  # (order, cliques) whether that pixel is the site itself


class TorchChains(PaddedChains):
    """Chains that run on any device, with any feature.

    Attributes:
        step: What updates the sites of one color: `color_step`, or a compiled version of it.
    """

    def __init__(self, plan: Plan, state: Tensor, seed: int) -> None:
        super().__init__(plan, state, seed)
        self.step: Callable[[Tables, Color, int, Tensor | None], None] = self.color_step
        order, self._color_sizes = sites_by_color(plan.features, plan.size, plan.periodic)
        self._order = torch.from_numpy(order).to(self.device)
        self._pixels = self.image.flatten(1)
        self._size = torch.tensor(plan.size, device=self.device)
        self._all_levels = torch.arange(plan.levels, device=self.device)
        self._prepare_accesses()
        self._prepare_rows()
        self._prepare_patterns()
        self._prepare_taps()
        self._general = [self._cliques_around_a_site(family) for family in plan.general]

    def _prepare_accesses(self) -> None:
        """List all that an update reads: the site itself, and then the plan's accesses."""
        plan = self.plan
        offsets, plane_starts = plan.accesses()
        self._access_offsets = fn.pad(offsets, (0, 0, 1, 0)).to(self.device)
        self._plane_starts = fn.pad(plane_starts, (1, 0)).to(self.device)
        dy, dx = self._access_offsets.unbind(1)
        self._access_steps = dy * plan.stride + dx + self._plane_starts
        arms = len(plan.arm_offsets)
        # The pixels are the site, its pair neighbors and its arms. Cells and responses follow.
        self._pixel_sections = [1, len(plan.pair_offsets), arms]
        self._access_sections = [sum(self._pixel_sections), arms, len(plan.tap_offsets)]

    def _prepare_rows(self) -> None:
        """Find, for each pixel that is read, the first of the Q + 1 rows that its level selects."""
        plan = self.plan
        block = plan.levels + 1
        pair_rows = torch.arange(len(plan.pair_offsets)) * block
        arm_rows = (torch.arange(len(plan.patterns)) * block).repeat_interleave(plan.most_arms)
        own_row = arm_rows.new_zeros(1)  # the site's own level is wanted as it is
        self._first_rows = torch.cat([own_row, pair_rows, arm_rows]).to(self.device)
        self._first_arm_rows = arm_rows.int().to(self.device)

    def _prepare_patterns(self) -> None:
        plan = self.plan
        device = self.device
        families = len(plan.patterns)
        self._cell_plane_starts = (torch.arange(families) * plan.plane).to(device)

        # The bit of each arm in its family's code, or 0 where a family has fewer than A arms.
        arms = torch.arange(plan.most_arms)
        has_arm = arms < plan.arm_counts[:, None]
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
        _, starts, last_bins, shifts, weights = self.plan.tap_tables.T.contiguous().to(self.device)
        self._tap_starts = starts[:, None]
        self._tap_last_bins = last_bins[:, None]
        self._tap_shifts = shifts[:, None]
        self._tap_weights = weights

    def _cliques_around_a_site(self, family: Family) -> _GeneralCliques:
        sites = torch.tensor(family.feature.sites)
        if self.plan.periodic:
            # On a small torus a clique can hold a site twice, and must still count once.
            size = torch.tensor(self.plan.size)
            offsets = sites[:, None] - (sites % size).unique(dim=0)
            is_site = (offsets % size == 0).all(2)
        else:
            offsets = sites[:, None] - sites
            is_site = (offsets == 0).all(2)
        return _GeneralCliques(family, offsets.to(self.device), is_site.to(self.device))

    def _visit(self, tables: Tables, keys: list[int], rule: int, sums: Tensor | None) -> None:
        levels = self.plan.levels
        tables = Tables(*(-table for table in tables))
        tables = tables._replace(pairs=tables.pairs[..., :levels].flatten(0, 1).contiguous())
        sites = self._by_color(self._order, 0)
        coordinates = self._by_color(self._coordinates(), 0)
        single_scores = self._by_color(self._single_scores(tables), 1)
        nothing = [None] * len(sites)
        free: Sequence[Tensor | None] = nothing
        if not self.is_all_free:
            free = self._by_color(self.free.flatten(1)[:, self._order, None], 1)
        chain_numbers = torch.arange(len(self.image), device=self.device)[:, None]
        counters = self._order + len(self._order) * chain_numbers
        for key in keys:
            noise = hashed(key, counters)[..., None]
            draws = self._by_color(_uniform(noise), 1)
            proposals: Sequence[Tensor | None] = nothing
            if rule != GIBBS:
                proposals = self._by_color(_proposals(noise, levels), 1)
            for color in map(Color, sites, coordinates, single_scores, draws, proposals, free):
                self.step(tables, color, rule, sums)

    def _by_color(self, by_site: Tensor, axis: int) -> Sequence[Tensor]:
        """Split a tensor whose `axis` runs over all sites, sorted by color."""
        return by_site.split(self._color_sizes, axis)

    def _coordinates(self) -> Tensor:
        """`Color.coordinates` for all sites, sorted by color."""
        width = self.plan.size[1]
        y = self._order[:, None] // width
        x = self._order[:, None] % width
        if self.plan.periodic:
            return torch.stack([y, x], 2)
        pad_y, pad_x = self.plan.padding
        return (y + pad_y) * self.plan.stride + x + pad_x

    def _single_scores(self, tables: Tables) -> Tensor:
        """`Color.single_scores` for all sites, sorted by color."""
        levels = self.plan.levels
        scores = tables.single[:levels].expand(len(self.image), len(self._order), -1)
        if self.external is None:
            return scores
        return scores - self.external.flatten(1, 2)[:, self._order, :levels]

    def color_step(self, tables: Tables, color: Color, rule: int, sums: Tensor | None) -> None:
        """Apply `rule` at the sites of one color, and add their conditionals to `sums`, if any."""
        plan = self.plan
        places = self._accessed_places(color)
        pixel_places, origin_places, tap_places = places.split(self._access_sections, 1)
        rows = _taken(self._pixels, pixel_places) + self._first_rows
        old, neighbor_rows, arm_rows = rows.split(self._pixel_sections, 2)

        scores = color.single_scores
        if plan.pairs:
            scores = scores + _row_sums(neighbor_rows, tables.pairs)
        if plan.patterns:
            patterns = self._read_patterns(pixel_places[:, :1], origin_places, arm_rows)
            as_origin = looked_up(tables.patterns, patterns.own_codes).sum(2)
            scores = scores + self._scores_as_arm(patterns, tables.patterns) + as_origin
        if plan.linears:
            scores = scores + self._scores_as_tap(tap_places, old, tables.flat)
        for cliques in self._general:
            scores = scores + self._general_scores(cliques, color, tables.flat)
        if self.is_tempered:
            scores = scores * self.coldness[:, None, None]

        if sums is not None:
            _add_conditionals(sums.flatten(1, 2)[..., : plan.levels], scores, color)
        if rule == OBSERVE:
            return
        new = _drawn(scores, old, color)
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
        if self.plan.periodic:
            return self._places(color, self._access_offsets) + self._plane_starts
        return color.coordinates + self._access_steps

    def _places(self, color: Color, offsets: Tensor) -> Tensor:
        """The (S, N) places in the stored lattice that lie at (N, 2) offsets from each site."""
        if self.plan.periodic:
            y, x = ((color.coordinates + offsets) % self._size).unbind(2)
            return x.add(y, alpha=self.plan.stride)
        return color.coordinates + offsets[:, 1].add(offsets[:, 0], alpha=self.plan.stride)

    def _read_patterns(
        self, site_places: Tensor, origin_places: Tensor, arm_rows: Tensor
    ) -> _PatternCliques:
        origin_cells = _taken(self.cells, origin_places)
        origin_rows = (origin_cells >> LEVEL_SHIFT) + self._first_arm_rows
        own_places = site_places + self._cell_plane_starts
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

    def _general_scores(self, cliques: _GeneralCliques, color: Color, table: Tensor) -> Tensor:
        """The (B, S, Q) terms of any family, from binning each clique again for each level."""
        family, offsets, is_site = cliques
        levels = self.plan.levels
        pixels = _taken(self._pixels, self._places(color, offsets.flatten(0, 1))).long()
        pixels = pixels.unflatten(2, is_site.shape)[..., None]  # (B, S, order, cliques, 1)
        exists = (pixels < levels).all(2)  # a clique that reaches into the padding does not
        tried = self._all_levels.where(is_site[..., None], pixels.clamp(max=levels - 1))
        bins = family.feature.bin(tried.unbind(2)).long()
        return (table[bins + family.start] * exists).sum(2)


def _uniform(noise: Tensor) -> Tensor:
    return (noise & _DRAW_MASK) / 2**_DRAW_BITS


def _proposals(noise: Tensor, levels: int) -> Tensor:
    """Levels drawn evenly from 0..levels-1."""
    return (((noise >> _HALF_BITS) & _DRAW_MASK) * levels) >> _DRAW_BITS


def _add_conditionals(sums: Tensor, scores: Tensor, color: Color) -> None:
    """Add the distributions that (B, S, Q) scores give the free sites to (B, H * W, Q) sums."""
    chances = scores.softmax(2)
    if color.free is not None:
        chances = chances * color.free
    sums.index_add_(1, color.sites, chances)


def _drawn(scores: Tensor, old: Tensor, color: Color) -> Tensor:
    """The (B, S, 1) levels that follow `old`: by Gibbs, or by Metropolis if there are proposals."""
    if color.proposals is None:
        is_passed = scores.softmax(2).cumsum(2)[..., :-1] <= color.draws
        new = is_passed.sum(2, keepdim=True)
    else:
        acceptance = (scores.gather(2, color.proposals) - scores.gather(2, old)).exp()
        new = color.proposals.where(color.draws < acceptance, old)
    return new if color.free is None else new.where(color.free, old)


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
