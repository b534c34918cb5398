"""The compiled CPU engine: bands of the lattice too far apart to interact run in parallel."""

import functools
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.features.base import Comparison
from texmgrf.sampling.chains import Chains, PaddedChains, Tables
from texmgrf.sampling.coloring import flat_coloring
from texmgrf.sampling.engines.numba import arguments as layout
from texmgrf.sampling.engines.numba.arguments import STRIP
from texmgrf.sampling.engines.numba.lookups import permute_width
from texmgrf.sampling.engines.numba.scan import scan_sweep
from texmgrf.sampling.engines.numba.schedule import band_edges
from texmgrf.sampling.engines.numba.strip_energies import ABSENT, SMALL_TABLE
from texmgrf.sampling.engines.numba.strips import FILL_CELLS, strip_sweep
from texmgrf.sampling.plan import Plan
from texmgrf.support.compiled import runtime

_LEAST_STRIP_SITES = 48 * 48
_NOTHING = torch.zeros(0, dtype=torch.float32)


def numba_chains(plan: Plan, state: Tensor, seed: int) -> Chains:
    """Strips where they apply and the lattice is large enough to fill them; else a scan."""
    forms = [family.feature.engine_form() for family in plan.patterns]
    suits_strips = (
        not (plan.periodic or plan.linears or plan.general)
        and plan.levels <= (32 if plan.patterns else 16)
        and plan.size[0] * plan.size[1] >= _LEAST_STRIP_SITES
        and plan.size[1] + plan.padding[1] < 2**15  # columns and codes are signed 16-bit numbers
        and plan.most_arms < 16
        and all(isinstance(f, Comparison) and f.low == 1 and f.high >= plan.levels for f in forms)
    )
    return (StripChains if suits_strips else ScanChains)(plan, state, seed)


class ScanChains(PaddedChains):
    def __init__(self, plan: Plan, state: Tensor, seed: int) -> None:
        super().__init__(plan, state, seed)
        forms: list[Any] = [family.feature.engine_form() for family in plan.linears]
        units = torch.tensor([2.0**-form.fixed.shift for form in forms], dtype=torch.float64)
        # AVX2 multiplies doubles, but not int64.
        planes = self.responses.view(len(state), len(forms), plan.plane)
        self.responses = (planes * units[:, None]).flatten(1)

    def _visit(self, tables: Tables, keys: list[int], rule: int, sums: Tensor | None) -> None:
        bands = band_edges(self.plan.size[0], max(self.plan.reach[0], 8))
        caches = _flat(self.image), _flat(self.cells), _flat(self.responses)
        arguments = _arguments(self, bands, caches, tables, sums)
        runtime.run(scan_sweep, *arguments, np.array(keys), rule, (0,) * self.plan.row_length)


