"""Cutting pieces and patches from the usable pixels of an image.

A piece is a large crop, and a few of them stand in for an image that is too large to learn from
whole. A patch is a small square, flattened into a vector. Throughout, `known` is the bool mask of
the usable pixels.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.ops.tones import is_flat
from texmgrf.support.errors import InputError
from texmgrf.support.randomness import Random

MOST_PIXELS = 640 * 640  # one whole Brodatz scan; statistics of more gain little
LEAST_SOURCE_SIDE = 16  # a smaller source has no two 8x8 patches that do not overlap
_LEAST_PATCHES = 32  # whole ones: fewer leave no choice
_TINY = 1e-3  # flat values under this may be nanometers in meters
_LEAST_SIDE = 8  # of the smallest chain
_PIECE_SIDE = 160  # four times the default reach of a pair
_LEAST_KNOWN_SHARE = 0.7  # of a window that is kept, relative to the fullest window's
_NEGLIGIBLE_STRIDE = 0.25  # so little left over widens a grid's strides, and adds no window


class Windows(NamedTuple):
    """Windows of one size in an image, as `cut` takes them."""

    corners: Tensor  # (N, 2), at the top left
    height: int
    width: int


def require_texture(image: Tensor, known: Tensor) -> None:
    """Refuse a (C, H, W) image that is too small or too flat to learn from."""
    height, width = known.shape
    if min(height, width) < _LEAST_SIDE or known.sum() < _LEAST_SIDE**2:
        raise InputError(
            f"image is {height}x{width} with {int(known.sum())} usable pixels; "
            f"give at least {_LEAST_SIDE}x{_LEAST_SIDE}, and best several periods of the texture."
        )
    if is_flat(image, known):
        values = image[:, known]
        if values.abs().max() < _TINY and values.min() < values.max():
            raise InputError(
                f"image is flat, with values from {values.min():.3g} to {values.max():.3g}. "
                "If they are in a large unit, scale them to [0, 1]."
            )
        raise InputError("image is flat: it has one color, so no texture to learn. Give another.")


def usable_side(known: Tensor) -> int:
    """Estimate the side of the largest square that the (H, W) usable pixels could fill."""
    side_by_area = int(known.sum() ** 0.5)
    return min(*known.shape, side_by_area * 5 // 4)


def interior(known: Tensor, radius: int) -> Tensor:
    """Return the (H, W) mask of the sites whose square of that radius holds only known pixels."""
    side = 2 * radius + 1
    gaps = fn.pad((~known).float(), (radius,) * 4, value=1)[None]
    gaps = fn.max_pool2d(gaps, (side, 1), stride=1)
    gaps = fn.max_pool2d(gaps, (1, side), stride=1)
    return gaps[0] == 0


def whole_patches(known: Tensor, side: int = 8) -> Tensor:
    """Mark the top left corners of the patches that hold no unknown pixel.

    A (..., h, w) mask gives one of (..., h - side + 1, w - side + 1), or an empty one if no patch
    fits.
    """
    if min(known.shape[-2:]) < side:
        return known.new_zeros(*known.shape[:-2], 0, 0)
    is_whole = known
    for axis in (-2, -1):
        # Each entry speaks for a run of `covered` pixels, which doubles until it is a side long.
        covered = 1
        while covered < side:
            shift = min(covered, side - covered)
            length = is_whole.shape[axis] - shift
            is_whole = is_whole.narrow(axis, 0, length) & is_whole.narrow(axis, shift, length)
            covered += shift
    return is_whole


def has_patches(known: Tensor) -> bool:
    """Tell whether (H, W) usable pixels hold enough whole patches to serve as a source."""
    return (
        min(known.shape) >= LEAST_SOURCE_SIDE and int(whole_patches(known).sum()) >= _LEAST_PATCHES
    )


def sample_patches(images: Tensor, known: Tensor, side: int, most: int, random: Random) -> Tensor:
    """Draw up to (most, C * side * side) patches without unknown pixels from (N, C, h, w) images.

    `known` is (N, h, w).
    """
    if min(known.shape[1:]) < side:
        return images.new_zeros(0, images.shape[1] * side**2)
    is_whole = whole_patches(known, side)
    piece, y, x = random.subset(is_whole.nonzero(), most).unbind(1)
    all_patches = images.unfold(2, side, 1).unfold(3, side, 1)
    return all_patches[piece, :, y, x].flatten(1)


def covariance_of(points: Tensor) -> Tensor:
    """Return the (D, D) covariance of (N, D) points.

    For a large N, this is several times faster than `Tensor.cov`.
    """
    centered = points - points.mean(0)
    return centered.T @ centered / (len(points) - 1)


def eigenpairs(covariance: Tensor) -> tuple[Tensor, Tensor]:
    """Return a covariance's (D,) variances, ascending, and its (D, D) axes, one in each column."""
    # In float32, the solver does not converge for an exactly repeating pattern.
    variances, axes = torch.linalg.eigh(covariance.cpu().double())
    return variances.float().to(covariance), axes.float().to(covariance)


