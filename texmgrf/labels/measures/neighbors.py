"""Pair each site of an array with the next one."""

import numpy as np


def neighbors(values: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Return two views whose elements are next to each other along an axis."""
    before = (slice(None),) * axis
    return values[(*before, slice(None, -1))], values[(*before, slice(1, None))]
