"""Binning cliques from their records: to count them, to fill the caches, and for general families.

These read the levels in reading order, without padding. `records.py` describes the records.
"""

from typing import NamedTuple

import triton
import triton.language as tl

from texmgrf.sampling import chains, plan

LEVEL_SHIFT = tl.constexpr(plan.LEVEL_SHIFT)
_ABSENT_RESPONSE = tl.constexpr(chains.ABSENT_RESPONSE)
_FEW_BINS = tl.constexpr(32)  # so few are counted within a program, where atomics would collide

# Places in a record,
_START = tl.constexpr(1)
_CODE_TABLE = tl.constexpr(2)
_FIRST_FACTOR = tl.constexpr(3)
# in one of its factors,
_IS_LINEAR = tl.constexpr(0)
_MULTIPLIER = tl.constexpr(1)
_LAST_BIN = tl.constexpr(2)
_BIAS_OR_LOW = tl.constexpr(3)
_SHIFT_OR_HIGH = tl.constexpr(4)
_PIXEL_COUNT = tl.constexpr(5)
_FIRST_PIXEL = tl.constexpr(6)
# and in one of the factor's pixels.
_WEIGHT = tl.constexpr(3)
_PIXEL_LENGTH = tl.constexpr(4)


class Box(NamedTuple):
    """The sides of the lattice, and its number of levels."""

    depth: tl.tensor
    height: tl.tensor
    width: tl.tensor
    levels: tl.tensor


class Origins(NamedTuple):
    """The sites from which a record's shifts are taken."""

    levels: tl.tensor  # points at the first site of each one's chain
    z: tl.tensor
    y: tl.tensor
    x: tl.tensor


