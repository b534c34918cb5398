"""The strip kernel: a sweep with SIMD across sites, for pairs and binary patterns.

The idea. Sites of one color share no clique, so they can be updated at once. A strip is STRIP
consecutive sites of one color, with a lane of a vector for each. A run is several strips in a row.
The kernel works out a run's energies, draws its levels, and then updates its patterns' cells.

The layout. The sites, numbered in reading order, have the color `number % colors`, and each color
is stored contiguously. An offset adds the same amount to every site's number, so whatever a strip
reads is a strip too, of another color, and takes one load. Each family's cells are stored alike.

Borders are free, but rows are not padded, so an offset can run over into the next row. Such a
pattern is marked as absent in its cell, and such a pair is recognized by its column.
"""

from typing import NamedTuple

import numpy as np
from numba import prange
from numpy.typing import DTypeLike

from texmgrf.sampling.chains import NEIGHBOR
from texmgrf.sampling.engines.numba import strip_energies as terms
from texmgrf.sampling.engines.numba.arguments import (
    SITES,
    STRIP,
    Conditions,
    Potentials,
    State,
    Strips,
    Structure,
)
from texmgrf.sampling.engines.numba.draw import add_external, draw_strip, offer_strip
from texmgrf.sampling.engines.numba.schedule import assignment, own_start, turns
from texmgrf.sampling.engines.numba.strip_energies import PatternFamily, Scratch
from texmgrf.support.compiled import vectors as vec
from texmgrf.support.compiled.lanes import count_up_to, repeated
from texmgrf.support.compiled.runtime import helper, kernel, task
from texmgrf.support.compiled.vectors import Array, Lanes, advanced, load, peek, poke

FILL_CELLS = -1  # a rule that draws nothing, and only works out the patterns' cells
_LONGEST_RUN = 16 * STRIP
_CACHE_LINE_BYTES = 64


class _Run(NamedTuple):
    """Consecutive sites of one color, which are worked on together."""

    chain: int
    color: int
    start: int  # the first site's place in a (colors, length) plane
    size: int  # the number of sites, in whole strips


@helper
def _free_run(sites: Array, start: int, most: int) -> int:
    """The number of sites from `start` up to the first strip that has no free one, or `most`."""
    size = 0
    while size < most:
        fixed = count_up_to(vec.as_floats(load(sites, start + size, SITES)), -1)
        if fixed >= STRIP:
            break
        size += STRIP
    return size


@helper
def _set_energies(
    run: _Run,
    structure: Structure,
    all_cells: Array,
    tables: Potentials,
    strips: Strips,
    scratch: Scratch,
    lanes: Lanes,
) -> None:
    """Write the energies of every level of the run's sites to `scratch.energies`."""
    plane = strips.colors * strips.length
    pixels = advanced(strips.pixels, run.chain * plane + run.start)
    steps = advanced(strips.steps, run.color * len(structure.dy))
    width = strips.width

    single = repeated(load(tables.single, 0, lanes), SITES)
    for first in range(0, run.size, STRIP):
        columns = load(strips.columns, run.start + first, SITES)
        pairs = terms.pair_energies(
            advanced(pixels, first), columns, steps, width, structure, tables.pairs, scratch, lanes
        )
        poke(scratch.energies, first * len(lanes), pairs + single)

    families = len(structure.arm_counts)
    most_arms = structure.most_arms
    for index in range(families):
        to_arms = advanced(steps, structure.partners + index * most_arms)
        family = PatternFamily(
            arms=peek(structure.arm_counts, index),
            to_arms=to_arms,
            to_origins=advanced(to_arms, families * most_arms),
            table=advanced(tables.patterns, (index + 1) << most_arms),
            rises=advanced(strips.rises, (index * most_arms) << most_arms),
            most_arms=most_arms,
        )
        cells = advanced(all_cells, (run.chain * families + index) * plane + run.start)
        terms.add_pattern_energies(pixels, cells, run.size, family, scratch, lanes)


