"""Device functions for each kind of term: its energies, and the update of its caches.

A program has S sites, and takes T of their terms at a time, as `blocks.py` lists them. `tried` is
(1, C, S or 1), with C levels to try at each site. Energies come back as (C, S). `old`,
`new` and `moves` are (1, S).

A pattern's cell holds its origin's level above the clique's entry in the pattern table. That
entry's low `most_arms` bits are the code, and the others say where the family's table starts.
A linear clique's response is its weighted sum in fixed point. A tap is one of its nonzero weights.
Each cache has a layer for each family, with a clique at the place of its origin.
"""

from typing import NamedTuple

import triton
import triton.language as tl

from texmgrf.sampling import plan
from texmgrf.sampling.engines.triton.cliques import LEVEL_SHIFT, clique_bins, origins_at
from texmgrf.sampling.engines.triton.sites import (
    Arrays,
    Layout,
    Sites,
    levels_around,
    places_around,
    spread,
)

CODE_MASK = tl.constexpr(plan.CODE_MASK)

# The fields of a pair,
_ROW_START = tl.constexpr(3)
_PAIR_FIELDS = tl.constexpr(4)
# of an arm,
_TO_ARM = tl.constexpr(3)
_PATTERN = tl.constexpr(6)
_BIT = tl.constexpr(7)
_LOW = tl.constexpr(8)
_HIGH = tl.constexpr(9)
_ARM_FIELDS = tl.constexpr(10)
# of a tap,
_LINEAR = tl.constexpr(3)
_TABLE_START = tl.constexpr(4)
_LAST_BIN = tl.constexpr(5)
_SHIFT = tl.constexpr(6)
_WEIGHT = tl.constexpr(7)
_TAP_FIELDS = tl.constexpr(8)
# of a role, and of each of its members.
_OWN_WEIGHT = tl.constexpr(1)
_FIRST_MEMBER = tl.constexpr(2)
_MEMBER_WEIGHT = tl.constexpr(3)
_MEMBER_FIELDS = tl.constexpr(4)


class Terms(NamedTuple):
    """The terms of one kind, and their potentials."""

    blocks: tl.tensor
    count: tl.tensor  # of the blocks
    table: tl.tensor


@triton.jit
def _block(terms: Terms, index: tl.tensor, FIELDS: tl.constexpr, T: tl.constexpr) -> tl.tensor:
    """(T, 1) pointers to the first field of a block's terms."""
    # In 64 bits, the compiler folds the fields' offsets into its loads, and saves their registers.
    return terms.blocks + index * (FIELDS * T) + tl.arange(0, T).to(tl.int64)[:, None]


@triton.jit
def _zeros(sites: Sites, tried: tl.tensor, T: tl.constexpr) -> tl.tensor:
    return tl.zeros((T, tried.shape[1], sites.own.shape[1]), tl.float32)


@triton.jit
def pair_energies(
    pairs: Terms, sites: Sites, tried: tl.tensor, arrays: Arrays, ROW: tl.constexpr, T: tl.constexpr
) -> tl.tensor:
    """The level of a pair's other pixel picks one of the pair's rows."""
    energies = _zeros(sites, tried, T)
    for index in range(pairs.count):
        pair = _block(pairs, index, _PAIR_FIELDS, T)
        row = tl.load(pair + _ROW_START * T) + levels_around(sites, arrays, pair, T)
        energies += tl.load(pairs.table + (row * ROW)[:, None, :] + tried)
    return tl.sum(energies, 0)


@triton.jit
def _is_within(rise: tl.tensor, low: tl.tensor, high: tl.tensor) -> tl.tensor:
    """Without its sign a difference below zero is large, so one comparison tests both bounds."""
    return (rise - low).to(tl.uint32) <= (high - low).to(tl.uint32)


@triton.jit
def _cells(
    arm: tl.tensor, place: tl.tensor, arrays: Arrays, layout: Layout, T: tl.constexpr
) -> tl.tensor:
    """Pointers to the cells of the arms' families at these places."""
    return arrays.cells + tl.load(arm + _PATTERN * T).to(tl.int64) * layout.places + place


