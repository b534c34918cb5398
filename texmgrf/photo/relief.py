"""Height maps: their tilt, and the cliffs that arise where two pieces of them meet.

Pieces are chosen to match in color, so their heights need not. Their slopes can still be joined, by
the gradient-domain method of Pérez, Gangnet and Blake, "Poisson image editing".
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.ops.geometry import TORUS, Wraps

_FITTED_SIDE = 256  # a plane is fitted to about so many pixels along the shorter side
_CLEAR_RISE = 4.0  # across the map, in deviations of the heights from their plane
_MARGIN = 3  # in reaches: beyond it, the correction of a cliff has died away


class Tilt(NamedTuple):
    """The plane that best fits a height map.

    Attributes:
        rises: How much it rises from the top to the bottom, and from the left to the right.
        roughness: The deviation of the heights from it.
    """

    rises: tuple[float, float]
    roughness: float

    @classmethod
    def of(cls, heights: Tensor, known: Tensor) -> "Tilt":
        """Fit the plane to the (H, W) usable pixels of (1, H, W) heights."""
        stride = max(min(known.shape) // _FITTED_SIDE, 1)
        rows, columns = (known[::stride, ::stride].nonzero() * stride).cpu().T
        values = heights[0, rows, columns].cpu().double()
        terms = torch.stack([rows / known.shape[0], columns / known.shape[1]], 1).double()
        terms -= terms.mean(0)
        values -= values.mean()
        rises = torch.linalg.pinv(terms.T @ terms) @ (terms.T @ values)
        roughness = (values - terms @ rises).square().mean().sqrt()
        return cls((float(rises[0]), float(rises[1])), float(roughness))

    def is_clear(self, axes: Wraps = TORUS) -> bool:
        """Whether the rise along some axes far exceeds what the relief itself would give."""
        rise = math.hypot(*(rise * counts for rise, counts in zip(self.rises, axes, strict=True)))
        return rise > _CLEAR_RISE * self.roughness

    def plane(self, like: Tensor, axes: Wraps = TORUS) -> Tensor:
        """Return the plane along some axes, with a mean of 0, at the size of (1, H, W) heights."""
        down, across = (
            (torch.arange(length).to(like) - (length - 1) / 2) * (rise * counts / length)
            for length, rise, counts in zip(like.shape[1:], self.rises, axes, strict=True)
        )
        return (down[:, None] + across)[None]

    def slopes(self, size: Sequence[int]) -> Tensor:
        """Return the (2, 1, 1) steps of the plane, in heights of that size."""
        return (torch.tensor(self.rises) / torch.tensor(size)).view(2, 1, 1)


def steps_of(heights: Tensor, known: Tensor, wraps: Wraps) -> Tensor:
    """Return the (2, H, W) steps of (1, H, W) heights to the next row, and to the next column.

    A step is 0 where `has_steps` is false.
    """
    steps = torch.cat([heights.roll(-1, axis) for axis in (1, 2)]).sub_(heights)
    return steps.masked_fill_(~has_steps(known, wraps), 0)


def has_steps(known: Tensor, wraps: Wraps) -> Tensor:
    """Mark, as (2, H, W), the usable pixels whose next row, and next column, is usable too."""
    marks = torch.stack([known & known.roll(-1, axis) for axis in (0, 1)])
    for axis, is_periodic in enumerate(wraps):
        if not is_periodic:
            marks[axis].select(axis, -1).fill_(False)
    return marks


def correction_of(excess: Tensor, reach: float, wraps: Wraps) -> Tensor:
    """Return the (1, H, W) heights that cancel the (2, H, W) steps of cliffs.

    They solve a screened Poisson equation, and so spread each cliff over about `reach` pixels on
    both of its sides.
    """
    height, width = excess.shape[1:]
    below, right = (0 if is_periodic else math.ceil(_MARGIN * reach) for is_periodic in wraps)
    down, across = fn.pad(excess, (0, right, 0, below))
    divergence = down - down.roll(1, 0) + across - across.roll(1, 1)
    by_row = 2 - 2 * torch.cos(2 * math.pi * torch.fft.fftfreq(divergence.shape[0]))
    by_column = 2 - 2 * torch.cos(2 * math.pi * torch.fft.rfftfreq(divergence.shape[1]))
    spectrum = torch.fft.rfft2(divergence) / (by_row[:, None] + by_column + reach**-2)
    return torch.fft.irfft2(spectrum, divergence.shape)[None, :height, :width]