class StripChains(Chains):
    """The sites, numbered in reading order, have the color `number % colors`.

    Besides the ordinary image, it is stored as (colors, length), with a margin at both ends.
    """

    def __init__(self, plan: Plan, state: Tensor, seed: int) -> None:
        super().__init__(plan, state, seed)
        height, width = plan.size
        self._colors, self._margin, self._length, self._steps = _strip_layout(plan)
        count = (self._length - 2 * self._margin) // STRIP
        self._bands = self._margin + STRIP * band_edges(count, max(-(-self._margin // STRIP), 6))
        self._image = np.array(state.numpy(), np.int16, order="C")
        self._pixels = self._by_color(self._image, plan.levels)
        columns = np.broadcast_to(np.arange(width, dtype=np.int16), plan.size)
        self._columns = self._by_color(columns, 0)
        is_absent = np.ones((len(plan.patterns), height, width), bool)
        for index, family in enumerate(plan.patterns):
            top, bottom, left, right = family.feature.margins
            is_absent[index, top : height - bottom, left : width - right] = False
        self._cells = np.tile(self._by_color(is_absent, True), len(state)) * np.int32(ABSENT)
        if plan.patterns:
            self._visit(Tables(*[_NOTHING] * 4), [0], FILL_CELLS, None)

    @property
    def state(self) -> Tensor:
        return torch.from_numpy(self._image)

    def free_sites(self, mask: Tensor | None) -> None:
        super().free_sites(mask)
        self._sites: NDArray[Any] | None = None

    def _tables(self, potentials: Tensor) -> Tables:
        tables, row = super()._tables(potentials), self.plan.row_length
        # A small table is read whole, however few bins it has.
        tables = tables._replace(patterns=fn.pad(tables.patterns, (0, SMALL_TABLE)))
        if permute_width() < STRIP or row >= STRIP:
            return tables
        others = torch.arange(row).clamp(max=self.plan.levels)
        return tables._replace(pairs=tables.pairs.index_select(1, others).mT)

    def _rises(self, patterns: Tensor) -> NDArray[Any]:
        """See `Strips`. Those of a larger table would leave the first cache."""
        families, size = len(self.plan.patterns), 1 << self.plan.most_arms
        if size > SMALL_TABLE or not len(patterns):
            return _flat(_NOTHING)
        tables = patterns.numpy()[size : (families + 1) * size].reshape(families, size)
        bits, codes = 1 << np.arange(self.plan.most_arms)[:, None], np.arange(size)
        return (tables.take(codes | bits, 1) - tables[:, None]).ravel()

    def _by_color(self, planes: NDArray[Any], padding: int) -> NDArray[Any]:
        """(..., H, W) -> (..., colors, length), flattened."""
        area, before = planes.shape[-2] * planes.shape[-1], self._margin * self._colors
        flat = np.full((planes.size // area, self._length * self._colors), padding, planes.dtype)
        flat[:, before : before + area] = planes.reshape(-1, area)
        return flat.reshape(-1, self._length, self._colors).swapaxes(1, 2).flatten()

    def _visit(self, tables: Tables, keys: list[int], rule: int, sums: Tensor | None) -> None:
        if self._sites is None:
            numbers = np.arange(self.free.numel(), dtype=np.int32).reshape(self.plan.size)
            self._sites = self._by_color(np.where(self.free.numpy(), numbers, -1), -1)
        arrays = self._pixels, self._sites, self._columns, self._steps, self._rises(tables.patterns)
        strips = layout.Strips(self._colors, self._length, *arrays)
        caches = self._image.reshape(-1), self._cells, np.zeros(0)
        arguments = *_arguments(self, self._bands, caches, tables, sums), strips
        runtime.run(strip_sweep, *arguments, np.array(keys), rule, (0,) * self.plan.row_length)


@functools.lru_cache(maxsize=2)
def _strip_layout(plan: Plan) -> tuple[int, int, int, NDArray[np.int64]]:
    """The colors, each one's margin and length, and the (colors, accesses) steps in memory."""
    (height, width), (pad_y, pad_x) = plan.size, plan.padding
    colors, structure = flat_coloring(plan.features, plan.size), _structure(plan)
    margin = (pad_y * width + pad_x) // colors + 2
    length = -(-height * width // (colors * STRIP)) * STRIP + 2 * margin
    color = np.arange(colors)[:, None]
    shift, reached = np.divmod(color + structure.dy * width + structure.dx, colors)
    return colors, margin, length, ((reached - color) * length + shift).ravel()


@functools.lru_cache(maxsize=2)
def _structure(plan: Plan) -> layout.Structure:
    accessed, planes = plan.accesses()
    return layout.Structure(
        plan.levels,
        len(plan.pair_offsets),
        plan.most_arms,
        *map(_flat, (accessed[:, 0], accessed[:, 1], planes, plan.arm_counts)),
        *map(_flat, (plan.bit_as_arm, plan.bit_as_origin, plan.tap_weights, plan.linear_tables)),
        *map(_flat, [plan.product_rows()]),
    )


def _arguments(
    chains: Chains,
    bands: NDArray[Any],
    caches: tuple[Any, ...],
    tables: Tables,
    sums: Tensor | None,
) -> tuple[Any, ...]:
    """What both kernels take first."""
    plan = chains.plan
    lattice = layout.Lattice(*plan.size, *plan.padding, plan.stride, plan.plane, plan.periodic)
    extras = (_flat(_NOTHING if x is None else x) for x in (chains.free, chains.external, sums))
    state, potentials = layout.State(*caches, *extras), layout.Potentials(*map(_flat, tables))
    return len(chains.state), bands, lattice, _structure(plan), state, potentials


def _flat(tensor: Tensor) -> NDArray[np.generic]:
    """A view where the tensor is contiguous, which those that the kernels write to are."""
    return tensor.numpy().ravel()
