"""The kernels: one updates all sites of a color, and one counts all histograms.

Why a launch cannot race. A site writes its own pixel and the caches of its own cliques, and no
other site of its color is in one of those. Threads that share a site meet at a barrier between
its reads and its writes. Counts are added atomically, in integers, so their order does not matter.

A program has BLOCK sites; tensors are (BLOCK, 1), or (BLOCK, ROW) with a column for each level.
`terms.py` describes the caches and works out the energies, and `cliques.py` finds the pixels.
"""

import triton
import triton.language as tl

from texmgrf.sampling import chains
from texmgrf.sampling.engines.triton.cliques import clique_entries
from texmgrf.sampling.engines.triton.terms import (
    add_general,
    add_linears,
    add_patterns,
    add_singles_and_pairs,
    update_cells,
    update_responses,
)
from texmgrf.support import randomness

GIBBS = tl.constexpr(chains.GIBBS)
OBSERVE = tl.constexpr(chains.OBSERVE)
GOLDEN = tl.constexpr(randomness.GOLDEN)
MIX_1 = tl.constexpr(randomness.MIX_1)
MIX_2 = tl.constexpr(randomness.MIX_2)

_RANDOM_BITS = tl.constexpr(24)  # as many as a float32 holds exactly
_RANDOM_MASK = tl.constexpr(2**24 - 1)
_RANDOM_UNIT = tl.constexpr(2.0**-24)
_NEVER_DRAWN = tl.constexpr(chains.IMPOSSIBLE_ENERGY)  # of the columns beyond the last level
_FORBIDDEN = tl.constexpr(float("inf"))


@triton.jit
def _hashed(key: tl.tensor, counters: tl.tensor) -> tl.tensor:
    """The same as `randomness.hashed`. The masks clear the sign bits that a shift brings in."""
    bits = counters * GOLDEN + key
    bits = (bits ^ ((bits >> 30) & 0x3FFFFFFFF)) * MIX_1
    bits = (bits ^ ((bits >> 27) & 0x1FFFFFFFFF)) * MIX_2
    return bits ^ ((bits >> 31) & 0x1FFFFFFFF)


@triton.jit
def _drawn(
    energy: tl.tensor,
    coldness: tl.tensor,
    weights: tl.tensor,
    old: tl.tensor,
    columns: tl.tensor,
    noise: tl.tensor,
    levels: tl.tensor,
    RULE: tl.constexpr,
) -> tl.tensor:
    """The sites' new levels, by the Gibbs rule or the Metropolis rule."""
    uniform = tl.maximum(noise & _RANDOM_MASK, 1).to(tl.float32) * _RANDOM_UNIT
    if RULE == GIBBS:
        passed = tl.cumsum(weights, 1) <= uniform * tl.sum(weights, 1, keep_dims=True)
        new = tl.minimum(tl.sum(passed.to(tl.int64), 1, keep_dims=True), levels - 1)
    else:
        proposal = (((noise >> 32) & _RANDOM_MASK) * levels) >> _RANDOM_BITS
        rises = tl.where(columns == proposal, energy, 0.0) - tl.where(columns == old, energy, 0.0)
        ratio = tl.exp(tl.minimum(-tl.sum(rises, 1, keep_dims=True) * coldness, 0.0))
        new = tl.where(uniform < ratio, proposal, old)
    return new


_SIZES = ["batch", "height", "width", "pad_y", "pad_x", "levels"]
_PLACES = ["first", "count", "free_stride", "pattern_start", "clique_length"]
_COUNTS = ["singles", "neighbors", "pattern_count", "most_arms", "linear_count", "tap_count"]