def cut(image: Tensor, corners: Tensor, height: int, width: int) -> Tensor:
    """Cut (N, ..., height, width) windows from a (..., H, W) image, at (N, 2) top left corners."""
    return torch.stack([image[..., y : y + height, x : x + width] for y, x in corners.tolist()])


def window_grid(shape: torch.Size, height: int, width: int, stride: int) -> Tensor:
    """Return the (N, 2) corners of windows that span a (..., H, W) image, about `stride` apart."""
    tops = _even_starts(shape[-2] - height, stride)
    lefts = _even_starts(shape[-1] - width, stride)
    return torch.cartesian_prod(tops, lefts)


def _even_starts(last: int, stride: int) -> Tensor:
    strides = math.ceil(last / stride - _NEGLIGIBLE_STRIDE)
    return torch.linspace(0, last, strides + 1).round().long()


def mostly_known(known: Tensor, corners: Tensor, height: int, width: int) -> Tensor:
    """Keep those of the (N, 2) corners whose windows are nearly as usable as the best one."""
    windows = (known[y : y + height, x : x + width] for y, x in corners.tolist())
    shares = torch.stack([window.float().mean() for window in windows]).cpu()
    return corners[shares >= _LEAST_KNOWN_SHARE * shares.max()]


def piece_corners(known: Tensor, random: Random, most: int = MOST_PIXELS) -> Windows:
    """Choose mostly usable pieces of up to `most` pixels in all. A small image is one piece."""
    height, width = known.shape
    if height * width <= most:
        return Windows(torch.zeros(1, 2, dtype=torch.long), height, width)
    height = min(height, _PIECE_SIDE)
    width = min(width, _PIECE_SIDE)
    grid = window_grid(known.shape, height, width, _PIECE_SIDE)
    corners = mostly_known(known, grid, height, width)
    count = max(most // (height * width), 1)
    return Windows(random.subset(corners, count), height, width)


def pieces_of(image: Tensor, known: Tensor, random: Random) -> tuple[Tensor, Tensor]:
    """Cut a (C, H, W) image down to (N, C, h, w) pieces and their (N, h, w) usable pixels."""
    corners, height, width = piece_corners(known, random)
    return cut(image, corners, height, width), cut(known, corners, height, width)


def fullest(counts: Tensor, most: int) -> slice:
    """Find the run of up to `most` rows or columns that has the most usable pixels.

    `counts` holds the usable pixels of each line. Of equally full runs, the middle one is taken.
    """
    run_counts = counts.unfold(0, min(most, len(counts)), 1).sum(1)
    best_starts = torch.nonzero(run_counts == run_counts.max())[:, 0]
    start = int(best_starts[len(best_starts) // 2])
    return slice(start, start + most)


def fullest_square(image: Tensor, known: Tensor, most: int) -> tuple[Tensor, Tensor]:
    """Crop a (C, H, W) image and its mask to their most usable part of up to `most` a side."""
    rows = fullest(known.sum(1), most)
    columns = fullest(known[rows].sum(0), most)
    return image[:, rows, columns], known[rows, columns]
