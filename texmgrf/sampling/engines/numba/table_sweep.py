"""The table kernel: a sweep of a torus whose families are all tables, which counts as it goes.

It caches no clique, since a volume's caches would fill memory and be read from far away. A site
that needs its energies works out all its codes from the levels around it, `LANES` at a time: each
such neighbor adds its level times one vector of weights. A code has at most 16 bits.

The volume is stored with a halo that repeats its far side, so every neighbor is a fixed step away.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import prange

from texmgrf.sampling.chains import GIBBS, OBSERVE
from texmgrf.sampling.engines.numba.lookups import picked
from texmgrf.sampling.engines.numba.offers import chosen, is_accepted, is_blind, offer, uniform
from texmgrf.sampling.engines.numba.schedule import own_start
from texmgrf.support.compiled.lanes import lane, running_sums
from texmgrf.support.compiled.runtime import hashed_bits, helper, kernel, routine, task
from texmgrf.support.compiled.vectors import (
    Array,
    Simd,
    advanced,
    as_int32,
    filled,
    load,
    peek,
    poke,
)

LANES = 16
_LANES = (0,) * LANES
_QUARTET = (0,) * 4  # look-ups are plain loads, which a wider vector would only have to shuffle

COUNT = -1  # a rule that only counts a site's cliques

# A site's choice, if it is not the number of a neighbor.
_ANY_LEVEL = -1
_FIXED = -2


class Box(NamedTuple):
    """The sides of a volume, and those of the halo that lies at both ends of each axis."""

    depth: int
    height: int
    width: int
    halo_z: int
    halo_y: int
    halo_x: int


class Roles(NamedTuple):
    """The plan's roles in groups of `LANES`. Steps are distances in memory from the site."""

    levels: int
    used: int  # their number, without those that only fill the last group
    starts: Array  # (groups * LANES,) int32
    own_weights: Array  # (groups * LANES,) int32
    group_ends: Array  # (groups,) where each group's steps end
    steps: Array  # (N,) to the sites that each group reads, of which it has an even number
    weights: Array  # (N * LANES,) int16, modulo 2^16: the weight of each of those in each role
    neighbor_steps: Array  # to the nearest neighbors


class Visit(NamedTuple):
    """What one sweep does, and to what."""

    rule: int
    key: int
    blind_share: float  # 1 unless the rule is NEIGHBOR
    table: Array  # (codes,) float32 potentials
    voxels: Array  # the flat int16 levels of all chains, with their halos
    free: Array  # these four are the `Conditions`
    coldness: Array
    external: Array
    sums: Array
    row_length: int  # of a site's sums


class _Site(NamedTuple):
    """A site that is visited."""

    place: int  # among the voxels
    counter: int  # its number in the batch
    external_start: int
    coldness: float


class _Scratch(NamedTuple):
    """One thread's working arrays."""

    before: Array  # (groups * LANES,) the entries of the site's cliques, at its present level
    after: Array  # and at the level that is tried
    chances: Array  # (Q,)
    choices: Array  # (width,) for each site of a row, the neighbor whose level it is offered
    counts: Array  # (codes,)


@kernel
def table_sweep(
    box: Box, roles: Roles, visit: Visit, blocks: Array, turn_ends: Array, counts: Array
) -> None:
    """Visit every site of the (N, 5) blocks: each is a chain, and the ends of its slices and rows.

    The blocks of one turn do not interact, and are shared among the rows of the (workers, codes)
    `counts`. Integers add up alike in any order, so the number of workers changes nothing.
    """
    workers = len(counts)
    first = 0
    for end in turn_ends:
        for worker in prange(workers):
            _visit_blocks(box, roles, visit, blocks[first + worker : end : workers], counts[worker])
        first = end


@task
def _visit_blocks(box: Box, roles: Roles, visit: Visit, blocks: Array, counts: Array) -> None:
    scratch = _Scratch(
        before=np.empty(len(roles.starts), np.int32),
        after=np.empty(len(roles.starts), np.int32),
        chances=np.empty(roles.levels, np.float32),
        choices=np.empty(box.width, np.int8),
        counts=counts,
    )
    for chain, first_slice, end_slice, first_row, end_row in blocks:
        for z in range(first_slice, end_slice):
            for y in range(first_row, end_row):
                if visit.rule == COUNT:
                    _count_row(box, roles, visit.voxels, _place(box, chain, z, y, 0), scratch)
                else:
                    _update_row(box, roles, visit, chain, z, y, scratch)