@triton.jit
def origins_at(chain_levels: tl.tensor, site: tl.tensor, box: Box) -> Origins:
    """The sites that have these numbers within their chains."""
    row = site // box.width
    return Origins(chain_levels, row // box.height, row % box.height, site % box.width)


@triton.jit
def _moved(
    position: tl.tensor, shift: tl.tensor, side: tl.tensor, PERIODIC: tl.constexpr
) -> tl.tensor:
    steps = tl.load(shift).to(tl.int32)
    if PERIODIC:  # a remainder takes the sign of the dividend, so one is not enough
        moved = position + (steps % side + side) % side
        moved = tl.where(moved < side, moved, moved - side)
    else:
        moved = position + steps
    return moved


@triton.jit
def _level(
    pixel: tl.tensor, origins: Origins, box: Box, tried: tl.tensor | None, PERIODIC: tl.constexpr
) -> tl.tensor:
    """A pixel's levels, which are Q outside. An origin has the levels `tried`, if there are any."""
    z = _moved(origins.z, pixel, box.depth, PERIODIC)
    y = _moved(origins.y, pixel + 1, box.height, PERIODIC)
    x = _moved(origins.x, pixel + 2, box.width, PERIODIC)
    place = origins.levels + ((z * box.height + y) * box.width + x)
    if PERIODIC:
        level = tl.load(place).to(tl.int32)
    else:
        is_inside = (z >= 0) & (z < box.depth) & (y >= 0) & (y < box.height)
        is_inside &= (x >= 0) & (x < box.width)
        level = tl.where(is_inside, tl.load(place, mask=is_inside).to(tl.int32), box.levels)
    if tried is not None:
        level = tl.where((z == origins.z) & (y == origins.y) & (x == origins.x), tried, level)
    return level


@triton.jit
def _factor_values(
    factor: tl.tensor, origins: Origins, box: Box, tried: tl.tensor | None, PERIODIC: tl.constexpr
) -> tuple[tl.tensor, tl.tensor]:
    """A linear factor's fixed-point sums or a comparison's codes, and the highest levels met."""
    bias_or_low = tl.load(factor + _BIAS_OR_LOW)
    pixel_count = tl.load(factor + _PIXEL_COUNT).to(tl.int32)
    pixels = factor + _FIRST_PIXEL
    first = _level(pixels, origins, box, tried, PERIODIC)
    highest = first
    if tl.load(factor + _IS_LINEAR) != 0:
        values = bias_or_low + first.to(tl.int64) * tl.load(pixels + _WEIGHT)
        for member in range(1, pixel_count):
            pixel = pixels + member * _PIXEL_LENGTH
            level = _level(pixel, origins, box, tried, PERIODIC)
            highest = tl.maximum(highest, level)
            values += level.to(tl.int64) * tl.load(pixel + _WEIGHT)
    else:
        least = first + bias_or_low.to(tl.int32)
        most = first + tl.load(factor + _SHIFT_OR_HIGH).to(tl.int32)
        code = tl.zeros_like(first)
        for arm in range(0, pixel_count - 1):
            arm_level = _level(pixels + (arm + 1) * _PIXEL_LENGTH, origins, box, tried, PERIODIC)
            highest = tl.maximum(highest, arm_level)
            code |= tl.where((least <= arm_level) & (arm_level <= most), 1 << arm, 0)
        values = code.to(tl.int64)
    return values, highest


@triton.jit
def clique_bins(
    record: tl.tensor,
    code_bins: tl.tensor,
    origins: Origins,
    box: Box,
    tried: tl.tensor | None,
    PERIODIC: tl.constexpr,
) -> tuple[tl.tensor, tl.tensor]:
    """The bins of a record's cliques, and the start of their family's potentials.

    A bin is -1 where the clique holds the level Q, which marks the outside and gaps.
    """
    bins = tl.zeros_like(origins.x)
    if tried is not None:
        bins += tl.zeros_like(tried)
    highest = tl.zeros_like(bins)
    factor_start = tl.full((), _FIRST_FACTOR, tl.int64)
    while factor_start < tl.load(record):
        factor = record + factor_start
        values, own_highest = _factor_values(factor, origins, box, tried, PERIODIC)
        if tl.load(factor + _IS_LINEAR) != 0:
            values >>= tl.load(factor + _SHIFT_OR_HIGH)
            values = tl.minimum(tl.maximum(values, 0), tl.load(factor + _LAST_BIN))
        bins += values.to(tl.int32) * tl.load(factor + _MULTIPLIER).to(tl.int32)
        highest = tl.maximum(highest, own_highest)
        factor_start += tl.load(factor + _PIXEL_COUNT) * _PIXEL_LENGTH + _FIRST_PIXEL
    if tl.load(record + _CODE_TABLE) >= 0:
        bins = tl.load(code_bins + tl.load(record + _CODE_TABLE) + bins)
    return tl.where(highest < box.levels, bins, -1), tl.load(record + _START)


# Otherwise Triton would compile again for each value that is 1, or divisible by 16.
BOX_ARGUMENTS = list(Box._fields)


@triton.jit(do_not_specialize=[*BOX_ARGUMENTS, "total_bins"])
def count_cliques(
    image: tl.tensor,
    records: tl.tensor,
    record_starts: tl.tensor,
    code_bins: tl.tensor,
    counts: tl.tensor,
    total_bins: int,
    depth: int,
    height: int,
    width: int,
    levels: int,
    PERIODIC: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Add the cliques of (B, D, H, W) levels to the (B, total bins) counts.

    The grid's first axis is over the chains' blocks of origins, and its second over the records.
    Integers add up alike in any order, so the result is the same on every run.
    """
    box = Box(depth, height, width, levels)
    sites = box.depth * box.height * box.width
    blocks = tl.cdiv(sites, BLOCK)
    chain = (tl.program_id(0) // blocks).to(tl.int64)
    site = tl.program_id(0) % blocks * BLOCK + tl.arange(0, BLOCK)
    origins = origins_at(image + chain * sites, tl.minimum(site, sites - 1), box)
    record = records + tl.load(record_starts + tl.program_id(1))
    bins, start = clique_bins(record, code_bins, origins, box, None, PERIODIC)

    is_counted = (site < sites) & (bins >= 0)
    own_counts = counts + chain * total_bins + start
    spare_bin = _FEW_BINS - 1
    if tl.max(bins, 0) < spare_bin:
        tally = tl.histogram(tl.where(is_counted, bins, spare_bin), _FEW_BINS)
        few = tl.arange(0, _FEW_BINS)
        tl.atomic_add(own_counts + few, tally, mask=(few < spare_bin) & (tally > 0), sem="relaxed")
    else:
        tl.atomic_add(own_counts + bins, 1, mask=is_counted, sem="relaxed")


@triton.jit(do_not_specialize=[*BOX_ARGUMENTS, "places", "pattern_count", "most_arms"])
def fill_caches(
    image: tl.tensor,
    numbers: tl.tensor,
    records: tl.tensor,
    record_starts: tl.tensor,
    cells: tl.tensor,
    responses: tl.tensor,
    places: int,
    pattern_count: int,
    most_arms: int,
    depth: int,
    height: int,
    width: int,
    levels: int,
    PERIODIC: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Work out the cells of the patterns, and the responses of the linear families after them.

    The grid's first axis is over blocks of places, and its second over those families' records.
    `numbers` has the site at each place. A torus is stored in reading order, and needs none.
    """
    box = Box(depth, height, width, levels)
    place = tl.program_id(0) * BLOCK + tl.arange(0, BLOCK)
    is_stored = place < places
    if PERIODIC:
        number = tl.where(is_stored, place, -1)
    else:
        number = tl.load(numbers + place, mask=is_stored, other=-1)
    is_site = number >= 0
    number = tl.maximum(number, 0)
    site = number % (box.depth * box.height * box.width)
    origins = origins_at(image + (number - site), site, box)

    family = tl.program_id(1)
    factor = records + tl.load(record_starts + family) + _FIRST_FACTOR
    values, highest = _factor_values(factor, origins, box, None, PERIODIC)
    exists = is_site & (highest < box.levels)
    if family < pattern_count:
        # Where there is no clique the entry is 0, which points into the block of zeros.
        entries = tl.where(exists, values.to(tl.int32) + ((family + 1) << most_arms), 0)
        level = tl.where(is_site, tl.load(image + number).to(tl.int32), box.levels)
        cell_layer = cells + family.to(tl.int64) * places
        tl.store(cell_layer + place, entries | (level << LEVEL_SHIFT), mask=is_stored)
    else:
        response_layer = responses + (family - pattern_count).to(tl.int64) * places
        tl.store(response_layer + place, tl.where(exists, values, _ABSENT_RESPONSE), mask=is_stored)
