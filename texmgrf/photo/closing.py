"""Choosing a size of torus on which a repeating texture closes.

Courses of bricks or tiles join across the edge of a tileable image only if it holds a whole number
of them. So the image is made at the nearest size that does, and stretched afterward.
"""

import torch
from torch import Tensor

from texmgrf.ops.geometry import Size, Wraps
from texmgrf.ops.smoothing import blurred
from texmgrf.parts.statistics.gaussian import autocovariance
from texmgrf.photo.octaves import BRIGHTNESS, DETAIL, Octave

_LOCAL_MEAN_BLUR = 4.0  # in pixels: what is finer than this counts as an edge
_EDGE_BLUR = 1.0  # in pixels
_LEAST_RISE = 0.3  # of the correlation at a true period, over the dip before it
_LEAST_SHARE_OF_BEST_RISE = 0.75
_PEAK_TOLERANCE = 0.02  # a peak may miss a multiple of the period by this share, and one pixel
_MOST_STRETCH = 0.2  # beyond it, a broken course is the lesser evil


def closing_size(source: Octave, scale: int, size: Size, wraps: Wraps) -> Size:
    """Return the size nearest to `size` that holds whole periods along the axes that wrap.

    `source` is an octave that is `scale` times smaller than the finest. An axis keeps its length
    if the texture does not repeat along it, or would have to be stretched too far.
    """
    edges = _edges(source)
    closed = list(size)
    for axis in (0, 1):
        period = _period(edges, axis) if wraps[axis] else None
        if period is None:
            continue
        repeats = max(round(size[axis] / period / scale), 1)
        length = round(repeats * period * scale)
        if abs(length / size[axis] - 1) <= _MOST_STRETCH:
            closed[axis] = length
    return closed[0], closed[1]


def _edges(source: Octave) -> Tensor:
    """Return the (2, h, w) brightness and detail, less their local means."""
    planes = source.values.permute(2, 0, 1)[[BRIGHTNESS, DETAIL]]
    known = source.known.float()
    edges = (planes - blurred(planes, _LOCAL_MEAN_BLUR, known)) * known
    return blurred(edges, _EDGE_BLUR)


def _period(edges: Tensor, axis: int) -> float | None:
    """Find the least step along an axis by which (K, h, w) edges repeat, if they do."""
    peaks = _strong_peaks(_correlations(edges, axis))
    if not peaks:
        return None
    period = float(peaks[0])
    for peak in peaks[1:]:  # a far repeat gives the period to a fraction of a pixel
        repeats = round(peak / period)
        if abs(peak - repeats * period) <= 1 + _PEAK_TOLERANCE * peak:
            period = peak / repeats
    return period


def _correlations(edges: Tensor, axis: int) -> Tensor:
    """Return the autocorrelation along an axis, for lags from 0 to two thirds of its length."""
    length = edges.shape[1 + axis]
    most_lag = length * 2 // 3
    # Lags of one pixel aside count too, since no photograph is quite level.
    lags = (most_lag, 1) if axis == 0 else (1, most_lag)
    covariances = autocovariance(edges, 1, lags).amax(1 - axis)[most_lag:]
    variance = covariances[0].clamp(min=1e-12)
    overlap_shares = 1 - torch.arange(most_lag + 1) / length
    return covariances / variance / overlap_shares


def _strong_peaks(correlations: Tensor) -> list[int]:
    """List the lags at which the correlation peaks well above the deepest dip before them."""
    rises = correlations - correlations.cummin(0).values.clamp(min=0)
    least_rise = max(_LEAST_RISE, _LEAST_SHARE_OF_BEST_RISE * float(rises.max()))
    inner = correlations[1:-1]
    is_peak = (inner >= correlations[:-2]) & (inner > correlations[2:])
    is_strong = rises[1:-1] > least_rise
    lags = torch.nonzero(is_peak & is_strong)[:, 0] + 1
    return lags.tolist()
