"""The compiled kernel that sweeps volumes, and keeps their histograms up to date as it goes.

It caches no clique, since a volume's caches would fill memory and be read from far away. A site
that needs its energies works out all its codes from the levels around it, `LANES` at a time: each
such neighbor adds its level times one vector of weights. A code has at most 16 bits.

The volume is stored with a halo that repeats its far side, so every neighbor is a fixed step away.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import prange

from texmgrf.sampling.engines.numba.lookups import picked
from texmgrf.sampling.volume_chains import CHOICE_BITS, DRAW_BITS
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

# What a visit does at a site.
DRAW = 0  # draws it from its conditional distribution
PROPOSE = 1  # accepts or rejects another label
COUNT = 2  # counts its cliques, and leaves it alone

# A site's choice, if it is not the number of a neighbor.
_ANY_LEVEL = -1
_FIXED = -2

_CHOICE_MASK = (1 << CHOICE_BITS) - 1
_DRAW_MASK = (1 << DRAW_BITS) - 1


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
    blind_share: float  # 1 unless the rule is PROPOSE
    table: Array  # (codes,) float32 potentials
    voxels: Array  # the flat int16 levels of all chains, with their halos
    free: Array  # (sites,) uint8 of one chain without its halo, or empty if all sites are free
    external: Array  # (sites * Q,) float32 energies of one chain, or empty


class _Scratch(NamedTuple):
    """One thread's working arrays."""

    before: Array  # (groups * LANES,) the entries of the site's cliques, at its present level
    after: Array  # and at the level that is tried
    chances: Array  # (Q,)
    choices: Array  # (width,) for each site of a row, the neighbor whose level it is offered
    counts: Array  # (codes,)


@kernel
def volume_sweep(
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
    row_site = (z * box.height + y) * box.width
    row_counter = chain * box.depth * box.height * box.width + row_site
    row = advanced(visit.voxels, row_place)
    _choose_neighbors(roles, visit, row_site, row_counter, scratch.choices)
    x = _next_site(roles, row, scratch.choices, 0)
    while x < box.width:
        place = row_place + x
        old = np.int32(peek(visit.voxels, place))
        bits = hashed_bits(visit.key, row_counter + x)
        if visit.rule == DRAW:
            new = _drawn(roles, visit, place, row_site + x, old, bits, scratch)
        else:
            new = _accepted(roles, visit, place, row_site + x, old, bits, scratch)
        if new != old:
            _count(roles, scratch.before, -1, scratch.counts)
            _count(roles, scratch.after, 1, scratch.counts)
            _store(box, visit.voxels, chain, z, y, x, new)
        x = _next_site(roles, row, scratch.choices, x + 1)


@helper
def _choose_neighbors(
    roles: Roles, visit: Visit, row_site: int, row_counter: int, choices: Array
) -> None:
    """Draw a whole row's choices ahead, in loops that the compiler turns into vectors."""
    for x in range(len(choices)):
        bits = hashed_bits(visit.key, row_counter + x)
        neighbor = _chosen(bits, len(roles.neighbor_steps))
        poke(choices, x, _ANY_LEVEL if _is_blind(bits, visit.blind_share) else neighbor)
    if len(visit.free):
        for x in range(len(choices)):
            poke(choices, x, peek(choices, x) if peek(visit.free, row_site + x) != 0 else _FIXED)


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
    roles: Roles, visit: Visit, site: int, old: int, new: int, scratch: _Scratch
) -> float:
    """What the energy gains as a site changes its level. It fills `scratch.after` on the way."""
    _shift_entries(roles, scratch.before, new - old, scratch.after)
    rise = _rise(visit.table, scratch.before, scratch.after)
    if len(visit.external):
        own_energies = advanced(visit.external, site * roles.levels)
        rise += peek(own_energies, new) - peek(own_energies, old)
    return rise


@helper
def _count(roles: Roles, entries: Array, change: int, counts: Array) -> None:
    for role in range(roles.used):
        entry = peek(entries, role)
        poke(counts, entry, peek(counts, entry) + change)


@helper
def _uniform(bits: int) -> float:
    return ((bits >> (2 * CHOICE_BITS)) & _DRAW_MASK) / 2**DRAW_BITS


@helper
def _is_blind(bits: int, blind_share: float) -> bool:
    return (bits & _CHOICE_MASK) < int(blind_share * 2**CHOICE_BITS)


@helper
def _chosen(bits: int, count: int) -> int:
    """One of 0..count-1, with equal chances."""
    return (((bits >> CHOICE_BITS) & _CHOICE_MASK) * count) >> CHOICE_BITS


@helper
def _proposal(roles: Roles, visit: Visit, place: int, bits: int) -> int:
    if _is_blind(bits, visit.blind_share):
        return np.int32(_chosen(bits, roles.levels))  # type: ignore[return-value]
    step = peek(roles.neighbor_steps, _chosen(bits, len(roles.neighbor_steps)))
    return np.int32(peek(visit.voxels, place + step))  # type: ignore[return-value]


@helper
def _proposal_chance(roles: Roles, visit: Visit, place: int, level: int) -> float:
    alike = 0
    for neighbor in range(len(roles.neighbor_steps)):
        alike += peek(visit.voxels, place + peek(roles.neighbor_steps, neighbor)) == level
    among_neighbors = alike / max(len(roles.neighbor_steps), 1)
    return visit.blind_share / roles.levels + (1 - visit.blind_share) * among_neighbors


@helper
def _accepted(
    roles: Roles, visit: Visit, place: int, site: int, old: int, bits: int, scratch: _Scratch
) -> int:
    """The level after the test of Metropolis and Hastings. It leaves the entries in the scratch."""
    new = _proposal(roles, visit, place, bits)
    if new == old:
        return old
    _find_entries(roles, visit.voxels, place, old, scratch.before)
    odds = math.exp(-_site_rise(roles, visit, site, old, new, scratch))
    chance_back = _proposal_chance(roles, visit, place, old)
    chance_there = _proposal_chance(roles, visit, place, new)
    return new if _uniform(bits) * chance_there < odds * chance_back else old


@routine
def _drawn(
    roles: Roles, visit: Visit, place: int, site: int, old: int, bits: int, scratch: _Scratch
) -> int:
    """A level from the site's conditional distribution. It leaves the entries in the scratch."""
    chances = scratch.chances
    _find_entries(roles, visit.voxels, place, old, scratch.before)
    least_rise = np.float32(0)
    for level in range(roles.levels):
        chances[level] = _site_rise(roles, visit, site, old, level, scratch)
        least_rise = min(least_rise, chances[level])
    total = 0.0
    for level in range(roles.levels):
        total += math.exp(least_rise - chances[level])
        chances[level] = total
    new = 0
    for level in range(roles.levels - 1):
        new += chances[level] <= _uniform(bits) * total
    _shift_entries(roles, scratch.before, new - old, scratch.after)
    return np.int32(new)  # type: ignore[return-value]