@routine
def _count_row(box: Box, roles: Roles, voxels: Array, row_place: int, scratch: _Scratch) -> None:
    for place in range(row_place, row_place + box.width):
        _find_entries(roles, voxels, place, peek(voxels, place), scratch.before)
        _count(roles, scratch.before, 1, scratch.counts)


@routine
def _update_row(
    box: Box, roles: Roles, visit: Visit, chain: int, z: int, y: int, scratch: _Scratch
) -> None:
    row_place = _place(box, chain, z, y, 0)
    sites = box.depth * box.height * box.width
    row_site = (z * box.height + y) * box.width
    row_counter = chain * sites + row_site
    row_flag = own_start(visit.free, chain, sites) + row_site
    row_external = own_start(visit.external, chain, sites * roles.levels) + row_site * roles.levels
    coldness = peek(visit.coldness, chain)
    row = advanced(visit.voxels, row_place)
    _choose_neighbors(roles, visit, row_flag, row_counter, scratch.choices)
    x = _next_site(roles, row, scratch.choices, 0)
    while x < box.width:
        old = np.int32(peek(row, x))
        site = _Site(row_place + x, row_counter + x, row_external + x * roles.levels, coldness)
        if visit.rule in (GIBBS, OBSERVE):
            new = _drawn(roles, visit, site, old, scratch)
        else:
            new = _accepted(roles, visit, site, old, scratch)
        if new != old:
            _count(roles, scratch.before, -1, scratch.counts)
            _count(roles, scratch.after, 1, scratch.counts)
            _store(box, visit.voxels, chain, z, y, x, new)
        x = _next_site(roles, row, scratch.choices, x + 1)


@helper
def _choose_neighbors(
    roles: Roles, visit: Visit, row_flag: int, row_counter: int, choices: Array
) -> None:
    """Draw a whole row's choices ahead, in loops that the compiler turns into vectors."""
    for x in range(len(choices)):
        bits = hashed_bits(visit.key, row_counter + x)
        neighbor = chosen(bits, len(roles.neighbor_steps))
        poke(choices, x, _ANY_LEVEL if is_blind(bits, visit.blind_share) else neighbor)
    if len(visit.free):
        for x in range(len(choices)):
            poke(choices, x, peek(choices, x) if peek(visit.free, row_flag + x) != 0 else _FIXED)


@helper
def _next_site(roles: Roles, row: Array, choices: Array, x: int) -> int:
    """Pass over the sites that are fixed, or are offered their own level. That is most of them."""
    while x < len(choices):
        choice = peek(choices, x)
        if choice == _ANY_LEVEL:
            break
        if choice != _FIXED and peek(row, x + peek(roles.neighbor_steps, choice)) != peek(row, x):
            break
        x += 1
    return x


@helper
def _place(box: Box, chain: int, z: int, y: int, x: int) -> int:
    stored_slice = chain * (box.depth + 2 * box.halo_z) + box.halo_z + z
    stored_row = stored_slice * (box.height + 2 * box.halo_y) + box.halo_y + y
    return stored_row * (box.width + 2 * box.halo_x) + box.halo_x + x


@helper
def _store(box: Box, voxels: Array, chain: int, z: int, y: int, x: int, level: int) -> None:
    """Set a site, and its copies in the halo. No halo is wider than half of its axis."""
    for copy_z in _copies(z, box.depth, box.halo_z):
        for copy_y in _copies(y, box.height, box.halo_y):
            for copy_x in _copies(x, box.width, box.halo_x):
                poke(voxels, _place(box, chain, copy_z, copy_y, copy_x), level)


@helper
def _copies(position: int, side: int, halo: int) -> range:
    first = position - side if position >= side - halo else position
    return range(first, side + halo, side)


