"""The energies of strips of sites. A wide vector holds them by level, then by site.

Arrays come advanced to the first site, and `steps` to the part that a function reads.
"""

from typing import Any

import numpy as np

from texmgrf.sampling.engines.numba import lookups
from texmgrf.sampling.engines.numba.arguments import SITES, STRIP, Structure
from texmgrf.support.compiled import vectors as vec
from texmgrf.support.compiled.lanes import repeated, tiled, transposed
from texmgrf.support.compiled.runtime import helper
from texmgrf.support.compiled.vectors import (
    Array,
    advanced,
    load,
    load_rows,
    peek,
    poke,
    where_less,
)

# A cell holds its origin's level above its code. An absent clique's level is beyond any arm's.
_LEVEL = 1 << 16
ABSENT = 1 << 30
SMALL_TABLE = 256  # the entries that `permuted_bytes` takes
BATCH = 64  # and its indices
_FOUR = (0,) * 4
Tables = tuple[Array, Array, int]  # a family's energies, its rises, and the most arms of any


@helper
def _neighbor_levels(pixels: Array, step: int, columns: Any, width: int, absent: int) -> Any:
    return vec.as_int32(where_less(columns & 0x7FFF, width, load(pixels, step, SITES), absent))


@helper
def pair_energies(
    pixels: Array,
    columns: Any,
    steps: Array,
    width: int,
    structure: Structure,
    table: Array,
    picks: Array,
    rows_out: Array,
    lanes: Any,
) -> Any:
    """Of one strip. With AVX-512, a neighbor's table has a row for each level of the site."""
    row, absent = len(lanes), structure.levels
    energy = tiled(vec.filled(np.float32(0), SITES), lanes)
    for neighbor in range(structure.neighbors):
        across = columns + peek(structure.dx, neighbor)
        other = _neighbor_levels(pixels, peek(steps, neighbor), across, width, absent)
        if lookups.permutes(SITES) and row < STRIP:
            rows = load_rows(table, neighbor * row * row, lanes, lanes)
            found = lookups.permuted(rows, other & row - 1, lanes)
            energy = where_less(tiled(other, lanes), absent, energy + found, energy)
        else:
            poke(picks, neighbor * STRIP, (other + neighbor * (absent + 1)) * row)
    if lookups.permutes(SITES) and row < STRIP:
        return energy
    for first in range(0, STRIP, len(_FOUR)):  # few enough sums to stay in registers
        sums = tiled(vec.filled(np.float32(0), _FOUR), lanes)
        for neighbor in range(structure.neighbors):
            sums += lookups.picked_rows(
                table, advanced(picks, neighbor * STRIP + first), _FOUR, lanes
            )
        poke(rows_out, first * row, sums)
    return transposed(load_rows(rows_out, 0, SITES, lanes), SITES)


@helper
def _write_codes(
    pixels: Array,
    cells: Array,
    arms: int,
    to_arms: Array,
    to_origins: Array,
    codes: Array,
    lanes: Any,
) -> None:
    """A strip's own code at each level, then each origin's without and with the strip's bit."""
    levels = vec.as_int16(repeated(vec.truncated(vec.lane_numbers(lanes)), SITES))
    own = tiled(vec.filled(np.int16(0), SITES), lanes)
    for arm in range(arms):
        pixel = tiled(load(pixels, peek(to_arms, arm), SITES), lanes)
        own = vec.with_top_bit(own, levels, pixel)
        code = vec.as_int16(load(cells, peek(to_origins, arm), SITES))
        poke(codes, (len(lanes) + 2 * arm) * STRIP, code & ~(1 << arm))
        poke(codes, (len(lanes) + 2 * arm + 1) * STRIP, code | 1 << arm)
    poke(codes, 0, own >> 16 - arms)


