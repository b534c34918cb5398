"""The compiled search for each patch's nearest match in the source, and the vote of the matches.

Images are (h, w, 4) floats, so that a pixel is one short vector and a patch's row one long one.
Each job writes its own row only, so the result is the same for any number of threads.
`matches.py` describes the grid of (R, C) patches, and calls the kernels.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from texmgrf.photo.octaves import CHANNELS, SIDE
from texmgrf.support.compiled import vectors as vec
from texmgrf.support.compiled.lanes import lane, running_sums
from texmgrf.support.compiled.runtime import hashed_bits, helper, kernel, task
from texmgrf.support.compiled.vectors import Array, load, peek, poke

# A vector's width is given as the length of a tuple.
_PIXEL = (0,) * CHANNELS
_PLANE_ROW = (0,) * SIDE
_HALF_ROW = (0,) * (SIDE * CHANNELS // 2)

_DIRECTIONS = ((0, -1), (1, 0), (-1, 0), (0, 1))
_NEIGHBORS = tuple((dy * steps, dx * steps) for steps in (1, 2, 4) for dy, dx in _DIRECTIONS)
_JITTER_REACHES = (1, 1, 2, 2, 4, 4)  # in pixels, for each candidate near the best one
_COUNTERS_PER_PATCH = 256  # of the random hash: each attempt has its own
_LOW_BITS = 2**62 - 1  # keeps a hash positive
_EXACT_COST = 1e-6  # a patch inside a piece, as most are, matches this well and looks no further


class SearchSettings(NamedTuple):
    """The scalar arguments of `patch_search`."""

    octave: int
    stride: int  # between the target's patches
    random_tries: int  # for each patch, from anywhere in the source
    key: int  # for the random hash


@helper
def _distance(source: Array, origin: int, target: Array, site: int, bound: float) -> float:
    """The squared distance of two patches, or any number over `bound` if it is that large."""
    lanes = len(_HALF_ROW)
    total = vec.filled(np.float32(0), _HALF_ROW)
    for row in range(SIDE):
        theirs = (origin + row * source.shape[1]) * CHANNELS
        ours = (site + row * target.shape[1]) * CHANNELS
        left = load(source, theirs, _HALF_ROW) - load(target, ours, _HALF_ROW)
        right = load(source, theirs + lanes, _HALF_ROW) - load(target, ours + lanes, _HALF_ROW)
        total += left * left + right * right
        if row == SIDE // 2 - 1 and lane(running_sums(total), lanes - 1) > bound:
            break
    return lane(running_sums(total), lanes - 1)


@helper
def _continued(
    origins: Array, row: int, column: int, neighbor: int, settings: SearchSettings
) -> tuple[int, int]:
    """The origin at which a patch would continue the match of one of its `_NEIGHBORS`."""
    dy, dx = _NEIGHBORS[neighbor]
    other_row = (row + dy) % origins.shape[0]
    other_column = (column + dx) % origins.shape[1]
    y = origins[other_row, other_column, 0] - ((dy * settings.stride) << settings.octave)
    x = origins[other_row, other_column, 1] - ((dx * settings.stride) << settings.octave)
    return y, x


@helper
def _jittered(y: int, x: int, reach: int, bits: int, octave: int) -> tuple[int, int]:
    """A random origin within `reach` of this octave's pixels from (y, x)."""
    dy = bits % (2 * reach + 1) - reach
    dx = (bits >> 24) % (2 * reach + 1) - reach
    return y + (dy << octave), x + (dx << octave)


