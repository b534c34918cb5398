"""The Python side of the compiled CPU engine: it lays out the arrays and calls a sweep kernel.

`ScanChains` runs any field that can be compiled. `StripChains` is faster, but runs only pairs and
binary patterns with free borders. `numba_chains` chooses between them.
"""

import functools
import math
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.features.forms import Comparison, Linear
from texmgrf.sampling.chains import Chains, PaddedChains, Tables
from texmgrf.sampling.coloring import flat_coloring
from texmgrf.sampling.engines.numba.arguments import (
    STRIP,
    Lattice,
    Potentials,
    State,
    Strips,
    Structure,
)
from texmgrf.sampling.engines.numba.lookups import permute_width
from texmgrf.sampling.engines.numba.scan import scan_sweep
from texmgrf.sampling.engines.numba.schedule import band_edges
from texmgrf.sampling.engines.numba.strip_energies import ABSENT, SMALL_TABLE
from texmgrf.sampling.engines.numba.strips import FILL_CELLS, strip_sweep
from texmgrf.sampling.plan import Plan
from texmgrf.support.compiled import runtime
from texmgrf.support.compiled.vectors import Lanes

_LEAST_STRIP_SITES = 48 * 48  # a smaller lattice does not fill the strips
_MOST_STRIP_LEVELS = 16
_MOST_STRIP_LEVELS_WITH_PATTERNS = 32
_INT16_BITS = 15  # without the sign; the strip kernel holds columns and codes in int16
_LEAST_BAND_ROWS = 8
_LEAST_BAND_STRIPS = 6
_NOTHING = torch.zeros(0, dtype=torch.float32)


def numba_chains(plan: Plan, state: Tensor, seed: int) -> Chains:
    """Start chains from the (B, H, W) state, with the strip kernel if it suits, else the scan."""
    if _suits_strips(plan):
        return StripChains(plan, state, seed)
    return ScanChains(plan, state, seed)


def _suits_strips(plan: Plan) -> bool:
    if plan.periodic or plan.linears or plan.general:
        return False
    height, width = plan.size
    most_levels = _MOST_STRIP_LEVELS_WITH_PATTERNS if plan.patterns else _MOST_STRIP_LEVELS
    return (
        plan.levels <= most_levels
        and height * width >= _LEAST_STRIP_SITES
        and width + plan.padding[1] < 2**_INT16_BITS
        and plan.most_arms <= _INT16_BITS
        and _has_only_binary_patterns(plan)
    )


def _has_only_binary_patterns(plan: Plan) -> bool:
    """Whether each bit of each pattern says just that its arm is above the origin."""
    forms = (family.feature.engine_form() for family in plan.patterns)
    return all(
        isinstance(form, Comparison) and form.low == 1 and form.high >= plan.levels
        for form in forms
    )


class ScanChains(PaddedChains):
    """Chains that the scan kernel visits in reading order, in bands of rows."""

    def __init__(self, plan: Plan, state: Tensor, seed: int) -> None:
        super().__init__(plan, state, seed)
        # The fixed-point responses become doubles, because AVX2 multiplies those but not int64.
        forms = [cast(Linear, family.feature.engine_form()) for family in plan.linears]
        units = torch.tensor([2.0**-form.fixed.shift for form in forms], dtype=torch.float64)
        planes = self.responses.view(len(state), len(forms), plan.plane)
        self.responses = (planes * units[:, None]).flatten(1)

    def _visit(self, tables: Tables, keys: list[int], rule: int, sums: Tensor | None) -> None:
        plan = self.plan
        bands = band_edges(plan.size[0], max(plan.reach[0], _LEAST_BAND_ROWS))
        state = State(
            image=_flat(self.image),
            cells=_flat(self.cells),
            responses=_flat(self.responses),
            free=_flat(self.free),
            coldness=_flat(self.coldness),
            external=_flat(self.external),
            sums=_flat(sums),
        )
        runtime.run(
            scan_sweep,
            len(self.image),
            bands,
            _lattice(plan),
            _structure(plan),
            state,
            _potentials(tables),
            np.array(keys),
            rule,
            _lanes(plan),
        )


class _StripLayout(NamedTuple):
    colors: int
    margin: int  # the padding at each end of a color, which no access reaches beyond
    length: int  # of one color: whole strips, and both margins
    steps: NDArray[np.int64]  # (colors, accesses) distances in memory, flattened


