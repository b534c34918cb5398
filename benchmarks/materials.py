"""Drawn materials whose whole volume is known, to judge what is made from a few of their slices.

Each is an isotropic, periodic (side, side, side) array that is true in the pores. Lengths are in
voxels.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

Mask = NDArray[np.bool_]
Floats = NDArray[np.float64]

_PACKED_SHARE = 0.62  # of space; spheres jam at about 0.64
_RADIUS_SPREAD = 0.25  # each way, as a share of the mean; equal spheres would crystallize
_MOST_PUSHES = 2000
_TOLERATED_OVERLAP = 0.005  # as a share of the mean radius
_GROWTH_REACH = 2  # in mean radii from a sphere's center, beyond which it claims no voxel
_NEAREST_CELLS = 4  # that may share a wall near a voxel


def sintered_grains(side: int, porosity: float, radius: float, seed: int) -> Mask:
    """Pack spheres densely, and then grow them all alike, which narrows the throats.

    Args:
        side: The side of the volume.
        porosity: The share of the pores, from 0.1 to 0.35.
        radius: The mean radius of the spheres before they grow.
        seed: The seed of the packing.
    """
    if not 0.1 <= porosity <= 0.35:
        raise ValueError(f"porosity is {porosity}; give 0.1 to 0.35.")
    centers, radii = packed_spheres(side, radius, seed)
    reach = _GROWTH_REACH * radius
    clearance = np.full((side,) * 3, reach, np.float32)  # from the nearest sphere's surface
    for center, own_radius in zip(centers, radii, strict=True):
        offsets = _shortest(np.arange(side) - center[:, None], side)
        is_near = np.abs(offsets) <= reach
        z, y, x = np.ix_(*(line[near] for line, near in zip(offsets, is_near, strict=True)))
        box = np.ix_(*is_near)
        clearance[box] = np.minimum(clearance[box], np.sqrt(z**2 + y**2 + x**2) - own_radius)
    return clearance > np.quantile(clearance, 1 - porosity)


def foam(side: int, cell: float, wall: float, seed: int) -> Mask:
    """Draw closed Voronoi cells around the centers of packed spheres.

    Args:
        side: The side of the volume.
        cell: The distance between the centers of neighboring cells, roughly.
        wall: The thickness of the walls. They are closed however thin this is.
        seed: The seed of the packing.
    """
    centers, _ = packed_spheres(side, cell / 2, seed)
    tree = KDTree(centers, boxsize=side)
    owners = np.empty((side,) * 3, np.int32)
    pores = np.empty((side,) * 3, bool)
    voxels = np.moveaxis(np.indices((1, side, side))[:, 0], 0, -1)
    for depth in range(side):
        voxels[..., 0] = depth
        distances, nearest = tree.query(voxels, _NEAREST_CELLS)
        to_centers = _shortest(centers[nearest] - voxels[:, :, None], side)
        spacings = np.linalg.norm(to_centers[:, :, 1:] - to_centers[:, :, :1], axis=-1)
        to_walls = (distances[..., 1:] ** 2 - distances[..., :1] ** 2) / (2 * spacings)
        pores[depth] = to_walls.min(-1) > wall / 2
        owners[depth] = nearest[..., 0]

    # A thin wall may pass between two voxels, and would leak there.
    for axis in range(3):
        pores &= (owners == np.roll(owners, 1, axis)) | ~np.roll(pores, 1, axis)
    return pores


def packed_spheres(side: int, radius: float, seed: int) -> tuple[Floats, Floats]:
    """Return the (N, 3) centers and (N,) radii of spheres that do not overlap in a periodic box.

    They start at random places, and push each other apart.
    """
    if not 0 < 6 * radius <= side:
        raise ValueError(f"A side of {side} does not hold three spheres of radius {radius}.")
    rng = np.random.default_rng(seed)
    mean_volume = 4 / 3 * np.pi * radius**3 * (1 + _RADIUS_SPREAD**2)
    count = round(_PACKED_SHARE * side**3 / mean_volume)
    radii = radius * rng.permutation(np.linspace(1 - _RADIUS_SPREAD, 1 + _RADIUS_SPREAD, count))
    centers = rng.uniform(0, side, (count, 3))

    for pushes in range(_MOST_PUSHES + 1):
        tree = KDTree(centers, boxsize=side)
        first, second = tree.query_pairs(2 * radii.max(), output_type="ndarray").T
        apart = _shortest(centers[second] - centers[first], side)
        distances = np.linalg.norm(apart, axis=1)
        overlaps = (radii[first] + radii[second] - distances).clip(0)
        if overlaps.max() < _TOLERATED_OVERLAP * radius or pushes == _MOST_PUSHES:
            break
        moves = apart * (overlaps / distances / 2)[:, None]
        np.subtract.at(centers, first, moves)
        np.add.at(centers, second, moves)
        centers %= side
    return centers, radii - overlaps.max() / 2


def _shortest(offsets: Floats, side: int) -> Floats:
    """The offsets, each taken the shorter way around a periodic box."""
    return (offsets + side / 2) % side - side / 2
