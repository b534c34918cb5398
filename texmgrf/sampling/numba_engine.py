"""The compiled CPU engine: bands of the lattice too far apart to interact run in parallel."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.features.forms import Comparison
from texmgrf.sampling.chains import Chains, Tables
from texmgrf.sampling.coloring import flat_coloring
from texmgrf.sampling.compiled import parts, runtime
from texmgrf.sampling.compiled.scan import scan_sweep
from texmgrf.sampling.compiled.strips import FILL_CELLS, STRIP, Strips, strip_sweep
from texmgrf.sampling.compiled.vectors import can_permute
from texmgrf.sampling.plan import LEVEL_SHIFT, Plan

_LEAST_STRIP_SITES = 64 * 64


def numba_chains(plan: Plan, state: Tensor, seed: int) -> Chains:
    """Strips where they apply and the lattice is large enough to fill them; else a scan."""
    forms = [family.feature._form() for family in plan.patterns]
    suits_strips = (
        not (plan.periodic or plan.linears)
        and plan.levels <= 16
        and plan.size[0] * plan.size[1] >= _LEAST_STRIP_SITES
        and all(isinstance(f, Comparison) and f.low == 1 and f.high >= plan.levels for f in forms)
    )
    return (StripChains if suits_strips else ScanChains)(plan, state, seed)


class ScanChains(Chains):
    def __init__(self, plan: Plan, state: Tensor, seed: int) -> None:
        super().__init__(plan, state, seed)
        accessed, planes = plan.accesses()
        self._lattice = parts.Lattice(
            *plan.size, *plan.padding, plan.stride, plan.plane, plan.periodic
        )
        self._structure = parts.Structure(
            plan.levels,
            len(plan.pair_offsets),
            plan.most_arms,
            *map(_flat, (accessed[:, 0], accessed[:, 1], planes, plan.arm_counts)),
            *map(_flat, (plan.bit_as_arm, plan.bit_as_origin, plan.tap_weights, plan.tap_tables)),
        )
        self._bands = band_edges(plan.size[0], max(plan.reach[0], 8))

    def _visit(self, tables: Tables, key: int, rule: int, sums: Tensor | None) -> None:
        lanes = (0,) * self.plan.row_length
        runtime.run(scan_sweep, *self._arguments(tables, sums), key, rule, lanes)

    def _arguments(self, tables: Tables, sums: Tensor | None) -> tuple[Any, ...]:
        nothing = torch.zeros(0, dtype=torch.float32)
        state = parts.State(
            *map(_flat, (self.image, self.cells, self.responses, self.free)),
            *(_flat(nothing if x is None else x) for x in (self.external, sums)),
        )
        potentials = parts.Potentials(*map(_flat, tables))
        return len(self.image), self._bands, self._lattice, self._structure, state, potentials


class StripChains(ScanChains):
    """The sites, numbered in reading order, have the color `number % colors`.

    Besides the ordinary image, it is stored as (colors, length), with a margin at both ends.
    """

    def __init__(self, plan: Plan, state: Tensor, seed: int) -> None:
        super().__init__(plan, state, seed)
        (height, width), (pad_y, pad_x) = plan.size, plan.padding
        self._colors = flat_coloring(plan.features, plan.size)
        self._margin = (pad_y * width + pad_x) // self._colors + 2
        count = -(-height * width // (self._colors * STRIP))
        self._length = count * STRIP + 2 * self._margin
        least = max(-(-self._margin // STRIP), 6)
        self._bands = self._margin + STRIP * band_edges(count, least)

        self._pixels = self._by_color(self.state, plan.levels)
        starts = torch.zeros(len(plan.patterns), height, width, dtype=torch.int32)
        for index, family in enumerate(plan.patterns):
            top, bottom, left, right = family.feature.margins
            starts[index, top : height - bottom, left : width - right] = index + 1 << plan.most_arms
        self.cells = self._by_color(starts, 0) | (self._pixels.int() << LEVEL_SHIFT)[:, None]
        self._columns = self._by_color(torch.arange(width, dtype=torch.int32).expand(height, -1), 0)
        self._sites: Tensor | None = None
        places = np.arange(plan.plane, dtype=np.int32).reshape(-1, plan.stride)
        self._places = places[pad_y : pad_y + height, pad_x : pad_x + width].flatten()

        structure, color = self._structure, np.arange(self._colors)[:, None]
        shift, reached = np.divmod(color + structure.dy * width + structure.dx, self._colors)
        rows = structure.planes // plan.plane * self._colors + reached - color
        self._steps = (rows * self._length + shift).ravel()
        if plan.patterns:
            self._visit(Tables(*[torch.zeros(0, dtype=torch.float32)] * 4), 0, FILL_CELLS, None)

    def _caches(self, state: Tensor) -> tuple[Tensor, Tensor]:
        """None in reading order; the kernel fills the cells in its own layout."""
        return torch.zeros(0, dtype=torch.int32), torch.zeros(0, dtype=torch.float64)

    def _tables(self, potentials: Tensor) -> Tables:
        tables = super()._tables(potentials)
        if not can_permute(self.plan.row_length):
            return tables
        return tables._replace(pairs=fn.pad(tables.pairs.mT, (0, STRIP - 1 - self.plan.levels)))

    def free_sites(self, mask: Tensor | None) -> None:
        super().free_sites(mask)
        self._sites = None

    def _by_color(self, planes: Tensor, padding: int) -> Tensor:
        """(..., H, W) -> (..., colors, length)."""
        flat, before = planes.flatten(-2), self._margin * self._colors
        after = self._length * self._colors - before - flat.shape[-1]
        flat = fn.pad(flat, (before, after), value=padding)
        return flat.unflatten(-1, (self._length, self._colors)).mT.contiguous()

    def _visit(self, tables: Tables, key: int, rule: int, sums: Tensor | None) -> None:
        if self._sites is None:
            numbers = torch.arange(self.free.numel(), dtype=torch.int32).view_as(self.free)
            self._sites = self._by_color(numbers.where(self.free, -1), -1)
        arrays = _flat(self._pixels), _flat(self.cells), _flat(self._sites), _flat(self._columns)
        strips = Strips(self._colors, self._length, *arrays, self._places, self._steps)
        lanes = (0,) * self.plan.row_length
        runtime.run(strip_sweep, *self._arguments(tables, sums), strips, key, rule, lanes)


def band_edges(length: int, least: int) -> NDArray[np.int64]:
    """Edges of one band, or of an even number of at least `least`: every other one can run at once.

    They depend on the lattice alone, so the result is the same for any number of threads.
    """
    count = 1 << max((length // least).bit_length() - 1, 0)
    return np.arange(count + 1) * length // count


def _flat(tensor: Tensor) -> NDArray[np.generic]:
    """A view where the tensor is contiguous, which those that the kernels write to are."""
    return tensor.contiguous().view(-1).numpy()
