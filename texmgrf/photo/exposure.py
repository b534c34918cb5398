"""Telling which of several photographs show one material, and giving those one exposure.

Exposure and white balance multiply each channel by a factor. So photographs are compared by their
contrast relative to their mean, at several scales and in both directions, and loosely by their hue.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from texmgrf.io.materials import bit_depth_of, known_sample
from texmgrf.ops.resampling import PLANE, pyramid
from texmgrf.photo.relief import has_steps, steps_of

_OCTAVES = 4
_LEAST_MEAN = 1e-3
_LEAST_CONTRAST = 2e-3  # of the mean: less is lost in rounding
# The differences of logarithms within which two photographs show one material.
_HUE_TOLERANCE = 0.25  # of the ratio of two channels
_CONTRAST_TOLERANCE = 0.45  # overall, which a camera's tone curve changes too
_GRAIN_TOLERANCE = 0.15  # of how the contrast is shared among the scales and directions


def materials_of(photographs: Sequence[tuple[Tensor, Tensor]]) -> list[int]:
    """For each (C, H, W) image with (H, W) usable pixels, give the first one of its material."""
    looks = [_look(image, known) for image, known in photographs]
    firsts: list[int] = []
    for index, look in enumerate(looks):
        alike = (first for first in dict.fromkeys(firsts) if _are_alike(look, looks[first]))
        firsts.append(next(alike, index))
    return firsts


def exposed_like(image: Tensor, known: Tensor, other: Tensor, other_known: Tensor) -> Tensor:
    """Scale each channel of an image to the mean of another, at the depth that the image has."""
    gains = _mean_color(other, other_known) / _mean_color(image, known)
    exposed = image * gains[:, None, None]
    bits = bit_depth_of(known_sample(image, known))
    if bits == 32:
        return exposed
    white = 2**bits - 1
    return exposed.clamp_(0, 1).mul_(white).round_().div_(white)


def _mean_color(image: Tensor, known: Tensor) -> Tensor:
    return known_sample(image, known).mean(0).clamp(min=_LEAST_MEAN)


def _look(image: Tensor, known: Tensor) -> tuple[Tensor, Tensor]:
    """The logarithms of an image's mean color, and of its relative steps at each octave."""
    color = _mean_color(image, known)
    contrasts = []
    for tones, usable in pyramid(image.mean(0, keepdim=True) / color.mean(), known, _OCTAVES):
        counts = has_steps(usable, PLANE).sum((1, 2)).clamp(min=1)
        contrasts.append(steps_of(tones, usable, PLANE).abs_().sum((1, 2)) / counts)
    return color.log(), torch.cat(contrasts).add_(_LEAST_CONTRAST).log_()


def _are_alike(first: tuple[Tensor, Tensor], second: tuple[Tensor, Tensor]) -> bool:
    color_changes = first[0] - second[0]
    contrast_changes = first[1] - second[1]
    return bool(
        color_changes.max() - color_changes.min() < _HUE_TOLERANCE
        and contrast_changes.mean().abs() < _CONTRAST_TOLERANCE
        and contrast_changes.std() < _GRAIN_TOLERANCE
    )
