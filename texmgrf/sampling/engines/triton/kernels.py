"""The kernels: one updates all sites of a color, and one counts all histograms.

Why a launch cannot race. A site writes its own pixel and the caches of its own cliques, and no
other site of its color is in one of those. Threads that share a site meet at a barrier between
its reads and its writes. Counts are added atomically, in integers, so their order does not matter.

A program has BLOCK sites; tensors are (BLOCK, 1), or (BLOCK, ROW) with a column for each level.
"""

import triton
import triton.language as tl

from texmgrf.sampling import chains, plan
from texmgrf.support import randomness

GIBBS, OBSERVE = tl.constexpr(chains.GIBBS), tl.constexpr(chains.OBSERVE)
LEVEL_SHIFT, CODE_MASK = tl.constexpr(plan.LEVEL_SHIFT), tl.constexpr(plan.CODE_MASK)
GOLDEN = tl.constexpr(randomness.GOLDEN)
MIX_1, MIX_2 = tl.constexpr(randomness.MIX_1), tl.constexpr(randomness.MIX_2)


@triton.jit
def _place_at(
    site: tl.tuple, offset: tl.tensor, sign: tl.constexpr, PERIODIC: tl.constexpr
) -> tl.tensor:
    """In a stored plane. `site` is (y, x, height, stride), with y and x counting the padding."""
    y, x = site[0] + sign * tl.load(offset), site[1] + sign * tl.load(offset + 1)
    if PERIODIC:
        y, x = (y % site[2] + site[2]) % site[2], (x % site[3] + site[3]) % site[3]
    return y * site[3] + x


@triton.jit
def _entries(
    record: tl.tensor,
    pixels: tl.tensor,
    site: tl.tuple,
    own: tl.tensor,
    tried: tl.tensor,
    levels: tl.tensor,
    PERIODIC: tl.constexpr,
) -> tl.tensor:
    """A clique's entries of the potentials, with `tried` at the place `own`; -1 if it has a gap."""
    entry, highest = tl.zeros_like(tried) + tl.load(record + 1), tl.zeros_like(own)
    at, end = tl.full((), 2, tl.int64), tl.load(record)
    while at < end:
        head = record + at
        first, second, count = tl.load(head + 3), tl.load(head + 4), tl.load(head + 5)
        total, code, origin = tl.zeros_like(tried) + first, tl.zeros_like(tried), tried
        member = tl.full((), 0, tl.int64)
        while member < count:
            place = _place_at(site, head + 6 + 3 * member, 1, PERIODIC)
            stored = tl.load(pixels + place).to(tl.int64)
            highest, level = tl.maximum(highest, stored), tl.where(place == own, tried, stored)
            if tl.load(head) != 0:
                total += level * tl.load(head + 8 + 3 * member)
            elif member == 0:
                origin = level
            else:
                is_set = (level - origin >= first) & (level - origin <= second)
                code |= is_set.to(tl.int64) << (member - 1)
            member += 1
        if tl.load(head) != 0:
            code = tl.minimum(tl.maximum(total >> second, 0), tl.load(head + 2))
        entry += code * tl.load(head + 1)
        at += 6 + 3 * count
    return tl.where(highest < levels, entry, -1)


@triton.jit
def _is_set(rise: tl.tensor, pattern: tl.tensor) -> tl.tensor:
    """A pattern's row is: its number of arms, low, high, and then the arms' offsets."""
    return ((rise >= tl.load(pattern + 1)) & (rise <= tl.load(pattern + 2))).to(tl.int64)


@triton.jit
def _own_entries(
    pattern: tl.tensor,
    cell: tl.tensor,
    pixels: tl.tensor,
    site: tl.tuple,
    tried: tl.tensor,
    bits: tl.tensor,
    PERIODIC: tl.constexpr,
) -> tl.tensor:
    """Entries of the pattern table for the clique whose origin takes the levels `tried`."""
    entries = tl.full(tried.shape, 0, tl.int64) + ((cell & CODE_MASK) >> bits << bits)
    arm = tl.full((), 0, tl.int64)
    while arm < tl.load(pattern):
        level = tl.load(pixels + _place_at(site, pattern + 3 + 2 * arm, 1, PERIODIC))
        entries |= _is_set(level.to(tl.int64) - tried, pattern) << arm
        arm += 1
    return entries