@helper
def _draw_levels(
    run: _Run,
    structure: Structure,
    image: Array,
    conditions: Conditions,
    strips: Strips,
    energies: Array,
    key: int,
    rule: int,
    lanes: Lanes,
) -> None:
    """Draw the run's new levels, and store them both by color and in the ordinary image."""
    plane = strips.colors * strips.length
    pixels = advanced(strips.pixels, run.chain * plane + run.start)
    run_sites = advanced(strips.sites, own_start(strips.sites, run.chain, plane) + run.start)
    steps = strips.steps[run.color * len(structure.dy) :]
    to_neighbors = steps[structure.first_neighbor : len(structure.dy)]
    coldness = peek(conditions.coldness, run.chain)
    levels = structure.levels
    first_index = run.chain * strips.area
    for first in range(0, run.size, STRIP):
        own_pixels = advanced(pixels, first)
        sites = advanced(run_sites, first)
        own_energies = advanced(energies, first * len(lanes))
        if len(conditions.external):
            add_external(own_energies, sites, first_index, conditions.external, lanes)
        if rule == NEIGHBOR:
            offer_strip(
                own_energies, coldness, own_pixels, to_neighbors, sites, first_index, levels, key
            )
            continue
        old = vec.as_int32(load(own_pixels, 0, SITES))
        new = draw_strip(
            own_energies, coldness, old, sites, first_index, levels, conditions, key, rule, lanes
        )
        poke(pixels, first, vec.as_int16(new))
    for member in range(run.size):
        site = peek(run_sites, member)
        if site >= 0:
            poke(image, first_index + site, peek(pixels, member))


@helper
def _update_cells(
    run: _Run, structure: Structure, all_cells: Array, strips: Strips, rule: int
) -> None:
    """Bring the cell of every pattern that holds one of the run's sites up to date."""
    plane = strips.colors * strips.length
    pixels = advanced(strips.pixels, run.chain * plane + run.start)
    steps = advanced(strips.steps, run.color * len(structure.dy))
    families = len(structure.arm_counts)
    for index in range(families):
        arms = peek(structure.arm_counts, index)
        to_arms = advanced(steps, structure.partners + index * structure.most_arms)
        to_origins = advanced(to_arms, families * structure.most_arms)
        cells = advanced(all_cells, (run.chain * families + index) * plane + run.start)
        for first in range(0, run.size, STRIP):
            strip_pixels = advanced(pixels, first)
            strip_cells = advanced(cells, first)
            terms.update_own_cells(strip_pixels, strip_cells, arms, to_arms)
            if rule != FILL_CELLS:  # when filling, each cell is written whole by its own origin
                terms.update_origins(strip_pixels, strip_cells, arms, to_origins)


@task
def _aligned(count: int, dtype: DTypeLike) -> Array:
    """Scratch that starts on a cache line, so that no vector spans two."""
    room = np.empty(count + _CACHE_LINE_BYTES // 2, dtype)  # an item has at least two bytes
    bytes_to_skip = -np.int64(room.ctypes.data) % _CACHE_LINE_BYTES
    return room[bytes_to_skip // room.itemsize :]


@task
def _visit_band(
    job: int,
    turn: int,
    bands: Array,
    structure: Structure,
    state: State,
    conditions: Conditions,
    tables: Potentials,
    strips: Strips,
    keys: Array,
    rule: int,
    lanes: Lanes,
) -> None:
    """Visit one band of one chain, which is the same span of every color."""
    chain, low, high, own_keys = assignment(job, turn, bands, keys)
    most_codes = STRIP * (len(lanes) + 2 * structure.most_arms) + terms.BATCH
    scratch = Scratch(
        energies=_aligned(_LONGEST_RUN * len(lanes), np.float32),
        picks=_aligned(STRIP * structure.partners, np.int32),
        codes=_aligned(most_codes, np.int16),
        values=_aligned(most_codes, np.float32),
    )
    energies = scratch.energies
    cells = state.cells
    sites = strips.sites
    first_site = own_start(sites, chain, strips.colors * strips.length)
    image = state.image
    for key in own_keys:
        for color in range(strips.colors):
            start = color * strips.length + low
            end = color * strips.length + high
            while start < end:
                size = _free_run(sites, first_site + start, min(_LONGEST_RUN, end - start))
                if size == 0:
                    start += STRIP
                    continue
                run = _Run(chain, color, start, size)
                if rule != FILL_CELLS:
                    _set_energies(run, structure, cells, tables, strips, scratch, lanes)
                    _draw_levels(
                        run, structure, image, conditions, strips, energies, key, rule, lanes
                    )
                _update_cells(run, structure, cells, strips, rule)
                start += size


@kernel
def strip_sweep(
    chains: int,
    bands: Array,
    structure: Structure,
    state: State,
    conditions: Conditions,
    tables: Potentials,
    strips: Strips,
    keys: Array,
    rule: int,
    lanes: Lanes,
) -> None:
    """For each key, visit the even bands of every chain in parallel, then the odd ones."""
    for turn in range(turns(bands, keys)):
        for job in prange(chains * (len(bands) // 2)):
            _visit_band(
                job, turn, bands, structure, state, conditions, tables, strips, keys, rule, lanes
            )