@helper
def _add_values(
    cells: Array, arms: int, to_origins: Array, values: Array, energies: Array, lanes: Any
) -> None:
    """Add the table's `values` at the codes of `_write_codes` to a strip's energies."""
    for level in range(0, len(lanes), len(_FOUR)):  # few enough sums to stay in registers
        bounds = repeated(vec.truncated(vec.lane_numbers(_FOUR)) + level, SITES) * _LEVEL
        own = load_rows(values, level * STRIP, _FOUR, SITES)
        energy = load_rows(energies, level * STRIP, _FOUR, SITES)
        energy += where_less(tiled(load(cells, 0, SITES), _FOUR), ABSENT, own, 0)
        for arm in range(arms):
            origin = tiled(load(cells, peek(to_origins, arm), SITES), _FOUR)
            both = advanced(values, (len(lanes) + 2 * arm) * STRIP)
            rise = tiled(load(both, STRIP, SITES) - load(both, 0, SITES), _FOUR)
            energy += where_less(origin, bounds, rise, 0)
        poke(energies, level * STRIP, energy)


@helper
def _look_up(tables: Tables, arms: int, codes: Array, values: Array, lanes: Any) -> None:
    """From memory. An origin's two values are a known step apart, so one code serves both."""
    table, rises, most_arms = tables
    top = (len(lanes) - 1) * STRIP  # no arm lies above the top level
    for at in range(0, top, len(_FOUR)):
        poke(values, at, lookups.picked(table, advanced(codes, at), _FOUR))
    poke(values, top, vec.filled(peek(table, 0), SITES))
    for arm in range(arms):
        first = (len(lanes) + 2 * arm) * STRIP
        if len(rises):  # their difference, in half the lookups
            poke(values, first, vec.filled(np.float32(0), SITES))
            own = advanced(rises, arm << most_arms)
            for at in range(first, first + STRIP, len(_FOUR)):
                poke(values, at + STRIP, lookups.picked(own, advanced(codes, at), _FOUR))
            continue
        for part in range(0, STRIP, len(_FOUR)):
            picks = advanced(codes, first + part)
            without = lookups.picked(table, picks, _FOUR)
            with_bit = lookups.picked(advanced(table, 1 << arm), picks, _FOUR)
            poke(values, first + part, without)
            poke(values, first + part + STRIP, with_bit)


@helper
def add_pattern_energies(
    pixels: Array,
    cells: Array,
    count: int,
    arms: int,
    to_arms: Array,
    to_origins: Array,
    tables: Tables,
    scratch: tuple[Array, Array],
    energies: Array,
    lanes: Any,
) -> None:
    """Of one family, for `count` sites in a row, so that its table stays in the first cache."""
    (codes, values), table, each = scratch, tables[0], (len(lanes) + 2 * arms) * STRIP
    is_small = lookups.permutes_bytes() and 1 << arms <= SMALL_TABLE
    planes = lookups.byte_planes(load_rows(table, 0, SITES, SITES))
    if SMALL_TABLE < 1 << arms < each * count:  # lines come faster in order than missed at random
        for entry in range(0, 1 << arms, 16):
            lookups.prefetch(table, entry)
    for first in range(0, count, STRIP):
        own = advanced(cells, first)
        _write_codes(advanced(pixels, first), own, arms, to_arms, to_origins, codes, lanes)
        if is_small:
            for at in range(0, each, BATCH):
                poke(values, at, lookups.permuted_bytes(planes, load_rows(codes, at, _FOUR, SITES)))
        else:
            _look_up(tables, arms, codes, values, lanes)
        _add_values(own, arms, to_origins, values, advanced(energies, first * len(lanes)), lanes)


@helper
def update_own_cells(pixels: Array, cells: Array, arms: int, to_arms: Array) -> None:
    """Of one family and strip: the codes of the patterns of which its sites are the origins."""
    level, code = load(pixels, 0, SITES), vec.filled(np.int16(0), SITES)
    for arm in range(arms):
        code = vec.with_top_bit(code, level, load(pixels, peek(to_arms, arm), SITES))
    code = code >> 16 - arms
    poke(
        cells, 0, load(cells, 0, SITES) & ABSENT | vec.as_int32(level) * _LEVEL | vec.as_int32(code)
    )


@helper
def update_origins(pixels: Array, cells: Array, arms: int, to_origins: Array) -> None:
    """Of one family and strip: the bits that its sites decide as arms."""
    bound = vec.as_int32(load(pixels, 0, SITES)) * _LEVEL
    for arm in range(arms):
        place, bit = peek(to_origins, arm), 1 << arm
        cell = load(cells, place, SITES)
        poke(cells, place, where_less(cell, bound, cell | bit, cell & ~bit))