@triton.jit
def _first_arms(arms: Terms, index: tl.tensor, ARMS: tl.constexpr, T: tl.constexpr) -> tl.tensor:
    """(T / ARMS, 1) pointers to the first arm of each family in a block."""
    families = tl.arange(0, T // ARMS).to(tl.int64)[:, None]
    return arms.blocks + index * (_ARM_FIELDS * T) + families * ARMS


@triton.jit
def _own_entries(
    first_arm: tl.tensor,
    cell: tl.tensor,
    sites: Sites,
    tried: tl.tensor,
    arrays: Arrays,
    most_arms: tl.tensor,
    ARMS: tl.constexpr,
    T: tl.constexpr,
) -> tl.tensor:
    """The (families, C, S) entries of the patterns whose origins take the levels `tried`."""
    table_start = (cell & CODE_MASK) >> most_arms << most_arms
    is_family = tl.load(first_arm + _BIT * T) != 0
    entries = tl.where(is_family, table_start, 0)[:, None, :] + tl.zeros_like(tried)
    low = tl.load(first_arm + _LOW * T)[:, None, :]
    high = tl.load(first_arm + _HIGH * T)[:, None, :]
    for arm in tl.static_range(ARMS):
        level = levels_around(sites, arrays, first_arm + arm + _TO_ARM * T, T)[:, None, :]
        bit = tl.load(first_arm + arm + _BIT * T)[:, None, :]
        entries = tl.where(_is_within(level - tried, low, high), entries | bit, entries)
    return entries


@triton.jit
def pattern_energies(
    arms: Terms,
    sites: Sites,
    tried: tl.tensor,
    arrays: Arrays,
    layout: Layout,
    most_arms: tl.tensor,
    ARMS: tl.constexpr,
    T: tl.constexpr,
) -> tl.tensor:
    """As the origin, a site decides all bits of its own code; as an arm, one of a cached code.

    Only the rise from a clear bit to a set one matters: the rest is the same at every level.
    """
    energies = tl.sum(_zeros(sites, tried, 1), 0)
    for index in range(arms.count):
        arm = _block(arms, index, _ARM_FIELDS, T)
        cell = tl.load(_cells(arm, places_around(sites, arm, T), arrays, layout, T))
        first_arm = _first_arms(arms, index, ARMS, T)
        own_cell = tl.load(_cells(first_arm, sites.own, arrays, layout, T))
        own_entries = _own_entries(first_arm, own_cell, sites, tried, arrays, most_arms, ARMS, T)

        bit = tl.load(arm + _BIT * T)
        with_bit = (cell & CODE_MASK) | bit
        rise = tl.load(arms.table + spread(with_bit)) - tl.load(arms.table + spread(with_bit ^ bit))
        low = tl.load(arm + _LOW * T)[:, None, :]
        high = tl.load(arm + _HIGH * T)[:, None, :]
        is_set = _is_within(tried - (cell >> LEVEL_SHIFT)[:, None, :], low, high)
        energies += tl.sum(tl.where(is_set, rise[:, None, :], 0.0), 0)
        energies += tl.sum(tl.load(arms.table + spread(own_entries)), 0)
    return energies


@triton.jit
def update_cells(
    arms: Terms,
    sites: Sites,
    new: tl.tensor,
    moves: tl.tensor,
    arrays: Arrays,
    layout: Layout,
    most_arms: tl.tensor,
    ARMS: tl.constexpr,
    T: tl.constexpr,
) -> None:
    """For each site that `moves`, bring the cell of every pattern that holds it up to date.

    Each write has the same result if it is done twice, so threads that share a site cannot race.
    """
    for index in range(arms.count):
        arm = _block(arms, index, _ARM_FIELDS, T)
        cell_places = _cells(arm, places_around(sites, arm, T), arrays, layout, T)
        cell = tl.load(cell_places)
        first_arm = _first_arms(arms, index, ARMS, T)
        own_places = _cells(first_arm, sites.own, arrays, layout, T)
        own_cell = tl.load(own_places)
        tried = new[:, None, :]
        own_entries = _own_entries(first_arm, own_cell, sites, tried, arrays, most_arms, ARMS, T)

        bit = tl.load(arm + _BIT * T)
        rise = new - (cell >> LEVEL_SHIFT)
        is_set = _is_within(rise, tl.load(arm + _LOW * T), tl.load(arm + _HIGH * T))
        flip = (cell & bit) ^ tl.where(is_set, bit, 0)
        tl.store(cell_places, cell ^ flip, mask=moves & (flip != 0))
        is_family = tl.load(first_arm + _BIT * T) != 0
        own_cell = tl.sum(own_entries, 1) | (new << LEVEL_SHIFT)
        tl.store(own_places, own_cell, mask=moves & is_family)


@triton.jit
def _responses(
    tap: tl.tensor, sites: Sites, arrays: Arrays, layout: Layout, T: tl.constexpr
) -> tl.tensor:
    """(T, S) pointers to the responses in which the sites are these taps."""
    layer = arrays.responses + tl.load(tap + _LINEAR * T) * layout.places
    return layer + places_around(sites, tap, T)


@triton.jit
def tap_energies(
    taps: Terms,
    sites: Sites,
    old: tl.tensor,
    tried: tl.tensor,
    arrays: Arrays,
    layout: Layout,
    T: tl.constexpr,
) -> tl.tensor:
    """Each change of level moves a cached response by the tap's weight times as much."""
    energies = _zeros(sites, tried, T)
    changes = (tried - old[:, None, :]).to(tl.int64)
    for index in range(taps.count):
        tap = _block(taps, index, _TAP_FIELDS, T)
        response = tl.load(_responses(tap, sites, arrays, layout, T))[:, None, :]
        weight = tl.load(tap + _WEIGHT * T)[:, None, :]
        position = (response + changes * weight) >> tl.load(tap + _SHIFT * T)[:, None, :]
        bins = tl.minimum(tl.maximum(position, 0), tl.load(tap + _LAST_BIN * T)[:, None, :])
        entries = bins + tl.load(tap + _TABLE_START * T)[:, None, :]
        energies += tl.load(taps.table + spread(entries), mask=weight != 0, other=0.0)
    return tl.sum(energies, 0)


@triton.jit
def update_responses(
    taps: Terms,
    sites: Sites,
    change: tl.tensor,
    moves: tl.tensor,
    arrays: Arrays,
    layout: Layout,
    T: tl.constexpr,
) -> None:
    """For each site that `moves`, shift the response of every linear clique that holds it."""
    for index in range(taps.count):
        tap = _block(taps, index, _TAP_FIELDS, T)
        weight = tl.load(tap + _WEIGHT * T)
        responses = _responses(tap, sites, arrays, layout, T)
        # An atomic is issued once, even where several threads hold the same element.
        tl.atomic_add(responses, change * weight, mask=moves & (weight != 0), sem="relaxed")


@triton.jit
def _role_entries(
    roles: Terms,
    index: tl.tensor,
    sites: Sites,
    arrays: Arrays,
    layout: Layout,
    MEMBERS: tl.constexpr,
    T: tl.constexpr,
) -> tuple[tl.tensor, tl.tensor, tl.tensor]:
    """A block's entries if the sites had the level 0, its own weights, and which cliques exist."""
    role = _block(roles, index, _FIRST_MEMBER + MEMBERS * _MEMBER_FIELDS, T)
    own_weight = tl.load(role + _OWN_WEIGHT * T)
    entries = tl.load(role) + tl.zeros_like(sites.own)
    highest = tl.zeros_like(entries)
    for member in tl.static_range(MEMBERS):
        fields = role + (_FIRST_MEMBER + member * _MEMBER_FIELDS) * T
        level = levels_around(sites, arrays, fields, T)
        entries += level * tl.load(fields + _MEMBER_WEIGHT * T)
        if len(sites.origins) == 1:  # a torus has no padding
            highest = tl.maximum(highest, level)
    return entries, own_weight, (own_weight != 0) & (highest < layout.box.levels)


@triton.jit
def role_energies(
    roles: Terms,
    sites: Sites,
    tried: tl.tensor,
    arrays: Arrays,
    layout: Layout,
    MEMBERS: tl.constexpr,
    T: tl.constexpr,
) -> tl.tensor:
    """Nothing is cached for the tabled families: a clique's members give its code."""
    energies = _zeros(sites, tried, T)
    for index in range(roles.count):
        entries, own_weight, exists = _role_entries(roles, index, sites, arrays, layout, MEMBERS, T)
        by_level = entries[:, None, :] + own_weight[:, None, :] * tried
        energies += tl.load(roles.table + spread(by_level), mask=exists[:, None, :], other=0.0)
    return tl.sum(energies, 0)


@triton.jit
def update_counts(
    roles: Terms,
    sites: Sites,
    old: tl.tensor,
    new: tl.tensor,
    moves: tl.tensor,
    changes: tl.tensor,
    arrays: Arrays,
    layout: Layout,
    MEMBERS: tl.constexpr,
    T: tl.constexpr,
) -> None:
    """For each site that `moves`, move each of its cliques from one code's count to another's."""
    for index in range(roles.count):
        entries, own_weight, exists = _role_entries(roles, index, sites, arrays, layout, MEMBERS, T)
        tl.atomic_add(
            changes + spread(entries + own_weight * old), -1, mask=moves & exists, sem="relaxed"
        )
        tl.atomic_add(
            changes + spread(entries + own_weight * new), 1, mask=moves & exists, sem="relaxed"
        )


@triton.jit
def general_energies(
    records: Terms,
    sites: Sites,
    tried: tl.tensor,
    arrays: Arrays,
    layout: Layout,
) -> tl.tensor:
    """Each clique of a general family is binned again for each level, one after another."""
    PERIODIC: tl.constexpr = len(sites.origins) > 1
    box = layout.box
    origins = origins_at(arrays.image + (sites.number - sites.site), sites.site, box)
    columns = tl.sum(tried, 0)
    energies = tl.sum(_zeros(sites, tried, 1), 0)
    record = records.blocks
    for _ in range(records.count):
        # These have no tables of bins by code, so any integers stand in for those.
        bins, start = clique_bins(record, arrays.numbers, origins, box, columns, PERIODIC)
        energies += tl.load(records.table + start + bins, mask=bins >= 0, other=0.0)
        record += tl.load(record)  # a record starts with its length
    return energies
