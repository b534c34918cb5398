"""Device functions that find a clique's pixels, and bin it from its record.

A `site` is the tuple (y, x, height, stride). Its y and x count the padding, and the stride is the
length of a stored row. A place is an index into one stored plane, whose padding has the extra level
Q. A torus has no padding. `records.py` describes the records.
"""

import triton
import triton.language as tl

# Places in a record,
_TABLE_START = tl.constexpr(1)
_FIRST_HEAD = tl.constexpr(2)
# in the head of one of its factors,
_IS_LINEAR = tl.constexpr(0)
_MULTIPLIER = tl.constexpr(1)
_LAST_BIN = tl.constexpr(2)
_BIAS_OR_LOW = tl.constexpr(3)
_SHIFT_OR_HIGH = tl.constexpr(4)
_PIXEL_COUNT = tl.constexpr(5)
_HEAD_LENGTH = tl.constexpr(6)
# and in one of the factor's pixels.
_WEIGHT = tl.constexpr(2)
_PIXEL_LENGTH = tl.constexpr(3)


@triton.jit
def place_at(
    site: tl.tuple, offset: tl.tensor, sign: tl.constexpr, PERIODIC: tl.constexpr
) -> tl.tensor:
    """The place of `site + sign * offset`, where `offset` points at (dy, dx)."""
    y, x, height, stride = site
    y = y + sign * tl.load(offset)
    x = x + sign * tl.load(offset + 1)
    if PERIODIC:  # a remainder takes the sign of the dividend, so one is not enough
        y = (y % height + height) % height
        x = (x % stride + stride) % stride
    return y * stride + x


@triton.jit
def clique_entries(
    record: tl.tensor,
    pixels: tl.tensor,
    site: tl.tuple,
    own: tl.tensor,
    tried: tl.tensor,
    levels: tl.tensor,
    PERIODIC: tl.constexpr,
) -> tl.tensor:
    """A clique's entries in the flat potentials, with the levels `tried` at the place `own`.

    They are -1 where the clique holds the level Q, which marks padding and gaps.
    """
    entries = tl.zeros_like(tried) + tl.load(record + _TABLE_START)
    highest = tl.zeros_like(own)
    at = tl.full((), _FIRST_HEAD, tl.int64)
    length = tl.load(record)
    while at < length:
        head = record + at
        is_linear = tl.load(head + _IS_LINEAR) != 0
        bias_or_low = tl.load(head + _BIAS_OR_LOW)
        shift_or_high = tl.load(head + _SHIFT_OR_HIGH)
        pixel_count = tl.load(head + _PIXEL_COUNT)
        total = tl.zeros_like(tried) + bias_or_low
        code = tl.zeros_like(tried)
        origin = tried  # gives it its shape; the first member sets it
        member = tl.full((), 0, tl.int64)
        while member < pixel_count:
            pixel = head + _HEAD_LENGTH + member * _PIXEL_LENGTH
            place = place_at(site, pixel, 1, PERIODIC)
            stored = tl.load(pixels + place).to(tl.int64)
            highest = tl.maximum(highest, stored)
            level = tl.where(place == own, tried, stored)
            if is_linear:
                total += level * tl.load(pixel + _WEIGHT)
            elif member == 0:
                origin = level
            else:
                is_set = (level - origin >= bias_or_low) & (level - origin <= shift_or_high)
                code |= is_set.to(tl.int64) << (member - 1)
            member += 1
        if is_linear:
            code = tl.minimum(tl.maximum(total >> shift_or_high, 0), tl.load(head + _LAST_BIN))
        entries += code * tl.load(head + _MULTIPLIER)
        at += pixel_count * _PIXEL_LENGTH + _HEAD_LENGTH
    return tl.where(highest < levels, entries, -1)
