"""The scan kernel: a sweep in reading order, for any field that can be compiled.

The idea. A site's energies for all its levels form one SIMD vector, and each clique that holds the
site adds to it. Two caches save binning those cliques again, and are updated when the site changes.
A pattern's cell holds its origin's level above the clique's entry in the pattern table. A linear
clique's response is its weighted sum, in bins.

The layout. Each chain has a layer of levels, and a layer of cells or responses for each family,
with a clique at the place of its origin. All layers have the same padding, so what a site reads
lies at fixed distances from it in memory, its `steps`, in the order that `Structure` gives. On a
torus the steps change where an access wraps around. The padding has the extra level Q, which adds
nothing to any energy.

The functions for one site get `image`, `cells` and `responses` advanced to that site.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from texmgrf.sampling.chains import NEIGHBOR
from texmgrf.sampling.engines.numba.arguments import Conditions, Grid, Potentials, State, Structure
from texmgrf.sampling.engines.numba.draw import draw
from texmgrf.sampling.engines.numba.lookups import gather, permuted, permutes
from texmgrf.sampling.engines.numba.products import product_energies
from texmgrf.sampling.engines.numba.schedule import assignment, own_start, turns
from texmgrf.sampling.plan import CODE_MASK, LEVEL_SHIFT
from texmgrf.support.compiled import vectors as vec
from texmgrf.support.compiled.runtime import helper, kernel, task
from texmgrf.support.compiled.vectors import Array, Lanes, Simd, advanced, load, peek, poke

_REGISTER_BINS = 16  # so many entries of a table fit in a register
_REGISTER = (0,) * _REGISTER_BINS


class _Scratch(NamedTuple):
    """One thread's working arrays, all for the present site."""

    steps: Array  # (accesses,), without the neighbors unless the rule reads them
    own_entries: Array  # (pattern families, row) for each level, the entry of the site's pattern
    clique: Array  # the levels of one clique of a joint feature
    product_energies: Array  # (row,)


@helper
def _wrapped(shift: int, position: int, side: int) -> int:
    """The shift that leads to the same site around a torus, without leaving it."""
    if position + shift < 0:
        return shift + side
    return shift - side if position + shift >= side else shift


@helper
def _set_steps(steps: Array, z: int, y: int, x: int, grid: Grid, structure: Structure) -> None:
    """Set the distance in memory from the site (z, y, x) to each place that it reads."""
    for access in range(len(steps)):
        dz = peek(structure.dz, access)
        dy = peek(structure.dy, access)
        dx = peek(structure.dx, access)
        if grid.periodic:
            dz = _wrapped(dz, z, grid.depth)
            dy = _wrapped(dy, y, grid.height)
            dx = _wrapped(dx, x, grid.width)
        within_layer = dz * grid.slice_stride + dy * grid.row_stride + dx
        poke(steps, access, within_layer + peek(structure.layers, access) * grid.layer)


