"""Launching the kernels. A sweep reads nothing back from the device."""

import contextlib
import itertools
from collections.abc import Sequence
from typing import Any

import torch
import triton
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.features.base import Feature
from texmgrf.sampling.chains import ZEROS, PaddedChains, Tables
from texmgrf.sampling.coloring import sites_by_color
from texmgrf.sampling.engines.triton import kernels
from texmgrf.sampling.engines.triton.records import cliques_around_a_site, record
from texmgrf.sampling.plan import Plan

IS_INTERPRETED = not isinstance(kernels.update_color, triton.JITFunction)
# In one program. The interpreter runs programs one by one, so there it takes Triton's most.
BLOCK_VALUES = 2**20 if IS_INTERPRETED else 512


def _block(items: int, row: int) -> int:
    most = max(BLOCK_VALUES // row, 1)
    return min(most, triton.next_power_of_2(items)) if IS_INTERPRETED else most


def _on(device: torch.device) -> contextlib.AbstractContextManager[Any]:
    """Triton launches on the current GPU, wherever the tensors are."""
    return torch.cuda.device(device) if device.type == "cuda" else contextlib.nullcontext()


class TritonChains(PaddedChains):
    def __init__(self, plan: Plan, state: Tensor, seed: int) -> None:
        super().__init__(plan, state, seed)
        order, counts = sites_by_color(plan.features, plan.size, plan.periodic)
        self._order = torch.from_numpy(order).to(self.device)
        self.colors = list(zip(itertools.accumulate(counts, initial=0), counts, strict=False))
        self._all_entries = torch.cat([entries.flatten() for entries in self._entries])
        forms: list[Any] = [family.feature.engine_form() for family in plan.patterns]
        bounds = torch.tensor([(form.low, form.high) for form in forms]).long().view(-1, 2)
        arms = plan.arm_offsets.view(len(forms), 2 * plan.most_arms)
        cliques = torch.tensor(cliques_around_a_site(plan), dtype=torch.long)
        arrays = (
            plan.pair_offsets,
            torch.cat([plan.arm_counts[:, None], bounds, arms], 1),
            torch.cat([plan.tap_offsets, plan.tap_tables], 1),
            cliques,
        )
        self._structure = (
            len(self._all_entries) - len(plan.pattern_entries),
            *(array.contiguous().to(self.device) for array in arrays),
            *(len(plan.singles), len(plan.pair_offsets), len(plan.patterns)),
            plan.most_arms,
            *(len(plan.linears), len(plan.tap_offsets), len(cliques)),
            *(len(state), *plan.size, *plan.padding, plan.levels),
        )

    def _tables(self, potentials: Tensor) -> Tables:
        """The single, pair and pattern tables are one tensor, made in one launch."""
        flat = fn.pad(potentials.detach().to(self.device, torch.float32), (0, ZEROS))
        return Tables(flat, *[flat.take(self._all_entries)] * 3)

    def _visit(self, tables: Tables, keys: list[int], rule: int, sums: Tensor | None) -> None:
        row, optional = self.plan.row_length, (self.external, sums)
        state = self._order, self.image, self.cells, self.responses, self.free.view(torch.uint8)
        floats = *(tables.flat if x is None else x for x in optional), tables.flat, tables.single
        options = bool(self.plan.periodic), rule, *(x is not None for x in optional), row
        with _on(self.device):
            for key, (first, count) in itertools.product(keys, self.colors):
                block = _block(items := count * len(self.image), row)
                launch = kernels.update_color[(triton.cdiv(items, block),)]
                launch(key, first, count, *state, *floats, *self._structure, *options, block)


class Counter:
    """Counts the cliques of built-in features on one device, all in one launch."""

    def __init__(self, features: Sequence[Feature], device: torch.device) -> None:
        *starts, self.total_bins = itertools.accumulate((f.bins for f in features), initial=0)
        records = list(map(record, features, starts))
        self.records = torch.tensor([*itertools.chain(*records)]).to(device)
        self.starts = torch.tensor([0, *map(len, records[:-1])]).cumsum(0).to(device)
        self.levels, self.reach = features[0].levels, max(max(f.margins) for f in features)

    def __call__(self, state: Tensor, periodic: bool) -> Tensor:
        """(B, H, W) levels -> (B, total bins) counts of the cliques that avoid the level Q."""
        pad, block = 0 if periodic else self.reach, _block(state.numel(), 1)
        image = fn.pad(state.short(), (pad,) * 4, value=self.levels).contiguous()
        counts = state.new_zeros(len(state), self.total_bins, dtype=torch.int32)
        launch = kernels.count_cliques[triton.cdiv(state.numel(), block), len(self.starts)]
        sizes = self.total_bins, *state.shape, pad, pad, self.levels
        with _on(state.device):
            launch(image, self.records, self.starts, counts, *sizes, bool(periodic), block)
        return counts
