"""The energies of strips of sites, and the cached cells of their patterns.

A strip's energies are laid out as (levels, STRIP), whether in memory or in one wide vector.
`pixels` and `cells` come advanced to the first site. `to_arms` and `to_origins` are one family's
steps in memory: to a site's arms, and to the origins of the patterns in which it is an arm.

A pattern's bit is set where its arm is above its origin. Its cell holds the origin's level above
the 16 bits of the code, so `cell < level * _LEVEL_UNIT` says whether an arm at `level` sets its
bit. An absent clique's cell also has the bit ABSENT, which puts it above any arm.

Patterns take three passes over a strip: write down every code whose energy is needed, look them
all up, and add the values to the energies. Codes and values are laid out as (levels + 2 arms,
STRIP): the site's own pattern at each level, and then for each arm, the pattern in which the site
is that arm, without and with its bit.
"""

from typing import NamedTuple

import numpy as np

from texmgrf.sampling.engines.numba import lookups
from texmgrf.sampling.engines.numba.arguments import SITES, STRIP, Structure
from texmgrf.support.compiled import vectors as vec
from texmgrf.support.compiled.lanes import repeated, tiled, transposed
from texmgrf.support.compiled.runtime import helper
from texmgrf.support.compiled.vectors import (
    Array,
    Lanes,
    Simd,
    advanced,
    load,
    load_rows,
    peek,
    poke,
    where_less,
)

_CODE_BITS = 16
_LEVEL_UNIT = 1 << _CODE_BITS
ABSENT = 1 << 30
SMALL_TABLE = 256  # the entries of the table that `permuted_bytes` takes
BATCH = 64  # the indices that it looks up at once
_FOUR = (0,) * 4
_WITHOUT_SIGN = 0x7FFF
_CACHE_LINE_FLOATS = 16


class PatternFamily(NamedTuple):
    """What the energies of one family of patterns need."""

    arms: int
    to_arms: Array
    to_origins: Array
    table: Array  # (2^most_arms,) energies
    rises: Array  # (arms, 2^most_arms) as in `Strips`
    most_arms: int  # of any family


class Scratch(NamedTuple):
    """One thread's working arrays."""

    energies: Array  # (strips of a run, levels, STRIP)
    picks: Array  # (partners, STRIP) where the chosen rows of the pair tables start
    codes: Array  # (levels + 2 arms, STRIP)
    values: Array  # the same shape; the pairs borrow it for their sums


@helper
def _neighbor_levels(pixels: Array, step: int, columns: Simd, width: int, absent: int) -> Simd:
    """The int32 levels of a strip's neighbors, or `absent` where their columns leave the image."""
    # Without its sign bit a negative column is large, so one comparison tests both borders.
    levels = where_less(columns & _WITHOUT_SIGN, width, load(pixels, step, SITES), absent)
    return vec.as_int32(levels)


@helper
def pair_energies(
    pixels: Array,
    columns: Simd,
    steps: Array,
    width: int,
    structure: Structure,
    table: Array,
    scratch: Scratch,
    lanes: Lanes,
) -> Simd:
    """The (levels, STRIP) energies of one strip's pairs.

    With AVX-512 and few levels, a neighbor's table has a row for each level of the site, and is
    looked up in registers. Otherwise the neighbor's level picks a row in memory, site by site.
    """
    row = len(lanes)
    absent = structure.levels
    in_registers = lookups.permutes(SITES) and row < STRIP
    energy = tiled(vec.filled(np.float32(0), SITES), lanes)
    for neighbor in range(structure.partners):
        neighbor_columns = columns + peek(structure.dx, neighbor)
        levels = _neighbor_levels(pixels, peek(steps, neighbor), neighbor_columns, width, absent)
        if in_registers:
            rows = load_rows(table, neighbor * row * row, lanes, lanes)
            found = lookups.permuted(rows, levels & (row - 1), lanes)
            energy = where_less(tiled(levels, lanes), absent, energy + found, energy)
        else:
            poke(scratch.picks, neighbor * STRIP, (levels + neighbor * (absent + 1)) * row)
    if in_registers:
        return energy

    for first in range(0, STRIP, len(_FOUR)):  # few enough sums to stay in registers
        sums = tiled(vec.filled(np.float32(0), _FOUR), lanes)
        for neighbor in range(structure.partners):
            picks = advanced(scratch.picks, neighbor * STRIP + first)
            sums += lookups.picked_rows(table, picks, _FOUR, lanes)
        poke(scratch.values, first * row, sums)
    return transposed(load_rows(scratch.values, 0, SITES, lanes), SITES)


@helper
def _write_codes(
    pixels: Array, cells: Array, family: PatternFamily, codes: Array, lanes: Lanes
) -> None:
    """Write a strip's own codes at each level, then each origin's without and with the bit."""
    levels = vec.as_int16(repeated(vec.truncated(vec.lane_numbers(lanes)), SITES))
    own_codes = tiled(vec.filled(np.int16(0), SITES), lanes)
    for arm in range(family.arms):
        arm_levels = tiled(load(pixels, peek(family.to_arms, arm), SITES), lanes)
        own_codes = vec.with_top_bit(own_codes, levels, arm_levels)
        code = vec.as_int16(load(cells, peek(family.to_origins, arm), SITES))
        poke(codes, (len(lanes) + 2 * arm) * STRIP, code & ~(1 << arm))
        poke(codes, (len(lanes) + 2 * arm + 1) * STRIP, code | (1 << arm))
    poke(codes, 0, own_codes >> (_CODE_BITS - family.arms))


