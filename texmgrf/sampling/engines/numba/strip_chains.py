"""The Python side of the strip kernel, which runs pairs and binary patterns with free borders."""

import math
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.sampling.chains import Tables
from texmgrf.sampling.coloring import colors_in_turn
from texmgrf.sampling.engines.numba.arguments import STRIP, State, Strips
from texmgrf.sampling.engines.numba.chains import VectorChains, as_arrays, flat
from texmgrf.sampling.engines.numba.lookups import permute_width
from texmgrf.sampling.engines.numba.schedule import band_edges
from texmgrf.sampling.engines.numba.strip_energies import ABSENT, SMALL_TABLE
from texmgrf.sampling.engines.numba.strips import FILL_CELLS, strip_sweep
from texmgrf.sampling.plan import Plan
from texmgrf.support.compiled import runtime

_LEAST_SITES = 48 * 48  # a smaller lattice does not fill the strips
_MOST_LEVELS = 16
_MOST_LEVELS_WITH_PATTERNS = 32
_INT16_BITS = 15  # without the sign; the kernel holds columns and codes in int16
_LEAST_BAND_STRIPS = 6
_NOTHING = torch.zeros(0, dtype=torch.float32)


def suits_strips(plan: Plan) -> bool:
    """Whether the strip kernel can run the plan, and is faster at it than the scan."""
    depth, height, width = plan.lattice.sides
    if plan.lattice.periodic or plan.linears or plan.tabled or plan.general:
        return False
    if depth > 1 or set(plan.planes) != {"xy"}:
        return False
    low, high = plan.bounds.T
    has_only_binary_patterns = bool((low == 1).all() and (high >= plan.levels).all())
    return (
        plan.levels <= (_MOST_LEVELS_WITH_PATTERNS if plan.patterns else _MOST_LEVELS)
        and height * width >= _LEAST_SITES
        and width + plan.reach[2] < 2**_INT16_BITS
        and plan.most_arms <= _INT16_BITS
        and has_only_binary_patterns
    )


class StripChains(VectorChains):
    """Chains that the strip kernel visits color by color.

    The sites, numbered in reading order, have the color `number % colors`. The levels are kept
    twice: as an ordinary image, and as (colors, length), with a margin at both ends of each color
    that no access reaches beyond.
    """

    def _prepare(self) -> None:
        plan = self.plan
        _, height, width = plan.lattice.sides
        _, reach_y, reach_x = plan.reach.tolist()
        colors = colors_in_turn(plan.interactions, [(0, width, 1)]).colors
        self._colors = colors
        self._margin = (reach_y * width + reach_x) // colors + 2
        strips_per_color = math.ceil(height * width / (colors * STRIP))
        self._length = strips_per_color * STRIP + 2 * self._margin

        # From every site of one color, an access reaches the same color, and the same way along it.
        color = np.arange(colors)[:, None]
        shift, reached = np.divmod(color + self._structure.dy * width + self._structure.dx, colors)
        self._steps = ((reached - color) * self._length + shift).ravel()
        # The bands' edges are places along a color. No band is narrower than the margin.
        least_strips = max(math.ceil(self._margin / STRIP), _LEAST_BAND_STRIPS)
        self._bands = self._margin + STRIP * band_edges(strips_per_color, least_strips)

        columns = np.broadcast_to(np.arange(width, dtype=np.int16), (height, width))
        self._columns = self._by_color(columns, padding=0)
        numbers = np.arange(height * width, dtype=np.int32).reshape(height, width)
        self._all_sites = self._by_color(numbers, padding=-1)

    def _store(self, volumes: Tensor) -> None:
        self._image = np.array(volumes.numpy(), np.int16, order="C")
        self._pixels = self._by_color(self._image, padding=self.plan.levels)
        is_absent = self._by_color(_absent_patterns(self.plan), padding=True)
        self._cells = np.tile(is_absent, self.count) * np.int32(ABSENT)
        if self.plan.patterns:
            no_tables = Tables(*[_NOTHING] * len(Tables._fields))
            self._run(no_tables, np.array([0]), FILL_CELLS, sums=None)

    @property
    def _volumes(self) -> Tensor:
        return torch.from_numpy(self._image)

    def free_sites(self, mask: Tensor | None) -> None:
        super().free_sites(mask)
        if self.free is not None:
            is_free = self.free.numpy()[:, None]
            by_chain = self._by_color(is_free, padding=False).reshape(len(is_free), -1)
            self._free_sites = np.where(by_chain, self._all_sites, np.int32(-1)).ravel()

    def _tables(self, potentials: Tensor) -> Tables:
        tables = super()._tables(potentials)
        # A small table is read whole, however few bins it has.
        tables = tables._replace(patterns=fn.pad(tables.patterns, (0, SMALL_TABLE)))
        row = self.plan.row_length
        if permute_width() < STRIP or row >= STRIP:
            return tables
        # Look-ups in registers need square tables, by the site's level and then the neighbor's.
        neighbor_levels = torch.arange(row).clamp(max=self.plan.levels)
        return tables._replace(pairs=tables.pairs.index_select(1, neighbor_levels).mT)

    def _rises(self, patterns: Tensor) -> NDArray[np.float32]:
        """What setting each arm's bit adds to each code's energy, as in `Strips.rises`."""
        families = len(self.plan.patterns)
        size = 1 << self.plan.most_arms
        # The rises of a larger table would not stay in the processor's first cache.
        if size > SMALL_TABLE or not len(patterns):
            return flat(_NOTHING)
        tables = patterns.numpy()[size : (families + 1) * size].reshape(families, size)
        bits = 1 << np.arange(self.plan.most_arms)[:, None]
        codes = np.arange(size)
        return (tables.take(codes | bits, 1) - tables[:, None]).ravel()

    def _by_color(self, planes: NDArray[Any], padding: int) -> NDArray[Any]:
        """Rearrange (..., H, W) planes as (..., colors, length), and flatten them."""
        colors = self._colors
        length = self._length
        area = planes.shape[-2] * planes.shape[-1]
        start = self._margin * colors
        padded = np.full((planes.size // area, length * colors), padding, planes.dtype)
        padded[:, start : start + area] = planes.reshape(-1, area)
        return padded.reshape(-1, length, colors).swapaxes(1, 2).flatten()

    def _visit(self, tables: Tables, sweeps: int, rule: int, sums: Tensor | None) -> None:
        self._run(tables, self._keys(sweeps), rule, sums)

    def _run(self, tables: Tables, keys: NDArray[np.int64], rule: int, sums: Tensor | None) -> None:
        strips = Strips(
            width=self.plan.lattice.sides[2],
            area=self.plan.lattice.sites,
            colors=self._colors,
            length=self._length,
            pixels=self._pixels,
            sites=self._all_sites if self.free is None else self._free_sites,
            columns=self._columns,
            steps=self._steps,
            rises=self._rises(tables.patterns),
        )
        runtime.run(
            strip_sweep,
            self.count,
            self._bands,
            self._structure,
            State(self._image.reshape(-1), self._cells, responses=np.zeros(0)),
            self._conditions(sums),
            as_arrays(tables),
            strips,
            keys,
            rule,
            self._lanes,
        )


def _absent_patterns(plan: Plan) -> NDArray[np.bool_]:
    """(families, H, W): whether the pattern with its origin at a site would leave the image."""
    _, height, width = plan.lattice.sides
    is_absent = np.ones((len(plan.patterns), height, width), bool)
    for index, family in enumerate(plan.patterns):
        top, bottom, left, right = family.feature.margins
        is_absent[index, top : height - bottom, left : width - right] = False
    return is_absent
