"""Sharing sweeps among threads: each job is one band of one chain."""

import numpy as np
from numpy.typing import NDArray

from texmgrf.support.compiled.runtime import helper, task
from texmgrf.support.compiled.vectors import Array


def band_edges(length: int, least: int) -> NDArray[np.int64]:
    """Edges of one band, or of an even number of at least `least`: every other one can run at once.

    They depend on the lattice alone, so the result is the same for any number of threads.
    """
    count = 1 << max((length // least).bit_length() - 1, 0)
    return np.arange(count + 1) * length // count


@helper
def turns(bands: Array, keys: Array) -> int:
    """How often the threads meet: twice a sweep, or just once if each has a whole chain."""
    return 1 if len(bands) == 2 else 2 * len(keys)


@task
def assignment(job: int, turn: int, bands: Array, keys: Array) -> tuple[int, int, int, Array]:
    """A job's chain, the edges of its band, and the keys of its sweeps."""
    chain, pair = divmod(np.int64(job), len(bands) // 2)
    band, end = 2 * pair + turn % 2, len(keys) if len(bands) == 2 else turn // 2 + 1
    return int(chain), bands[band], bands[band + 1], keys[turn // 2 : end]