@helper
def _pair_energy(
    image: Array, steps: Array, structure: Structure, table: Array, lanes: Lanes
) -> Simd:
    """Each partner's level picks one row of that partner's table."""
    row = len(lanes)
    table_size = row * (structure.levels + 1)
    # There are two sums, so that neither addition waits for the other.
    forward = vec.filled(np.float32(0), lanes)
    backward = forward
    for pair in range(structure.partners // 2):
        forward += load(table, peek(image, peek(steps, 2 * pair)) * row, lanes)
        table = advanced(table, table_size)
        backward += load(table, peek(image, peek(steps, 2 * pair + 1)) * row, lanes)
        table = advanced(table, table_size)
    return forward + backward


@helper
def _pattern_energy(
    image: Array,
    cells: Array,
    steps: Array,
    layer: int,
    structure: Structure,
    table: Array,
    own_entries: Array,
    lanes: Lanes,
) -> Simd:
    """As an arm, the site decides one bit of a cached code; as the origin, all bits of its own.

    The entries of its own patterns are left in `own_entries`, for `_update_cells`.
    """
    row = len(lanes)
    families = len(structure.arm_counts)
    energy = vec.filled(np.float32(0), lanes)
    for family in range(families):
        bit_as_origin = advanced(structure.bit_as_origin, family * (structure.levels + 1) * row)
        bit_as_arm = advanced(structure.bit_as_arm, family * (structure.levels + 1) * row)
        to_arms = advanced(steps, structure.partners + family * structure.most_arms)
        to_origins = advanced(to_arms, families * structure.most_arms)
        codes = vec.filled(np.int32(0), lanes)
        rises = vec.filled(np.float32(0), lanes)
        arm = peek(structure.arm_counts, family)
        bit = 1 << arm
        while bit > 1:  # from the last arm down, so that doubling moves each bit to its place
            arm -= 1
            bit >>= 1
            arm_level = peek(image, peek(to_arms, arm))
            codes = codes + codes + load(bit_as_origin, arm_level * row, lanes)

            cell = np.int64(np.uint32(peek(cells, peek(to_origins, arm))))
            with_bit = (cell & CODE_MASK) | bit
            rise = peek(table, with_bit) - peek(table, with_bit ^ bit)
            rises += load(bit_as_arm, (cell >> LEVEL_SHIFT) * row, lanes) * rise
        # The bits above the code give the family's table, or the zeros if the clique is absent.
        table_start = peek(cells, family * layer) & CODE_MASK & -(1 << structure.most_arms)
        poke(own_entries, family * row, codes + table_start)
        energy += rises + gather(table, table_start, codes)
    return energy


@helper
def _linear_energy(
    responses: Array, old: int, to_taps: Array, structure: Structure, table: Array, lanes: Lanes
) -> Simd:
    """Each level moves a cached response by the tap's weight times the change from `old`."""
    changes = vec.lane_numbers(lanes) - old
    energy = vec.filled(np.float32(0), lanes)
    first_tap = 0
    for family in range(len(structure.linears) // 3):
        end_tap = peek(structure.linears, 3 * family)
        table_start = peek(structure.linears, 3 * family + 1)
        last_bin = peek(structure.linears, 3 * family + 2)
        low_table = load(table, table_start, _REGISTER)
        high_table = load(table, table_start + _REGISTER_BINS, _REGISTER)
        for tap in range(first_tap, end_tap):
            present = peek(responses, peek(to_taps, tap))
            moved = changes * peek(structure.tap_weights, tap) + present
            bins = vec.truncated(vec.at_most(vec.at_least(moved, 0), last_bin))
            if permutes(_REGISTER) and last_bin < _REGISTER_BINS:
                energy += permuted(low_table, bins, _REGISTER)
            elif permutes(_REGISTER) and last_bin < 2 * _REGISTER_BINS:
                within = bins & (_REGISTER_BINS - 1)
                if_low = permuted(low_table, within, _REGISTER)
                if_high = permuted(high_table, within, _REGISTER)
                energy += vec.where_less(bins, _REGISTER_BINS, if_low, if_high)
            else:
                energy += gather(table, table_start, bins)
        first_tap = end_tap
    return energy


@helper
def _table_energy(
    image: Array, to_members: Array, structure: Structure, table: Array, lanes: Lanes
) -> Simd:
    """The other members of each tabled clique give its code, but for the site's own digit."""
    tried = vec.truncated(vec.at_most(vec.lane_numbers(lanes), structure.levels - 1))
    energy = vec.filled(np.float32(0), lanes)
    members = len(structure.member_weights) // len(structure.role_starts)
    for role in range(len(structure.role_starts)):
        entry = peek(structure.role_starts, role)
        highest = 0
        for member in range(role * members, (role + 1) * members):
            level = peek(image, peek(to_members, member))
            entry += level * peek(structure.member_weights, member)
            highest = max(highest, level)
        if highest < structure.levels:  # a clique that reaches into the padding does not exist
            energy += gather(table, entry, tried * peek(structure.own_weights, role))
    return energy


@helper
def _update_cells(
    cells: Array,
    level: int,
    steps: Array,
    layer: int,
    structure: Structure,
    own_entries: Array,
    row: int,
) -> None:
    """Bring the cell of every pattern that holds the site up to date with its new level."""
    families = len(structure.arm_counts)
    for family in range(families):
        # By the origin's level: whether an arm at the new level sets its bit.
        is_set = advanced(structure.bit_as_origin, (family * (structure.levels + 1) + level) * row)
        first_origin = structure.partners + (families + family) * structure.most_arms
        to_origins = advanced(steps, first_origin)
        arm = peek(structure.arm_counts, family)
        bit = 1 << arm
        while bit > 1:
            arm -= 1
            bit >>= 1
            place = peek(to_origins, arm)
            cell = np.int64(np.uint32(peek(cells, place)))
            wanted = -peek(is_set, cell >> LEVEL_SHIFT)  # all ones or all zeros
            poke(cells, place, cell ^ ((cell ^ wanted) & bit))
        own_entry = peek(own_entries, family * row + level)
        poke(cells, family * layer, own_entry | (level << LEVEL_SHIFT))


@helper
def _update_responses(responses: Array, change: int, to_taps: Array, weights: Array) -> None:
    for tap in range(len(weights)):
        step = peek(to_taps, tap)
        poke(responses, step, peek(responses, step) + peek(weights, tap) * change)


@helper
def _scan(
    chain: int,
    chains: int,
    top: int,
    bottom: int,
    grid: Grid,
    structure: Structure,
    state: State,
    conditions: Conditions,
    tables: Potentials,
    scratch: _Scratch,
    key: int,
    rule: int,
    lanes: Lanes,
) -> None:
    """Visit the free sites in the rows `top:bottom` of one chain, counted through its slices."""
    steps, own_entries, clique, products = scratch
    width = grid.width
    layer = grid.layer
    sites = grid.depth * grid.height * width
    to_taps = advanced(steps, structure.first_tap)
    to_members = advanced(steps, structure.first_member)
    to_neighbors = steps[structure.first_neighbor :]
    cells_per_chain = len(state.cells) // chains
    responses_per_chain = len(state.responses) // chains
    free = advanced(conditions.free, own_start(conditions.free, chain, sites))
    has_mask = len(conditions.free) > 0
    coldness = peek(conditions.coldness, chain)
    levels = structure.levels
    has_caches = structure.first_member > structure.partners
    reach = 0
    for access in range(len(steps)):
        reach = max(reach, abs(peek(structure.dx, access)))

    can_reuse_steps = False
    for row in range(top, bottom):
        z, y = divmod(row, grid.height)
        if grid.periodic:  # each row may wrap in its own way
            can_reuse_steps = False
        for x in range(width):
            if has_mask and not peek(free, row * width + x):
                continue
            wraps = grid.periodic and (x < reach or x >= width - reach)
            if wraps or not can_reuse_steps:
                _set_steps(steps, z, y, x, grid, structure)
                can_reuse_steps = not wraps
            index = chain * sites + row * width + x
            place = grid.first_place + z * grid.slice_stride + y * grid.row_stride + x
            image = advanced(state.image, chain * layer + place)
            cells = advanced(state.cells, chain * cells_per_chain + place)
            responses = advanced(state.responses, chain * responses_per_chain + place)
            old = np.int64(peek(image, 0))

            energy = load(tables.single, 0, lanes)
            energy += _pair_energy(image, steps, structure, tables.pairs, lanes)
            energy += _pattern_energy(
                image, cells, steps, layer, structure, tables.patterns, own_entries, lanes
            )
            energy += _linear_energy(responses, old, to_taps, structure, tables.flat, lanes)
            if len(structure.role_starts):
                energy += _table_energy(image, to_members, structure, tables.codes, lanes)
            if len(structure.products):
                product_energies(image, z, y, x, grid, structure, tables.flat, clique, products)
                energy += load(products, 0, lanes)

            new = draw(
                energy, coldness, image, to_neighbors, index, levels, conditions, key, rule, lanes
            )
            poke(image, 0, new)
            if has_caches and new != old:
                _update_cells(cells, new, steps, layer, structure, own_entries, len(lanes))
                _update_responses(responses, new - old, to_taps, structure.tap_weights)


@task
def _scan_band(
    job: int,
    turn: int,
    chains: int,
    bands: Array,
    grid: Grid,
    structure: Structure,
    state: State,
    conditions: Conditions,
    tables: Potentials,
    keys: Array,
    rule: int,
    lanes: Lanes,
) -> None:
    chain, top, bottom, own_keys = assignment(job, turn, bands, keys)
    accesses = len(structure.dy) if rule == NEIGHBOR else structure.first_neighbor
    scratch = _Scratch(
        steps=np.empty(accesses, np.int64),
        own_entries=np.empty(len(structure.arm_counts) * len(lanes), np.int32),
        clique=np.empty(len(structure.products), np.int32),
        product_energies=np.empty(len(lanes), np.float32),
    )
    for key in own_keys:
        _scan(
            chain,
            chains,
            top,
            bottom,
            grid,
            structure,
            state,
            conditions,
            tables,
            scratch,
            key,
            rule,
            lanes,
        )


@kernel
def scan_sweep(
    chains: int,
    bands: Array,
    grid: Grid,
    structure: Structure,
    state: State,
    conditions: Conditions,
    tables: Potentials,
    keys: Array,
    rule: int,
    lanes: Lanes,
) -> None:
    """For each key, scan the even bands of every chain in parallel, then the odd ones."""
    for turn in range(turns(bands, keys)):
        for job in prange(chains * (len(bands) // 2)):
            _scan_band(
                job,
                turn,
                chains,
                bands,
                grid,
                structure,
                state,
                conditions,
                tables,
                keys,
                rule,
                lanes,
            )
