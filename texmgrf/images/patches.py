"""Cutting pieces and patches from the usable pixels of an image."""

import math

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.picture import is_flat
from texmgrf.support.errors import InputError
from texmgrf.support.randomness import Random

MOST_PIXELS = 640 * 640  # one whole Brodatz scan; statistics of more gain little
_LEAST_SIDE = 8  # of the smallest chain
_PIECE_SIDE = 160  # four times the default reach of a pair


def sample_patches(images: Tensor, known: Tensor, side: int, most: int, random: Random) -> Tensor:
    """Up to (most, C * side * side) patches of (N, C, h, w) images that have no unknown pixel."""
    if min(known.shape[1:]) < side:
        return images.new_zeros(0, images.shape[1] * side**2)
    is_whole = whole_patches(known, side)
    piece, y, x = random.subset(is_whole.nonzero(), most).unbind(1)
    return images.unfold(2, side, 1).unfold(3, side, 1)[piece, :, y, x].flatten(1)


def covariance_of(points: Tensor) -> Tensor:
    """(N, D) -> (D, D). It is several times faster than `Tensor.cov` on long columns."""
    centered = points - points.mean(0)
    return centered.T @ centered / (len(points) - 1)


def eigenpairs(covariance: Tensor) -> tuple[Tensor, Tensor]:
    """Ascending (D,) variances and (D, D) axes. An exact pattern's do not converge in float32."""
    variances, axes = torch.linalg.eigh(covariance.cpu().double())
    return variances.float().to(covariance), axes.float().to(covariance)


def require_texture(image: Tensor, known: Tensor) -> None:
    height, width = known.shape
    if min(height, width) < _LEAST_SIDE or known.sum() < _LEAST_SIDE**2:
        raise InputError(
            f"image is {height}x{width} with {int(known.sum())} usable pixels; "
            f"give at least {_LEAST_SIDE}x{_LEAST_SIDE}, and best several periods of the texture."
        )
    if is_flat(image, known):
        raise InputError("image is flat: it has one color, so no texture to learn. Give another.")


def interior(known: Tensor, radius: int) -> Tensor:
    """(H, W): the sites whose square of that radius holds only known pixels."""
    gaps = fn.pad((~known).float(), (radius,) * 4, value=1)[None]
    for window in ((2 * radius + 1, 1), (1, 2 * radius + 1)):
        gaps = fn.max_pool2d(gaps, window, 1)
    return gaps[0] == 0


def cut(image: Tensor, corners: Tensor, height: int, width: int) -> Tensor:
    """(..., H, W) and (N, 2) top left corners -> (N, ..., height, width)."""
    return torch.stack([image[..., y : y + height, x : x + width] for y, x in corners.tolist()])


def window_grid(shape: torch.Size, height: int, width: int, stride: int) -> Tensor:
    """(N, 2) corners of windows that span the image, about `stride` apart."""
    rooms = shape[-2] - height, shape[-1] - width
    axes = [torch.linspace(0, x, math.ceil(x / stride - 0.25) + 1).round().long() for x in rooms]
    return torch.cartesian_prod(*axes)


def mostly_known(known: Tensor, corners: Tensor, height: int, width: int) -> Tensor:
    shares = torch.stack(
        [known[y : y + height, x : x + width].float().mean() for y, x in corners.tolist()]
    ).cpu()
    return corners[shares >= 0.7 * shares.max()]


def piece_corners(
    known: Tensor, random: Random, most: int = MOST_PIXELS
) -> tuple[Tensor, int, int]:
    """Corners and size of pieces of at most `most` pixels in all; a small image is one piece."""
    height, width = known.shape
    if height * width <= most:
        return torch.zeros(1, 2, dtype=torch.long), height, width
    height, width = min(height, _PIECE_SIDE), min(width, _PIECE_SIDE)
    corners = mostly_known(
        known, window_grid(known.shape, height, width, _PIECE_SIDE), height, width
    )
    return random.subset(corners, max(most // (height * width), 1)), height, width


def pieces_of(image: Tensor, known: Tensor, random: Random) -> tuple[Tensor, Tensor]:
    """A bounded part of a (C, H, W) image: (N, C, h, w) pieces, and their usable pixels."""
    corners = piece_corners(known, random)
    return cut(image, *corners), cut(known, *corners)


def fullest(counts: Tensor, most: int) -> slice:
    """The run of up to `most` lines with the most usable pixels; of equals, the middle one."""
    sums = counts.unfold(0, min(most, len(counts)), 1).sum(1)
    starts = torch.nonzero(sums == sums.max())[:, 0]
    start = int(starts[len(starts) // 2])
    return slice(start, start + most)


def whole_patches(known: Tensor, side: int = 8) -> Tensor:
    """(..., h - side + 1, w - side + 1): the corners of the patches that hold no unknown pixel."""
    if min(known.shape[-2:]) < side:
        return known.new_zeros(*known.shape[:-2], 0, 0)
    for axis in (-2, -1):
        covered = 1
        while covered < side:
            shift = min(covered, side - covered)
            length = known.shape[axis] - shift
            known = known.narrow(axis, 0, length) & known.narrow(axis, shift, length)
            covered += shift
    return known


def fullest_square(image: Tensor, known: Tensor, most: int) -> tuple[Tensor, Tensor]:
    """The part of a (C, H, W) image, up to `most` a side, with most usable pixels; and those."""
    rows = fullest(known.sum(1), most)
    columns = fullest(known[rows].sum(0), most)
    return image[:, rows, columns], known[rows, columns]


def usable_side(known: Tensor) -> int:
    """About the side of the largest square that the (H, W) usable pixels could fill."""
    return min(*known.shape, int(known.sum() ** 0.5) * 5 // 4)
