"""Resampling images: between the octaves of a pyramid, and around a torus.

A periodic image is a torus: its top joins its bottom, and its left its right. A position on it is
counted in turns, so that 0 and 1 are the same place at any resolution.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.ops.geometry import Wraps

_BINOMIAL_SUM = 64  # of the kernel (1, 3, 3, 1), applied along both axes
_BICUBIC_REACH = 2  # pixels


PLANE = Wraps(y=False, x=False)


def halved(images: Tensor, periodic: bool = False) -> Tensor:
    """Smooth (B, C, H, W) images with the kernel (1, 3, 3, 1), and halve their size, rounded up."""
    bottom = 1 + images.shape[2] % 2
    right = 1 + images.shape[3] % 2
    if periodic:
        images = wrapped(images, (1, bottom, 1, right))
    else:
        images = fn.pad(images, (1, right, 1, bottom), "replicate")
    if images.is_cuda:  # the kernel is three means of pairs, which take few launches
        return fn.avg_pool2d(fn.avg_pool2d(fn.avg_pool2d(images, 2, 1), 2, 1), 2)
    # One pair of lines is weighted (1, 3), and the next (3, 1). With `unfold` this would be
    # plainer, but its gradient is several times slower.
    for axis in (2, 3):
        even, odd = images.unflatten(axis, (-1, 2)).unbind(axis + 1)
        length = even.shape[axis] - 1
        images = even.add(odd, alpha=3).narrow(axis, 0, length)
        images = images + odd.add(even, alpha=3).narrow(axis, 1, length)
    return images / _BINOMIAL_SUM


def coarsened(mask: Tensor, scale: int) -> Tensor:
    """Shrink an (H, W) mask by `scale`. A coarse pixel is marked if any of its fine ones is."""
    # Max pooling would need a copy in floats, since CUDA has no kernel for bools or bytes.
    height, width = mask.shape
    padded = fn.pad(mask, (0, -width % scale, 0, -height % scale))
    rows = padded.unflatten(0, (-1, scale)).any(1)
    return rows.unflatten(1, (-1, scale)).any(2)


def octave_size(size: tuple[int, int], octave: int) -> tuple[int, int]:
    """Return the size of an image after it has been `halved` that many times."""
    return math.ceil(size[0] / 2**octave), math.ceil(size[1] / 2**octave)


def pyramid(image: Tensor, known: Tensor, octaves: int) -> list[tuple[Tensor, Tensor]]:
    """Return a (C, H, W) image and its (H, W) usable pixels at each octave, finest first.

    A coarser pixel averages only usable ones, and is usable if they make up over half of it.
    """
    layers = [(image, known)]
    for _ in range(octaves - 1):
        known_share = halved(known.float()[None, None])[0]
        image = halved((image * known)[None])[0] / known_share.clamp(min=1e-6)
        known = known_share[0] > 0.5
        layers.append((image, known))
    return layers


def wrapped(state: Tensor, margins: tuple[int, int, int, int]) -> Tensor:
    """Continue a (..., H, W) tensor around its torus by (top, bottom, left, right) pixels.

    A margin may be longer than the tensor itself, or negative, which crops.
    """
    top, bottom, left, right = margins
    height, width = state.shape[-2:]
    within_one_turn = min(margins) >= 0 and max(top, bottom) <= height and max(left, right) <= width
    if within_one_turn:  # joining slices is quicker than indexing
        taller = _continued(state, -2, top, bottom)
        return _continued(taller, -1, left, right)
    rows = torch.arange(-top, height + bottom, device=state.device) % height
    columns = torch.arange(-left, width + right, device=state.device) % width
    return state.index_select(-2, rows).index_select(-1, columns)


def _continued(state: Tensor, axis: int, before: int, after: int) -> Tensor:
    """Put copies of a tensor's last lines before it, and copies of its first lines after it."""
    # An empty slice is left out, since its gradient would cost a whole tensor of zeros.
    last_lines = [state.narrow(axis, -before, before)] if before else []
    first_lines = [state.narrow(axis, 0, after)] if after else []
    return torch.cat([*last_lines, state, *first_lines], axis)


def turns(size: tuple[int, int], device: torch.device) -> tuple[Tensor, ...]:
    """Return the (H, W) row and column positions of the pixels' centers, from 0 to 1."""
    axes = [(torch.arange(length, device=device) + 0.5) / length for length in size]
    return torch.meshgrid(*axes, indexing="ij")


def sampled_around(images: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
    """Interpolate periodic (B, C, H, W) images at (h, w) positions in turns, as (B, C, h, w)."""
    height, width = images.shape[2:]
    x = _grid_coordinates(columns, width)
    y = _grid_coordinates(rows, height)
    grid = torch.stack([x, y], -1).expand(len(images), -1, -1, -1)
    extended = wrapped(images, (_BICUBIC_REACH,) * 4)
    return fn.grid_sample(extended, grid, "bicubic", align_corners=False)


def _grid_coordinates(positions: Tensor, length: int) -> Tensor:
    """Convert turns to the -1 to 1 of `grid_sample`, on an axis extended at both ends."""
    pixels = positions % 1 * length + _BICUBIC_REACH
    return 2 * pixels / (length + 2 * _BICUBIC_REACH) - 1


def enlarged_around(images: Tensor, size: tuple[int, int]) -> Tensor:
    """Enlarge periodic (B, C, H, W) images to (B, C, *size), so that they stay periodic."""
    rows, columns = turns(size, images.device)
    return sampled_around(images, rows, columns)


def stretched(image: Tensor, size: tuple[int, int], wraps: Wraps) -> Tensor:
    """Bring a (C, H, W) image to a nearby `size` along the axes on which it wraps.

    The interpolation is by sinc, and the other axes keep their length.
    """
    for axis, length, is_periodic in zip((1, 2), size, wraps, strict=True):
        if is_periodic and length != image.shape[axis]:
            spectrum = torch.fft.rfft(image, dim=axis, norm="forward")
            image = torch.fft.irfft(spectrum, length, axis, norm="forward")
    return image
