"""Textons: the typical patches of a texture, and how often each occurs.

Every patch of an image is labeled with its nearest texton. Rebuilding the image from those
textons, while the histogram of the labels is steered to the source's, shapes its large elements.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.ops.clustering import cheapest, cluster_means, k_means, nearest
from texmgrf.ops.patches import covariance_of, eigenpairs, sample_patches
from texmgrf.ops.resampling import wrapped
from texmgrf.parts.base import Example, Part
from texmgrf.support.errors import list_of, real_number, tensor_of_shape, whole_number
from texmgrf.support.indexing import tallied
from texmgrf.support.randomness import Random
from texmgrf.support.settings import Between
from texmgrf.support.storable import Stored

# Learning
_SIDE = 10  # spans an outline and what lies on both sides of it
_PRINCIPAL_AXES = 48  # patches are compared on their strongest half
_MOST_PATCHES = 30_000  # some 30 for each texton
_LEAST_PATCHES_EACH = 12  # with fewer, a texton would be nearly a copy
_LEAST_TEXTONS = 16

# Arranging
_MOST_STEPS = 1000
_STRIDE = 2  # each pixel still averages 25 textons
_FIRST_NOISE = 0.3  # as a share of the pixels' deviation; it lets labels change
_STEERINGS_A_STEP = 2
_STEERING_RATE = 0.3  # of the mean error, so that the steering does not overshoot
_FREQUENCY_FLOOR = 0.3  # as a share of an even histogram's frequency
_MOST_CONTRAST_GAIN = 3


class Textons(Stored):
    """The textons of one octave.

    Attributes:
        patches: The (K, C, side, side) textons, each the mean of a cluster of patches.
        frequencies: The (K,) shares of the source's patches that they stand for.
        axes: The (C * side * side, d) axes on which flattened patches are compared.
        moments: (2, C): the mean and the deviation of the source's pixels.
        error: The mean squared distance from a patch to its texton, on those axes.
    """

    def __init__(
        self, patches: Tensor, frequencies: Tensor, axes: Tensor, moments: Tensor, error: float
    ) -> None:
        super().__init__()
        count, channels, side, _ = tensor_of_shape("patches", patches, None, None, None, None).shape
        whole_number("A texton's side", side, 4, 32)
        self.patches = tensor_of_shape("patches", patches, count, channels, side, side).float()
        self.frequencies = tensor_of_shape("frequencies", frequencies, count).float()
        self.axes = tensor_of_shape("axes", axes, channels * side**2, None).float()
        self.moments = tensor_of_shape("moments", moments, 2, channels).float()
        self.error = real_number("error", error, 0)

    @classmethod
    def fit(cls, pieces: Tensor, known: Tensor, most: int, random: Random) -> "Textons | None":
        """Learn up to `most` textons by k-means, or return None if there are too few patches.

        `pieces` are (N, C, h, w), and `known` is their (N, h, w) usable pixels. A texton averages
        many patches, so none is a copy of the source.
        """
        patches = sample_patches(pieces, known, _SIDE, _MOST_PATCHES, random)
        count = min(most, len(patches) // _LEAST_PATCHES_EACH)
        if count < _LEAST_TEXTONS:
            return None

        channels = pieces.shape[1]
        window = _window(_SIDE, channels, like=patches)
        _, principal_axes = eigenpairs(covariance_of(patches * window))
        axes = window[:, None] * principal_axes[:, -_PRINCIPAL_AXES:]
        points = patches @ axes
        centers = k_means(points, random.subset(points, count), rounds=2)
        owners = nearest(points, centers)

        means, sizes = cluster_means(patches, owners, count)
        textons = means.view(-1, channels, _SIDE, _SIDE)
        deviation, mean = torch.std_mean(pieces.movedim(1, -1)[known], 0)
        error = float((points - centers[owners]).square().sum(1).mean())
        return cls(textons, sizes / len(points), axes, torch.stack([mean, deviation]), error)

    @property
    def residual_variance(self) -> float:
        """The variance of a pixel about its texton, summed over the channels."""
        window = _window(self.patches.shape[2], 1, like=self.patches)
        return self.error / float(window.square().sum())

    def arrange(self, image: Tensor, steps: int, random: Random) -> Tensor:
        """Rebuild a periodic (1, C, H, W) image from overlapping textons, in their right shares.

        As in controllable simulated annealing, a potential on each label steers the histogram,
        while added noise dies away.
        """
        _, deviation = self.moments[..., None, None]
        flat = self.patches.flatten(1)
        middle = self.frequencies @ flat @ self.axes
        centers = flat @ self.axes - middle
        potentials = centers.square().sum(1)  # with these, each patch takes its nearest texton
        for step in range(steps):
            # The grid of patches lies differently at each step.
            dy = random.index(_STRIDE)
            dx = random.index(_STRIDE)
            noise = _FIRST_NOISE * (1 - step / steps) * deviation * random.normal(*image.shape)
            points = self._projected_patches((image + noise).roll((dy, dx), (2, 3))) - middle
            for _ in range(_STEERINGS_A_STEP):
                labels = cheapest(points, centers, potentials)
                potentials += self._steering(labels)
            image = self._blended(labels, image.shape[2:]).roll((-dy, -dx), (2, 3))
            image = self._with_source_contrast(image)
        return image

    def _projected_patches(self, image: Tensor) -> Tensor:
        """Project a periodic image's patches, `_STRIDE` apart, on the axes: (N, d)."""
        reach = self.patches.shape[2] - 1
        extended = wrapped(image, (0, reach, 0, reach))
        kernels = self.axes.T.reshape(-1, *self.patches.shape[1:])
        return fn.conv2d(extended, kernels, stride=_STRIDE)[0].flatten(1).T

    def _steering(self, labels: Tensor) -> Tensor:
        """Return the (K,) changes of the potentials, which are positive for overused textons."""
        count = len(self.patches)
        found = tallied(labels, count) / len(labels)
        excess = _STEERING_RATE * self.error * (found - self.frequencies)
        return excess / (found + self.frequencies + _FREQUENCY_FLOOR / count)

    def _blended(self, labels: Tensor, size: torch.Size) -> Tensor:
        """Lay the (N,) labels' textons around a torus, and return their (1, C, H, W) mean."""
        count, channels, side, _ = self.patches.shape
        height, width = size
        weights = _window(side, 1, like=self.patches).square().view(1, 1, side, side)
        # The weights are summed along with the colors, as one more channel.
        tiles = torch.cat([self.patches * weights, weights.expand(count, -1, -1, -1)], 1)
        grid = labels.view(math.ceil(height / _STRIDE), -1)
        sums = tiles.new_zeros(height + side - 1, width + side - 1, channels + 1)
        for dy, dx in itertools.product(range(side), repeat=2):
            covered = sums[dy : dy + height : _STRIDE, dx : dx + width : _STRIDE]
            covered += fn.embedding(grid, tiles[:, :, dy, dx].contiguous())

        # What overhangs the bottom and the right belongs to the top and the left.
        for axis, length in enumerate(size):
            places = torch.arange(sums.shape[axis], device=sums.device) % length
            sums = torch.zeros_like(sums.narrow(axis, 0, length)).index_add_(axis, places, sums)
        return (sums[..., :-1] / sums[..., -1:]).permute(2, 0, 1)[None]

    def _with_source_contrast(self, image: Tensor) -> Tensor:
        """Restore each channel's mean, and the contrast that averaging has lost."""
        source_mean, source_deviation = self.moments[..., None, None]
        deviation, mean = torch.std_mean(image, (2, 3), correction=0, keepdim=True)
        gain = (source_deviation / deviation.clamp(min=1e-9)).clamp(max=_MOST_CONTRAST_GAIN)
        return (image - mean) * gain + source_mean


