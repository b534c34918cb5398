"""The grid of cells on which cues are measured, and arithmetic on maps of several resolutions."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor
from torch.nn import functional as fn

CELL = 4  # the side of a cell, in pixels
_MEDIAN_PLACES = 3000  # about how many places a median is taken over
_LEAST_MEDIAN_PLACES = 64  # if a sample holds fewer known places, all places are used


class Masked(NamedTuple):
    """(F, h, w) values, and the (1, h, w) mask of the places where they can be trusted."""

    values: Tensor
    known: Tensor

    def points(self) -> Tensor:
        """Return the (N, F) values at the known places."""
        return self.values[:, self.known[0]].T


def pooled(planes: Tensor, size: int | tuple[int, int]) -> Tensor:
    """Average (..., h, w) planes over blocks of `size`, with zeros beyond the border."""
    height, width = (size, size) if isinstance(size, int) else size
    if planes.shape[:-2].numel() > 1:
        return fn.avg_pool2d(planes, size, ceil_mode=True, divisor_override=height * width)
    # `avg_pool2d` gives each plane one thread, and is several times slower than these sums.
    padding = (0, -planes.shape[-1] % width, 0, -planes.shape[-2] % height)
    padded = fn.pad(planes, padding) if any(padding) else planes
    column_sums = padded.unflatten(-2, (-1, height)).sum(-2)
    return sums_along_rows(column_sums, width) / (height * width)


def sums_along_rows(planes: Tensor, run: int) -> Tensor:
    """Sum each run of so many values along the last axis, whose length `run` must divide."""
    first, *others = planes.unflatten(-1, (-1, run)).unbind(-1)
    return sum(others, first)


def means_3x3(planes: Tensor) -> Tensor:
    """Average (F, h, w) planes around each place, with zeros beyond the border.

    This is several times faster than `avg_pool2d`.
    """
    padded = fn.pad(planes, (1, 1, 1, 1))
    rows = padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]
    return (rows[..., :-2] + rows[..., 1:-1]).add_(rows[..., 2:]).div_(9)


def resized(planes: Tensor, factors: Sequence[float], size: Sequence[int]) -> Tensor:
    """Scale (F, h, w) planes by a factor for each axis, and crop them to `size`.

    Shrinking keeps the peaks. The factors are given, and not derived from `size`, so that nothing
    shifts along the image.
    """
    if min(factors) < 1:
        height, width = (max(round(1 / factor), 1) for factor in factors)
        planes = _block_peaks(planes, height, width)
    if max(factors) > 1:
        growth = [max(factor, 1) for factor in factors]
        planes = fn.interpolate(planes[None], scale_factor=growth, mode="bilinear")[0]
    return planes[:, : size[0], : size[1]]


def _block_peaks(planes: Tensor, height: int, width: int) -> Tensor:
    """The largest value in each block of (F, h, w) planes. `max_pool2d` is ten times slower."""
    padding = (0, -planes.shape[-1] % width, 0, -planes.shape[-2] % height)
    padded = fn.pad(planes, padding, value=-math.inf) if any(padding) else planes
    return padded.unflatten(-2, (-1, height)).amax(-2).unflatten(-1, (-1, width)).amax(-1)


def median(planes: Tensor, known: Tensor) -> Tensor:
    """Return the (F, 1, 1) medians of (F, h, w) planes, or zeros if no place is known.

    They are taken over a few thousand of the places that the (1, h, w) mask marks.
    """
    stride = int((known.numel() / _MEDIAN_PLACES) ** 0.5)
    if stride % 2 == 0:
        stride += 1  # an even stride could beat with a weave
    if known[0, ::stride, ::stride].sum() < _LEAST_MEDIAN_PLACES:
        if not known.any():
            return planes.new_zeros(len(planes), 1, 1)
        stride = 1
    sample = planes[:, ::stride, ::stride][:, known[0, ::stride, ::stride]]
    return sample.median(1).values[:, None, None]
