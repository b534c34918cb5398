"""Finding, among candidate source sites, the one whose neighborhood matches best (Eq. 3)."""

from typing import Any

import numpy as np
from numba import prange

from texmgrf.support.compiled import vectors as vec
from texmgrf.support.compiled.lanes import lane, running_sums
from texmgrf.support.compiled.runtime import helper, kernel
from texmgrf.support.compiled.vectors import Array, advanced, load, peek

LANES = 16
_LANES = (0,) * LANES


@helper
def _best(source: Array, output: Array, confidence: Array, window: Any, candidates: Array) -> int:
    handicap, disk, source_steps, output_steps = window
    least, best = np.float32(np.inf), -1
    for index in range(len(candidates)):
        candidate = peek(candidates, index)
        if candidate < 0 or candidate == best:
            continue
        around, total = advanced(source, candidate), vec.filled(np.float32(0), _LANES)
        for run in range(len(source_steps)):
            place = peek(output_steps, run)
            difference = load(around, peek(source_steps, run), _LANES) - load(output, place, _LANES)
            weights = load(disk, run * LANES, _LANES) * load(confidence, place, _LANES)
            total += difference * difference * weights
        distance = lane(running_sums(total), LANES - 1) * peek(handicap, candidate)
        if distance < least:
            least, best = distance, candidate
    return best


@kernel
def neighbor_search(
    source: Array,
    output: Array,
    confidence: Array,
    handicap: Array,
    disk: Array,
    steps: Array,
    sites: Array,
    candidates: Array,
    best: Array,
) -> None:
    """Images are flat, with channels last; a neighborhood is runs of `LANES` values.

    `steps` is (2, runs), in the source and the output, and `disk` says which values count.
    A candidate's distance is multiplied by its `handicap`.
    `candidates` is one row a site, or one for all; the first of equals wins, and -1 is skipped.
    """
    for index in prange(len(sites)):
        row = candidates[np.int64(index) % len(candidates)]
        site, window = sites[index], (handicap, disk, steps[0], steps[1])
        best[index] = _best(source, output[site:], confidence[site:], window, row)