# Otherwise Triton would compile again for each value that is 1, or divisible by 16.
@triton.jit(do_not_specialize=["key", *_PLACES, *_SIZES, *_COUNTS])
def update_color(
    key: tl.int64,
    first: int,
    count: int,
    order: tl.tensor,
    image: tl.tensor,
    cells: tl.tensor,
    responses: tl.tensor,
    free: tl.tensor,
    free_stride: int,
    coldnesses: tl.tensor,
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
    """Apply RULE at the sites `order[first : first + count]` of every chain.

    Args:
        key: The sweep's random key.
        order: The sites' numbers in reading order, sorted by color.
        image: (B, plane) levels, with `pad_y` and `pad_x` of padding on each side.
        cells: (B, `pattern_count`, plane) cached patterns.
        responses: (B, `linear_count`, plane) cached linear responses.
        free: (B or 1, H, W) flags of the sites that may change.
        free_stride: The distance between two chains' flags, which is 0 if they share them.
        coldnesses: (B,) reciprocals of the temperatures.
        external: (B, H, W, ROW) energies of single sites, if HAS_EXTERNAL.
        sums: (B, H, W, ROW) to which the conditional distributions are added, if HAS_SUMS.
        flat: The potentials of all families, end to end.
        rows: The tables of the `singles`, of the pairs, and from `pattern_start` of the patterns.
        pairs: (`neighbors`, 2) offsets.
        patterns: One row for each pattern family, with room for `most_arms` arms.
        taps: `tap_count` rows, one for each nonzero weight of the linear families.
        cliques: The records of the general families, `clique_length` numbers in all.
    """
    first_item = tl.program_id(0).to(tl.int64) * BLOCK
    item = first_item + tl.arange(0, BLOCK).to(tl.int64)[:, None]
    # A spare lane repeats the program's first site, so that it reads what no other program writes.
    is_real = item // count < batch
    item = tl.where(is_real, item, first_item)
    chain = item // count
    number = tl.load(order + first + item % count)
    is_free = is_real & (tl.load(free + chain * free_stride + number) != 0)
    coldness = tl.load(coldnesses + chain)

    stride = width + 2 * pad_x
    y = number // width + pad_y
    x = number % width + pad_x
    site = (y, x, height, stride)
    own = y * stride + x
    plane = tl.cast(height + 2 * pad_y, tl.int64) * stride
    pixels = image + chain * plane
    index = chain * height * width + number
    cells += chain * pattern_count * plane
    responses += chain * linear_count * plane
    old = tl.load(pixels + own).to(tl.int64)
    columns = tl.arange(0, ROW).to(tl.int64)[None, :] + tl.zeros_like(own)
    tried = tl.minimum(columns, levels - 1)

    energy = tl.zeros((BLOCK, ROW), tl.float32)
    if HAS_EXTERNAL:
        energy += tl.load(external + index * ROW + columns)
    energy = add_singles_and_pairs(
        energy, rows, singles, pairs, neighbors, pixels, site, columns, levels, PERIODIC, ROW
    )
    energy = add_patterns(
        energy,
        rows + pattern_start,
        patterns,
        pattern_count,
        most_arms,
        pixels,
        cells,
        plane,
        site,
        own,
        tried,
        PERIODIC,
    )
    changes = tried - old
    energy = add_linears(energy, flat, taps, tap_count, responses, plane, site, changes, PERIODIC)
    energy = add_general(
        energy, flat, cliques, clique_length, pixels, site, own, tried, levels, PERIODIC
    )

    energy = tl.where(columns < levels, energy, _NEVER_DRAWN)
    weights = tl.exp((tl.min(energy, 1, keep_dims=True) - energy) * coldness)
    if HAS_SUMS:
        chances = weights / tl.sum(weights, 1, keep_dims=True)
        # An atomic is issued once, even where several threads hold the same element.
        tl.atomic_add(sums + index * ROW + columns, chances, mask=is_free, sem="relaxed")
    if RULE != OBSERVE:
        new = _drawn(energy, coldness, weights, old, columns, _hashed(key, index), levels, RULE)
        moves = is_free & (new != old)
        if HAS_EXTERNAL:
            # Each running sum is rounded in its own way, which can leave such a level a sliver.
            moves = moves & (tl.load(external + index * ROW + new) != _FORBIDDEN)
        tl.debug_barrier()
        tl.store(pixels + own, new.to(tl.int16), mask=moves)
        update_cells(
            patterns,
            pattern_count,
            most_arms,
            pixels,
            cells,
            plane,
            site,
            own,
            new,
            moves,
            PERIODIC,
        )
        update_responses(taps, tap_count, responses, plane, site, new - old, moves, PERIODIC)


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
    """Add the cliques of the padded images to the (B, total bins) counts.

    The grid's first axis is over the origins, and its second over the features, whose `records`
    begin at `starts`.
    """
    item = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK).to(tl.int64)
    is_real = item // width // height < batch
    item = tl.where(is_real, item, 0)
    chain = item // width // height
    stride = width + 2 * pad_x
    y = item // width % height + pad_y
    x = item % width + pad_x
    site = (y, x, height, stride)
    pixels = image + chain * (height + 2 * pad_y) * stride
    nowhere = tl.zeros_like(item) - 1  # no pixel's level is replaced
    record = records + tl.load(starts + tl.program_id(1))
    entries = clique_entries(record, pixels, site, nowhere, nowhere, levels, PERIODIC)
    is_counted = is_real & (entries >= 0)
    tl.atomic_add(counts + chain * total_bins + entries, 1, mask=is_counted, sem="relaxed")
