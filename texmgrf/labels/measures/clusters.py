"""Find what hangs together in the mask of one label.

Sites are joined by their faces, and the borders do not wrap around.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from texmgrf.labels.measures.neighbors import neighbors

Mask = NDArray[np.bool_]


def spanning_masks(mask: Mask) -> Iterator[Mask]:
    """For each axis, yield the part of a mask whose clusters reach from one face to the other."""
    clusters, count = ndimage.label(mask)
    for axis in range(mask.ndim):
        layers = np.moveaxis(clusters, axis, 0)
        touches = np.zeros((2, count + 1), bool)
        touches[0, layers[0]] = True
        touches[1, layers[-1]] = True
        spans = touches[0] & touches[1]
        spans[0] = False  # the background
        yield spans[clusters] if spans.any() else np.zeros_like(mask)


def euler_number(mask: Mask) -> int:
    """Count the sites, less their pairs, plus their 2x2 squares, less their 2x2x2 cubes.

    scikit-image gives the same number, but convolves a copy of 8 bytes a voxel.
    """
    total = 0
    for dimensions in range(mask.ndim + 1):
        for axes in itertools.combinations(range(mask.ndim), dimensions):
            cells = mask
            for axis in axes:
                cells = np.logical_and(*neighbors(cells, axis))
            total += (-1) ** dimensions * int(np.count_nonzero(cells))
    return total
