"""The Python side of the Triton engine: it lays out the tensors and launches the kernels.

A call takes a few launches however many sweeps it has, and reads nothing back from the device.
"""

from functools import cached_property

import numpy as np
import torch
import triton
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.sampling.chains import (
    METROPOLIS,
    NEIGHBOR,
    OBSERVE,
    UPDATES,
    ZEROS,
    Chains,
    Tables,
    blind_share,
)
from texmgrf.sampling.engines.triton import blocks, cliques, sweep
from texmgrf.sampling.engines.triton.counter import ORIGINS_A_PROGRAM, TritonCounter, level_type
from texmgrf.sampling.engines.triton.launching import block_size
from texmgrf.sampling.engines.triton.records import family_records, general_records
from texmgrf.sampling.engines.triton.sites import Arrays
from texmgrf.sampling.engines.triton.storage import Strips, Torus
from texmgrf.sampling.engines.triton.tiling import tiling_for
from texmgrf.support.devices import current, sent
from texmgrf.support.randomness import SweepKeys
from texmgrf.support.troubles import fault_of

_ALIGNMENT = 4  # floats: a kernel is compiled anew for a table that does not start at 16 bytes
_TURNS_AT_HAND = 2  # programs for the next color find their sites while they wait for this one
_MOST_SWEEPS_A_LAUNCH = 64

_faults: dict[tuple[torch.device, sweep.Variant, torch.dtype], str | None] = {}


