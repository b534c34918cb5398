"""Measure what only a whole volume tells of a label, which is given as a (D, H, W) mask.

Voxels are joined by their faces, and the borders do not wrap around.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

Mask = NDArray[np.bool_]


class VolumeFigures(NamedTuple):
    """The figures of one label.

    Attributes:
        spanning: Along z, y and x, the share of the label that lies in clusters which touch both
            of the volume's faces.
        euler_number: Its clusters, less its loops, plus its cavities.
        specific_surface: The area of its boundary for each unit of volume, in 1 / voxel.
    """

    spanning: tuple[float, ...]
    euler_number: int
    specific_surface: float


def volume_figures(mask: Mask, known: Mask | None = None) -> VolumeFigures:
    """Measure a label. All the figures of an absent one are zero.

    If only some voxels are `known`, a boundary with the others is no surface.
    """
    voxels = max(int(np.count_nonzero(mask)), 1)
    spanning = tuple(int(np.count_nonzero(part)) / voxels for part in spanning_masks(mask))
    return VolumeFigures(spanning, _euler_number(mask), _specific_surface(mask, known))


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


def _euler_number(mask: Mask) -> int:
    """Count the voxels, less their pairs, plus their 2x2 squares, less their 2x2x2 cubes.

    scikit-image gives the same number, but convolves a copy of 8 bytes a voxel.
    """
    total = 0
    for dimensions in range(mask.ndim + 1):
        for axes in itertools.combinations(range(mask.ndim), dimensions):
            cells = mask
            for axis in axes:
                cells = np.logical_and(*_neighbors(cells, axis))
            total += (-1) ** dimensions * int(np.count_nonzero(cells))
    return total


def _specific_surface(mask: Mask, known: Mask | None) -> float:
    """Twice the crossings of the boundary for each unit of a line's length, as in stereology.

    Counting the voxels' faces instead would give half as much again for a smooth surface.
    """
    rates = []
    for axis in range(mask.ndim):
        crossed = np.not_equal(*_neighbors(mask, axis))
        if known is not None:
            crossed = crossed[np.logical_and(*_neighbors(known, axis))]
        if crossed.size:
            rates.append(np.count_nonzero(crossed) / crossed.size)
    return 2 * float(np.mean(rates)) if rates else 0.0


def _neighbors(mask: Mask, axis: int) -> tuple[Mask, Mask]:
    """Two views whose elements are next to each other along an axis."""
    before = (slice(None),) * axis
    return mask[(*before, slice(None, -1))], mask[(*before, slice(1, None))]