class StripChains(Chains):
    """Chains that the strip kernel visits color by color.

    The sites, numbered in reading order, have the color `number % colors`. The levels are kept
    twice: as an ordinary image, and as (colors, length), with a margin at both ends of each color.
    """

    def __init__(self, plan: Plan, state: Tensor, seed: int) -> None:
        super().__init__(plan, state, seed)
        self._layout = _strip_layout(plan)
        self._bands = _strip_bands(self._layout)
        self._image = np.array(state.numpy(), np.int16, order="C")
        self._pixels = self._by_color(self._image, padding=plan.levels)
        columns = np.broadcast_to(np.arange(plan.size[1], dtype=np.int16), plan.size)
        self._columns = self._by_color(columns, padding=0)
        is_absent = self._by_color(_absent_patterns(plan), padding=True)
        self._cells = np.tile(is_absent, len(state)) * np.int32(ABSENT)
        if plan.patterns:
            no_tables = Tables(_NOTHING, _NOTHING, _NOTHING, _NOTHING)
            self._visit(no_tables, keys=[0], rule=FILL_CELLS, sums=None)

    @property
    def state(self) -> Tensor:
        return torch.from_numpy(self._image)

    def free_sites(self, mask: Tensor | None) -> None:
        super().free_sites(mask)
        self._sites: NDArray[np.int32] | None = None  # the next visit works them out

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
            return _flat(_NOTHING)
        tables = patterns.numpy()[size : (families + 1) * size].reshape(families, size)
        bits = 1 << np.arange(self.plan.most_arms)[:, None]
        codes = np.arange(size)
        return (tables.take(codes | bits, 1) - tables[:, None]).ravel()

    def _by_color(self, planes: NDArray[Any], padding: int) -> NDArray[Any]:
        """Rearrange (..., H, W) planes as (..., colors, length), and flatten them."""
        colors, margin, length, _ = self._layout
        area = planes.shape[-2] * planes.shape[-1]
        start = margin * colors
        padded = np.full((planes.size // area, length * colors), padding, planes.dtype)
        padded[:, start : start + area] = planes.reshape(-1, area)
        return padded.reshape(-1, length, colors).swapaxes(1, 2).flatten()

    def _visit(self, tables: Tables, keys: list[int], rule: int, sums: Tensor | None) -> None:
        plan = self.plan
        if self._sites is None:
            numbers = np.arange(math.prod(plan.size), dtype=np.int32).reshape(plan.size)
            self._sites = self._by_color(np.where(self.free.numpy(), numbers, -1), padding=-1)
        strips = Strips(
            colors=self._layout.colors,
            length=self._layout.length,
            pixels=self._pixels,
            sites=self._sites,
            columns=self._columns,
            steps=self._layout.steps,
            rises=self._rises(tables.patterns),
        )
        state = State(
            image=self._image.reshape(-1),
            cells=self._cells,
            responses=np.zeros(0),
            free=_flat(self.free),
            coldness=_flat(self.coldness),
            external=_flat(self.external),
            sums=_flat(sums),
        )
        runtime.run(
            strip_sweep,
            len(self._image),
            self._bands,
            _lattice(plan),
            _structure(plan),
            state,
            _potentials(tables),
            strips,
            np.array(keys),
            rule,
            _lanes(plan),
        )


@functools.lru_cache(maxsize=2)
def _strip_layout(plan: Plan) -> _StripLayout:
    height, width = plan.size
    pad_y, pad_x = plan.padding
    colors = flat_coloring(plan.features, plan.size)
    margin = (pad_y * width + pad_x) // colors + 2
    strips_per_color = math.ceil(height * width / (colors * STRIP))
    length = strips_per_color * STRIP + 2 * margin

    # From every site of one color, an access reaches the same color, and the same way along it.
    structure = _structure(plan)
    color = np.arange(colors)[:, None]
    shift, reached_color = np.divmod(color + structure.dy * width + structure.dx, colors)
    steps = (reached_color - color) * length + shift
    return _StripLayout(colors, margin, length, steps.ravel())


def _strip_bands(layout: _StripLayout) -> NDArray[np.int64]:
    """The edges of the bands, as places along a color. No band is narrower than the margin."""
    strips_per_color = (layout.length - 2 * layout.margin) // STRIP
    least_strips = max(math.ceil(layout.margin / STRIP), _LEAST_BAND_STRIPS)
    return layout.margin + STRIP * band_edges(strips_per_color, least_strips)


def _absent_patterns(plan: Plan) -> NDArray[np.bool_]:
    """(families, H, W): whether the pattern with its origin at a site would leave the image."""
    height, width = plan.size
    is_absent = np.ones((len(plan.patterns), height, width), bool)
    for index, family in enumerate(plan.patterns):
        top, bottom, left, right = family.feature.margins
        is_absent[index, top : height - bottom, left : width - right] = False
    return is_absent


@functools.lru_cache(maxsize=2)
def _structure(plan: Plan) -> Structure:
    offsets, planes = plan.accesses()
    return Structure(
        levels=plan.levels,
        neighbors=len(plan.pair_offsets),
        most_arms=plan.most_arms,
        dy=_flat(offsets[:, 0]),
        dx=_flat(offsets[:, 1]),
        planes=_flat(planes),
        arm_counts=_flat(plan.arm_counts),
        bit_as_arm=_flat(plan.bit_as_arm),
        bit_as_origin=_flat(plan.bit_as_origin),
        tap_weights=_flat(plan.tap_weights),
        linears=_flat(plan.linear_tables),
        products=_flat(plan.product_rows()),
    )


def _lattice(plan: Plan) -> Lattice:
    height, width = plan.size
    pad_y, pad_x = plan.padding
    return Lattice(height, width, pad_y, pad_x, plan.stride, plan.plane, plan.periodic)


def _potentials(tables: Tables) -> Potentials:
    return Potentials(*map(_flat, tables))


def _lanes(plan: Plan) -> Lanes:
    return (0,) * plan.row_length


def _flat(tensor: Tensor | None) -> NDArray[Any]:
    """A flat array, which is empty for None.

    It is a view if the tensor is contiguous, as all those are that the kernels write to.
    """
    if tensor is None:
        tensor = _NOTHING
    return tensor.numpy().ravel()
