"""The features on which patches are compared, at every octave of an image.

A pixel has four: its brightness, two hues, and the amount of fine detail around it. Octave 0 is the
finest, and each further one has half the side. Under a guide, a pixel has four more, which say in
which region it lies.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from texmgrf.ops.resampling import pyramid
from texmgrf.ops.smoothing import blurred

SIDE = 8  # of a patch: a row of it fills whole SIMD vectors
CHANNELS = 4
BRIGHTNESS = 0  # the index of that channel
DETAIL = 3  # likewise
_DETAIL_WEIGHT = 2.0  # against brightness; without detail, coarse octaves go flat (Newson et al.)
_OPPONENT_AXES = (
    (0.577, 0.577, 0.577),  # brightness
    (0.707, 0.0, -0.707),  # red against blue
    (0.408, -0.816, 0.408),  # magenta against green
)

ANY_REGION = -1
REGION_LENGTH = 2.0  # of a region's vector: being in the wrong one outweighs any color
_REGION_BLUR = 1.5  # in pixels: the room that a border has to take the source's own shape
# The corners of the 24-cell, which lie evenly on a sphere, the farthest apart first. The last
# vector is that of `ANY_REGION`, and is equally far from all.
_REGION_VECTORS = (
    *(tuple(sign * (i == axis) for i in range(4)) for sign in (1.0, -1.0) for axis in range(4)),
    *itertools.product((0.5, -0.5), repeat=4),
    (0.0, 0.0, 0.0, 0.0),
)


class Octave(NamedTuple):
    """An image at one octave.

    Attributes:
        values: Its (h, w, 4) features.
        known: Its (h, w) usable pixels.
        regions: The (h, w, 4) vectors of its pixels' regions, if there is a guide.
    """

    values: Tensor
    known: Tensor
    regions: Tensor | None = None


def feature_octaves(image: Tensor, known: Tensor, count: int, unit: float) -> list[Octave]:
    """Return `count` octaves of a (C, H, W) image with (H, W) usable pixels, finest first.

    The features are divided by `unit`.
    """
    octaves = pyramid(_features(image, known).div_(unit), known, count)
    return [Octave(values.permute(1, 2, 0).contiguous(), usable) for values, usable in octaves]


def with_regions(octaves: Sequence[Octave], regions: Tensor) -> list[Octave]:
    """Give the octaves of an image the vectors of its pixels' (H, W) regions."""
    vectors = REGION_LENGTH * torch.tensor(_REGION_VECTORS)[regions].permute(2, 0, 1)
    everywhere = torch.ones_like(regions, dtype=torch.bool)
    layers = pyramid(blurred(vectors, _REGION_BLUR), everywhere, len(octaves))
    return [
        octave._replace(regions=planes.permute(1, 2, 0).contiguous())
        for octave, (planes, _) in zip(octaves, layers, strict=True)
    ]


def blank_octave(size: tuple[int, int]) -> Octave:
    """Return an octave in which nothing is known. Its values take no memory."""
    values = torch.zeros(()).expand(*size, CHANNELS)
    return Octave(values, known=torch.zeros(size, dtype=torch.bool))


def _features(image: Tensor, known: Tensor) -> Tensor:
    """Return the (4, H, W) features of a (C, H, W) image, which are zero where it is unknown."""
    features = image.new_zeros(CHANNELS, *known.shape)
    color_axes = image.new_tensor(_OPPONENT_AXES if len(image) == 3 else [[1.0]])
    features[: len(image)] = torch.einsum("kc,chw->khw", color_axes, image.where(known, 0))

    # The detail is the mean absolute step in brightness from a pixel to its known neighbors.
    brightness = features[BRIGHTNESS]
    detail = features[DETAIL]
    neighbor_counts = torch.zeros_like(brightness)
    for axis in (0, 1):
        pairs = known.shape[axis] - 1
        both_known = known.narrow(axis, 0, pairs) & known.narrow(axis, 1, pairs)
        steps = brightness.diff(dim=axis).abs_().mul_(both_known)
        for start in (0, 1):  # a step counts for the pixels at both of its ends
            detail.narrow(axis, start, pairs).add_(steps)
            neighbor_counts.narrow(axis, start, pairs).add_(both_known)
    detail *= _DETAIL_WEIGHT / neighbor_counts.clamp_(min=1)
    return features
