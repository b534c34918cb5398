"""The kernel that counts the histograms of many features over a batch of images.

Each job is one feature on one image. It works out the codes of a line of cliques with SIMD, and
then counts them one by one. The code of a pair or a table is made of its levels, and is mapped to
the feature's bins only once it has been counted. For the other kinds the code is the bin.

A feature is a row of integers: its four margins, and then the columns named below.
"""

import numpy as np
from numba import prange

from texmgrf.support.compiled import vectors as vec
from texmgrf.support.compiled.runtime import helper, kernel, task
from texmgrf.support.compiled.vectors import Array, Simd, advanced, load, peek, poke, where_less

PAIR, PATTERN, LINEAR, TABLE = range(4)

KIND = 4  # PAIR, which includes single sites, PATTERN, LINEAR or TABLE
START = 5  # of its histogram in the output
CODES = 6  # their number
FIRST_SITE = 7  # where its sites start in `steps` and `weights`
ORDER = 8  # the number of its sites
LOW = 9  # a pattern's lower bound, or where a pair's or a table's bins start in `code_bins`
HIGH = 10  # a pattern's upper bound, or a pair's number of levels

OVERRUN = 16  # origins are encoded so many at a time, so this many values follow the last image
_LANES = (0,) * OVERRUN


@helper
def _codes(image: Array, row: Array, steps: Array, weights: Array) -> Simd:
    """The int32 codes of the cliques whose origins are the first OVERRUN values of `image`."""
    order = peek(row, ORDER)
    origins = load(image, 0, _LANES)
    if peek(row, KIND) == PAIR:
        others = load(image, peek(steps, order - 1), _LANES)
        return vec.as_int32(origins * peek(row, HIGH) + others)

    if peek(row, KIND) == PATTERN:
        codes = origins & 0
        lowest = origins + peek(row, LOW)
        beyond = origins + (peek(row, HIGH) + 1)
        for site in range(1, order):
            arm = load(image, peek(steps, site), _LANES)
            set_unless_beyond = where_less(arm, beyond, codes | (1 << (site - 1)), codes)
            codes = where_less(arm, lowest, codes, set_unless_beyond)
        return vec.as_int32(codes)

    bias = peek(weights, order)
    sums = vec.filled(bias, _LANES)
    for site in range(order):
        sums += vec.as_doubles(load(image, peek(steps, site), _LANES)) * peek(weights, site)
    return vec.truncated(vec.at_most(vec.at_least(sums, 0), peek(row, CODES) - 1))


@helper
def _tally(
    image: Array,
    height: int,
    width: int,
    stride: int,
    row: Array,
    steps: Array,
    weights: Array,
    gap: int,
    codes: Array,
    counts: Array,
) -> None:
    """Count the cliques of (height, width) origins. The last count takes those with a gap."""
    gap_code = len(counts) - 1
    for y in range(height):
        for first in range(0, width, OVERRUN):
            origins = advanced(image, y * stride + first)
            found = _codes(origins, row, steps, weights)
            if gap:
                for site in range(peek(row, ORDER)):
                    levels = load(origins, peek(steps, site), _LANES)
                    found = where_less(levels, gap, found, gap_code)
            poke(codes, first, found)
        for x in range(width):
            code = peek(codes, x)
            poke(counts, code, peek(counts, code) + 1)


@task
def _histogram(
    image: Array,
    border: int,
    row: Array,
    steps: Array,
    weights: Array,
    code_bins: Array,
    gap: int,
    out: Array,
) -> None:
    """Add one feature's frequencies in one (H, W) image to the (total bins,) `out`."""
    margins = (border, border, border, border) if border else (row[0], row[1], row[2], row[3])
    top, bottom, left, right = margins
    stride = image.shape[1]
    height = image.shape[0] - top - bottom
    width = stride - left - right
    if height <= 0 or width <= 0:
        return

    code_count = row[CODES]
    counts = np.zeros(code_count + 1, np.int32)
    codes = np.empty(width + OVERRUN, np.int32)
    origins = image.reshape(-1)[top * stride + left :]
    first = row[FIRST_SITE]
    _tally(origins, height, width, stride, row, steps[first:], weights[first:], gap, codes, counts)

    whole_cliques = height * width - counts[code_count]
    share = 1 / max(whole_cliques, 1)
    is_mapped = row[KIND] in (PAIR, TABLE)
    for code in range(code_count):
        place = code_bins[row[LOW] + code] if is_mapped else code
        out[row[START] + place] += counts[code] * share


@kernel
def histograms(
    images: Array,
    border: int,
    rows: Array,
    steps: Array,
    weights: Array,
    code_bins: Array,
    gap: int,
    out: Array,
) -> None:
    """Add every feature's frequencies in every image to `out`.

    Args:
        images: (B, H, W) int16 levels, followed in memory by OVERRUN spare values.
        border: The width of a wrapped border, inside which the origins lie. With 0, the cliques
            are those that fit in the image.
        rows: (features, 11) descriptions, as at the top of this module.
        steps: The distance in memory from the origin to each site of each feature.
        weights: Each site's weight, beside its step. A feature's bias follows its weights.
        code_bins: The pairs' and the tables' bins by code, end to end.
        gap: The level that marks a missing pixel, whose cliques are left out; 0 if there is none.
        out: (B, total bins) frequencies.
    """
    for job in prange(len(images) * len(rows)):
        chain, feature = divmod(np.int64(job), len(rows))
        _histogram(images[chain], border, rows[feature], steps, weights, code_bins, gap, out[chain])