@helper
def _anywhere(choices: Array, width: int, bits: int, octave: int) -> tuple[int, int]:
    """The origin of a random one of the source's whole patches."""
    choice = choices[bits % len(choices)]
    return (choice // width) << octave, (choice % width) << octave


@task
def _search_row(
    row: int,
    source: Array,
    handicaps: Array,
    choices: Array,
    target: Array,
    source_regions: Array,
    target_regions: Array,
    sites: Array,
    origins: Array,
    new_origins: Array,
    costs: Array,
    settings: SearchSettings,
) -> None:
    """Each patch tries its own match, its neighbors', random ones, and some near the best."""
    octave = settings.octave
    half_pixel = (1 << octave) >> 1
    columns = sites.shape[1]
    height, width = handicaps.shape
    first_random = 1 + len(_NEIGHBORS)
    first_jittered = first_random + settings.random_tries
    for column in range(columns):
        site = sites[row, column]
        if site < 0:
            continue
        best_y = np.int64(origins[row, column, 0])
        best_x = np.int64(origins[row, column, 1])
        best_flat = -1
        least_cost = np.float32(np.inf)
        first_counter = (row * columns + column) * _COUNTERS_PER_PATCH
        for attempt in range(first_jittered + len(_JITTER_REACHES)):
            bits = hashed_bits(settings.key, first_counter + attempt) & _LOW_BITS
            if attempt == 0:
                y = best_y
                x = best_x
            elif attempt < first_random:
                y, x = _continued(origins, row, column, attempt - 1, settings)
            elif attempt < first_jittered or best_flat < 0:
                y, x = _anywhere(choices, width, bits, octave)
            else:
                reach = _JITTER_REACHES[attempt - first_jittered]
                y, x = _jittered(best_y, best_x, reach, bits, octave)

            top = (y + half_pixel) >> octave
            left = (x + half_pixel) >> octave
            flat = top * source.shape[1] + left
            if flat == best_flat or not (0 <= top < height and 0 <= left < width):
                continue
            handicap = handicaps[top, left]
            if handicap == np.inf:
                continue
            bound = least_cost / handicap
            distance = np.float32(0)
            if len(source_regions):
                distance = _distance(source_regions, flat, target_regions, site, bound)
                if distance > bound:
                    continue
            cost = handicap * (distance + _distance(source, flat, target, site, bound - distance))
            if cost < least_cost:
                least_cost = cost
                best_flat = flat
                best_y = y
                best_x = x
                if cost < _EXACT_COST:
                    break
        new_origins[row, column, 0] = best_y
        new_origins[row, column, 1] = best_x
        costs[row, column] = least_cost


@kernel
def patch_search(
    source: Array,
    handicaps: Array,
    choices: Array,
    target: Array,
    source_regions: Array,
    target_regions: Array,
    sites: Array,
    origins: Array,
    new_origins: Array,
    costs: Array,
    settings: SearchSettings,
) -> None:
    """Run one round of PatchMatch (Barnes et al.).

    Args:
        source: The source's (h, w, 4) features.
        handicaps: For each corner of a patch in the source, a factor on the distance to it.
        choices: The flat indices of the finite handicaps.
        target: The target's features, extended to the end of the last patch.
        source_regions: The vectors of the source's regions, like its features; empty for no guide.
        target_regions: Those of the target, likewise.
        sites: Each of the (R, C) patches' flat corner in the target, or -1 to skip it.
        origins: The (R, C, 2) matches so far, in the finest octave's pixels.
        new_origins: Receives the (R, C, 2) best matches.
        costs: Receives their (R, C) distances, with the handicaps.
        settings: The octave, the stride, and the number and key of the random tries.
    """
    for row in prange(len(sites)):
        _search_row(
            row,
            source,
            handicaps,
            choices,
            target,
            source_regions,
            target_regions,
            sites,
            origins,
            new_origins,
            costs,
            settings,
        )


@helper
def _add_votes(
    source: Array, origins: Array, weights: Array, window: Array, stride: int, sums: Array
) -> None:
    """Add one line of pixels from each patch in a row of the grid to one row of `sums`."""
    for column in range(len(origins)):
        weight = peek(weights, column)
        if weight > 0:
            for dx in range(SIDE):
                share = weight * peek(window, dx)
                color = load(source, (peek(origins, column) + dx) * CHANNELS, _PIXEL)
                color_at = 2 * CHANNELS * (column * stride + dx)
                weight_at = color_at + CHANNELS
                poke(sums, color_at, load(sums, color_at, _PIXEL) + color * share)
                poke(sums, weight_at, load(sums, weight_at, _PIXEL) + share)


@task
def _vote_row(
    y: int, source: Array, origins: Array, weights: Array, window: Array, stride: int, sums: Array
) -> None:
    """Collect the votes of all the patches that cover row `y` of the target."""
    first_row = max((y - SIDE) // stride + 1, 0)
    end_row = min(y // stride + 1, len(origins))
    for row in range(first_row, end_row):
        dy = y - row * stride
        _add_votes(source[dy:], origins[row], weights[row], window[dy], stride, sums[y])


@kernel
def patch_votes(
    source: Array, origins: Array, weights: Array, window: Array, stride: int, sums: Array
) -> None:
    """Add up weighted patches of the source, laid `stride` apart.

    Args:
        source: The (h, w, 4) values to cut the patches from.
        origins: Each of the (R, C) patches' flat corner in the source.
        weights: Their (R, C) weights.
        window: The (SIDE, SIDE) weights of the pixels within a patch.
        stride: The distance between patches in the target.
        sums: The (H, W, 8) totals: a pixel's four weighted values, then its weight four times.
    """
    for y in prange(len(sums)):
        _vote_row(np.int64(y), source, origins, weights, window, stride, sums)


@task
def _vote_plane_row(
    y: int, plane: Array, origins: Array, weights: Array, window: Array, stride: int, sums: Array
) -> None:
    """Do as `_vote_row` does, for one plane, of which a patch's row is one vector."""
    totals = sums[y]
    for row in range(max((y - SIDE) // stride + 1, 0), min(y // stride + 1, len(origins))):
        dy = y - row * stride
        shares = load(window, dy * SIDE, _PLANE_ROW)
        for column in range(origins.shape[1]):
            weight = weights[row, column]
            if weight > 0:
                values = load(plane, origins[row, column] + dy * plane.shape[1], _PLANE_ROW)
                at = column * stride
                poke(totals, at, load(totals, at, _PLANE_ROW) + values * (shares * weight))


@kernel
def plane_votes(
    plane: Array, origins: Array, weights: Array, window: Array, stride: int, sums: Array
) -> None:
    """Do as `patch_votes` does, from an (h, w) plane into (H, W) sums.

    A material's maps are so read where they lie, which a copy with four channels would double.
    """
    for y in prange(len(sums)):
        _vote_plane_row(np.int64(y), plane, origins, weights, window, stride, sums)
