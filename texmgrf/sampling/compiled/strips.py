"""A sweep with SIMD across sites, for pairs and binary patterns with free borders.

Each color of the lattice is stored contiguously, so whatever a strip of sites of one color reads
is a strip too. Rows are not padded: a pattern that would run over into the next row is marked
as absent in its cell. A wide vector holds one value for each level and each site of the strip.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from texmgrf.sampling.compiled import vectors as vec
from texmgrf.sampling.compiled.draw import draw
from texmgrf.sampling.compiled.parts import Array, Lattice, Potentials, State, Structure
from texmgrf.sampling.compiled.runtime import helper, kernel, task
from texmgrf.sampling.compiled.vectors import advanced, load, peek, poke
from texmgrf.sampling.plan import CODE_MASK, LEVEL_SHIFT

STRIP = 16
FILL_CELLS = -1  # a rule that only works out the patterns' codes
_SITES = (0,) * STRIP


class Strips(NamedTuple):
    colors: int
    length: int  # of one color
    pixels: Array  # (B, colors, length)
    cells: Array  # (B, families, colors, length)
    sites: Array  # (colors, length) numbers in reading order; -1 for padding and fixed sites
    columns: Array  # (colors, length)
    places: Array  # (H * W,) where each site is in the padded image
    steps: Array  # (colors, accesses)


@helper
def _pair_energies(
    pixels: Array,
    columns: Any,
    steps: Array,
    width: int,
    structure: Structure,
    table: Array,
    picks: Array,
    lanes: Any,
) -> Any:
    """By site, then level. A neighbor beyond the left or right border picks the row of zeros."""
    row, zeros = len(lanes), vec.filled(np.int32(structure.levels), _SITES)
    by_level = vec.tiled(vec.filled(np.float32(0), _SITES), lanes)
    for neighbor in range(structure.neighbors):
        level = vec.widened(load(pixels, peek(steps, neighbor), _SITES))
        column = (columns + peek(structure.dx, neighbor)) & 0x7FFFFFFF
        level = vec.add_where_less(
            zeros, column, vec.filled(np.int32(width), _SITES), level - zeros
        )
        if vec.permutes(lanes):
            by_level += vec.permuted_rows(advanced(table, neighbor * row * STRIP), level, lanes)
        else:
            poke(picks, neighbor * STRIP, (level + neighbor * (structure.levels + 1)) * row)
    if vec.permutes(lanes):
        return vec.transposed(by_level, lanes)
    energy = vec.tiled(vec.filled(np.float32(0), lanes), _SITES)
    for neighbor in range(structure.neighbors):
        energy += vec.picked_rows(table, advanced(picks, neighbor * STRIP), _SITES, lanes)
    return energy


@helper
def _pattern_energies(
    pixels: Array,
    cells: Array,
    steps: Array,
    plane: int,
    structure: Structure,
    table: Array,
    scratch: tuple[Array, Array],
    lanes: Any,
) -> None:
    """Into the first scratch array, by site, then level.

    Table look-ups are scalar loops: gather instructions are slower.
    """
    (values, own_codes), wide = scratch, STRIP * len(lanes)
    families, most = len(structure.arm_counts), structure.most_arms
    to_arms = advanced(steps, structure.neighbors)
    to_origins = advanced(to_arms, families * most)
    levels = vec.repeated(vec.truncated(vec.lane_numbers(lanes)), _SITES)
    energy = vec.tiled(vec.filled(np.float32(0), _SITES), lanes)
    for family in range(families):
        first, arms = family * most, peek(structure.arm_counts, family)
        entries = advanced(own_codes, families * wide)
        for arm in range(arms):
            cell = load(cells, peek(to_origins, first + arm), _SITES)
            poke(entries, arm * STRIP, cell & (CODE_MASK ^ 1 << arm))
        for arm in range(arms):
            without, rises = advanced(entries, arm * STRIP), advanced(values, arm * STRIP)
            with_bit = advanced(table, 1 << arm)
            for member in range(STRIP):
                code = peek(without, member)
                poke(rises, member, peek(with_bit, code) - peek(table, code))
        codes = vec.tiled(load(cells, family * plane, _SITES) & (CODE_MASK & -(1 << most)), lanes)
        for arm in range(arms):
            pixel = vec.widened(load(pixels, peek(to_arms, first + arm), _SITES))
            codes = vec.add_where_less(codes, levels, vec.tiled(pixel, lanes), 1 << arm)
        poke(own_codes, family * wide, codes)
        for arm in range(arms):
            origin = load(cells, peek(to_origins, first + arm), _SITES) >> LEVEL_SHIFT
            rise = vec.tiled(load(values, arm * STRIP, _SITES), lanes)
            energy = vec.add_where_less(energy, vec.tiled(origin, lanes), levels, rise)
    poke(values, 0, vec.transposed(energy, lanes))
    for member in range(STRIP):
        total = load(values, member * len(lanes), lanes)
        for family in range(families):
            total += vec.picked(table, advanced(own_codes, family * wide + member), STRIP, lanes)
        poke(values, member * len(lanes), total)


@helper
def _update_cells(
    pixels: Array, cells: Array, steps: Array, plane: int, structure: Structure
) -> None:
    families, most = len(structure.arm_counts), structure.most_arms
    new = vec.widened(load(pixels, 0, _SITES))
    for family in range(families):
        to_arms = advanced(steps, structure.neighbors + family * most)
        to_origins = advanced(to_arms, families * most)
        own = load(cells, family * plane, _SITES) & (CODE_MASK & -(1 << most))
        for arm in range(peek(structure.arm_counts, family)):
            place, bit = peek(to_origins, arm), 1 << arm
            cell = load(cells, place, _SITES)
            poke(cells, place, vec.add_where_less(cell & ~bit, cell >> LEVEL_SHIFT, new, bit))
            level = vec.widened(load(pixels, peek(to_arms, arm), _SITES))
            own = vec.add_where_less(own, new, level, bit)
        poke(cells, family * plane, own | new * (1 << LEVEL_SHIFT))


@helper
def _visit(
    chain: int,
    span: tuple[int, int],
    parts: tuple[Lattice, Structure, State, Potentials, Strips],
    energies: Array,
    scratch: tuple[Array, Array],
    key: int,
    rule: int,
    lanes: Any,
) -> None:
    """Visit one span of every color of one chain."""
    lattice, structure, state, tables, strips = parts
    plane, families = strips.colors * strips.length, len(structure.arm_counts)
    for color in range(strips.colors):
        steps = advanced(strips.steps, color * len(structure.dy))
        for first in range(color * strips.length + span[0], color * strips.length + span[1], STRIP):
            if vec.count_up_to(vec.as_floats(load(strips.sites, first, _SITES)), -1) == STRIP:
                continue
            pixels = advanced(strips.pixels, chain * plane + first)
            cells = advanced(strips.cells, chain * families * plane + first)
            if rule == FILL_CELLS:
                _update_cells(pixels, cells, steps, plane, structure)
                continue
            columns, width = load(strips.columns, first, _SITES), lattice.width
            pairs = _pair_energies(
                pixels, columns, steps, width, structure, tables.pairs, scratch[1], lanes
            )
            poke(energies, 0, pairs)
            if families:
                table = tables.patterns
                _pattern_energies(pixels, cells, steps, plane, structure, table, scratch, lanes)
            for member in range(STRIP):
                site = peek(strips.sites, first + member)
                if site < 0:
                    continue
                energy = load(tables.single, 0, lanes) + load(energies, member * len(lanes), lanes)
                energy += load(scratch[0], member * len(lanes), lanes)
                index, old = chain * lattice.height * lattice.width + site, peek(pixels, member)
                new = draw(energy, np.int64(old), index, structure.levels, state, key, rule, lanes)
                poke(pixels, member, new)
                poke(state.image, chain * lattice.plane + peek(strips.places, site), new)
            _update_cells(pixels, cells, steps, plane, structure)


@task
def _visit_band(
    job: int,
    parity: int,
    bands: Array,
    lattice: Lattice,
    structure: Structure,
    state: State,
    tables: Potentials,
    strips: Strips,
    key: int,
    rule: int,
    lanes: Any,
) -> None:
    chain, band = divmod(np.int64(job), len(bands) // 2)
    span = bands[2 * band + parity], bands[2 * band + parity + 1]
    wide, parts = STRIP * len(lanes), (lattice, structure, state, tables, strips)
    values = np.zeros(max(wide, STRIP * structure.most_arms), np.float32)
    scratch = (
        values,
        np.empty(wide * len(structure.arm_counts) + STRIP * len(structure.dy), np.int32),
    )
    _visit(chain, span, parts, np.empty(wide, np.float32), scratch, key, rule, lanes)


@kernel
def strip_sweep(
    chains: int,
    bands: Array,
    lattice: Lattice,
    structure: Structure,
    state: State,
    tables: Potentials,
    strips: Strips,
    key: int,
    rule: int,
    lanes: Any,
) -> None:
    """Visit the even bands of every chain in parallel, then the odd ones."""
    for parity in range(min(len(bands) - 1, 2)):
        for job in prange(chains * (len(bands) // 2)):
            _visit_band(
                job, parity, bands, lattice, structure, state, tables, strips, key, rule, lanes
            )