@triton.jit
def _drawn(
    energy: tl.tensor,
    weights: tl.tensor,
    old: tl.tensor,
    tried: tl.tensor,
    noise: tl.tensor,
    levels: tl.tensor,
    RULE: tl.constexpr,
) -> tl.tensor:
    uniform = tl.maximum(noise & 0xFFFFFF, 1).to(tl.float32) * (1 / 16777216)
    if RULE == GIBBS:
        passed = tl.cumsum(weights, 1) <= uniform * tl.sum(weights, 1, keep_dims=True)
        new = tl.minimum(tl.sum(passed.to(tl.int64), 1, keep_dims=True), levels - 1)
    else:
        new = (noise >> 32 & 0xFFFFFF) * levels >> 24
        rises = tl.where(tried == new, energy, 0.0) - tl.where(tried == old, energy, 0.0)
        ratio = tl.exp(tl.minimum(-tl.sum(rises, 1, keep_dims=True), 0.0))
        new = tl.where(uniform < ratio, new, old)
    return new


@triton.jit
def _hashed(key: tl.tensor, counters: tl.tensor) -> tl.tensor:
    """As `randomness.hashed`."""
    bits = counters * GOLDEN + key
    bits = (bits ^ (bits >> 30 & 0x3FFFFFFFF)) * MIX_1
    bits = (bits ^ (bits >> 27 & 0x1FFFFFFFFF)) * MIX_2
    return bits ^ (bits >> 31 & 0x1FFFFFFFF)


_SIZES = ["batch", "height", "width", "pad_y", "pad_x", "levels"]
_COUNTS = ["singles", "neighbors", "pattern_count", "most_arms", "linear_count", "tap_count"]


