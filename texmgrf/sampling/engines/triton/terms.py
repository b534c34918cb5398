"""Device functions for each kind of family: adding its energies, and updating its caches.

`energy` and `tried` are (BLOCK, ROW), with a column for each level. `old`, `new`, `moves` and
`own`, the sites' places, are (BLOCK, 1). `pixels`, `cells` and `responses` point at each site's own
chain. The caches have one plane for each family, with a clique at the place of its origin.

A pattern's cell holds its origin's level above the clique's entry in the pattern table. That
entry's low `most_arms` bits are the code, and the others say where the family's table starts.
A linear clique's response is its weighted sum in fixed point. A tap is one of its nonzero weights.

    pattern row  its number of arms, low, high, and then (dy, dx) for each of `most_arms` arms
    tap row      dy, dx, family, its table's start, its last bin, shift, weight
"""

import triton
import triton.language as tl

from texmgrf.sampling import plan
from texmgrf.sampling.engines.triton.cliques import clique_entries, place_at

LEVEL_SHIFT = tl.constexpr(plan.LEVEL_SHIFT)
CODE_MASK = tl.constexpr(plan.CODE_MASK)

# Places in a pattern's row,
_LOW = tl.constexpr(1)
_HIGH = tl.constexpr(2)
_ARMS = tl.constexpr(3)
# and in a tap's.
_FAMILY = tl.constexpr(2)
_TABLE_START = tl.constexpr(3)
_LAST_BIN = tl.constexpr(4)
_SHIFT = tl.constexpr(5)
_WEIGHT = tl.constexpr(6)
_TAP_LENGTH = tl.constexpr(7)


@triton.jit
def add_singles_and_pairs(
    energy: tl.tensor,
    rows: tl.tensor,
    singles: tl.tensor,
    pairs: tl.tensor,
    neighbors: tl.tensor,
    pixels: tl.tensor,
    site: tl.tuple,
    columns: tl.tensor,
    levels: tl.tensor,
    PERIODIC: tl.constexpr,
    ROW: tl.constexpr,
) -> tl.tensor:
    """`rows` has one row for each single family, and then Q + 1 for each neighbor, by its level."""
    single = tl.full((), 0, tl.int64)
    while single < singles:
        energy += tl.load(rows + single * ROW + columns)
        single += 1
    neighbor = tl.full((), 0, tl.int64)
    while neighbor < neighbors:
        level = tl.load(pixels + place_at(site, pairs + 2 * neighbor, 1, PERIODIC)).to(tl.int64)
        row = singles + neighbor * (levels + 1) + level
        energy += tl.load(rows + row * ROW + columns)
        neighbor += 1
    return energy


@triton.jit
def _arm_bit(rise: tl.tensor, pattern: tl.tensor) -> tl.tensor:
    """The bit of an arm that lies `rise` levels above its origin."""
    return ((rise >= tl.load(pattern + _LOW)) & (rise <= tl.load(pattern + _HIGH))).to(tl.int64)


@triton.jit
def _own_entries(
    pattern: tl.tensor,
    cell: tl.tensor,
    pixels: tl.tensor,
    site: tl.tuple,
    tried: tl.tensor,
    most_arms: tl.tensor,
    PERIODIC: tl.constexpr,
) -> tl.tensor:
    """Entries of the pattern table for the clique whose origin takes the levels `tried`."""
    table_start = (cell & CODE_MASK) >> most_arms << most_arms
    entries = tl.full(tried.shape, 0, tl.int64) + table_start
    arm = tl.full((), 0, tl.int64)
    while arm < tl.load(pattern):
        level = tl.load(pixels + place_at(site, pattern + _ARMS + 2 * arm, 1, PERIODIC))
        entries |= _arm_bit(level.to(tl.int64) - tried, pattern) << arm
        arm += 1
    return entries


@triton.jit
def add_patterns(
    energy: tl.tensor,
    table: tl.tensor,
    patterns: tl.tensor,
    pattern_count: tl.tensor,
    most_arms: tl.tensor,
    pixels: tl.tensor,
    cells: tl.tensor,
    plane: tl.tensor,
    site: tl.tuple,
    own: tl.tensor,
    tried: tl.tensor,
    PERIODIC: tl.constexpr,
) -> tl.tensor:
    """As the origin, a site decides all bits of its own code; as an arm, one of a cached code."""
    family = tl.full((), 0, tl.int64)
    while family < pattern_count:
        pattern = patterns + family * (2 * most_arms + _ARMS)
        family_cells = cells + family * plane
        own_cell = tl.load(family_cells + own).to(tl.int64)
        entries = _own_entries(pattern, own_cell, pixels, site, tried, most_arms, PERIODIC)
        energy += tl.load(table + entries)
        arm = tl.full((), 0, tl.int64)
        while arm < tl.load(pattern):
            origin = place_at(site, pattern + _ARMS + 2 * arm, -1, PERIODIC)
            cell = tl.load(family_cells + origin).to(tl.int64)
            with_bit = (cell & CODE_MASK) | (1 << arm)
            if_set = tl.load(table + with_bit)
            if_clear = tl.load(table + (with_bit ^ (1 << arm)))
            is_set = _arm_bit(tried - (cell >> LEVEL_SHIFT), pattern) != 0
            energy += tl.where(is_set, if_set, if_clear)
            arm += 1
        family += 1
    return energy


