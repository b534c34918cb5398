"""A sweep in reading order, for any field. A site's energies for all its levels form one vector.

The energy functions get their arrays advanced to the site.
"""

from typing import Any

import numpy as np
from numba import prange

from texmgrf.sampling.engines.numba.arguments import Lattice, Potentials, State, Structure
from texmgrf.sampling.engines.numba.draw import draw
from texmgrf.sampling.engines.numba.lookups import gather, permuted, permutes
from texmgrf.sampling.engines.numba.products import product_energies
from texmgrf.sampling.engines.numba.schedule import assignment, turns
from texmgrf.sampling.plan import CODE_MASK, LEVEL_SHIFT
from texmgrf.support.compiled.runtime import helper, kernel, task
from texmgrf.support.compiled.vectors import (
    Array,
    advanced,
    at_least,
    at_most,
    filled,
    lane_numbers,
    load,
    peek,
    poke,
    truncated,
    where_less,
)

_TABLE = (0,) * 16  # so many bins fit in a register


@helper
def _aim(steps: Array, y: int, x: int, lattice: Lattice, structure: Structure) -> None:
    """Set the distance in memory from the site (y, x) to each place that it reads."""
    height, width = lattice.height, lattice.width
    for k in range(len(steps)):
        dy, dx = peek(structure.dy, k), peek(structure.dx, k)
        if lattice.periodic:
            dy += height * (y + dy < 0) - height * (y + dy >= height)
            dx += width * (x + dx < 0) - width * (x + dx >= width)
        poke(steps, k, dy * lattice.stride + dx + peek(structure.planes, k))


