"""Moving (B, C, H, W) images between octaves."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.support.errors import InputError


def halved(images: Tensor, periodic: bool = False) -> Tensor:
    """Smoothed, at half the size, rounded up."""
    rows, columns = 1 + images.shape[2] % 2, 1 + images.shape[3] % 2
    if periodic:
        images = wrapped(images, (1, rows, 1, columns))
    else:
        images = fn.pad(images, (1, columns, 1, rows), "replicate")
    for axis in (2, 3):  # by pairs, since the gradient of `unfold` is several times slower
        even, odd = images.unflatten(axis, (-1, 2)).unbind(axis + 1)
        count = even.shape[axis] - 1
        images = even.add(odd, alpha=3).narrow(axis, 0, count)
        images = images + odd.add(even, alpha=3).narrow(axis, 1, count)
    return images / 64


def octave_size(size: tuple[int, int], octave: int) -> tuple[int, int]:
    return -(-size[0] >> octave), -(-size[1] >> octave)


def pyramid(image: Tensor, known: Tensor, octaves: int) -> list[tuple[Tensor, Tensor]]:
    """A (C, H, W) image and its (H, W) usable pixels at each octave, finest first."""
    levels = [(image, known)]
    for _ in range(octaves - 1):
        weights = halved(known.float()[None, None])[0]
        image, known = halved((image * known)[None])[0] / weights.clamp(min=1e-6), weights[0] > 0.5
        levels.append((image, known))
    return levels


def sampled_around(images: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
    """Periodic images at (h, w) positions, which count in whole turns of the torus."""
    height, width = images.shape[2:]
    x = 2 * (columns % 1 * width + 2) / (width + 4) - 1
    y = 2 * (rows % 1 * height + 2) / (height + 4) - 1
    grid = torch.stack([x, y], -1).expand(len(images), -1, -1, -1)
    return fn.grid_sample(wrapped(images, (2,) * 4), grid, "bicubic", align_corners=False)


def turns(size: tuple[int, int], device: torch.device) -> tuple[Tensor, ...]:
    """The (H, W) row and column positions of the pixels' centers, from 0 to 1."""
    axes = [(torch.arange(length, device=device) + 0.5) / length for length in size]
    return torch.meshgrid(*axes, indexing="ij")


def enlarged_around(images: Tensor, size: tuple[int, int]) -> Tensor:
    return sampled_around(images, *turns(size, images.device))


def wrapped(state: Tensor, margins: tuple[int, int, int, int]) -> Tensor:
    """(..., H, W) continued around the torus by (top, bottom, left, right), however far."""
    top, bottom, left, right = margins
    height, width = state.shape[-2:]
    if min(margins) >= 0 and max(top, bottom) <= height and max(left, right) <= width:  # quicker
        state = torch.cat([state[..., height - top :, :], state, state[..., :bottom, :]], -2)
        return torch.cat([state[..., width - left :], state, state[..., :right]], -1)
    rows = torch.arange(-top, height + bottom, device=state.device) % height
    columns = torch.arange(-left, width + right, device=state.device) % width
    return state.index_select(-2, rows).index_select(-1, columns)


class Wraps(NamedTuple):
    """Whether an image's top joins its bottom, and its left its right."""

    y: bool
    x: bool

    @classmethod
    def of(cls, tileable: Any) -> "Wraps":
        if not isinstance(tileable, bool) and tileable not in ("x", "y"):
            raise InputError(f"tileable is {tileable!r}; give True, False, 'x' or 'y'.")
        return cls(tileable in (True, "y"), tileable in (True, "x"))

    def __bool__(self) -> bool:
        return self.y or self.x

    def canvas(self, size: Sequence[int], larger: Sequence[int]) -> tuple[int, int]:
        """`size` where the image wraps, and else the `larger` one, whose excess is cut off."""
        return (size if self.y else larger)[0], (size if self.x else larger)[1]


def stretched(image: Tensor, size: tuple[int, int], wraps: Wraps) -> Tensor:
    """(C, H, W) at about the same size, by sinc interpolation along the axes on which it wraps."""
    for axis, length in enumerate(size, 1):
        if wraps[axis - 1] and length != image.shape[axis]:
            spectrum = torch.fft.rfft(image, dim=axis, norm="forward")
            image = torch.fft.irfft(spectrum, length, axis, norm="forward")
    return image
