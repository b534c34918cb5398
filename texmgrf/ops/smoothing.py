"""Local averages of (..., H, W) maps that stay unbiased at the border and beside unknown pixels."""

import math

import torch
from torch import Tensor
from torch.nn import functional as fn

_GAUSSIAN_REACH = 2.5  # deviations, at which the kernel is cut off


def blurred(maps: Tensor, deviation: float, weights: Tensor | None = None) -> Tensor:
    """Replace each pixel of (..., H, W) maps by the Gaussian-weighted mean around it.

    Only pixels inside the map count, each in proportion to its entry in the (H, W) `weights`.
    """
    taps = _gaussian_taps(deviation, maps)
    if weights is None:
        return _convolved(maps, taps) / _convolved(maps.new_ones(maps.shape[-2:]), taps)
    return _convolved(maps * weights, taps) / _convolved(weights, taps).clamp(min=1e-6)


def gaussian_sums(maps: Tensor, deviation: float) -> Tensor:
    """Blur (..., H, W) maps like `blurred`, but count what lies beyond the border as zero."""
    return _convolved(maps, _gaussian_taps(deviation, maps))


def coverage(weights: Tensor, deviation: float) -> Tensor:
    """Tell how many pixels `blurred` averages at each place, as an (H, W) share of a full window.

    A mean with the weights w counts as one of sum(w)² / sum(w²) pixels.
    """
    taps = _gaussian_taps(deviation, weights)
    pixels = _convolved(weights, taps).square() / _convolved(weights, taps**2).clamp(min=1e-12)
    share_of_one_pixel = taps.square().sum() ** 2
    return pixels * share_of_one_pixel


def membrane(values: Tensor, weights: Tensor) -> Tensor:
    """Spread (C, H, W) values smoothly from where their (H, W) weights are 1 to everywhere else.

    The gaps are filled from the same map at half the size, whose own gaps are filled likewise.
    """
    if max(weights.shape) == 1 or weights.min() >= 1:
        return values
    weighted_means = fn.avg_pool2d(values * weights, 2, ceil_mode=True)
    mean_weights = fn.avg_pool2d(weights[None], 2, ceil_mode=True)
    # One known pixel of the four makes a coarse pixel known.
    coarse = membrane(
        values=weighted_means / mean_weights.clamp(min=1e-9),
        weights=(4 * mean_weights[0]).clamp(max=1),
    )
    enlarged = fn.interpolate(coarse[None], weights.shape, mode="bilinear")[0]
    return enlarged.lerp(values, weights)


def _gaussian_taps(deviation: float, like: Tensor) -> Tensor:
    """Return a one-dimensional kernel that sums to 1, with the type and device of `like`."""
    reach = math.ceil(_GAUSSIAN_REACH * deviation)
    distances = torch.arange(-reach, reach + 1).to(like) / deviation
    return (-(distances**2) / 2).softmax(0)


def _convolved(maps: Tensor, taps: Tensor) -> Tensor:
    """Convolve (..., H, W) maps with the taps along both axes, with zeros beyond the border."""
    if maps.shape[:-2].numel() == 1:  # conv2d would pad one plane to a whole block of channels
        along_rows = _shifted_sum(maps, taps, -1)
        return _shifted_sum(along_rows, taps, -2)

    # The maps become the channels of one depthwise convolution: much the fastest form on a CPU.
    # The batch axis is added last: with any other stride, conv2d misses that channels come last.
    by_pixel = maps.reshape(-1, *maps.shape[-2:]).permute(1, 2, 0).contiguous()
    planes = by_pixel[None].permute(0, 3, 1, 2)
    count = planes.shape[1]
    reach = len(taps) // 2
    row_kernels = taps.expand(count, 1, 1, -1)
    column_kernels = taps[:, None].expand(count, 1, -1, 1)
    planes = fn.conv2d(planes, row_kernels, padding=(0, reach), groups=count)
    planes = fn.conv2d(planes, column_kernels, padding=(reach, 0), groups=count)
    return planes.reshape(maps.shape)


def _shifted_sum(maps: Tensor, taps: Tensor, axis: int) -> Tensor:
    """Convolve along the axis -1 or -2, by adding up shifted copies."""
    reach = len(taps) // 2
    padding = (reach, reach) if axis == -1 else (0, 0, reach, reach)
    padded = fn.pad(maps, padding)
    total = torch.zeros_like(maps)
    for shift, tap in enumerate(taps.tolist()):
        total.add_(padded.narrow(axis, shift, maps.shape[axis]), alpha=tap)
    return total
