"""The portable engine: all sites of one color are updated in one batched step."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.randomness import hashed
from texmgrf.sampling.chains import GIBBS, OBSERVE, PaddedChains, Tables
from texmgrf.sampling.coloring import color_lattice, interactions
from texmgrf.sampling.plan import CODE_MASK, LEVEL_SHIFT, Family, Plan


class TorchChains(PaddedChains):
    """In the shapes below, S is the number of sites of one color, F of families and A of arms."""

    def __init__(self, plan: Plan, state: Tensor, seed: int) -> None:
        super().__init__(plan, state, seed)
        device, levels = self.device, plan.levels
        offsets = interactions(plan.features, plan.size, plan.periodic)
        colors = color_lattice(offsets, plan.size, plan.periodic).ravel()
        order = torch.from_numpy(np.argsort(colors, kind="stable")).to(device)
        self.classes = order.split(np.unique(colors, return_counts=True)[1].tolist())
        self.step: Callable[..., None] = self.color_step
        self._pixels = self.image.flatten(1)
        accessed, planes = plan.accesses()
        self._accessed = fn.pad(accessed, (0, 0, 1, 0)).to(device)
        self._planes = fn.pad(planes, (1, 0)).to(device)
        arms = len(plan.arm_offsets)
        self._sections = [1, len(plan.pair_offsets), arms, arms, len(plan.tap_offsets)]
        self._all_levels = torch.arange(levels, device=device)
        self._pair_rows = torch.arange(len(plan.pair_offsets), device=device) * (levels + 1)
        families, places = torch.arange(len(plan.patterns)), torch.arange(plan.most_arms)
        self._cell_planes = (families * plan.plane).to(device)
        self._arm_rows = (families * (levels + 1)).repeat_interleave(plan.most_arms).to(device)
        self._bits = ((1 << places) * (places < plan.arm_counts[:, None])).flatten().to(device)
        self._bit_as_arm = plan.bit_as_arm[..., :levels].flatten(0, 1).contiguous().to(device)
        self._bit_as_origin = plan.bit_as_origin[..., :levels].flatten(0, 1).float().to(device)
        self._weights = plan.tap_weights.to(device) if plan.linears else torch.zeros(0)
        self._tap_tables = plan.tap_tables.to(device)
        self._general = [(family, *self._cliques(family)) for family in plan.general]

    def _visit(self, tables: Tables, keys: list[int], rule: int, sums: Tensor | None) -> None:
        levels = self.plan.levels
        pairs = tables.pairs[..., :levels].flatten(0, 1).contiguous()
        tables = tables._replace(single=tables.single[:levels], pairs=pairs)
        counters = torch.arange(self.state.numel(), device=self.device)
        for key in keys:
            noise = hashed(key, counters).view(len(self.image), -1)
            uniform = (noise & 0xFFFFFF) / 2**24
            proposals = None if rule == GIBBS else (noise >> 32 & 0xFFFFFF) * levels >> 24
            for sites in self.classes:
                self.step(tables, sites, uniform, proposals, rule, sums)

    def color_step(
        self,
        tables: Tables,
        sites: Tensor,
        uniform: Tensor,
        proposals: Tensor | None,
        rule: int,
        sums: Tensor | None,
    ) -> None:
        """Update the (S,) sites of one color, without reading anything back from the device."""
        plan = self.plan
        places = self._places(sites, self._accessed) + self._planes
        own, neighbors, arms, origins, taps = places.split(self._sections, 1)
        old = self._pixels[:, own].long()
        energy = tables.single.expand(len(old), len(sites), -1)
        if self.external is not None:
            energy = energy + self.external.flatten(1, 2)[:, sites, : plan.levels]
        if plan.pairs:
            energy = energy + _row_sums(self._pixels[:, neighbors] + self._pair_rows, tables.pairs)
        if plan.patterns:
            own_places = own + self._cell_planes
            cells, own_cells = self.cells[:, origins], self.cells[:, own_places]
            rows = (cells >> LEVEL_SHIFT) + self._arm_rows
            own_codes = self._codes_by_level(own_cells, arms)
            energy = energy + self._as_arm(cells, rows, tables) + tables.patterns[own_codes].sum(2)
        if plan.linears:
            energy = energy + self._as_tap(taps, old, tables.flat)
        for family, offsets, is_site in self._general:
            energy = energy + self._recomputed(family, sites, offsets, is_site, tables.flat)

        free, chances = self.free.flatten()[sites, None], (-energy).softmax(2)
        if sums is not None:
            sums.flatten(1, 2)[..., : plan.levels].index_add_(1, sites, chances * free)
        if rule == OBSERVE:
            return
        draws = uniform[:, sites, None]
        if proposals is None:
            new = (chances.cumsum(2)[..., :-1] <= draws).sum(2, keepdim=True)
        else:
            new = proposals[:, sites, None]
            new = new.where(draws < (energy.gather(2, old) - energy.gather(2, new)).exp(), old)
        new = new.where(free, old)

        self._pixels[:, own] = new.short()
        if plan.patterns:
            updated = self._bit_as_arm[rows, new].int() * self._bits
            _add_at(self.cells, origins, updated - (cells & self._bits))
            chosen = own_codes.take_along_dim(new[..., None], 3)[..., 0]
            self.cells[:, own_places] = (chosen | new << LEVEL_SHIFT).int()
        if plan.linears:
            _add_at(self.responses, taps, (new - old) * self._weights)

    def _places(self, sites: Tensor, offsets: Tensor) -> Tensor:
        """(S,) sites and (N, 2) offsets -> (S, N) places in the stored lattice."""
        (height, width), (pad_y, pad_x) = self.plan.size, self.plan.padding
        y, x = (sites // width)[:, None] + offsets[:, 0], (sites % width)[:, None] + offsets[:, 1]
        if self.plan.periodic:
            return y % height * width + x % width
        return y * self.plan.stride + x + (pad_y * self.plan.stride + pad_x)

    def _as_arm(self, cells: Tensor, rows: Tensor, tables: Tables) -> Tensor:
        """(B, S, Q) energies of the patterns in which the site decides one bit."""
        codes = cells & CODE_MASK
        rise = tables.patterns[codes | self._bits] - tables.patterns[codes & ~self._bits]
        return _row_sums(rows, self._bit_as_arm, rise)

    def _codes_by_level(self, own_cells: Tensor, arms: Tensor) -> Tensor:
        """(B, S, F, Q) entries of the patterns of which the site is the origin."""
        shape = (*own_cells.shape, self.plan.most_arms)
        rows = (self._pixels[:, arms] + self._arm_rows).view(shape)
        bits = self._bits.float().view(shape[2:]).expand(shape)
        starts = own_cells & (CODE_MASK & -(1 << self.plan.most_arms))
        return _row_sums(rows, self._bit_as_origin, bits).long() + starts[..., None]

    def _as_tap(self, taps: Tensor, old: Tensor, potentials: Tensor) -> Tensor:
        """(B, S, Q) energies of the linear families."""
        change = (self._all_levels - old)[:, :, None] * self._weights[:, None]
        positions = (self.responses[:, taps, None] + change).clamp(min=0)
        bins = positions.minimum(self._tap_tables[:, 2:]).long()
        return potentials[bins + self._tap_tables[:, 1:2]].sum(2)

    def _cliques(self, family: Family) -> tuple[Tensor, Tensor]:
        """(order, cliques, 2) offsets of the cliques around a site, and which are the site."""
        sites = torch.tensor(family.feature.sites)
        size = torch.tensor(self.plan.size)
        roles = (sites % size).unique(dim=0) if self.plan.periodic else sites
        offsets = sites[:, None] - roles
        is_site = ((offsets % size if self.plan.periodic else offsets) == 0).all(2)
        return offsets.to(self.device), is_site.to(self.device)

    def _recomputed(
        self, family: Family, sites: Tensor, offsets: Tensor, is_site: Tensor, potentials: Tensor
    ) -> Tensor:
        """(B, S, Q) energies of any family, from binning each clique again for each level."""
        pixels = self._pixels[:, self._places(sites, offsets.flatten(0, 1))].long()
        pixels = pixels.unflatten(2, is_site.shape)[..., None]
        exists = (pixels < self.plan.levels).all(2)
        tried = self._all_levels.where(is_site[..., None], pixels.clamp(max=self.plan.levels - 1))
        bins = family.feature.bin(tried.unbind(2)).long()
        return (potentials[bins + family.start] * exists).sum(2)


def _row_sums(rows: Tensor, table: Tensor, weights: Tensor | None = None) -> Tensor:
    """(..., N) rows of an (R, Q) table -> (..., Q) weighted sums."""
    flat = None if weights is None else weights.flatten(0, -2)
    sums = fn.embedding_bag(rows.flatten(0, -2), table, mode="sum", per_sample_weights=flat)
    return sums.unflatten(0, rows.shape[:-1])


def _add_at(cache: Tensor, places: Tensor, changes: Tensor) -> None:
    cache.scatter_add_(1, places.flatten().expand(len(cache), -1), changes.flatten(1).to(cache))
