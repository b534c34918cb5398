"""Sharing sweeps among threads.

The lattice is cut into bands so wide that only adjacent ones interact. A sweep takes two turns:
all even bands run in parallel, and then all odd ones. A job is one band of one chain in one turn.
A lattice of a single band needs no such care, so one job does all the sweeps of its chain.
"""

import numpy as np
from numpy.typing import NDArray

from texmgrf.support.compiled.runtime import helper, task
from texmgrf.support.compiled.vectors import Array

LEAST_BAND = 8  # rows or slices; a narrower band is too little work to share out


def band_edges(length: int, least: int) -> NDArray[np.int64]:
    """The (bands + 1,) edges that cut `length` into a power of two of bands, `least` or more wide.

    They depend on the lattice alone, so the result is the same for any number of threads.
    """
    most_bands = max(length // least, 1)
    count = 1 << (most_bands.bit_length() - 1)
    return np.arange(count + 1) * length // count


@helper
def turns(bands: Array, keys: Array) -> int:
    """How often the threads meet: twice a sweep, or just once if each has a whole chain."""
    is_one_band = len(bands) == 2
    return 1 if is_one_band else 2 * len(keys)


@helper
def own_start(items: Array, chain: int, size: int) -> int:
    """Where a chain's `size` items start, in an array that has them for each chain or just once."""
    return chain * size if len(items) > size else 0


@task
def assignment(job: int, turn: int, bands: Array, keys: Array) -> tuple[int, int, int, Array]:
    """A job's chain, the two edges of its band, and the random keys of its sweeps."""
    chain, pair_of_bands = divmod(np.int64(job), len(bands) // 2)
    band = 2 * pair_of_bands + turn % 2
    sweep = turn // 2
    is_one_band = len(bands) == 2
    end = len(keys) if is_one_band else sweep + 1
    return int(chain), bands[band], bands[band + 1], keys[sweep:end]
