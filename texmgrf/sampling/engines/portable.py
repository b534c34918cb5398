"""The portable engine: all sites of one color are updated in one batched step."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.sampling.chains import GIBBS, OBSERVE, PaddedChains, Tables
from texmgrf.sampling.coloring import sites_by_color
from texmgrf.sampling.plan import CODE_MASK, LEVEL_SHIFT, Family, Plan, looked_up
from texmgrf.support.randomness import hashed


class Color(NamedTuple):
    """What a step needs of its S sites, each a slice of a tensor made once for all colors."""

    sites: Tensor  # (S,) numbers in reading order
    coordinates: Tensor  # (S, 1) places, or on a torus (S, 1, 2) rows and columns
    start: Tensor  # (B, S, Q) log-weights of single sites
    draws: Tensor  # (B, S, 1) uniform
    proposals: Tensor | None  # (B, S, 1) levels, for Metropolis
    free: Tensor | None  # (S, 1)


class TorchChains(PaddedChains):
    """In the shapes below, S is the number of sites of one color, F of families and A of arms.

    On a GPU the time goes into launching operations, so a step has as few as it can. Its tables
    are negated, and their sums are log-weights.
    """

    def __init__(self, plan: Plan, state: Tensor, seed: int) -> None:
        super().__init__(plan, state, seed)
        device, levels = self.device, plan.levels
        order, self._counts = sites_by_color(plan.features, plan.size, plan.periodic)
        self._order = torch.from_numpy(order).to(device)
        self.step: Callable[..., None] = self.color_step
        self._pixels = self.image.flatten(1)
        self._size = torch.tensor(plan.size, device=device)
        accessed, planes = plan.accesses()
        self._accessed = fn.pad(accessed, (0, 0, 1, 0)).to(device)
        self._planes = fn.pad(planes, (1, 0)).to(device)
        self._steps = self._accessed[:, 0] * plan.stride + self._accessed[:, 1] + self._planes
        arms, neighbors = len(plan.arm_offsets), len(plan.pair_offsets)
        self._sections = [1 + neighbors + arms, arms, len(plan.tap_offsets)]
        self._all_levels = torch.arange(levels, device=device)

        families, places = torch.arange(len(plan.patterns)), torch.arange(plan.most_arms)
        arm_rows = (families * (levels + 1)).repeat_interleave(plan.most_arms)
        first_rows = [arm_rows.new_zeros(1), torch.arange(neighbors) * (levels + 1), arm_rows]
        self._first_rows = torch.cat(first_rows).to(device)
        self._arm_rows = arm_rows.int().to(device)
        self._cell_planes = (families * plan.plane).to(device)
        bits = ((1 << places) * (places < plan.arm_counts[:, None])).flatten().int()
        self._bits, self._other_bits = bits.to(device), (CODE_MASK ^ bits).to(device)
        # Not worked out in the step, where torch.compile would make the shift a float.
        self._start_bits = CODE_MASK & -(1 << plan.most_arms)
        self._bit_as_arm = plan.bit_as_arm[..., :levels].flatten(0, 1).contiguous().to(device)
        self._is_set_by_arm = self._bit_as_arm.int().flatten()
        self._bit_as_origin = plan.bit_as_origin[..., :levels].flatten(0, 1).float().to(device)
        self._bit_weights = self._bits.float().view(len(families), len(places))

        taps = plan.tap_tables.T.contiguous().to(device)
        self._tap_starts, self._last_bins, self._shifts = taps[1:4, :, None]
        self._weights = taps[4]
        self._general = [(family, *self._cliques(family)) for family in plan.general]

    def _visit(self, tables: Tables, keys: list[int], rule: int, sums: Tensor | None) -> None:
        levels, order, area = self.plan.levels, self._order, len(self._order)
        tables = Tables(*(-table for table in tables))
        tables = tables._replace(pairs=tables.pairs[..., :levels].flatten(0, 1).contiguous())
        start = tables.single[:levels].expand(len(self.image), area, -1)
        if self.external is not None:
            start = start - self.external.flatten(1, 2)[:, order, :levels]
        free = None if self.is_all_free else self.free.flatten()[order, None]
        fixed = self._split(order, 0), self._split(self._coordinates(), 0), self._split(start, 1)
        counters = order + area * torch.arange(len(self.image), device=self.device)[:, None]
        for key in keys:
            noise = hashed(key, counters)[..., None]
            draws = self._split((noise & 0xFFFFFF) / 2**24, 1)
            proposals = None if rule == GIBBS else (noise >> 32 & 0xFFFFFF) * levels >> 24
            for color in map(Color, *fixed, draws, self._split(proposals, 1), self._split(free, 0)):
                self.step(tables, color, rule, sums)

    def _split(self, by_site: Tensor | None, axis: int) -> list[Any]:
        if by_site is None:
            return [None] * len(self._counts)
        return list(by_site.split(self._counts, axis))

    def _coordinates(self) -> Tensor:
        (pad_y, pad_x), width = self.plan.padding, self.plan.size[1]
        y, x = self._order[:, None] // width, self._order[:, None] % width
        if self.plan.periodic:
            return torch.stack([y, x], 2)
        return (y + pad_y) * self.plan.stride + x + pad_x

    def color_step(self, tables: Tables, color: Color, rule: int, sums: Tensor | None) -> None:
        """Update the sites of one color, without reading anything back from the device."""
        plan = self.plan
        if plan.periodic:
            places = self._places(color, self._accessed) + self._planes
        else:
            places = color.coordinates + self._steps
        near, origins, taps = places.split(self._sections, 1)
        rows = _taken(self._pixels, near) + self._first_rows
        old, neighbors, arms = rows.split([1, len(plan.pair_offsets), len(plan.arm_offsets)], 2)
        scores = color.start
        if plan.pairs:
            scores = scores + _row_sums(neighbors, tables.pairs)
        if plan.patterns:
            own_places = near[:, :1] + self._cell_planes
            cells = _taken(self.cells, origins)
            origin_rows = (cells >> LEVEL_SHIFT) + self._arm_rows
            own_codes = self._codes_by_level(_taken(self.cells, own_places), arms)
            as_origin = looked_up(tables.patterns, own_codes).sum(2)
            scores = scores + self._as_arm(cells, origin_rows, tables.patterns) + as_origin
        if plan.linears:
            scores = scores + self._as_tap(taps, old, tables.flat)
        for family, offsets, is_site in self._general:
            scores = scores + self._recomputed(family, color, offsets, is_site, tables.flat)

        if sums is not None:
            chances = scores.softmax(2) if color.free is None else scores.softmax(2) * color.free
            sums.flatten(1, 2)[..., : plan.levels].index_add_(1, color.sites, chances)
        if rule == OBSERVE:
            return
        new = _drawn(scores, old, color)
        self._pixels.index_copy_(1, near[:, 0], new[..., 0].short())
        if plan.patterns:
            is_set = looked_up(self._is_set_by_arm, new.int().add(origin_rows, alpha=plan.levels))
            _add_at(self.cells, origins, is_set * self._bits - (cells & self._bits))
            chosen = own_codes.gather(3, new[..., None].expand(*own_codes.shape[:3], 1))[..., 0]
            own_cells = chosen.add(new, alpha=1 << LEVEL_SHIFT).int()
            self.cells.index_copy_(1, own_places.flatten(), own_cells.flatten(1))
        if plan.linears:
            _add_at(self.responses, taps, (new - old) * self._weights)

    def _places(self, color: Color, offsets: Tensor) -> Tensor:
        """(N, 2) offsets -> (S, N) places in the stored lattice."""
        if self.plan.periodic:
            y, x = ((color.coordinates + offsets) % self._size).unbind(2)
            return x.add(y, alpha=self.plan.stride)
        return color.coordinates + offsets[:, 1].add(offsets[:, 0], alpha=self.plan.stride)

    def _as_arm(self, cells: Tensor, rows: Tensor, table: Tensor) -> Tensor:
        """(B, S, Q) terms of the patterns in which the site decides one bit."""
        codes = cells & self._other_bits
        rise = looked_up(table, codes | self._bits) - looked_up(table, codes)
        return _row_sums(rows, self._bit_as_arm, rise)

    def _codes_by_level(self, own_cells: Tensor, arms: Tensor) -> Tensor:
        """(B, S, F, Q) entries of the patterns of which the site is the origin."""
        rows = arms.unflatten(2, self._bit_weights.shape)
        starts = own_cells & self._start_bits
        codes = _row_sums(rows, self._bit_as_origin, self._bit_weights.expand(rows.shape))
        return codes.int() + starts[..., None]

    def _as_tap(self, taps: Tensor, old: Tensor, table: Tensor) -> Tensor:
        """(B, S, Q) terms of the linear families."""
        present, changes = _taken(self.responses, taps)[..., None], self._all_levels - old
        positions = (present + changes[:, :, None] * self._weights[:, None]) >> self._shifts
        bins = positions.clamp(min=0).minimum(self._last_bins)
        return looked_up(table, bins + self._tap_starts).sum(2)

    def _cliques(self, family: Family) -> tuple[Tensor, Tensor]:
        """(order, cliques, 2) offsets of the cliques around a site, and which are the site."""
        sites = torch.tensor(family.feature.sites)
        size = torch.tensor(self.plan.size)
        roles = (sites % size).unique(dim=0) if self.plan.periodic else sites
        offsets = sites[:, None] - roles
        is_site = ((offsets % size if self.plan.periodic else offsets) == 0).all(2)
        return offsets.to(self.device), is_site.to(self.device)

    def _recomputed(
        self, family: Family, color: Color, offsets: Tensor, is_site: Tensor, potentials: Tensor
    ) -> Tensor:
        """(B, S, Q) terms of any family, from binning each clique again for each level."""
        pixels = _taken(self._pixels, self._places(color, offsets.flatten(0, 1))).long()
        pixels = pixels.unflatten(2, is_site.shape)[..., None]
        exists = (pixels < self.plan.levels).all(2)
        tried = self._all_levels.where(is_site[..., None], pixels.clamp(max=self.plan.levels - 1))
        bins = family.feature.bin(tried.unbind(2)).long()
        return (potentials[bins + family.start] * exists).sum(2)


def _drawn(scores: Tensor, old: Tensor, color: Color) -> Tensor:
    """(B, S, Q) log-weights and (B, S, 1) levels -> new levels."""
    if color.proposals is None:
        new = (scores.softmax(2).cumsum(2)[..., :-1] <= color.draws).sum(2, keepdim=True)
    else:
        ratio = (scores.gather(2, color.proposals) - scores.gather(2, old)).exp()
        new = color.proposals.where(color.draws < ratio, old)
    return new if color.free is None else new.where(color.free, old)


def _taken(cache: Tensor, places: Tensor) -> Tensor:
    """(B, n) values and (S, N) places -> (B, S, N). Plain indexing is several times slower."""
    return cache[:, None].expand(-1, len(places), -1).gather(2, places.expand(len(cache), -1, -1))


def _row_sums(rows: Tensor, table: Tensor, weights: Tensor | None = None) -> Tensor:
    """(..., N) rows of an (R, Q) table -> (..., Q) weighted sums."""
    flat = None if weights is None else weights.flatten(0, -2)
    sums = fn.embedding_bag(rows.flatten(0, -2), table, mode="sum", per_sample_weights=flat)
    return sums.unflatten(0, rows.shape[:-1])


def _add_at(cache: Tensor, places: Tensor, changes: Tensor) -> None:
    cache.scatter_add_(1, places.flatten().expand(len(cache), -1), changes.flatten(1))
