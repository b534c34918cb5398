"""Textons: learned filters whose best match labels each patch, and the histogram of labels."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.clustering import cheapest, k_means, nearest
from texmgrf.images.patches import covariance_of, eigenpairs, sample_patches
from texmgrf.images.resampling import wrapped
from texmgrf.parts.base import Example, Part
from texmgrf.support.errors import real_number, several, shaped, whole_number
from texmgrf.support.randomness import Random
from texmgrf.support.settings import Between
from texmgrf.support.storable import Stored

_SIDE = 10  # spans an outline and what lies on both sides
_STRIDE = 2  # each pixel still averages 25 textons
_COMPONENTS = 48  # patches are compared on their strongest half
_PATCHES = 30_000  # some 30 for each texton
_LEAST_PATCHES_EACH = 12  # fewer, and a texton would be nearly a copy
_MOST_STEPS = 1000
_NOISE = 0.3  # of the deviation, at first: it lets labels change
_BIAS_RATE = 0.3  # of the mean error, so that the steering does not overshoot


def _window(side: int, channels: int, like: Tensor) -> Tensor:
    bump = torch.hann_window(side + 2, periodic=False)[1:-1].sqrt()
    return (bump[:, None] * bump).expand(channels, -1, -1).flatten().to(like)


class Textons(Stored):
    """K (C, side, side) mean patches, their (K,) frequencies, and the (D, d) axes to compare on.

    `moments` is the (2, C) mean and deviation of the pixels, and `error` the mean squared
    distance of a patch to its texton.
    """

    def __init__(
        self, patches: Tensor, frequencies: Tensor, axes: Tensor, moments: Tensor, error: float
    ) -> None:
        super().__init__()
        count, channels, side, _ = shaped("patches", patches, None, None, None, None).shape
        whole_number("A texton's side", side, 4, 32)
        self.patches = shaped("patches", patches, count, channels, side, side).float()
        self.frequencies = shaped("frequencies", frequencies, count).float()
        self.axes = shaped("axes", axes, channels * side**2, None).float()
        self.moments = shaped("moments", moments, 2, channels).float()
        self.error = real_number("error", error, 0)

    @classmethod
    def fit(cls, pieces: Tensor, known: Tensor, most: int, random: Random) -> "Textons | None":
        """k-means on (N, C, h, w) pieces. A texton averages many patches, so none is a copy."""
        patches = sample_patches(pieces, known, _SIDE, _PATCHES, random)
        count = min(most, len(patches) // _LEAST_PATCHES_EACH)
        if count < 16:
            return None
        window = _window(_SIDE, pieces.shape[1], patches)
        axes = window[:, None] * eigenpairs(covariance_of(patches * window))[1][:, -_COMPONENTS:]
        points = patches @ axes
        centers = k_means(points, random.subset(points, count), rounds=2)
        owners = nearest(points, centers)
        sizes = owners.bincount(minlength=count)
        sums = patches.new_zeros(count, patches.shape[1]).index_add_(0, owners, patches)
        means = (sums[sizes > 0] / sizes[sizes > 0, None]).view(-1, pieces.shape[1], _SIDE, _SIDE)
        moments = torch.stack(torch.std_mean(pieces.movedim(1, -1)[known], 0)[::-1])
        error = float((points - centers[owners]).square().sum(1).mean())
        return cls(means, sizes[sizes > 0] / len(points), axes, moments, error)

    @property
    def residual_variance(self) -> float:
        """Of a pixel about its texton, summed over the channels."""
        return self.error / float(_window(self.patches.shape[2], 1, self.patches).square().sum())

    def arrange(self, image: Tensor, steps: int, random: Random) -> Tensor:
        """Remake a periodic (1, C, H, W) image from overlapping textons, in their right shares.

        As in CSA, a potential on each label steers the histogram, while added noise dies away.
        """
        mean, deviation = self.moments[..., None, None]
        flat = self.patches.flatten(1)
        middle = self.frequencies @ flat @ self.axes
        centers = flat @ self.axes - middle
        lengths, floor = centers.square().sum(1), 0.3 / len(centers)
        for step in range(steps):
            shift = random.integers(_STRIDE, 2).tolist()
            noise = _NOISE * (1 - step / steps) * deviation * random.normal(*image.shape)
            points = self._points((image + noise).roll(shift, (2, 3))) - middle
            for _ in range(2):
                labels = cheapest(points, centers, lengths)
                found = labels.bincount(minlength=len(centers)) / len(labels)
                excess = _BIAS_RATE * self.error * (found - self.frequencies)
                lengths += excess / (found + self.frequencies + floor)
            image = self._blended(labels, image.shape[2:]).roll([-s for s in shift], (2, 3))
            # Averaging loses contrast.
            spread, level = torch.std_mean(image, (2, 3), correction=0, keepdim=True)
            image = (image - level) * (deviation / spread.clamp(min=1e-9)).clamp(max=3) + mean
        return image

    def _points(self, image: Tensor) -> Tensor:
        side = self.patches.shape[2]
        extended = wrapped(image, (0, side - 1, 0, side - 1))
        kernels = self.axes.T.reshape(-1, *self.patches.shape[1:])
        return fn.conv2d(extended, kernels, stride=_STRIDE)[0].flatten(1).T

    def _blended(self, labels: Tensor, size: torch.Size) -> Tensor:
        """The weighted mean of the labeled patches around a torus."""
        _, channels, side, _ = self.patches.shape
        weights = _window(side, 1, self.patches).square().view(1, 1, side, side)
        tiles = torch.cat(
            [self.patches * weights, weights.expand(len(self.patches), -1, -1, -1)], 1
        )
        grid = labels.view(-(-size[0] // _STRIDE), -1)
        sums = tiles.new_zeros(size[0] + side - 1, size[1] + side - 1, channels + 1)
        for dy, dx in itertools.product(range(side), repeat=2):
            covered = sums[dy : dy + size[0] : _STRIDE, dx : dx + size[1] : _STRIDE]
            covered += fn.embedding(grid, tiles[:, :, dy, dx].contiguous())
        for axis, length in enumerate(size):
            places = torch.arange(sums.shape[axis], device=sums.device) % length
            sums = torch.zeros_like(sums.narrow(axis, 0, length)).index_add_(axis, places, sums)
        return (sums[..., :-1] / sums[..., -1:]).permute(2, 0, 1)[None]


class TextonOctaves(Part):
    """Textons for each octave from the finest up, and the `steps` of arranging them."""

    name = "textons"

    @dataclass(frozen=True)
    class Settings:
        most: Annotated[int, Between(0, 2**14)] = 1024  # of an octave
        steps: Annotated[int, Between(0, _MOST_STEPS)] = 12

    def __init__(self, octaves: Sequence[Textons], steps: int) -> None:
        super().__init__()
        self.octaves = several("textons", octaves, Textons)
        self.steps = whole_number("texton_steps", steps, 0, _MOST_STEPS)

    @classmethod
    def fit(cls, example: Example, settings: Settings) -> Self | None:
        if example.has_regular_layout:  # textons would erode its thin outlines
            reason = "has no effect, as this texture's lattice needs no textons"
            example.given_keys.announce("parts.textons.most parts.textons.steps", reason)
            return None
        octaves = []
        for pieces, known in example.pieces:
            if not settings.most:
                break
            textons = Textons.fit(pieces, known, settings.most, example.random)
            if textons is None:
                break
            octaves.append(textons)
        return cls(octaves, settings.steps) if octaves else None

    def channel_counts(self) -> list[int]:
        return [textons.patches.shape[1] for textons in self.octaves]
