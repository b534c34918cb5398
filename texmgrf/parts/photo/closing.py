"""The torus on which a texture's courses close."""

import torch
from torch import Tensor

from texmgrf.images.resampling import Wraps
from texmgrf.images.smoothing import blurred
from texmgrf.parts.photo.octaves import Octave
from texmgrf.parts.statistics.gaussian import autocovariance
from texmgrf.sampling.coloring import Size

_LEAST_RISE = 0.3  # of the correlation at a true period, over the dip before it
_MOST_STRETCH = 0.2  # beyond it, a broken course is the lesser evil


def period(edges: Tensor, axis: int) -> float | None:
    """The least step along an axis by which (1, K, h, w) edges repeat, if they do."""
    most = edges.shape[2 + axis] * 2 // 3
    lags = (most, 1) if axis == 0 else (1, most)
    # One pixel aside too, since no photograph is quite level.
    table = autocovariance(edges[0], 1, lags).amax(1 - axis)[most:]
    table = table / table[0].clamp(min=1e-12) / (1 - torch.arange(most + 1) / edges.shape[2 + axis])
    rises = table - table.cummin(0).values.clamp(min=0)
    is_peak = (table[1:-1] >= table[:-2]) & (table[1:-1] > table[2:])
    peaks = (
        torch.nonzero(is_peak & (rises[1:-1] > max(_LEAST_RISE, 0.75 * float(rises.max()))))[:, 0]
        + 1
    )
    if not len(peaks):
        return None
    step = float(peaks[0])
    for peak in peaks[1:].tolist():  # a far repeat gives the period to a fraction of a pixel
        if abs(peak - (count := round(peak / step)) * step) <= 1 + 0.02 * peak:
            step = peak / count
    return step


def closing_size(source: Octave, scale: int, size: Size, wraps: Wraps) -> Size:
    """The size nearest to `size` that holds whole periods of a source shrunk by `scale`."""
    planes, known = source.values.permute(2, 0, 1)[[0, 3]], source.known.float()
    edges = blurred((planes - blurred(planes, 4.0, known)) * known, 1.0)[None]
    closed = list(size)
    for axis in (0, 1):
        if wraps[axis] and (step := period(edges, axis)):
            length = round(max(round(size[axis] / step / scale), 1) * step * scale)
            closed[axis] = length if abs(length / size[axis] - 1) <= _MOST_STRETCH else size[axis]
    return closed[0], closed[1]