@helper
def _pair_energy(image: Array, steps: Array, structure: Structure, table: Array, lanes: Any) -> Any:
    """Each neighbor's level picks a row. Two sums, so that neither waits for the other."""
    row, block = len(lanes), len(lanes) * (structure.levels + 1)
    forward = backward = filled(np.float32(0), lanes)
    for pair in range(structure.neighbors // 2):
        forward += load(table, peek(image, peek(steps, 2 * pair)) * row, lanes)
        table = advanced(table, block)
        backward += load(table, peek(image, peek(steps, 2 * pair + 1)) * row, lanes)
        table = advanced(table, block)
    return forward + backward


@helper
def _pattern_energy(
    image: Array,
    cells: Array,
    steps: Array,
    plane: int,
    structure: Structure,
    table: Array,
    own_codes: Array,
    lanes: Any,
) -> Any:
    """As an arm the site decides one bit of a cached code; as the origin, all of its own."""
    row, families = len(lanes), len(structure.arm_counts)
    energy = filled(np.float32(0), lanes)
    for family in range(families):
        as_origin = advanced(structure.bit_as_origin, family * (structure.levels + 1) * row)
        as_arm = advanced(structure.bit_as_arm, family * (structure.levels + 1) * row)
        to_arms = advanced(steps, structure.neighbors + family * structure.most_arms)
        to_origins = advanced(to_arms, families * structure.most_arms)
        codes, rises = filled(np.int32(0), lanes), filled(np.float32(0), lanes)
        arm = peek(structure.arm_counts, family)
        bit = 1 << arm
        while bit > 1:
            arm, bit = arm - 1, bit >> 1
            codes = codes + codes + load(as_origin, peek(image, peek(to_arms, arm)) * row, lanes)
            cell = np.int64(np.uint32(peek(cells, peek(to_origins, arm))))
            with_bit = cell & CODE_MASK | bit
            rise = peek(table, with_bit) - peek(table, with_bit ^ bit)
            rises += load(as_arm, (cell >> LEVEL_SHIFT) * row, lanes) * rise
        start = peek(cells, family * plane) & CODE_MASK & -(1 << structure.most_arms)
        poke(own_codes, family * row, codes + start)
        energy += rises + gather(table, start, codes)
    return energy


@helper
def _linear_energy(
    responses: Array, old: int, steps: Array, structure: Structure, table: Array, lanes: Any
) -> Any:
    """Each level moves the cached responses by its distance from the present one."""
    changes, energy = lane_numbers(lanes) - old, filled(np.float32(0), lanes)
    first = 0
    for family in range(len(structure.linears) // 3):
        end, start = peek(structure.linears, 3 * family), peek(structure.linears, 3 * family + 1)
        last = peek(structure.linears, 3 * family + 2)
        low, high = load(table, start, _TABLE), load(table, start + len(_TABLE), _TABLE)
        for tap in range(first, end):
            present = peek(responses, peek(steps, tap))
            positions = at_least(changes * peek(structure.tap_weights, tap) + present, 0)
            bins = truncated(at_most(positions, last))
            if permutes(_TABLE) and last < len(_TABLE):
                energy += permuted(low, bins, _TABLE)
            elif permutes(_TABLE) and last < 2 * len(_TABLE):
                within = bins & len(_TABLE) - 1
                lower, upper = permuted(low, within, _TABLE), permuted(high, within, _TABLE)
                energy += where_less(bins, len(_TABLE), lower, upper)
            else:
                energy += gather(table, start, bins)
        first = end
    return energy


@helper
def _update_cells(
    cells: Array,
    level: int,
    steps: Array,
    plane: int,
    structure: Structure,
    own_codes: Array,
    row: int,
) -> None:
    families = len(structure.arm_counts)
    for family in range(families):
        # An arm at this level sets the bit for those origins that would set it for the arm.
        is_set = advanced(structure.bit_as_origin, (family * (structure.levels + 1) + level) * row)
        to_origins = advanced(
            steps, structure.neighbors + (families + family) * structure.most_arms
        )
        arm = peek(structure.arm_counts, family)
        bit = 1 << arm
        while bit > 1:
            arm, bit = arm - 1, bit >> 1
            place = peek(to_origins, arm)
            cell = np.int64(np.uint32(peek(cells, place)))
            poke(cells, place, cell ^ (cell ^ -peek(is_set, cell >> LEVEL_SHIFT)) & bit)
        poke(cells, family * plane, peek(own_codes, family * row + level) | level << LEVEL_SHIFT)


@helper
def _scan(
    chain: int,
    chains: int,
    rows: tuple[int, int],
    parts: tuple[Lattice, Structure, State, Potentials],
    scratch: tuple[Array, Array, tuple[Array, Array]],
    key: int,
    rule: int,
    lanes: Any,
) -> None:
    """Visit the free sites in some rows of one chain, in reading order."""
    (lattice, structure, state, tables), (steps, own_codes, spare) = parts, scratch
    row, width, plane = len(lanes), lattice.width, lattice.plane
    to_taps = advanced(steps, len(steps) - len(structure.tap_weights))
    cells_each, responses_each = len(state.cells) // chains, len(state.responses) // chains
    reach, aimed = 0, False
    for k in range(len(steps)):
        reach = max(reach, abs(peek(structure.dx, k)))
    for y in range(rows[0], rows[1]):
        aimed = aimed and not lattice.periodic
        for x in range(width):
            if not state.free[y * width + x]:
                continue
            wraps = lattice.periodic and (x < reach or x >= width - reach)
            if wraps or not aimed:
                _aim(steps, y, x, lattice, structure)
                aimed = not wraps
            index = (chain * lattice.height + y) * width + x
            place = (y + lattice.pad_y) * lattice.stride + x + lattice.pad_x
            image = advanced(state.image, chain * plane + place)
            cells = advanced(state.cells, chain * cells_each + place)
            responses = advanced(state.responses, chain * responses_each + place)
            old = np.int64(peek(image, 0))

            energy = load(tables.single, 0, lanes)
            energy += _pair_energy(image, steps, structure, tables.pairs, lanes)
            energy += _pattern_energy(
                image, cells, steps, plane, structure, tables.patterns, own_codes, lanes
            )
            energy += _linear_energy(responses, old, to_taps, structure, tables.flat, lanes)
            if len(structure.products):
                product_energies(image, y, x, lattice, structure, tables.flat, spare)
                energy += load(spare[1], 0, lanes)
            new = draw(energy, old, index, structure.levels, state, key, rule, lanes)
            poke(image, 0, new)
            if len(steps) > structure.neighbors and new != old:
                _update_cells(cells, new, steps, plane, structure, own_codes, row)
                for tap in range(len(structure.tap_weights)):
                    step = peek(to_taps, tap)
                    change = peek(structure.tap_weights, tap) * (new - old)
                    poke(responses, step, peek(responses, step) + change)


@task
def _scan_band(
    job: int,
    turn: int,
    chains: int,
    bands: Array,
    lattice: Lattice,
    structure: Structure,
    state: State,
    tables: Potentials,
    keys: Array,
    rule: int,
    lanes: Any,
) -> None:
    chain, low, high, own_keys = assignment(job, turn, bands, keys)
    parts = lattice, structure, state, tables
    steps = np.empty(len(structure.dy), np.int64)
    spare = np.empty(len(structure.products), np.int32), np.empty(len(lanes), np.float32)
    scratch = steps, np.empty(len(structure.arm_counts) * len(lanes), np.int32), spare
    for key in own_keys:
        _scan(chain, chains, (low, high), parts, scratch, key, rule, lanes)


@kernel
def scan_sweep(
    chains: int,
    bands: Array,
    lattice: Lattice,
    structure: Structure,
    state: State,
    tables: Potentials,
    keys: Array,
    rule: int,
    lanes: Any,
) -> None:
    """For each key, scan the even bands of every chain in parallel, then the odd ones."""
    for turn in range(turns(bands, keys)):
        for job in prange(chains * (len(bands) // 2)):
            _scan_band(
                job, turn, chains, bands, lattice, structure, state, tables, keys, rule, lanes
            )
