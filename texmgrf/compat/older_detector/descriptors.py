"""Local descriptors of an image, through round and through thin windows, for finding defects."""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.smoothing import blurred, coverage
from texmgrf.parts.statistics.mixture import PatchMixture

STEP = 2  # cues are measured on every second pixel
# Deviations, in pixels. Through smaller windows, harmless specks look like defects.
ROUND_WINDOWS = (3.5, 5.0, 8.0)
THIN_WINDOWS = 8  # directions, about as far apart as a window is wide
_THIN_LENGTH = 9.0  # a deviation: a short scratch fills it
_THIN_WIDTH = 1.2  # a deviation: about one thread
_ENERGIES = 10  # four slopes and the curvature, at two scales
_TONES = 10  # few enough to count in the smallest window
_DRIFT = 24.0  # in pixels: three times the largest window
_DRIFT_STEP = 8  # in pixels; so smooth a drift needs no finer grid
_MOST_DRIFT = 5.0  # in deviations; more is a defect


class Descriptors(NamedTuple):
    values: Tensor  # (F, h, w)
    weights: Tensor  # (h, w): how much of each place is known
    step: int  # pixels between places


def descriptor_sizes(channels: int) -> list[int]:
    """Each F that `describe` returns for an image of so many channels."""
    return [3 + channels + _ENERGIES, _TONES] * len(ROUND_WINDOWS) + [2 + channels] * THIN_WINDOWS


def describe(
    image: Tensor, known: Tensor, mixture: PatchMixture, tones: tuple[float, float]
) -> tuple[list[Descriptors], Tensor]:
    """A (C, H, W) image's descriptors, and how far to trust each verdict, (V, H/2, W/2).

    Each round window has two sets, and two verdicts: the make of the texture, and the histogram of
    its gray `tones`. The thin windows, which follow scratches and threads, share the last verdict.
    """
    gray, floor = image.mean(0), (tones[1] - tones[0]) / 400
    surprise, weights = _surprise(image, known, mixture)
    extremes = [_highest(sign * gray[None]) for sign in (1, -1)]
    # Logarithms, so that a stain counts by its ratio, on dark threads as on bright ones.
    logs = _pooled((torch.cat([image, *extremes]).abs() + 10 * floor).log())
    planes = itertools.chain(_details(gray), _tone_shares(gray, tones))
    cues = torch.cat([surprise, logs, *map(_pooled, planes)])  # one full-size plane at a time

    found, coarse_weights = [], _pooled(weights[None])[0]
    coarse = _pooled(cues * weights) / coarse_weights.clamp(min=1e-6)
    for window in ROUND_WINDOWS:
        means = blurred(coarse, window / (2 * STEP), coarse_weights)
        # With energies logged, too smooth stands out like too rough.
        means[-_TONES - _ENERGIES : -_TONES].add_(floor).log_()
        means[-_TONES:].add_(0.01).sqrt_()
        found += [
            Descriptors(x, coarse_weights, 2 * STEP) for x in means.split(len(means) - _TONES)
        ]

    edged = fn.pad(gray[None], (0, 1, 0, 1), "replicate")
    slopes = (edged[:, 1:, :-1] - gray).abs() + (edged[:, :-1, 1:] - gray).abs()
    cues = torch.cat([surprise, logs[: len(image)], _pooled((slopes + floor).log())])
    found += [Descriptors(means, weights, STEP) for means in _along_lines(cues, weights)]

    # A window that the border cuts varies more by chance, and no longer spans a period.
    shares = [coverage(weights, window / STEP).clamp(max=1) ** 3 for window in ROUND_WINDOWS]
    return found, torch.stack([*(share for share in shares for _ in range(2)), shares[1]])


