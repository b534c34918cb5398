"""An image as the features on which patches are compared, at every octave."""

from typing import NamedTuple

import torch
from torch import Tensor

from texmgrf.images.resampling import pyramid

SIDE = 8  # of a patch: a row of it fills whole SIMD vectors
CHANNELS = 4  # brightness, two hues, and the amount of fine detail
_DETAIL = 2.0  # its weight against brightness; without it, coarse octaves go flat (Newson et al.)
_OPPONENTS = ((0.577, 0.577, 0.577), (0.707, 0.0, -0.707), (0.408, -0.816, 0.408))


class Octave(NamedTuple):
    values: Tensor  # (h, w, 4)
    known: Tensor  # (h, w)


def _features(image: Tensor, known: Tensor) -> Tensor:
    """(C, H, W) -> (4, H, W), zero where unknown."""
    features = image.new_zeros(CHANNELS, *known.shape)
    opponents = image.new_tensor(_OPPONENTS if len(image) == 3 else [[1.0]])
    features[: len(image)] = torch.einsum("kc,chw->khw", opponents, image.where(known, 0))
    light, counts = features[0], torch.zeros_like(features[0])
    for axis in (0, 1):
        length = known.shape[axis] - 1
        both = known.narrow(axis, 0, length) & known.narrow(axis, 1, length)
        steps = light.diff(dim=axis).abs_().mul_(both)
        for start in (0, 1):
            features[3].narrow(axis, start, length).add_(steps)
            counts.narrow(axis, start, length).add_(both)
    features[3] *= _DETAIL / counts.clamp_(min=1)
    return features


def feature_octaves(image: Tensor, known: Tensor, count: int, scale: float) -> list[Octave]:
    """Of a (C, H, W) image and its (H, W) usable pixels, finest first, in units of `scale`."""
    octaves = pyramid(_features(image, known).div_(scale), known, count)
    return [Octave(values.permute(1, 2, 0).contiguous(), usable) for values, usable in octaves]
