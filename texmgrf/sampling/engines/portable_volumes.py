"""The portable engine for volumes, in plain torch: the sites of one color are updated together.

In the shapes here, S is the number of sites that are taken at once, N that of the other sites that
an update reads, and R that of a site's roles.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from texmgrf.sampling.coloring import color_lattice, grouped_by_color
from texmgrf.sampling.volume_chains import CHOICE_BITS, DRAW_BITS, VolumeChains
from texmgrf.sampling.volume_plan import VolumePlan
from texmgrf.support.indexing import looked_up
from texmgrf.support.randomness import hashed

_MOST_TERMS = 2**22  # of the codes of all sites that are taken at once
_CHOICE_MASK = (1 << CHOICE_BITS) - 1
_DRAW_MASK = (1 << DRAW_BITS) - 1


class TorchVolumeChains(VolumeChains):
    """Volumes that run on any device."""

    def __init__(self, plan: VolumePlan, state: Tensor, seed: int) -> None:
        super().__init__(plan, state, seed)
        self._voxels = state.to(torch.uint8).reshape(len(state), -1).clone()
        shifts = tuple(map(tuple, plan.interactions().tolist()))
        self._shifts = self._tensor(shifts).view(-1, 3)
        self._neighbors = self._tensor([shifts.index(shift) for shift in plan.neighbors])
        self._starts = self._tensor([role.start for role in plan.roles])
        self._own_weights = self._tensor([role.own_weight for role in plan.roles])

        # Each role's other sites, padded to one length by sites that have no weight.
        most_others = max(len(role.others) for role in plan.roles)
        members = []
        weights = []
        for role in plan.roles:
            padding = [0] * (most_others - len(role.others))
            members.append([shifts.index(shift) for shift in role.others] + padding)
            weights.append([*role.others.values(), *padding])
        self._members = self._tensor(members)
        self._weights = self._tensor(weights)

        order, color_sizes = grouped_by_color(color_lattice(shifts, plan.size, periodic=True))
        self._colors = torch.from_numpy(order).to(self.device).split(color_sizes)
        terms_a_site = len(state) * len(plan.roles) * max(most_others, plan.levels)
        self._sites_at_once = max(_MOST_TERMS // terms_a_site, 1)

    def _tensor(self, integers: object) -> Tensor:
        return torch.tensor(integers, dtype=torch.long, device=self.device)

    @property
    def _volumes(self) -> Tensor:
        return self._voxels.view(-1, *self.plan.size)

    def _independent_sites(self) -> Iterator[Tensor]:
        """All sites' numbers in reading order, (S,) at a time, of which no two interact."""
        for color in self._colors:
            yield from color.split(self._sites_at_once)

    def _levels_around(self, sites: Tensor) -> Tensor:
        """The (B, S, N) levels that the updates of (S,) sites read."""
        depth, height, width = self.plan.size
        dz, dy, dx = self._shifts.unbind(1)
        z = (sites[:, None] // (height * width) + dz) % depth
        y = (sites[:, None] // width + dy) % height
        x = (sites[:, None] + dx) % width
        return self._voxels[:, (z * height + y) * width + x].long()

    def _entries_at_level_zero(self, around: Tensor) -> Tensor:
        """The (B, S, R) entries of the sites' cliques, if each site itself had the level 0."""
        return self._starts + (around[:, :, self._members] * self._weights).sum(3)

    def _sweep(self, table: Tensor, key: int, blind_share: float | None) -> None:
        chains, volume = self._voxels.shape
        first_counters = volume * torch.arange(chains, device=self.device)[:, None]
        all_levels = torch.arange(self.plan.levels, device=self.device)
        for sites in self._independent_sites():
            around = self._levels_around(sites)
            entries = self._entries_at_level_zero(around)
            by_level = entries[:, :, None] + all_levels[:, None] * self._own_weights
            energies = looked_up(table, by_level).sum(3)
            if self.external is not None:
                energies += self.external[sites]

            old = self._voxels[:, sites, None].long()
            bits = hashed(key, first_counters + sites)[..., None]
            if blind_share is None:
                is_passed = (-energies).softmax(2).cumsum(2)[..., :-1] <= _uniform(bits)
                new = is_passed.sum(2, keepdim=True)
            else:
                new = _accepted(energies, old, around[:, :, self._neighbors], bits, blind_share)
            if self.free is not None:
                new = new.where(self.free[sites, None], old)
            self._voxels[:, sites] = new[..., 0].to(torch.uint8)

    def _code_counts(self) -> Tensor:
        counts = torch.zeros_like(self._entries)
        for sites in self._independent_sites():
            own_terms = self._voxels[:, sites, None].long() * self._own_weights
            entries = self._entries_at_level_zero(self._levels_around(sites)) + own_terms
            counts.index_add_(0, entries.flatten(), torch.ones_like(entries).flatten())
        return counts // self.plan.repeats.to(self.device)


def _uniform(bits: Tensor) -> Tensor:
    return ((bits >> (2 * CHOICE_BITS)) & _DRAW_MASK) / 2**DRAW_BITS


def _accepted(
    energies: Tensor, old: Tensor, neighbors: Tensor, bits: Tensor, blind_share: float
) -> Tensor:
    """The (B, S, 1) levels after a proposal, given (B, S, Q) energies and the neighbors' levels."""
    levels = energies.shape[2]
    is_blind = (bits & _CHOICE_MASK) < int(blind_share * 2**CHOICE_BITS)
    choice = (bits >> CHOICE_BITS) & _CHOICE_MASK
    any_level = (choice * levels) >> CHOICE_BITS
    neighbors_level = neighbors.gather(2, (choice * neighbors.shape[2]) >> CHOICE_BITS)
    new = any_level.where(is_blind, neighbors_level)

    def proposal_chance(level: Tensor) -> Tensor:
        among_neighbors = (neighbors == level).float().mean(2, keepdim=True)
        return blind_share / levels + (1 - blind_share) * among_neighbors

    odds = (energies.gather(2, old) - energies.gather(2, new)).exp()
    return new.where(_uniform(bits) * proposal_chance(new) < odds * proposal_chance(old), old)
