"""The compiled search for the source site whose neighborhood matches a pixel's best.

The distance is Eq. 3 of Sinha and Gupta (see `order.py`), with each neighbor weighted by its
confidence. Images are flat with their channels last, and every position counts in values rather
than in pixels. A neighborhood is read as runs of `LANES` values, one SIMD vector each.
"""

import numpy as np
from numba import prange

from texmgrf.support.compiled import vectors as vec
from texmgrf.support.compiled.lanes import lane, running_sums
from texmgrf.support.compiled.runtime import helper, kernel
from texmgrf.support.compiled.vectors import Array, advanced, load, peek

LANES = 16
_RUN = (0,) * LANES  # a vector's width is given as the length of a tuple


@helper
def _distance(
    source: Array, canvas: Array, confidence: Array, disk: Array, run_starts: Array
) -> float:
    """The weighted squared distance of the neighborhoods at the starts of the two images."""
    runs = run_starts.shape[1]
    total = vec.filled(np.float32(0), _RUN)
    for run in range(runs):
        in_source = peek(run_starts, run)
        in_canvas = peek(run_starts, runs + run)
        difference = load(source, in_source, _RUN) - load(canvas, in_canvas, _RUN)
        weights = load(disk, run * LANES, _RUN) * load(confidence, in_canvas, _RUN)
        total += difference * difference * weights
    return lane(running_sums(total), LANES - 1)


@helper
def _best_candidate(
    source: Array,
    canvas: Array,
    confidence: Array,
    handicap: Array,
    disk: Array,
    run_starts: Array,
    candidates: Array,
) -> int:
    """The best candidate for the site at which `canvas` and `confidence` start."""
    best = -1
    least_cost = np.float32(np.inf)
    for index in range(len(candidates)):
        candidate = peek(candidates, index)
        if candidate < 0 or candidate == best:
            continue
        distance = _distance(advanced(source, candidate), canvas, confidence, disk, run_starts)
        cost = distance * peek(handicap, candidate)
        if cost < least_cost:
            least_cost = cost
            best = candidate
    return best


@kernel
def neighbor_search(
    source: Array,
    canvas: Array,
    confidence: Array,
    handicap: Array,
    disk: Array,
    run_starts: Array,
    sites: Array,
    candidates: Array,
    best: Array,
) -> None:
    """Find the best candidate for each site. Of equally good ones, the first wins.

    Args:
        source: The flat source.
        canvas: The flat output image, with its border.
        confidence: The weight of each value of the canvas.
        handicap: At each candidate's position, a factor on the distance to it.
        disk: (R * LANES,) weights, which are 1 for the values of the runs that count.
        run_starts: The (2, R) offsets of the runs, from a candidate and from a site.
        sites: The (S,) positions in the canvas of the neighborhoods' top left corners.
        candidates: (S, M) positions in the source, or (1, M) for all sites. A -1 is skipped.
        best: Receives the (S,) winners.
    """
    for index in prange(len(sites)):
        site = sites[index]
        own_candidates = candidates[np.int64(index) % len(candidates)]
        best[index] = _best_candidate(
            source, canvas[site:], confidence[site:], handicap, disk, run_starts, own_candidates
        )
