"""The search for each patch's nearest twin in the source, and the vote of overlapping patches.

Images are (h, w, 4) floats, so that a pixel is one short vector and a patch's row one long one.
Each job writes its own row only, so the result is the same for any number of threads.
"""

import numpy as np
from numba import prange

from texmgrf.parts.photo.octaves import CHANNELS, SIDE
from texmgrf.support.compiled import vectors as vec
from texmgrf.support.compiled.lanes import lane, running_sums
from texmgrf.support.compiled.runtime import hashed_bits, helper, kernel, task
from texmgrf.support.compiled.vectors import Array, load, peek, poke

_PIXEL = (0,) * CHANNELS
_HALF_ROW = (0,) * (SIDE * CHANNELS // 2)
_NEIGHBORS = 12  # the four directions, at one, two and four sites' distance
_JITTERED = 6  # candidates near the best one, within 1, 1, 2, 2, 4 and 4 pixels


@helper
def _distance(source: Array, origin: int, target: Array, place: int, bound: float) -> float:
    """The squared distance of two patches, or any number over `bound` if it is that large."""
    total, lanes = vec.filled(np.float32(0), _HALF_ROW), len(_HALF_ROW)
    for row in range(SIDE):
        theirs = (origin + row * source.shape[1]) * CHANNELS
        ours = (place + row * target.shape[1]) * CHANNELS
        left = load(source, theirs, _HALF_ROW) - load(target, ours, _HALF_ROW)
        right = load(source, theirs + lanes, _HALF_ROW) - load(target, ours + lanes, _HALF_ROW)
        total += left * left + right * right
        if row == SIDE // 2 - 1 and lane(running_sums(total), lanes - 1) > bound:
            break
    return lane(running_sums(total), lanes - 1)


@task
def _search_row(
    row: int,
    source: Array,
    handicaps: Array,
    choices: Array,
    target: Array,
    sites: Array,
    before: Array,
    after: Array,
    costs: Array,
    settings: Array,
) -> None:
    octave, stride, tries, key = settings[0], settings[1], settings[2], settings[3]
    (rows, columns), (height, width), half = sites.shape, handicaps.shape, (1 << octave) >> 1
    for column in range(columns):
        place = sites[row, column]
        if place < 0:
            continue
        best_y, best_x = np.int64(before[row, column, 0]), np.int64(before[row, column, 1])
        least, best = np.float32(np.inf), -1
        for attempt in range(1 + _NEIGHBORS + tries + _JITTERED):
            y, x = best_y, best_x
            bits = hashed_bits(key, (row * columns + column) * 256 + attempt) & 2**62 - 1
            if 0 < attempt <= _NEIGHBORS:
                reach = (1 << (attempt - 1) // 4) * (1 - 2 * (attempt % 2))
                dy, dx = (reach, 0) if attempt // 2 % 2 else (0, reach)
                other_row, other_column = (row + dy) % rows, (column + dx) % columns
                y = before[other_row, other_column, 0] - (dy * stride << octave)
                x = before[other_row, other_column, 1] - (dx * stride << octave)
            elif attempt > _NEIGHBORS + tries and best >= 0:
                reach = 1 << (attempt - _NEIGHBORS - tries - 1) // 2
                y += bits % (2 * reach + 1) - reach << octave
                x += (bits >> 24) % (2 * reach + 1) - reach << octave
            elif attempt:
                choice = choices[bits % len(choices)]
                y, x = choice // width << octave, choice % width << octave
            top, left = y + half >> octave, x + half >> octave
            origin = top * source.shape[1] + left
            if origin == best or not (0 <= top < height and 0 <= left < width):
                continue
            handicap = handicaps[top, left]
            if handicap < np.inf:
                cost = handicap * _distance(source, origin, target, place, least / handicap)
                if cost < least:
                    least, best, best_y, best_x = cost, origin, y, x
                    if cost < 1e-6:  # inside a piece, as most patches are
                        break
        after[row, column, 0], after[row, column, 1], costs[row, column] = best_y, best_x, least


@kernel
def patch_search(
    source: Array,
    handicaps: Array,
    choices: Array,
    target: Array,
    sites: Array,
    before: Array,
    after: Array,
    costs: Array,
    settings: Array,
) -> None:
    """One round of PatchMatch (Barnes et al.), from the origins `before` to those `after`.

    `sites` is each patch's flat place in the target, or -1. Origins count in the finest octave's
    pixels. A source patch's distance is multiplied by its handicap; `choices` lists the finite
    ones. `settings` is the octave, the stride, the number of random tries, and a random key.
    """
    for row in prange(len(sites)):
        _search_row(row, source, handicaps, choices, target, sites, before, after, costs, settings)


@helper
def _add_votes(
    source: Array, origins: Array, weights: Array, window: Array, stride: int, sums: Array
) -> None:
    """Of one row of sites. `sums` has a pixel's weighted colors, then its weight as often."""
    for column in range(len(origins)):
        weight = peek(weights, column)
        if weight > 0:
            for dx in range(SIDE):
                share, at = weight * peek(window, dx), 2 * CHANNELS * (column * stride + dx)
                color = load(source, (peek(origins, column) + dx) * CHANNELS, _PIXEL)
                poke(sums, at, load(sums, at, _PIXEL) + color * share)
                poke(sums, at + CHANNELS, load(sums, at + CHANNELS, _PIXEL) + share)


@task
def _vote_row(
    y: int, source: Array, origins: Array, weights: Array, window: Array, stride: int, sums: Array
) -> None:
    for row in range(max((y - SIDE) // stride + 1, 0), min(y // stride + 1, len(origins))):
        dy = y - row * stride
        lower = source[dy:]
        _add_votes(lower, origins[row], weights[row], window[dy], stride, sums[y])


@kernel
def patch_votes(
    source: Array, origins: Array, weights: Array, window: Array, stride: int, sums: Array
) -> None:
    """Add the source's patches at the flat `origins` to the (h, w, 8) `sums`, `stride` apart."""
    for y in prange(len(sums)):
        _vote_row(np.int64(y), source, origins, weights, window, stride, sums)
