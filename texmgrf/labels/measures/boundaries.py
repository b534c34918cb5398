"""Measure the surfaces between two labels, and the lines along which three meet.

On a grid both are staircases. A count of faces overstates a sphere's area by half, and a constant
factor against that would understate a slab's by a third. So each face or edge is shortened by the
slant of the staircase around it. That rounds off sharp corners, by about a voxel.

`levels` are (H, W) or (D, H, W), from 0 to Q - 1, with Q where a site is void. The borders of the
array and of the voids are no surface.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from texmgrf.labels.measures.neighbors import neighbors

Levels = NDArray[np.uint8]
Counts = NDArray[np.int8]
Floats = NDArray[np.float64]

_VOXELS_AT_AN_EDGE = 4


def interface_areas(levels: Levels, level_count: int, voxel_size: Floats) -> Floats:
    """Return the symmetric (Q, Q) area between each two labels; in an image, the length."""
    face_areas = voxel_size.prod() / voxel_size
    is_known = levels < level_count
    faces = [
        np.not_equal(*neighbors(levels, axis)) & np.logical_and(*neighbors(is_known, axis))
        for axis in range(levels.ndim)
    ]
    shortening = _shortening_of_faces(levels, level_count, faces, face_areas)

    areas = np.zeros(level_count**2)
    for axis, is_face in enumerate(faces):
        first, second = (side[is_face].astype(np.intp) for side in neighbors(levels, axis))
        weights = np.mean([side[is_face] for side in neighbors(shortening, axis)], axis=0)
        areas += face_areas[axis] * np.bincount(first * level_count + second, weights, len(areas))
    ordered = areas.reshape(level_count, level_count)
    return ordered + ordered.T


def _shortening_of_faces(
    levels: Levels, level_count: int, faces: Sequence[np.ndarray], face_areas: Floats
) -> NDArray[np.float32]:
    """At each site that has one of the `faces`, the factor for the surface of its own label."""
    is_beside_a_face = np.zeros(levels.shape, bool)
    for axis, is_face in enumerate(faces):
        for side in neighbors(is_beside_a_face, axis):
            side |= is_face

    shortening = np.ones(levels.shape, np.float32)
    for level in range(level_count):
        mask = levels == level
        sites = np.flatnonzero(mask & is_beside_a_face)
        normal = []
        for axis, is_face in enumerate(faces):
            signed_faces = np.diff(mask.astype(np.int8), axis=axis) * is_face
            normal.append(_nearby(_at_sites(signed_faces, [axis])).take(sites))
        shortening.flat[sites] = _shortening(normal, face_areas)
    return shortening


def triple_boundary(levels: Levels, level_count: int, voxel_size: Floats) -> float:
    """Return the length of the lines where three labels meet; in an image, the number of points."""
    if level_count < 3:
        return 0.0
    if levels.ndim == 2:
        return float(np.count_nonzero(_junctions(levels, level_count, [0, 1])))
    planes = ([1, 2], [0, 2], [0, 1])  # across z, y and x
    edges = [_at_sites(_junctions(levels, level_count, plane), plane) for plane in planes]
    sites = np.flatnonzero(edges[0] | edges[1] | edges[2])
    tangent = [_nearby(own_edges).take(sites) for own_edges in edges]
    lengths = voxel_size @ np.stack([own_edges.take(sites) for own_edges in edges])
    return float(lengths @ _shortening(tangent, voxel_size)) / _VOXELS_AT_AN_EDGE


def _junctions(levels: Levels, level_count: int, plane: Sequence[int]) -> Counts:
    """1 for each 2x2 square in a plane that has three labels, of which each touches both others."""
    top, bottom = neighbors(levels, plane[0])
    top_left, top_right = neighbors(top, plane[1])
    bottom_left, bottom_right = neighbors(bottom, plane[1])
    diagonals_differ = (top_left != bottom_right) & (top_right != bottom_left)
    # Two labels can have such diagonals only if they lie in two rows or in two columns.
    has_rows = (top_left == top_right) & (bottom_left == bottom_right)
    has_columns = (top_left == bottom_left) & (top_right == bottom_right)
    is_known = np.maximum(*neighbors(np.maximum(top, bottom), plane[1])) < level_count
    return (diagonals_differ & ~has_rows & ~has_columns & is_known).astype(np.int8)


def _at_sites(counts: Counts, axes: Iterable[int]) -> Counts:
    """Add up, for each site, the counts that lie between it and its neighbors along some axes."""
    for axis in axes:
        margins = [(1, 1) if other == axis else (0, 0) for other in range(counts.ndim)]
        counts = np.add(*neighbors(np.pad(counts, margins), axis))
    return counts


def _nearby(counts: Counts) -> Counts:
    """Add up the counts in the box of three sites a side around each."""
    for axis in range(counts.ndim):
        sums = counts.copy()
        for own, other in zip(neighbors(sums, axis), neighbors(counts, axis)[::-1], strict=True):
            own += other
        counts = sums
    return counts


def _shortening(steps: Sequence[Counts], step_sizes: Floats) -> Floats:
    """The (N,) straight way over the way by stairs, of so many (N,) steps along each axis."""
    extents = np.abs(steps) * step_sizes[:, None]
    stairs = extents.sum(0)
    straight = np.linalg.norm(extents, axis=0)
    return np.divide(straight, stairs, out=np.ones_like(stairs), where=stairs > 0)