def less_drift(descriptors: Descriptors, mean: Tensor, deviation: Tensor) -> Tensor:
    """(F, h, w) standardized, less the slow drift that light and focus cause.

    Only so much is forgiven, so that a defect larger than the drift's window still shows.
    """
    values, weights, step = descriptors
    standard = (values - mean[:, None, None]) / deviation[:, None, None]
    factor = _DRIFT_STEP // step
    bounded = standard.clamp(-_MOST_DRIFT, _MOST_DRIFT)
    sums, counts = (
        fn.avg_pool2d(x, factor, ceil_mode=True, divisor_override=1)
        for x in (bounded * weights, weights[None])
    )
    drift = blurred(sums / counts.clamp(min=1e-6), _DRIFT / _DRIFT_STEP, counts[0])
    return standard - enlarged(drift, factor, weights.shape)


def enlarged(maps: Tensor, factor: int, size: torch.Size) -> Tensor:
    """(F, h, w) maps, measured at every `factor`-th place, as (F, *size)."""
    maps = fn.interpolate(maps[None], scale_factor=factor, mode="bilinear")[0]
    return maps[:, : size[0], : size[1]]


def _highest(planes: Tensor) -> Tensor:
    """Within 5x5, as `max_pool2d` gives but many times faster."""
    padded = fn.pad(planes, (2,) * 4, "replicate")
    rows = functools.reduce(torch.maximum, padded.unfold(1, 5, 1).unbind(3))
    return functools.reduce(torch.maximum, rows.unfold(2, 5, 1).unbind(3))


def _pooled(planes: Tensor) -> Tensor:
    return fn.avg_pool2d(planes, STEP, ceil_mode=True)


def _surprise(image: Tensor, known: Tensor, mixture: PatchMixture) -> tuple[Tensor, Tensor]:
    """Of the patches centered on the 2x2 cells, and weights that are 0 where they overhang."""
    before, (height, width) = mixture.side // 2 - 1, known.shape
    padding = (before, before + width % 2, before, before + height % 2)
    gaps = fn.max_pool2d(fn.pad((~known).float()[None], padding, value=1), mixture.side, STEP)
    densities = mixture.log_density(fn.pad(image, padding)[None], STEP)
    return -densities / mixture.means.shape[1], 1 - gaps[0]


def _details(gray: Tensor) -> Iterator[Tensor]:
    """Ten (1, H, W) sizes: of four slopes and the curvature, at two scales."""
    for plane in (gray, blurred(gray, 1.5)):
        near = fn.pad(plane[None], (1,) * 4, "replicate").unfold(1, 3, 1).unfold(2, 3, 1)
        for y, x in ((0, 0), (0, 1), (0, 2), (1, 0)):
            yield (near[..., y, x] - near[..., 2 - y, 2 - x]).abs_()
        around = near[..., 0, 1] + near[..., 2, 1] + near[..., 1, 0] + near[..., 1, 2]
        yield (4 * plane - around).abs_()


def _tone_shares(gray: Tensor, tones: tuple[float, float]) -> Iterator[Tensor]:
    """Ten (1, H, W) shares: each pixel split between the two nearest of evenly spaced tones."""
    places = ((gray - tones[0]) / (tones[1] - tones[0])).clamp(0, 1) * (_TONES - 1)
    for tone in range(_TONES):
        yield (places[None] - tone).abs_().neg_().add_(1).clamp_(min=0)


def _along_lines(cues: Tensor, weights: Tensor) -> Tensor:
    """(F, h, w) -> (directions, F, h, w) means under long, thin Gaussians."""
    reach = math.ceil(2 * _THIN_LENGTH / STEP)
    x = STEP * torch.arange(-reach, reach + 1).to(cues)
    y, angles = x[:, None], torch.arange(THIN_WINDOWS).to(cues) * math.pi / THIN_WINDOWS
    cos, sin = angles.cos().view(-1, 1, 1, 1), angles.sin().view(-1, 1, 1, 1)
    along, across = (x * cos + y * sin) / _THIN_LENGTH, (y * cos - x * sin) / _THIN_WIDTH
    kernels = (-(along**2 + across**2) / 2).exp()
    kernels = kernels * (kernels > 1e-6)  # subnormal products are very slow
    sums = fn.conv2d(torch.cat([cues * weights, weights[None]])[:, None], kernels, padding=reach)
    return (sums[:-1] / sums[-1].clamp(min=1e-6)).transpose(0, 1)