@helper
def _look_up_in_memory(family: PatternFamily, codes: Array, values: Array, lanes: Lanes) -> None:
    """Write the table's values at the codes, or values with the same difference for each arm."""
    table = family.table
    top_level = (len(lanes) - 1) * STRIP
    for at in range(0, top_level, len(_FOUR)):
        poke(values, at, lookups.picked(table, advanced(codes, at), _FOUR))
    poke(values, top_level, vec.filled(peek(table, 0), SITES))  # no arm lies above the top level

    for arm in range(family.arms):
        first = (len(lanes) + 2 * arm) * STRIP
        if len(family.rises):  # the difference itself takes half the look-ups
            poke(values, first, vec.filled(np.float32(0), SITES))
            rises = advanced(family.rises, arm << family.most_arms)
            for at in range(first, first + STRIP, len(_FOUR)):
                poke(values, at + STRIP, lookups.picked(rises, advanced(codes, at), _FOUR))
        else:  # the two values are a known step apart, so one code serves both
            for part in range(0, STRIP, len(_FOUR)):
                picks = advanced(codes, first + part)
                without_bit = lookups.picked(table, picks, _FOUR)
                with_bit = lookups.picked(advanced(table, 1 << arm), picks, _FOUR)
                poke(values, first + part, without_bit)
                poke(values, first + part + STRIP, with_bit)


@helper
def _add_values(
    cells: Array, family: PatternFamily, values: Array, energies: Array, lanes: Lanes
) -> None:
    """Add the table's `values` at the codes of `_write_codes` to a strip's energies."""
    for level in range(0, len(lanes), len(_FOUR)):  # few enough sums to stay in registers
        bounds = repeated(vec.truncated(vec.lane_numbers(_FOUR)) + level, SITES) * _LEVEL_UNIT
        own_values = load_rows(values, level * STRIP, _FOUR, SITES)
        energy = load_rows(energies, level * STRIP, _FOUR, SITES)
        energy += where_less(tiled(load(cells, 0, SITES), _FOUR), ABSENT, own_values, 0)
        for arm in range(family.arms):
            origin_cells = tiled(load(cells, peek(family.to_origins, arm), SITES), _FOUR)
            both = advanced(values, (len(lanes) + 2 * arm) * STRIP)
            rise = tiled(load(both, STRIP, SITES) - load(both, 0, SITES), _FOUR)
            energy += where_less(origin_cells, bounds, rise, 0)
        poke(energies, level * STRIP, energy)


@helper
def add_pattern_energies(
    pixels: Array, cells: Array, count: int, family: PatternFamily, scratch: Scratch, lanes: Lanes
) -> None:
    """Add one family's energies for `count` consecutive sites to `scratch.energies`.

    Taking many strips at once keeps the family's table in the processor's first cache.
    """
    energies, _, codes, values = scratch
    codes_per_strip = (len(lanes) + 2 * family.arms) * STRIP
    table_size = 1 << family.arms
    in_registers = lookups.permutes_bytes() and table_size <= SMALL_TABLE
    planes = lookups.byte_planes(load_rows(family.table, 0, SITES, SITES))
    if SMALL_TABLE < table_size < codes_per_strip * count:
        # Cache lines come faster in order than when they are missed at random.
        for entry in range(0, table_size, _CACHE_LINE_FLOATS):
            lookups.prefetch(family.table, entry)

    for first in range(0, count, STRIP):
        strip_cells = advanced(cells, first)
        _write_codes(advanced(pixels, first), strip_cells, family, codes, lanes)
        if in_registers:
            for at in range(0, codes_per_strip, BATCH):
                poke(values, at, lookups.permuted_bytes(planes, load_rows(codes, at, _FOUR, SITES)))
        else:
            _look_up_in_memory(family, codes, values, lanes)
        _add_values(strip_cells, family, values, advanced(energies, first * len(lanes)), lanes)


@helper
def update_own_cells(pixels: Array, cells: Array, arms: int, to_arms: Array) -> None:
    """Work out one family's cells for the patterns whose origins are the sites of a strip."""
    levels = load(pixels, 0, SITES)
    codes = vec.filled(np.int16(0), SITES)
    for arm in range(arms):
        codes = vec.with_top_bit(codes, levels, load(pixels, peek(to_arms, arm), SITES))
    codes = codes >> (_CODE_BITS - arms)
    absent_bits = load(cells, 0, SITES) & ABSENT
    poke(cells, 0, absent_bits | (vec.as_int32(levels) * _LEVEL_UNIT) | vec.as_int32(codes))


@helper
def update_origins(pixels: Array, cells: Array, arms: int, to_origins: Array) -> None:
    """Set or clear the bits of one family's cells that the sites of a strip decide as arms."""
    bounds = vec.as_int32(load(pixels, 0, SITES)) * _LEVEL_UNIT
    for arm in range(arms):
        place = peek(to_origins, arm)
        bit = 1 << arm
        cell = load(cells, place, SITES)
        poke(cells, place, where_less(cell, bounds, cell | bit, cell & ~bit))