def _window(side: int, channels: int, like: Tensor) -> Tensor:
    """Return weights for a flattened (channels, side, side) patch that fade toward its edges."""
    bump = torch.hann_window(side + 2, periodic=False, device=like.device)[1:-1].sqrt()
    return (bump[:, None] * bump).expand(channels, -1, -1).flatten().to(like)


class TextonOctaves(Part):
    """The textons that synthesis arranges.

    Attributes:
        octaves: The textons of each octave that has enough patches, from the finest.
        steps: The steps of arranging them.
    """

    name = "textons"

    @dataclass(frozen=True)
    class Settings:
        """What a recipe may set.

        Attributes:
            most: The most textons of an octave. With 0, the model has no such part.
            steps: The steps of arranging them.
        """

        most: Annotated[int, Between(0, 2**14)] = 1024
        steps: Annotated[int, Between(0, _MOST_STEPS)] = 12

    def __init__(self, octaves: Sequence[Textons], steps: int) -> None:
        super().__init__()
        self.octaves = list_of("textons", octaves, Textons)
        self.steps = whole_number("texton_steps", steps, 0, _MOST_STEPS)

    @classmethod
    def fit(cls, example: Example, settings: Settings) -> Self | None:
        if example.lattice_octaves:  # textons would erode a lattice's thin outlines
            return None
        # The pieces are cut even if they go unused, as the random draws after it depend on that.
        pieces_by_octave = example.pieces
        if not settings.most:
            return None
        octaves = []
        for pieces, known in pieces_by_octave:
            textons = Textons.fit(pieces, known, settings.most, example.random)
            if textons is None:
                break
            octaves.append(textons)
        return cls(octaves, settings.steps) if octaves else None

    def channel_counts(self) -> list[int]:
        return [textons.patches.shape[1] for textons in self.octaves]
