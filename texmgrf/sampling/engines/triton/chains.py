"""The Python side of the Triton engine: it lays out the arrays and launches the kernels.

A sweep is one launch for each color, and reads nothing back from the device.
"""

import contextlib
import itertools
from collections.abc import Sequence
from typing import NamedTuple, cast

import torch
import triton
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.features.base import Feature
from texmgrf.features.forms import Comparison
from texmgrf.sampling.chains import ZEROS, PaddedChains, Tables
from texmgrf.sampling.coloring import sites_by_color
from texmgrf.sampling.engines.triton import kernels
from texmgrf.sampling.engines.triton.records import cliques_around_a_site, record
from texmgrf.sampling.engines.triton.variants import SweepVariant
from texmgrf.sampling.plan import Plan

IS_INTERPRETED = not isinstance(kernels.update_color, triton.JITFunction)
# The values in one program. The interpreter runs programs one by one, so there it is Triton's most.
BLOCK_VALUES = 2**20 if IS_INTERPRETED else 512


class _Structure(NamedTuple):
    """The arguments of `kernels.update_color` that describe the field, by the same names."""

    pattern_start: int
    pairs: Tensor
    patterns: Tensor
    taps: Tensor
    cliques: Tensor
    singles: int
    neighbors: int
    pattern_count: int
    most_arms: int
    linear_count: int
    tap_count: int
    clique_length: int


class _Lattice(NamedTuple):
    """The arguments of both kernels that describe the images, by the same names."""

    batch: int
    height: int
    width: int
    pad_y: int
    pad_x: int
    levels: int


def _sites_per_program(sites: int, values_per_site: int) -> int:
    most = max(BLOCK_VALUES // values_per_site, 1)
    return min(most, triton.next_power_of_2(sites)) if IS_INTERPRETED else most


def _on(device: torch.device) -> contextlib.AbstractContextManager[object]:
    """Make the device current: Triton launches on the current GPU, wherever the tensors are."""
    return torch.cuda.device(device) if device.type == "cuda" else contextlib.nullcontext()


def _pattern_rows(plan: Plan) -> Tensor:
    """One row for each pattern family, as `terms.py` describes."""
    forms = [cast(Comparison, family.feature.engine_form()) for family in plan.patterns]
    bounds = torch.tensor([(form.low, form.high) for form in forms]).long().view(-1, 2)
    arms = plan.arm_offsets.view(len(forms), 2 * plan.most_arms)
    return torch.cat([plan.arm_counts[:, None], bounds, arms], 1)


def _structure(plan: Plan, device: torch.device) -> _Structure:
    taps = torch.cat([plan.tap_offsets, plan.tap_tables], 1)
    cliques = torch.tensor(cliques_around_a_site(plan), dtype=torch.long)
    return _Structure(
        pattern_start=plan.single_entries.numel() + plan.pair_entries.numel(),
        pairs=plan.pair_offsets.contiguous().to(device),
        patterns=_pattern_rows(plan).contiguous().to(device),
        taps=taps.contiguous().to(device),
        cliques=cliques.to(device),
        singles=len(plan.singles),
        neighbors=len(plan.pair_offsets),
        pattern_count=len(plan.patterns),
        most_arms=plan.most_arms,
        linear_count=len(plan.linears),
        tap_count=len(plan.tap_offsets),
        clique_length=len(cliques),
    )


class TritonChains(PaddedChains):
    """Chains on a GPU. `colors` holds each color's start and length in the order of the sites."""

    def __init__(self, plan: Plan, state: Tensor, seed: int) -> None:
        super().__init__(plan, state, seed)
        order, counts = sites_by_color(plan.features, plan.size, plan.periodic)
        self._order = torch.from_numpy(order).to(self.device)
        self.colors = list(zip(itertools.accumulate(counts, initial=0), counts, strict=False))
        self._all_entries = torch.cat([entries.flatten() for entries in self._entries])
        self._structure = _structure(plan, self.device)
        self._lattice = _Lattice(len(state), *plan.size, *plan.padding, plan.levels)

    def _tables(self, potentials: Tensor) -> Tables:
        """The single, pair and pattern tables are one tensor, made in one launch."""
        flat = fn.pad(potentials.detach().to(self.device, torch.float32), (0, ZEROS))
        rows = flat.take(self._all_entries)
        return Tables(flat=flat, single=rows, pairs=rows, patterns=rows)

    def _variant(self, rule: int, sums: Tensor | None) -> SweepVariant:
        """The variant of the kernel that a visit launches."""
        return SweepVariant(
            periodic=bool(self.plan.periodic),
            row=self.plan.row_length,
            rule=rule,
            has_external=self.external is not None,
            has_sums=sums is not None,
        )

    def _visit(self, tables: Tables, keys: list[int], rule: int, sums: Tensor | None) -> None:
        variant = self._variant(rule, sums)
        free = self.free.view(torch.uint8)
        free_stride = free.stride(0) if len(free) > 1 else 0
        unused = tables.flat  # the kernel needs a pointer to floats even where it reads none
        with _on(self.device):
            for key, (first, count) in itertools.product(keys, self.colors):
                sites = count * len(self.image)
                block = _sites_per_program(sites, variant.row)
                grid = (triton.cdiv(sites, block),)
                kernels.update_color[grid](
                    key,
                    first,
                    count,
                    self._order,
                    self.image,
                    self.cells,
                    self.responses,
                    free,
                    free_stride,
                    self.coldness,
                    self.external if variant.has_external else unused,
                    sums if variant.has_sums else unused,
                    tables.flat,
                    tables.single,
                    *self._structure,
                    *self._lattice,
                    variant.periodic,
                    variant.rule,
                    variant.has_external,
                    variant.has_sums,
                    variant.row,
                    block,
                )


class Counter:
    """Counts the cliques of built-in features on one device, all in one launch."""

    def __init__(self, features: Sequence[Feature], device: torch.device) -> None:
        bins = [feature.bins for feature in features]
        *table_starts, self.total_bins = itertools.accumulate(bins, initial=0)
        records = list(map(record, features, table_starts))
        self.records = torch.tensor([*itertools.chain(*records)]).to(device)
        self.starts = torch.tensor([0, *map(len, records[:-1])]).cumsum(0).to(device)
        self.levels = features[0].levels
        self.reach = max(max(feature.margins) for feature in features)

    def __call__(self, state: Tensor, periodic: bool) -> Tensor:
        """The (B, total bins) counts of (B, H, W) levels, without cliques that hold the level Q."""
        batch, height, width = state.shape
        pad = 0 if periodic else self.reach
        image = fn.pad(state.short(), (pad,) * 4, value=self.levels).contiguous()
        counts = state.new_zeros(batch, self.total_bins, dtype=torch.int32)
        block = _sites_per_program(state.numel(), 1)
        grid = (triton.cdiv(state.numel(), block), len(self.starts))
        with _on(state.device):
            kernels.count_cliques[grid](
                image,
                self.records,
                self.starts,
                counts,
                self.total_bins,
                *_Lattice(batch, height, width, pad, pad, self.levels),
                bool(periodic),
                block,
            )
        return counts
