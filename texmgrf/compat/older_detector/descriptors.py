"""Local descriptors of an image, through round and through thin windows, for finding defects.

A descriptor is the mean of several cues in a Gaussian window. Each round window gives two sets of
descriptors, and a verdict for each: one of the texture (a patch mixture's surprise, tones, and
energies of oriented detail), and one of the histogram of gray tones. The thin windows follow
scratches and threads. They give a set for each direction, and share the last verdict.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.ops.smoothing import blurred, coverage
from texmgrf.parts.statistics.mixture import PatchMixture

STEP = 2  # cues are measured on every second pixel
ROUND_STEP = 2 * STEP  # and the descriptors of round windows on every fourth
# Deviations, in pixels. Through smaller windows, harmless specks look like defects.
ROUND_WINDOWS = (3.5, 5.0, 8.0)
THIN_WINDOWS = 8  # directions, about as far apart as a window is wide
_THIN_LENGTH = 9.0  # a deviation: a short scratch fills it
_THIN_WIDTH = 1.2  # a deviation: about one thread

_ENERGIES = 10  # four slopes and the curvature, at two scales
_COARSE_BLUR = 1.5  # the deviation that makes the second scale
_EXTREME_SIDE = 5  # of the square in which the brightest and darkest pixels are found
_TONE_BINS = 10  # few enough to count in the smallest window
_SHARE_OFFSET = 0.01  # added to a bin's share before its square root
_FLOORS_PER_RANGE = 400  # the floor, added before logarithms, is the range of tones over this
_TONE_FLOORS = 10  # a tone gets so many floors added, and an energy one

_DRIFT_WINDOW = 24.0  # a deviation, in pixels: three times the largest window
_DRIFT_STEP = 8  # in pixels; so smooth a drift needs no finer grid
_MOST_DRIFT = 5.0  # in deviations; more is a defect


class Descriptors(NamedTuple):
    """One set of descriptors, at every place of a grid over an image."""

    values: Tensor  # (F, h, w)
    weights: Tensor  # (h, w): how much of each place is known
    step: int  # pixels between places


def descriptor_sizes(channels: int) -> list[int]:
    """Return the F of each set that `describe` gives for an image of so many channels."""
    texture = 1 + channels + 2 + _ENERGIES  # surprise, colors, the two extremes, energies
    thin = 1 + channels + 1  # surprise, colors, roughness
    return [texture, _TONE_BINS] * len(ROUND_WINDOWS) + [thin] * THIN_WINDOWS


def describe(
    image: Tensor, known: Tensor, mixture: PatchMixture, tones: tuple[float, float]
) -> tuple[list[Descriptors], Tensor]:
    """Compute every set of descriptors of an image.

    Args:
        image: The (C, H, W) image.
        known: Its (H, W) usable pixels.
        mixture: A density of clean patches.
        tones: The darkest and the brightest gray of clean texture.

    Returns:
        The sets, in the order of `descriptor_sizes`, and how far to trust each verdict at each
        place, as (verdicts, H/2, W/2).
    """
    darkest, brightest = tones
    floor = (brightest - darkest) / _FLOORS_PER_RANGE
    gray = image.mean(0)
    surprise, weights = _surprise(image, known, mixture)
    log_tones = _log_tones(image, gray, floor)

    # These are generators, so that only one full-size plane exists at a time.
    planes = itertools.chain(_energies(gray), _tone_shares(gray, tones))
    cues = torch.cat([surprise, log_tones, *map(_pooled, planes)])
    sets = _through_round_windows(cues, weights, floor)

    log_colors = log_tones[: len(image)]
    cues = torch.cat([surprise, log_colors, _log_roughness(gray, floor)])
    sets += _through_thin_windows(cues, weights)
    return sets, _trust(weights)


def less_drift(descriptors: Descriptors, moments: Tensor) -> Tensor:
    """Return (F, h, w) standardized descriptors, less the slow drift that light and focus cause.

    `moments` is the (2, F) mean and deviation of clean descriptors. Only so much drift is forgiven,
    so that a defect larger than the drift's window still shows.
    """
    values, weights, step = descriptors
    mean, deviation = moments[:, :, None, None]
    standard = (values - mean) / deviation
    bounded = standard.clamp(-_MOST_DRIFT, _MOST_DRIFT)

    factor = _DRIFT_STEP // step
    sums = fn.avg_pool2d(bounded * weights, factor, ceil_mode=True, divisor_override=1)
    counts = fn.avg_pool2d(weights[None], factor, ceil_mode=True, divisor_override=1)
    drift = blurred(sums / counts.clamp(min=1e-6), _DRIFT_WINDOW / _DRIFT_STEP, counts[0])
    return standard - enlarged(drift, factor, weights.shape)


def enlarged(maps: Tensor, factor: int, size: torch.Size) -> Tensor:
    """Interpolate (F, h, w) maps, which were measured at every `factor`-th place, to (F, *size)."""
    maps = fn.interpolate(maps[None], scale_factor=factor, mode="bilinear")[0]
    return maps[:, : size[0], : size[1]]


def _pooled(planes: Tensor) -> Tensor:
    return fn.avg_pool2d(planes, STEP, ceil_mode=True)


def _surprise(image: Tensor, known: Tensor, mixture: PatchMixture) -> tuple[Tensor, Tensor]:
    """Return the surprise, per value, of the patch centered on each 2x2 cell, as (1, h, w).

    Also return (h, w) weights, which are 0 where a patch has unknown pixels or overhangs the image.
    """
    height, width = known.shape
    margin = mixture.side // 2 - 1
    padding = (margin, margin + width % 2, margin, margin + height % 2)
    has_gap = fn.max_pool2d(fn.pad((~known).float()[None], padding, value=1), mixture.side, STEP)
    log_densities = mixture.log_density(fn.pad(image, padding)[None], STEP)
    values_per_patch = mixture.means.shape[1]
    return -log_densities / values_per_patch, 1 - has_gap[0]


def _log_tones(image: Tensor, gray: Tensor, floor: float) -> Tensor:
    """Return (C + 2, h, w) logarithms of the colors, and of the brightest and darkest gray nearby.

    With logarithms a stain counts by its ratio, on dark threads as on bright ones.
    """
    brightest = _local_maxima(gray[None])
    minus_darkest = _local_maxima(-gray[None])
    tones = torch.cat([image, brightest, minus_darkest]).abs_()
    return _pooled(tones.add_(_TONE_FLOORS * floor).log_())


def _local_maxima(planes: Tensor) -> Tensor:
    """Take the maximum around each pixel of (F, H, W), many times faster than `max_pool2d`."""
    padded = fn.pad(planes, (_EXTREME_SIDE // 2,) * 4, "replicate")
    rows = functools.reduce(torch.maximum, padded.unfold(1, _EXTREME_SIDE, 1).unbind(3))
    return functools.reduce(torch.maximum, rows.unfold(2, _EXTREME_SIDE, 1).unbind(3))


def _energies(gray: Tensor) -> Iterator[Tensor]:
    """Yield ten (1, H, W) magnitudes: of four slopes and the curvature, at two scales."""
    for plane in (gray, blurred(gray, _COARSE_BLUR)):
        near = fn.pad(plane[None], (1, 1, 1, 1), "replicate").unfold(1, 3, 1).unfold(2, 3, 1)
        for y, x in ((0, 0), (0, 1), (0, 2), (1, 0)):  # each neighbor, less the opposite one
            yield (near[..., y, x] - near[..., 2 - y, 2 - x]).abs_()
        around = near[..., 0, 1] + near[..., 2, 1] + near[..., 1, 0] + near[..., 1, 2]
        yield (4 * plane - around).abs_()


def _tone_shares(gray: Tensor, tones: tuple[float, float]) -> Iterator[Tensor]:
    """Yield the (1, H, W) shares of evenly spaced bins. A pixel is split among its nearest two."""
    darkest, brightest = tones
    positions = ((gray - darkest) / (brightest - darkest)).clamp(0, 1) * (_TONE_BINS - 1)
    for center in range(_TONE_BINS):
        # This is max(1 - |position - center|, 0), in place.
        yield (positions[None] - center).abs_().neg_().add_(1).clamp_(min=0)


def _log_roughness(gray: Tensor, floor: float) -> Tensor:
    """Return the (1, h, w) logarithm of the steps to the next pixels, below and to the right."""
    padded = fn.pad(gray[None], (0, 1, 0, 1), "replicate")
    below = padded[:, 1:, :-1]
    right = padded[:, :-1, 1:]
    roughness = (below - gray).abs() + (right - gray).abs()
    return _pooled((roughness + floor).log())


def _through_round_windows(cues: Tensor, weights: Tensor, floor: float) -> list[Descriptors]:
    """Average (F, h, w) cues, which end with the energies and the tone shares, in each window."""
    coarse_weights = _pooled(weights[None])[0]
    coarse_cues = _pooled(cues * weights) / coarse_weights.clamp(min=1e-6)
    sets = []
    for window in ROUND_WINDOWS:
        means = blurred(coarse_cues, window / ROUND_STEP, coarse_weights)
        texture = means[:-_TONE_BINS]
        histogram = means[-_TONE_BINS:]
        # With energies logged, too smooth stands out like too rough.
        texture[-_ENERGIES:].add_(floor).log_()
        histogram.add_(_SHARE_OFFSET).sqrt_()
        sets.append(Descriptors(texture, coarse_weights, ROUND_STEP))
        sets.append(Descriptors(histogram, coarse_weights, ROUND_STEP))
    return sets


def _through_thin_windows(cues: Tensor, weights: Tensor) -> list[Descriptors]:
    """Average (F, h, w) cues along each direction."""
    kernels = _thin_kernels(like=cues)
    reach = kernels.shape[-1] // 2
    sums = fn.conv2d(torch.cat([cues * weights, weights[None]])[:, None], kernels, padding=reach)
    means = sums[:-1] / sums[-1].clamp(min=1e-6)
    return [Descriptors(one_direction, weights, STEP) for one_direction in means.unbind(1)]


def _thin_kernels(like: Tensor) -> Tensor:
    """Return (THIN_WINDOWS, 1, side, side) long, thin Gaussians, on the device of `like`."""
    reach = math.ceil(2 * _THIN_LENGTH / STEP)
    x = STEP * torch.arange(-reach, reach + 1).to(like)
    y = x[:, None]
    angles = torch.arange(THIN_WINDOWS).to(like) * math.pi / THIN_WINDOWS
    cos = angles.cos().view(-1, 1, 1, 1)
    sin = angles.sin().view(-1, 1, 1, 1)
    along = (x * cos + y * sin) / _THIN_LENGTH
    across = (y * cos - x * sin) / _THIN_WIDTH
    kernels = (-(along**2 + across**2) / 2).exp()
    return kernels.where(kernels > 1e-6, 0)  # subnormal products are very slow


def _trust(weights: Tensor) -> Tensor:
    """Return a weight for each verdict and place, which falls where little of a window is known.

    A window that the border cuts varies more by chance, and no longer spans a period.
    """
    small, middle, large = (
        coverage(weights, window / STEP).clamp(max=1) ** 3 for window in ROUND_WINDOWS
    )
    # A round window has two verdicts. The thin windows are trusted like the middle round one.
    return torch.stack([small, small, middle, middle, large, large, middle])