@helper
def _find_entries(roles: Roles, voxels: Array, place: int, level: int, entries: Array) -> None:
    """Fill `entries` with each role's entry in the table, as if the site had this level."""
    around = advanced(voxels, place)
    first = 0
    for group in range(len(roles.group_ends)):
        end = peek(roles.group_ends, group)
        # There are two sums, so that neither addition waits for the other.
        even = filled(np.int16(0), _LANES)
        odd = even
        for index in range(first, end, 2):
            even += _term(roles, around, index)
            odd += _term(roles, around, index + 1)
        own_terms = load(roles.own_weights, group * LANES, _LANES) * level
        starts = load(roles.starts, group * LANES, _LANES)
        poke(entries, group * LANES, starts + own_terms + as_int32(even + odd))
        first = end


@helper
def _term(roles: Roles, around: Array, index: int) -> Simd:
    return load(roles.weights, index * LANES, _LANES) * peek(around, peek(roles.steps, index))


@helper
def _shift_entries(roles: Roles, before: Array, change: int, after: Array) -> None:
    """Fill `after` with what the entries become as the site's level changes by so much."""
    for first in range(0, len(before), LANES):
        changes = load(roles.own_weights, first, _LANES) * change
        poke(after, first, load(before, first, _LANES) + changes)


@helper
def _rise(table: Array, before: Array, after: Array) -> float:
    """What the energy gains as the site's cliques move from one set of entries to another."""
    rises = filled(np.float32(0), _QUARTET)
    for first in range(0, len(before), len(_QUARTET)):
        gained = picked(table, advanced(after, first), _QUARTET)
        lost = picked(table, advanced(before, first), _QUARTET)
        rises += gained - lost
    return lane(running_sums(rises), len(_QUARTET) - 1)


@helper
def _site_rise(
    roles: Roles, visit: Visit, site: _Site, old: int, new: int, scratch: _Scratch
) -> float:
    """What the energy gains, times the coldness, as a site moves. It fills `scratch.after`."""
    _shift_entries(roles, scratch.before, new - old, scratch.after)
    rise = _rise(visit.table, scratch.before, scratch.after)
    if len(visit.external):
        own_energies = advanced(visit.external, site.external_start)
        rise += peek(own_energies, new) - peek(own_energies, old)
    return rise * site.coldness


@helper
def _count(roles: Roles, entries: Array, change: int, counts: Array) -> None:
    for role in range(roles.used):
        entry = peek(entries, role)
        poke(counts, entry, peek(counts, entry) + change)


@helper
def _accepted(roles: Roles, visit: Visit, site: _Site, old: int, scratch: _Scratch) -> int:
    """The level after the test of Metropolis and Hastings. It leaves the entries in the scratch."""
    around = advanced(visit.voxels, site.place)
    bits = hashed_bits(visit.key, site.counter)
    new = offer(around, roles.neighbor_steps, roles.levels, visit.blind_share, bits)
    if new == old:
        return old
    _find_entries(roles, visit.voxels, site.place, old, scratch.before)
    odds = math.exp(-_site_rise(roles, visit, site, old, new, scratch))
    moves = is_accepted(
        around, roles.neighbor_steps, roles.levels, visit.blind_share, bits, new, odds
    )
    return new if moves else old


@routine
def _drawn(roles: Roles, visit: Visit, site: _Site, old: int, scratch: _Scratch) -> int:
    """A level from the site's conditional distribution. It leaves the entries in the scratch."""
    chances = scratch.chances
    _find_entries(roles, visit.voxels, site.place, old, scratch.before)
    least_rise = np.float32(0)
    for level in range(roles.levels):
        chances[level] = _site_rise(roles, visit, site, old, level, scratch)
        least_rise = min(least_rise, chances[level])
    total = 0.0
    for level in range(roles.levels):
        chances[level] = math.exp(least_rise - chances[level])
        total += chances[level]
    if len(visit.sums):
        for level in range(roles.levels):
            visit.sums[site.counter * visit.row_length + level] += chances[level] / total
    if visit.rule == OBSERVE:
        return old

    goal = uniform(hashed_bits(visit.key, site.counter)) * total
    reached = 0.0
    new = 0
    for level in range(roles.levels - 1):
        reached += chances[level]
        new += reached <= goal
    _shift_entries(roles, scratch.before, new - old, scratch.after)
    return np.int32(new)  # type: ignore[return-value]