# Else Triton would compile again for each value that is 1, or divisible by 16.
@triton.jit(
    do_not_specialize=["key", "first", "count", "pattern_start", "clique_length", *_SIZES, *_COUNTS]
)
def update_color(
    key: tl.int64,
    first: int,
    count: int,
    order: tl.tensor,
    image: tl.tensor,
    cells: tl.tensor,
    responses: tl.tensor,
    free: tl.tensor,
    external: tl.tensor,
    sums: tl.tensor,
    flat: tl.tensor,
    rows: tl.tensor,
    pattern_start: int,
    pairs: tl.tensor,
    patterns: tl.tensor,
    taps: tl.tensor,
    cliques: tl.tensor,
    singles: int,
    neighbors: int,
    pattern_count: int,
    most_arms: int,
    linear_count: int,
    tap_count: int,
    clique_length: int,
    batch: int,
    height: int,
    width: int,
    pad_y: int,
    pad_x: int,
    levels: int,
    PERIODIC: tl.constexpr,
    RULE: tl.constexpr,
    HAS_EXTERNAL: tl.constexpr,
    HAS_SUMS: tl.constexpr,
    ROW: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Apply RULE at the sites `order[first : first + count]` of every chain."""
    item = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK).to(tl.int64)[:, None]
    # A spare lane repeats the program's first site, so that it reads what no other program writes.
    is_real = item // count < batch
    item = tl.where(is_real, item, tl.program_id(0).to(tl.int64) * BLOCK)
    chain, number = item // count, tl.load(order + first + item % count)
    is_free = is_real & (tl.load(free + number) != 0)
    stride = width + 2 * pad_x
    site = (number // width + pad_y, number % width + pad_x, height, stride)
    own, plane = site[0] * stride + site[1], tl.cast(height + 2 * pad_y, tl.int64) * stride
    pixels, index = image + chain * plane, chain * height * width + number
    cells += chain * pattern_count * plane
    responses += chain * linear_count * plane
    old = tl.load(pixels + own).to(tl.int64)
    columns = tl.arange(0, ROW).to(tl.int64)[None, :] + tl.zeros_like(own)
    tried, zero = tl.minimum(columns, levels - 1), tl.full((), 0, tl.int64)

    energy, at = tl.zeros((BLOCK, ROW), tl.float32), zero
    if HAS_EXTERNAL:
        energy += tl.load(external + index * ROW + columns)
    while at < singles:
        energy += tl.load(rows + at * ROW + columns)
        at += 1
    at = zero
    while at < neighbors:
        level = tl.load(pixels + _place_at(site, pairs + 2 * at, 1, PERIODIC)).to(tl.int64)
        energy += tl.load(rows + (singles + at * (levels + 1) + level) * ROW + columns)
        at += 1
    at = zero
    while at < pattern_count:
        pattern, table, arm = patterns + at * (3 + 2 * most_arms), rows + pattern_start, zero
        cell = tl.load(cells + at * plane + own).to(tl.int64)
        energy += tl.load(
            table + _own_entries(pattern, cell, pixels, site, tried, most_arms, PERIODIC)
        )
        while arm < tl.load(pattern):
            place = _place_at(site, pattern + 3 + 2 * arm, -1, PERIODIC)
            cell = tl.load(cells + at * plane + place).to(tl.int64)
            entry = (cell & CODE_MASK) | 1 << arm
            if_set, if_clear = tl.load(table + entry), tl.load(table + (entry ^ 1 << arm))
            energy += tl.where(
                _is_set(tried - (cell >> LEVEL_SHIFT), pattern) != 0, if_set, if_clear
            )
            arm += 1
        at += 1
    at = zero
    while at < tap_count:
        tap = taps + 7 * at  # its offset, then its row of `Plan.tap_tables`
        place = tl.load(tap + 2) * plane + _place_at(site, tap, -1, PERIODIC)
        moved = (tl.load(responses + place) + (tried - old) * tl.load(tap + 6)) >> tl.load(tap + 5)
        energy += tl.load(
            flat + tl.load(tap + 3) + tl.minimum(tl.maximum(moved, 0), tl.load(tap + 4))
        )
        at += 1
    at = zero
    while at < clique_length:
        entries = _entries(cliques + at, pixels, site, own, tried, levels, PERIODIC)
        energy += tl.load(flat + entries, mask=entries >= 0, other=0.0)
        at += tl.load(cliques + at)

    energy = tl.where(columns < levels, energy, 1e30)
    weights = tl.exp(tl.min(energy, 1, keep_dims=True) - energy)
    if HAS_SUMS:
        chances = weights / tl.sum(weights, 1, keep_dims=True)
        # An atomic is issued once, even where several threads hold the same element.
        tl.atomic_add(sums + index * ROW + columns, chances, mask=is_free, sem="relaxed")
    if RULE != OBSERVE:
        new = _drawn(energy, weights, old, columns, _hashed(key, index), levels, RULE)
        moves = is_free & (new != old)
        tl.debug_barrier()
        tl.store(pixels + own, new.to(tl.int16), mask=moves)
        at = zero
        while at < pattern_count:
            pattern, arm = patterns + at * (3 + 2 * most_arms), zero
            # The bits that say where the table starts are the same before and after the store.
            cell = tl.load(cells + at * plane + own).to(tl.int64)
            cell = _own_entries(pattern, cell, pixels, site, new, most_arms, PERIODIC)
            tl.store(cells + at * plane + own, (cell | new << LEVEL_SHIFT).to(tl.int32), mask=moves)
            while arm < tl.load(pattern):
                origin = cells + at * plane + _place_at(site, pattern + 3 + 2 * arm, -1, PERIODIC)
                cell = tl.load(origin).to(tl.int64)
                bit = _is_set(new - (cell >> LEVEL_SHIFT), pattern)
                # Setting a bit, unlike flipping it, gives the same result if it is done twice.
                tl.store(origin, (cell & ~(1 << arm) | bit << arm).to(tl.int32), mask=moves)
                arm += 1
            at += 1
        at = zero
        while at < tap_count:
            tap = taps + 7 * at
            place = tl.load(tap + 2) * plane + _place_at(site, tap, -1, PERIODIC)
            tl.atomic_add(
                responses + place, (new - old) * tl.load(tap + 6), mask=moves, sem="relaxed"
            )
            at += 1


@triton.jit(do_not_specialize=["total_bins", *_SIZES])
def count_cliques(
    image: tl.tensor,
    records: tl.tensor,
    starts: tl.tensor,
    counts: tl.tensor,
    total_bins: int,
    batch: int,
    height: int,
    width: int,
    pad_y: int,
    pad_x: int,
    levels: int,
    PERIODIC: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Add to the (B, total bins) counts. The grid's second axis is the feature."""
    item = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK).to(tl.int64)
    is_real = item // width // height < batch
    item = tl.where(is_real, item, 0)
    chain, stride = item // width // height, width + 2 * pad_x
    site = (item // width % height + pad_y, item % width + pad_x, height, stride)
    pixels, nowhere = image + chain * (height + 2 * pad_y) * stride, tl.zeros_like(item) - 1
    record = records + tl.load(starts + tl.program_id(1))
    entries = _entries(record, pixels, site, nowhere, nowhere, levels, PERIODIC)
    tl.atomic_add(
        counts + chain * total_bins + entries, 1, mask=is_real & (entries >= 0), sem="relaxed"
    )
