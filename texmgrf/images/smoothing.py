"""Local averages of (..., H, W) maps that stay unbiased at the border."""

import math

import torch
from torch import Tensor
from torch.nn import functional as fn


def _shifted_sum(maps: Tensor, taps: Tensor, dim: int) -> Tensor:
    padded = fn.pad(maps, (0, 0) * (dim == -2) + (len(taps) // 2,) * 2)
    total = torch.zeros_like(maps)
    for shift, tap in enumerate(taps.tolist()):
        total.add_(padded.narrow(dim, shift, maps.shape[dim]), alpha=tap)
    return total


def _convolved(maps: Tensor, taps: Tensor) -> Tensor:
    if maps.shape[:-2].numel() == 1:  # conv2d would pad one plane to a whole block of channels
        return _shifted_sum(_shifted_sum(maps, taps, -1), taps, -2)
    # As channels of one depthwise convolution, which is much the fastest form on a CPU.
    planes, reach = maps.reshape(1, -1, *maps.shape[-2:]), len(taps) // 2
    count = planes.shape[1]
    planes = planes.contiguous(memory_format=torch.channels_last)
    planes = fn.conv2d(planes, taps.expand(count, 1, 1, -1), padding=(0, reach), groups=count)
    planes = fn.conv2d(
        planes, taps[:, None].expand(count, 1, -1, 1), padding=(reach, 0), groups=count
    )
    return planes.reshape(maps.shape)


def _taps(deviation: float, like: Tensor) -> Tensor:
    reach = math.ceil(2.5 * deviation)
    return (-((torch.arange(-reach, reach + 1).to(like) / deviation) ** 2) / 2).softmax(0)


def blurred(maps: Tensor, deviation: float, weights: Tensor | None = None) -> Tensor:
    """The Gaussian-weighted mean of the pixels that exist, and that have (H, W) `weights`."""
    taps = _taps(deviation, maps)
    if weights is None:
        return _convolved(maps, taps) / _convolved(maps.new_ones(maps.shape[-2:]), taps)
    return _convolved(maps * weights, taps) / _convolved(weights, taps).clamp(min=1e-6)


def coverage(weights: Tensor, deviation: float) -> Tensor:
    """(H, W): the share of a full window's effective pixels that `blurred` has at each place."""
    taps = _taps(deviation, weights)
    count = _convolved(weights, taps).square() / _convolved(weights, taps**2).clamp(min=1e-12)
    return count * taps.square().sum() ** 2


def membrane(values: Tensor, weights: Tensor) -> Tensor:
    """(C, H, W) values, carried smoothly from where their (H, W) weights are 1 to everywhere."""
    if max(weights.shape) == 1 or weights.min() >= 1:
        return values
    means, shares = (fn.avg_pool2d(x, 2, ceil_mode=True) for x in (values * weights, weights[None]))
    coarse = membrane(means / shares.clamp(min=1e-9), (4 * shares[0]).clamp(max=1))
    return fn.interpolate(coarse[None], weights.shape, mode="bilinear")[0].lerp(values, weights)


def gaussian_sums(maps: Tensor, deviation: float) -> Tensor:
    """`blurred` without its division: what lies beyond the border counts as zero."""
    return _convolved(maps, _taps(deviation, maps))
