"""How the sweep kernel divides its work. The numbers are the best that were measured on an H100."""

from typing import NamedTuple

import torch
import triton

from texmgrf.sampling.engines.triton import blocks
from texmgrf.sampling.engines.triton.launching import IS_INTERPRETED, block_size, processors
from texmgrf.sampling.plan import Plan


class Shape(NamedTuple):
    """The shape of a program's work, for which the kernel is compiled."""

    sites: int  # that it takes at a time
    terms: int  # of each, side by side
    warps: int
    programs_a_processor: int  # at most


class Tiling(NamedTuple):
    """The division of one lattice's work.

    Attributes:
        shape: That of a program's work.
        programs: The most programs of a launch.
        offers: The sites of a tile under a rule that makes offers. Otherwise it has `shape.sites`.
        most_offers: A bound on that, for which the kernel is compiled.
    """

    shape: Shape
    programs: int
    offers: int
    most_offers: int


_Choices = dict[int | None, Shape]

# With few sites a color, the time is that of one site's chain of loads, so its terms lie side by
# side. With many, each thread has a site of its own, and the threads' loads are of adjacent places.
# Each shape serves up to so many sites of a color for each of the GPU's processors.
_FOR_SHORT_ROWS: _Choices = {
    8: Shape(4, 64, 4, 4),
    50: Shape(8, 32, 4, 4),
    None: Shape(128, 4, 4, 4),
}
_FOR_LONG_ROWS: _Choices = {8: Shape(8, 16, 4, 4), 36: Shape(4, 16, 2, 8), None: Shape(32, 4, 4, 4)}
_FOR_FILTERS: _Choices = {None: Shape(1, 128, 4, 8)}
_FOR_TABLES: _Choices = {128: Shape(1, 128, 4, 7), None: Shape(1, 64, 2, 14)}
_LONGEST_SHORT_ROW = 8
_LONG_ROW = 32  # a still longer one takes the registers of several sites
_MANY_TAPS = 128
_WARP = 32
_TILES_A_PROGRAM = 4  # of a color, under a rule that makes offers: some tiles have far more of them
_INTERPRETED_TERMS = 2


def tiling_for(plan: Plan, widest_color: int, device: torch.device) -> Tiling:
    """The tiling for a plan whose largest color has so many sites in all chains."""
    if IS_INTERPRETED:
        terms = max(_INTERPRETED_TERMS, blocks.arms_a_family(plan))
        sites = block_size(widest_color, 0, terms * plan.row_length)
        return Tiling(Shape(sites, _INTERPRETED_TERMS, 1, 1), 1, sites, sites)
    shape = _shape_for(plan, widest_color / processors(device))
    programs = shape.programs_a_processor * processors(device)
    most_offers = max(shape.warps * _WARP, shape.sites)
    share = triton.next_power_of_2(triton.cdiv(widest_color, programs * _TILES_A_PROGRAM))
    return Tiling(shape, programs, min(max(share, shape.sites), most_offers), most_offers)


def _shape_for(plan: Plan, sites_a_processor: float) -> Shape:
    if plan.is_all_tables:
        choices = _FOR_TABLES
    elif len(plan.tap_shifts) >= _MANY_TAPS:
        choices = _FOR_FILTERS
    else:
        choices = _FOR_SHORT_ROWS if plan.row_length <= _LONGEST_SHORT_ROW else _FOR_LONG_ROWS
    shape = next(x for most, x in choices.items() if most is None or sites_a_processor <= most)
    return shape._replace(sites=max(shape.sites * _LONG_ROW // max(plan.row_length, _LONG_ROW), 1))