class TritonChains(Chains):
    """Chains on a GPU. If the plan is all tables, they keep their counts up to date as they go."""

    can_replay = True

    def _prepare(self) -> None:
        plan = self.plan
        device = self.device
        kind = Torus if plan.lattice.periodic else Strips
        self._storage = storage = kind(plan, self.count, device)
        self._tiling = tiling = tiling_for(plan, storage.widest, device)
        storage.lay_out(tiling.offers)
        self._blocks = blocks.term_blocks(plan, storage, tiling.shape.terms, device)
        self._general = general_records(plan, device)
        cached = plan.patterns + plan.linears
        self._cached = family_records(
            [x.feature for x in cached], [x.plane for x in cached], device
        )
        self._prepare_entries()
        self._prepare_arrays()
        self._keys = SweepKeys(device)
        self._progress = torch.zeros(sweep.DONE + 1, dtype=torch.int32, device=device)
        # A launch cannot be interrupted, and a GPU that drives a display ends one that is too long.
        sites = self.count * plan.lattice.sites
        self._most_sites_a_visit = min(2**26, _MOST_SWEEPS_A_LAUNCH * sites)

    def _prepare_entries(self) -> None:
        """Join the entries of the pairs, the patterns and the codes, to gather all at once."""
        plan = self.plan
        groups = [blocks.row_entries(plan), plan.pattern_entries, plan.code_entries]
        spares = [
            np.full(_ALIGNMENT - len(group) % _ALIGNMENT, plan.total_bins) for group in groups
        ]
        groups = [np.concatenate(pieces) for pieces in zip(groups, spares, strict=True)]
        self._table_sizes = [len(group) for group in groups]
        self._all_entries = sent(np.concatenate(groups), self.device)
        self._code_entries = self._all_entries[-len(groups[-1]) :][: len(plan.code_entries)]

    def _prepare_arrays(self) -> None:
        plan = self.plan
        places = self._storage.places

        def empty(length: int, dtype: torch.dtype) -> Tensor:
            return torch.empty(max(length, 1), dtype=dtype, device=self.device)

        # The level Q follows the image, where the number of a place of padding, -1, finds it.
        self._image = empty(self.count * plan.lattice.sites + 1, level_type(plan.levels))
        self._image[-1:].fill_(plan.levels)
        self._counted_codes = len(plan.code_entries) if plan.is_all_tables else 0
        no_floats = empty(0, torch.float32)
        self._arrays = Arrays(
            numbers=self._storage.numbers,
            image=self._image,
            pixels=self._image if plan.lattice.periodic else empty(places, self._image.dtype),
            cells=empty(len(plan.patterns) * places, torch.int32),
            responses=empty(len(plan.linears) * places, torch.long),
            free=empty(0, torch.uint8),
            coldness=no_floats,
            external=no_floats,
            sums=no_floats,
            queues=empty(self._tiling.programs * self._tiling.most_offers, torch.int32),
            changes=empty(sweep.COPIES * self._counted_codes, torch.int32),
        )

    def _load(self, volumes: Tensor, seed: int) -> None:
        self._keys.begin(seed)
        self._volumes.copy_(volumes)
        if not self.plan.lattice.periodic:
            self._arrays.pixels.copy_(self._image[self._storage.numbers.flatten()])
        if self.plan.patterns or self.plan.linears:
            self._fill_caches()
        if self.plan.is_all_tables:
            self._first_counts: Tensor | None = None
            self._arrays.changes.zero_()

    def _fill_caches(self) -> None:
        plan = self.plan
        places = self._storage.places
        block = block_size(places, ORIGINS_A_PROGRAM)
        grid = (triton.cdiv(places, block), len(plan.patterns) + len(plan.linears))
        with current(self.device):
            cliques.fill_caches[grid](
                self._image,
                self._storage.numbers,
                self._cached.numbers,
                self._cached.starts,
                self._arrays.cells,
                self._arrays.responses,
                places,
                len(plan.patterns),
                plan.most_arms,
                *cliques.Box(*plan.lattice.sides, plan.levels),
                plan.lattice.periodic,
                block,
            )

    @cached_property
    def _volumes(self) -> Tensor:
        return self._image[:-1].view(self.count, *self.plan.lattice.sides)

    @cached_property
    def _counter(self) -> TritonCounter:
        return TritonCounter(self.plan.features, self.plan.planes, self.device)

    def frequencies(self) -> Tensor:
        if not self.plan.is_all_tables:
            return super().frequencies()
        changes = self._arrays.changes.view(sweep.COPIES, -1).sum(0, dtype=torch.int32)
        if self._first_counts is None:  # chains that are only swept are never counted
            present = self._counter.counts(self._volumes, periodic=True).sum(0)
            self._first_counts = present.index_add(0, self._code_entries, -changes.long())
        counts = self._first_counts.index_add(0, self._code_entries, changes.long())
        return self.bins.normalized(counts.float())

    def _tables(self, potentials: Tensor) -> Tables:
        """The singles' rows are among the pairs'."""
        flat = fn.pad(potentials.detach().to(self.device, torch.float32), (0, ZEROS))
        rows, patterns, codes = flat.take(self._all_entries).split(self._table_sizes)
        return Tables(flat, rows, rows, patterns, codes)

    def fault(self, update: str) -> str | None:
        """Compile the kernel now, by a launch of no sweeps, and not in the middle of a run."""
        rule = UPDATES.index(update)
        key = (self.device, self._variant(rule), self._image.dtype)
        if key not in _faults:
            tables = self._tables(torch.zeros(self.plan.total_bins, device=self.device))
            _faults[key] = fault_of(lambda: self._visit(tables, 0, rule, sums=None))
        return _faults[key]

    def _variant(self, rule: int) -> sweep.Variant:
        plan = self.plan
        shape = self._tiling.shape
        makes_offers = rule in (METROPOLIS, NEIGHBOR)
        return sweep.Variant(
            axes=self._storage.axes,
            row=plan.row_length,
            arms=blocks.arms_a_family(plan),
            members=blocks.members_a_role(plan),
            has_caches=not plan.is_all_tables,
            has_taps=bool(plan.linears),
            has_general=bool(plan.general),
            makes_offers=makes_offers,
            tile=self._tiling.most_offers if makes_offers else shape.sites,
            sites=shape.sites,
            terms=shape.terms,
            arm_terms=self._blocks.arms.shape[2],
        )

    def _visit(self, tables: Tables, sweeps: int, rule: int, sums: Tensor | None) -> None:
        plan = self.plan
        storage = self._storage
        variant = self._variant(rule)
        free = None if self.free is None else self.free.view(torch.uint8)
        given = {"free": free, "coldness": self.coldness, "external": self.external, "sums": sums}
        arrays = self._arrays._replace(**{name: x for name, x in given.items() if x is not None})
        sources = sweep.Sources(
            *self._blocks,
            self._general.numbers,
            tables.flat,
            tables.pairs,
            tables.patterns,
            tables.codes,
        )
        length = storage.numbers.shape[1]
        tile_sites = self._tiling.offers if variant.makes_offers else variant.sites
        tiles_a_color = (length - 2 * storage.margin) // tile_sites
        self._progress.zero_()
        with current(self.device):
            sweep.sweep_colors[(min(_TURNS_AT_HAND * tiles_a_color, self._tiling.programs),)](
                self._progress,
                self._keys.position,
                arrays,
                sources,
                *(len(of_kind) - 1 for of_kind in self._blocks[1:]),
                len(self._general.starts) - 1,
                plan.most_arms,
                self._counted_codes,
                len(plan.neighbors),
                *cliques.Box(*plan.lattice.sides, plan.levels),
                storage.colors,
                length,
                storage.margin,
                storage.places,
                0 if free is None else len(free),
                0 if self.external is None else len(self.external),
                int(self.coldness is not None),
                int(sums is not None),
                int(rule == OBSERVE),
                blind_share(rule),
                sweeps,
                tile_sites,
                variant,
                num_warps=self._tiling.shape.warps,
                num_stages=1,  # loads must not move ahead of a wait
            )
        self._keys.position.add_(sweeps)
