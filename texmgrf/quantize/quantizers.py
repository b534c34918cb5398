"""Turning intensities or colors into a few levels, and back.

A `Quantization` is a setting: it says how to choose the levels of an image. A `Quantizer` is the
result, which a model keeps: it encodes images as levels, and decodes levels as images. The
nearest-center search and k-means at the end serve both, and all other clustering in the package.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import torch
from torch import Tensor, nn

from texmgrf.ops.clustering import k_means, nearest, subsampled
from texmgrf.support import limits
from texmgrf.support.errors import pair, real_number, tensor_of_shape, whole_number
from texmgrf.support.modes import widened, without_autocast
from texmgrf.support.randomness import Random
from texmgrf.support.settings import Between, Checked
from texmgrf.support.storable import Stored

_LINE_COSINE = 0.999  # centers form a line if every step between them is this parallel to it
_LLOYD_START_TRIM = 0.01  # of the uniform levels that Lloyd's algorithm starts from
_LLOYD_ROUNDS = 20
_LEAST_TILE_SIDE = 8  # pixels, for CLAHE
_CENTER_NUDGE = 1e-4  # of the range of values, for each level: it keeps CLAHE's centers distinct


class Quantizer(Stored):
    """Maps images to the levels of a field, and levels back to images.

    Each level stands for one color, its center, and a pixel takes the level of the nearest one.
    The centers lie in order along one line in color space, or else form a palette. A model's
    quantizer is `model.quantizer`.

    Args:
        centers: The (Q, C) colors of the levels.

    Attributes:
        centers: The (Q, C) colors of the levels.
        levels: Their number, Q.
        spacing: The pixels from one site of the field to the next, which is 1 but for textons.
        is_line: Whether the centers lie in order along one line.

    Example:
        >>> import torch
        >>> from texmgrf.quantize.quantizers import Quantizer
        >>> quantizer = Quantizer(torch.tensor([[0.0], [0.5], [1.0]]))
        >>> state = quantizer.encode(torch.tensor([[[0.1, 0.6, 0.9]]]))
        >>> state.tolist()
        [[0, 1, 2]]
        >>> quantizer.decode(state).tolist()
        [[[0.0, 0.5, 1.0]]]
    """

    spacing = 1

    def __init__(self, centers: Tensor) -> None:
        super().__init__()
        self.centers = tensor_of_shape("centers", centers, None, None).float()
        self.levels = whole_number("The number of centers", len(centers), 2, limits.LEVELS)
        steps = self.centers.diff(dim=0)
        along_axis = (steps * self.axis).sum(1)
        self.is_line = bool((along_axis > _LINE_COSINE * steps.norm(dim=1)).all())

    @property
    def axis(self) -> Tensor:
        """The (C,) unit vector from the first center toward the last."""
        return nn.functional.normalize(self.centers[-1] - self.centers[0], dim=0)

    @property
    def values(self) -> Tensor:
        """The (Q,) positions of the centers along the axis."""
        return (self.centers * self.axis).sum(1)

    def project(self, images: Tensor) -> Tensor:
        """Return the (..., H, W) positions along the axis of (..., C, H, W) images."""
        images = widened(images)
        return (images * self.axis.to(images)[:, None, None]).sum(-3)

    def encode(self, images: Tensor) -> Tensor:
        """Turn images into levels, in the same way as the image that the field was learned on.

        If that image was equalized by `Clahe`, so are these.

        Args:
            images: (..., C, H, W) floats, with the channels of the centers.

        Returns:
            (..., H // spacing, W // spacing) int64 levels, from 0 to Q - 1.
        """
        return self.nearest(images)

    def decode(self, state: Tensor) -> Tensor:
        """Turn levels into images, in which each pixel has the color of its level's center.

        Args:
            state: (..., H, W) integer levels, from 0 to Q - 1.

        Returns:
            (..., C, H, W) floats, on the device of `state`.
        """
        return self.centers.to(state.device)[state.long()].movedim(-1, -3)

    def nearest(self, images: Tensor) -> Tensor:
        """Return the (..., H, W) levels whose centers are nearest to (..., C, H, W) images.

        Unlike `encode`, this never equalizes, so it always undoes `decode`.
        """
        images = widened(images)
        if self.is_line:
            return _nearest_on_line(self.project(images), self.values.to(images))
        colors = images.movedim(-3, -1)
        with without_autocast(images.device):
            levels = nearest(colors.flatten(0, -2), self.centers.to(images))
        return levels.view(colors.shape[:-1])

    def soft_encode(self, images: Tensor) -> Tensor:
        """Return the (..., H, W) fractional levels of (..., C, H, W) images, with gradients.

        They are linear in the image between two centers, and continue past the first and last.
        """
        positions = self.project(images)
        values = self.values.to(positions)
        level_below = (positions.detach()[..., None] >= values[1:-1]).sum(-1)
        return level_below + (positions - values[level_below]) / values.diff()[level_below]

    def expected(self, chances: Tensor) -> Tensor:
        """Return the (..., C, H, W) mean colors of (..., H, W, Q) distributions over the levels."""
        chances = widened(chances)
        with without_autocast(chances.device):
            return (chances @ self.centers.to(chances)).movedim(-1, -3)

    def misfit(self, images: Tensor) -> Tensor:
        """Return the (..., H, W, Q) squared distances of (..., C, H, W) images to the centers.

        They lack a constant for each pixel, which is the same for all of its levels.
        """
        images = widened(images)
        centers = self.centers.to(images)
        middle = centers.mean(0)
        colors = images.movedim(-3, -1) - middle
        centers = centers - middle
        with without_autocast(images.device):
            return centers.square().sum(1) - 2 * colors @ centers.T


class EqualizingQuantizer(Quantizer):
    """The quantizer that `Clahe` makes, whose `encode` equalizes each image first.

    Args:
        centers: The (Q, C) colors of the levels.
        span: The lowest and highest position along the axis. Values beyond them are clipped.
        tile: The (height, width) in pixels of the tiles whose histograms are equalized.
        clip_limit: As for `Clahe`.
    """

    def __init__(
        self, centers: Tensor, span: Sequence[float], tile: Sequence[int], clip_limit: float
    ) -> None:
        super().__init__(centers)
        low = real_number("span", span[0])
        high = real_number("span", span[1], low + 1e-9)
        self.span = (low, high)
        self.tile = pair("tile", tile, "(height, width)", 1, limits.IMAGE_PIXELS)
        self.clip_limit = real_number("clip_limit", clip_limit, 0, 1)

    def encode(self, images: Tensor) -> Tensor:
        """Equalize each of the (..., C, H, W) images, and return their (..., H, W) levels."""
        positions = self.project(images)
        planes = positions.reshape(-1, *positions.shape[-2:])
        equalizer = _Equalizer(self.span, self.tile, self.clip_limit)
        states = [equalizer.encode(plane, self.levels) for plane in planes]
        return torch.stack(states).view(positions.shape)


class _Equalizer(NamedTuple):
    """CLAHE with the settings that `EqualizingQuantizer` describes."""

    span: Sequence[float]
    tile: Sequence[int]
    clip_limit: float

    def encode(self, plane: Tensor, levels: int) -> Tensor:
        """Equalize an (H, W) channel, and cut its range into `levels` equal parts."""
        from skimage.exposure import equalize_adapthist

        low, high = self.span
        scaled = ((plane.detach() - low) / (high - low)).clamp(0, 1).cpu().numpy()
        tile = list(map(min, self.tile, plane.shape))
        equalized = torch.from_numpy(equalize_adapthist(scaled, tile, self.clip_limit))
        return (equalized * levels).long().clamp(max=levels - 1).to(plane.device)


@dataclass(frozen=True)
class Quantization(ABC, Checked):
    """A way to choose the levels of one channel: the gray values, or a principal component.

    It is a recipe's `quantizer`. For one of your own, subclass it and define `centers`. A palette
    of colors is always found by k-means, and takes only `levels` from here.

    Attributes:
        levels: The number of levels, Q, from 2 to 256.

    Example:
        >>> import torch
        >>> from texmgrf.learning import Quantization
        >>> class Quantiles(Quantization):
        ...     def centers(self, values):
        ...         return values.quantile(torch.linspace(0, 1, self.levels)).unique()
        >>> Quantiles(levels=3).centers(torch.tensor([0.0, 0.25, 1.0])).tolist()
        [0.0, 0.25, 1.0]
    """

    _group = "quantizer"
    levels: Annotated[int, Between(2, limits.LEVELS)] = 8

    @abstractmethod
    def centers(self, values: Tensor) -> Tensor:
        """Choose the value that each level stands for.

        Args:
            values: An (N,) sample of the channel's usable pixels. They are not all equal.

        Returns:
            (Q,) increasing centers. There may be fewer than `levels`, but at least two.
        """

    def quantizer(self, centers: Tensor, plane: Tensor, known: Tensor) -> Quantizer:
        """Make the quantizer for the levels that this scheme chose on a channel.

        Args:
            centers: The (Q, C) colors of those levels.
            plane: The (H, W) channel.
            known: The (H, W) mask of its usable pixels.

        Returns:
            A quantizer that encodes other images as this scheme encoded the channel.
        """
        return Quantizer(centers)

    def __call__(self, plane: Tensor, known: Tensor) -> tuple[Tensor, Tensor]:
        """Choose the levels of a channel, and encode it with them.

        Args:
            plane: The (H, W) channel.
            known: The (H, W) mask of its usable pixels.

        Returns:
            The (Q,) centers, and the channel's (H, W) levels.
        """
        centers = self.centers(subsampled(plane[known]))
        return centers, _nearest_on_line(plane, centers)


@dataclass(frozen=True)
class Uniform(Quantization):
    """Levels that are evenly spaced from the darkest value to the brightest.

    Attributes:
        levels: The number of levels, from 2 to 256.
        trim: The share of the pixels to ignore at each end of the range, from 0 to 0.25. It has
            no effect if only one value would remain.

    Example:
        >>> import torch
        >>> from texmgrf.learning import Uniform
        >>> Uniform(levels=3).centers(torch.tensor([0.0, 0.25, 1.0])).tolist()
        [0.0, 0.5, 1.0]
    """

    trim: Annotated[float, Between(0, 0.25)] = 0.0

    def centers(self, values: Tensor) -> Tensor:
        low, high = values.quantile(values.new_tensor([self.trim, 1 - self.trim]))
        if low == high:
            low, high = values.aminmax()
        return low + (high - low) * torch.linspace(0, 1, self.levels, device=values.device)


@dataclass(frozen=True)
class LloydMax(Quantization):
    """Levels that minimize the squared error, found by Lloyd's algorithm.

    Attributes:
        levels: The number of levels, from 2 to 256. An image with fewer distinct values gets one
            level for each.

    Example:
        >>> import torch
        >>> from texmgrf.learning import LloydMax
        >>> LloydMax(levels=2).centers(torch.tensor([0.0, 0.25, 0.75, 1.0])).tolist()
        [0.125, 0.875]
    """

    def centers(self, values: Tensor) -> Tensor:
        distinct = values.unique()
        if len(distinct) <= self.levels:
            return distinct
        start = Uniform(self.levels, trim=_LLOYD_START_TRIM).centers(values)
        centers = k_means(values[:, None], start[:, None], _LLOYD_ROUNDS)
        return centers[:, 0].sort().values


@dataclass(frozen=True)
class Clahe(Quantization):
    """Evenly spaced levels, after contrast-limited adaptive histogram equalization (CLAHE).

    Equalization has no inverse, so a level is decoded as the mean of the source's values that
    have the same ranks as its pixels. CLAHE always runs on the CPU.

    Attributes:
        levels: The number of levels, from 2 to 256.
        tiles: The number of tiles along each side of the image. Each has its own histogram, and
            is at least 8 pixels a side.
        clip_limit: The share of a tile's pixels at which each bin of its histogram is clipped,
            from 0 to 1. A higher limit gives more contrast, and 0 means no limit.

    Example:
        >>> import torch
        >>> from texmgrf.learning import Clahe
        >>> plane = torch.rand(32, 32, generator=torch.Generator().manual_seed(0))
        >>> known = torch.ones(32, 32, dtype=torch.bool)
        >>> centers, state = Clahe(levels=4, tiles=2)(plane, known)
        >>> centers.shape, state.shape
        (torch.Size([4]), torch.Size([32, 32]))
    """

    tiles: Annotated[int, Between(1)] = 16
    clip_limit: Annotated[float, Between(0, 1)] = 0.03

    def centers(self, values: Tensor) -> Tensor:
        return Uniform(self.levels).centers(values)

    def quantizer(self, centers: Tensor, plane: Tensor, known: Tensor) -> Quantizer:
        span, tile, clip_limit = self._equalizer(plane, known)
        return EqualizingQuantizer(centers, span, tile, clip_limit)

    def __call__(self, plane: Tensor, known: Tensor) -> tuple[Tensor, Tensor]:
        values = plane[known]
        # A flat hole would distort the histograms of the tiles around it.
        filler = values[Random(0, plane.device).integers(len(values), *plane.shape)]
        state = self._equalizer(plane, known).encode(plane.where(known, filler), self.levels)
        counts = state[known].bincount(minlength=self.levels).tolist()
        return self._centers_by_rank(values, counts), state

    def _equalizer(self, plane: Tensor, known: Tensor) -> _Equalizer:
        low, high = plane[known].aminmax()
        tile = [min(max(side // self.tiles, _LEAST_TILE_SIDE), side) for side in plane.shape]
        return _Equalizer((float(low), float(high)), tile, self.clip_limit)

    def _centers_by_rank(self, values: Tensor, counts: list[int]) -> Tensor:
        """Deal the sorted (N,) values out to the levels by their counts, and average each share."""
        shares = values.sort().values.split(counts)
        fallbacks = self.centers(subsampled(values))
        means = [
            share.mean() if len(share) > 0 else fallback
            for share, fallback in zip(shares, fallbacks, strict=True)
        ]
        low, high = values.aminmax()
        nudges = _CENTER_NUDGE * (high - low) * torch.arange(self.levels, device=values.device)
        return torch.stack(means).sort().values + nudges


def _nearest_on_line(positions: Tensor, centers: Tensor) -> Tensor:
    """Return for each position the index of the nearest of the (Q,) increasing centers."""
    midpoints = (centers[1:] + centers[:-1]) / 2
    return torch.bucketize(positions.contiguous(), midpoints)