@triton.jit
def add_linears(
    energy: tl.tensor,
    flat: tl.tensor,
    taps: tl.tensor,
    tap_count: tl.tensor,
    responses: tl.tensor,
    plane: tl.tensor,
    site: tl.tuple,
    changes: tl.tensor,
    PERIODIC: tl.constexpr,
) -> tl.tensor:
    """Each of the `changes` of level moves a cached response by the tap's weight times as much."""
    index = tl.full((), 0, tl.int64)
    while index < tap_count:
        tap = taps + index * _TAP_LENGTH
        place = tl.load(tap + _FAMILY) * plane + place_at(site, tap, -1, PERIODIC)
        moved = tl.load(responses + place) + changes * tl.load(tap + _WEIGHT)
        bins = tl.minimum(tl.maximum(moved >> tl.load(tap + _SHIFT), 0), tl.load(tap + _LAST_BIN))
        energy += tl.load(flat + tl.load(tap + _TABLE_START) + bins)
        index += 1
    return energy


@triton.jit
def add_general(
    energy: tl.tensor,
    flat: tl.tensor,
    cliques: tl.tensor,
    clique_length: tl.tensor,
    pixels: tl.tensor,
    site: tl.tuple,
    own: tl.tensor,
    tried: tl.tensor,
    levels: tl.tensor,
    PERIODIC: tl.constexpr,
) -> tl.tensor:
    """Nothing is cached for these families: each clique is binned again for each level."""
    at = tl.full((), 0, tl.int64)
    while at < clique_length:
        entries = clique_entries(cliques + at, pixels, site, own, tried, levels, PERIODIC)
        energy += tl.load(flat + entries, mask=entries >= 0, other=0.0)
        at += tl.load(cliques + at)  # a record starts with its length
    return energy


@triton.jit
def update_cells(
    patterns: tl.tensor,
    pattern_count: tl.tensor,
    most_arms: tl.tensor,
    pixels: tl.tensor,
    cells: tl.tensor,
    plane: tl.tensor,
    site: tl.tuple,
    own: tl.tensor,
    new: tl.tensor,
    moves: tl.tensor,
    PERIODIC: tl.constexpr,
) -> None:
    """For each site that `moves`, bring the cell of every pattern that holds it up to date."""
    family = tl.full((), 0, tl.int64)
    while family < pattern_count:
        pattern = patterns + family * (2 * most_arms + _ARMS)
        family_cells = cells + family * plane
        # The bits that say where the table starts are the same before and after the store.
        own_cell = tl.load(family_cells + own).to(tl.int64)
        entry = _own_entries(pattern, own_cell, pixels, site, new, most_arms, PERIODIC)
        tl.store(family_cells + own, (entry | (new << LEVEL_SHIFT)).to(tl.int32), mask=moves)
        arm = tl.full((), 0, tl.int64)
        while arm < tl.load(pattern):
            origin = place_at(site, pattern + _ARMS + 2 * arm, -1, PERIODIC)
            cell = tl.load(family_cells + origin).to(tl.int64)
            bit = _arm_bit(new - (cell >> LEVEL_SHIFT), pattern)
            # Setting a bit, unlike flipping it, gives the same result if it is done twice.
            updated = (cell & ~(1 << arm)) | (bit << arm)
            tl.store(family_cells + origin, updated.to(tl.int32), mask=moves)
            arm += 1
        family += 1


@triton.jit
def update_responses(
    taps: tl.tensor,
    tap_count: tl.tensor,
    responses: tl.tensor,
    plane: tl.tensor,
    site: tl.tuple,
    change: tl.tensor,
    moves: tl.tensor,
    PERIODIC: tl.constexpr,
) -> None:
    """For each site that `moves`, shift the response of every linear clique that holds it."""
    index = tl.full((), 0, tl.int64)
    while index < tap_count:
        tap = taps + index * _TAP_LENGTH
        place = tl.load(tap + _FAMILY) * plane + place_at(site, tap, -1, PERIODIC)
        tl.atomic_add(responses + place, change * tl.load(tap + _WEIGHT), mask=moves, sem="relaxed")
        index += 1
