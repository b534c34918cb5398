"""`measure_labels`, which gathers all the figures of an image or a volume."""

import itertools
import math
from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from texmgrf.io.convert import ImageLike
from texmgrf.labels.files.grids import read_grid
from texmgrf.labels.files.placement import Placement
from texmgrf.labels.measures.boundaries import Levels, interface_areas, triple_boundary
from texmgrf.labels.measures.clusters import euler_number, spanning_masks
from texmgrf.labels.measures.diffusion import diffusivities

ByAxis = tuple[float, ...]  # along z, y and x, or in an image along y and x
VOXEL = "voxel"  # the unit of length, if no size is known


class Measures(TypedDict):
    """What `measure_labels` returns."""

    fraction: dict[int, float]
    specific_surface: dict[int, float]
    connected_share: dict[int, ByAxis]
    diffusivity: dict[int, ByAxis]
    tortuosity: dict[int, ByAxis]
    euler_number: dict[int, int]
    interface_area: dict[tuple[int, int], float]
    triple_phase_boundary: float
    voxel_size: ByAxis
    unit: str


def measure_labels(
    labels: ImageLike, voxel_size: float | Sequence[float] | None = None, unit: str | None = None
) -> Measures:
    """Measure the phases of a segmented image or volume.

    Voxels are joined by their faces, and the borders do not wrap around. Voids, such as NaN, are
    no part of the sample. The work is done on the CPU, wherever the labels are.

    Args:
        labels: (H, W) or (D, H, W) values of up to 16 kinds, as a tensor on any device, an array,
            a PIL image, or the path of an image, a TIFF stack, a .npy file, a GSLIB grid or a
            folder of slices.
        voxel_size: The side of a voxel, or its side along each axis. By default it is what the
            file states, or else 1.
        unit: The name of the unit of `voxel_size`, such as "um".

    Returns:
        A dict of plain numbers. These keys have an entry for each label, and those with a
        direction a tuple along z, y and x, or in an image along y and x:

        - "fraction": its share of the sample.
        - "specific_surface": the area of its boundary with other labels, for each unit of volume.
          In an image, it is the length for each unit of area.
        - "connected_share": the share of it in clusters that reach from one face to the other.
        - "diffusivity": the steady flux through it alone, over that through open space.
        - "tortuosity": the tortuosity factor, which is fraction / diffusivity, or infinity.
        - "euler_number": its clusters, less its loops, plus its cavities.

        "interface_area" has the specific surface between each pair of labels, in either order.
        "triple_phase_boundary" is the length of the lines where three labels meet, for each unit
        of volume; in an image, the number of such points for each unit of area. Lengths are in
        "unit", and "voxel_size" is the size that was used.

    Raises:
        InputError: If there are over 16 values, or the size does not fit the axes.

    Example:
        >>> import torch
        >>> import texmgrf
        >>> layers = torch.zeros(8, 8, 8, dtype=torch.long)
        >>> layers[:2] = 1
        >>> measures = texmgrf.measure_labels(layers, voxel_size=0.5, unit="um")
        >>> [round(value, 3) for value in measures["diffusivity"][1]]
        [0.0, 0.25, 0.25]
        >>> measures["interface_area"][0, 1]
        0.25
    """
    grid = read_grid(labels, "labels")
    levels, own_labels = grid.numbered()
    return measure_levels(
        levels, own_labels, grid.placement().resized(voxel_size, unit, levels.ndim)
    )


def measure_levels(levels: Levels, labels: Sequence[int], placement: Placement) -> Measures:
    """Measure levels from 0 to Q - 1, which stand for the Q `labels`. The level Q is void."""
    voxel_size = np.array(placement.sides(levels.ndim))
    sites = int(np.count_nonzero(levels < len(labels)))
    volume = sites * float(voxel_size.prod())
    areas = interface_areas(levels, len(labels), voxel_size) / volume
    pairs = itertools.permutations(range(len(labels)), 2)
    measures = Measures(
        fraction={},
        specific_surface=dict(zip(labels, areas.sum(1).tolist(), strict=True)),
        connected_share={},
        diffusivity={},
        tortuosity={},
        euler_number={},
        interface_area={(labels[a], labels[b]): float(areas[a, b]) for a, b in pairs},
        triple_phase_boundary=triple_boundary(levels, len(labels), voxel_size) / volume,
        voxel_size=tuple(voxel_size.tolist()),
        unit=VOXEL if placement.voxel_size is None else placement.unit,
    )
    for level, label in enumerate(labels):
        mask = levels == level
        own_sites = int(np.count_nonzero(mask))
        fraction = own_sites / sites
        spanning = list(spanning_masks(mask))
        # Open space is the sample without its voids, such as a round core in a square scan.
        flows = tuple(flow * levels.size / sites for flow in diffusivities(spanning, voxel_size))
        measures["fraction"][label] = fraction
        measures["connected_share"][label] = tuple(
            int(np.count_nonzero(part)) / max(own_sites, 1) for part in spanning
        )
        measures["diffusivity"][label] = flows
        measures["tortuosity"][label] = tuple(fraction / x if x else math.inf for x in flows)
        measures["euler_number"][label] = euler_number(mask)
    return measures
