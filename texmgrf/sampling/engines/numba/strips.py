"""A sweep with SIMD across sites, for pairs and binary patterns with free borders.

Each color of the lattice is stored contiguously, so whatever a strip of sites of one color reads
is a strip too. Rows are not padded: a pattern that would run over into the next row is marked
as absent in its cell.
"""

from typing import Any

import numpy as np
from numba import prange

from texmgrf.sampling.engines.numba import strip_energies as terms
from texmgrf.sampling.engines.numba.arguments import (
    SITES,
    STRIP,
    Lattice,
    Potentials,
    State,
    Strips,
    Structure,
)
from texmgrf.sampling.engines.numba.draw import draw_strip
from texmgrf.sampling.engines.numba.schedule import assignment, turns
from texmgrf.support.compiled import vectors as vec
from texmgrf.support.compiled.lanes import count_up_to, repeated
from texmgrf.support.compiled.runtime import helper, kernel, task
from texmgrf.support.compiled.vectors import Array, advanced, load, peek, poke

FILL_CELLS = -1  # a rule that only works out the patterns' codes
_RUN = 16 * STRIP  # sites worked on together


@helper
def _free_run(sites: Array, start: int, most: int) -> int:
    """The sites from `start` up to the first strip of which none is free."""
    count = 0
    while (
        count < most and count_up_to(vec.as_floats(load(sites, start + count, SITES)), -1) < STRIP
    ):
        count += STRIP
    return count


@helper
def _visit_run(
    chain: int,
    start: int,
    count: int,
    steps: Array,
    parts: tuple[Lattice, Structure, State, Potentials, Strips],
    scratch: tuple[Array, Array, tuple[Array, Array]],
    key: int,
    rule: int,
    lanes: Any,
) -> None:
    """Visit `count` sites of one color, from the place `start` on."""
    (lattice, structure, state, tables, strips), (energies, picks, spare) = parts, scratch
    plane, families = strips.colors * strips.length, len(structure.arm_counts)
    row, most, area = len(lanes), structure.most_arms, lattice.height * lattice.width
    pixels = advanced(strips.pixels, chain * plane + start)
    all_cells = advanced(state.cells, chain * families * plane + start)

    if rule != FILL_CELLS:
        single = repeated(load(tables.single, 0, lanes), SITES)
        for first in range(0, count, STRIP):
            at, columns = advanced(pixels, first), load(strips.columns, start + first, SITES)
            pairs = terms.pair_energies(
                at, columns, steps, lattice.width, structure, tables.pairs, picks, spare[1], lanes
            )
            poke(energies, first * row, pairs + single)
        for family in range(families):
            to_arms = advanced(steps, structure.neighbors + family * most)
            to_origins = advanced(to_arms, families * most)
            arms = peek(structure.arm_counts, family)
            cells = advanced(all_cells, family * plane)
            table = advanced(tables.patterns, family + 1 << most)
            rises = advanced(strips.rises, family * most << most)
            terms.add_pattern_energies(
                pixels,
                cells,
                count,
                arms,
                to_arms,
                to_origins,
                (table, rises, most),
                spare,
                energies,
                lanes,
            )
        for first in range(0, count, STRIP):
            old = vec.as_int32(load(pixels, first, SITES))
            sites = advanced(strips.sites, start + first)
            own, levels = advanced(energies, first * row), structure.levels
            new = draw_strip(own, old, sites, chain * area, levels, state, key, rule, lanes)
            poke(pixels, first, vec.as_int16(new))
        for member in range(count):
            site = peek(strips.sites, start + member)
            if site >= 0:
                poke(state.image, chain * area + site, peek(pixels, member))

    for family in range(families):
        to_arms = advanced(steps, structure.neighbors + family * most)
        to_origins, arms = advanced(to_arms, families * most), peek(structure.arm_counts, family)
        for first in range(0, count, STRIP):
            at, cells = advanced(pixels, first), advanced(all_cells, family * plane + first)
            terms.update_own_cells(at, cells, arms, to_arms)
            terms.update_origins(at, cells, arms * (rule != FILL_CELLS), to_origins)


@task
def _aligned(count: int, dtype: Any) -> Array:
    """Scratch that starts on a cache line, so that no vector spans two."""
    room = np.empty(count + 32, dtype)
    return room[-np.int64(room.ctypes.data) % 64 // room.itemsize :]


@task
def _visit_band(
    job: int,
    turn: int,
    bands: Array,
    lattice: Lattice,
    structure: Structure,
    state: State,
    tables: Potentials,
    strips: Strips,
    keys: Array,
    rule: int,
    lanes: Any,
) -> None:
    """Visit one span of every color of one chain."""
    chain, low, high, own_keys = assignment(job, turn, bands, keys)
    parts = lattice, structure, state, tables, strips
    most_codes = STRIP * (len(lanes) + 2 * structure.most_arms) + terms.BATCH
    scratch = (
        _aligned(_RUN * len(lanes), np.float32),
        _aligned(STRIP * structure.neighbors, np.int32),
        (_aligned(most_codes, np.int16), _aligned(most_codes, np.float32)),
    )
    for key in own_keys:
        for color in range(strips.colors):
            steps = advanced(strips.steps, color * len(structure.dy))
            start, end = color * strips.length + low, color * strips.length + high
            while start < end:
                count = _free_run(strips.sites, start, min(_RUN, end - start))
                if count:
                    _visit_run(chain, start, count, steps, parts, scratch, key, rule, lanes)
                start += max(count, STRIP)


@kernel
def strip_sweep(
    chains: int,
    bands: Array,
    lattice: Lattice,
    structure: Structure,
    state: State,
    tables: Potentials,
    strips: Strips,
    keys: Array,
    rule: int,
    lanes: Any,
) -> None:
    """For each key, visit the even bands of every chain in parallel, then the odd ones."""
    for turn in range(turns(bands, keys)):
        for job in prange(chains * (len(bands) // 2)):
            _visit_band(
                job, turn, bands, lattice, structure, state, tables, strips, keys, rule, lanes
            )
