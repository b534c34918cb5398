"""From intensities or colors to a few levels, and back."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor, nn

from texmgrf.support import limits
from texmgrf.support.errors import pair, real_number, shaped, whole_number
from texmgrf.support.modes import widened, without_autocast
from texmgrf.support.randomness import Random
from texmgrf.support.settings import Between, Checked
from texmgrf.support.storable import Stored

_LONG_ROW = 300  # past any palette, which a prior may search under torch's transforms
_MOST_PIXELS_FITTED = 2**16


class Quantizer(Stored):
    """Level q stands for the (C,) color `centers[q]`, and a pixel takes the nearest one.

    The centers lie in order along one line in color space, or else form a palette.
    """

    spacing = 1  # pixels from one site to the next

    def __init__(self, centers: Tensor) -> None:
        super().__init__()
        self.centers = shaped("centers", centers, None, None).float()
        self.levels = whole_number("The number of centers", len(centers), 2, limits.LEVELS)
        steps = self.centers.diff(dim=0)
        along = (steps * self.axis).sum(1)
        self.is_line = bool((along > 0.999 * steps.norm(dim=1)).all())

    @property
    def axis(self) -> Tensor:
        """(C,) unit vector from the first center to the last."""
        return nn.functional.normalize(self.centers[-1] - self.centers[0], dim=0)

    @property
    def values(self) -> Tensor:
        """(Q,) the centers' positions along the axis."""
        return (self.centers * self.axis).sum(1)

    def project(self, images: Tensor) -> Tensor:
        """(..., C, H, W) -> (..., H, W) positions along the axis."""
        images = widened(images)
        return (images * self.axis.to(images)[:, None, None]).sum(-3)

    def encode(self, images: Tensor) -> Tensor:
        """(..., C, H, W) -> (..., H, W) levels, made as those that the field was learned on."""
        return self.nearest(images)

    def nearest(self, images: Tensor) -> Tensor:
        """The same, by the nearest center: what `decode` undoes."""
        images = widened(images)
        if self.is_line:
            values = self.values.to(images)
            return torch.bucketize(
                self.project(images).contiguous(), (values[1:] + values[:-1]) / 2
            )
        colors = images.movedim(-3, -1)
        with without_autocast(images.device):
            return nearest(colors.flatten(0, -2), self.centers.to(images)).view(colors.shape[:-1])

    def soft_encode(self, images: Tensor) -> Tensor:
        """Fractional levels, piecewise linear in the image, and continued past both ends."""
        positions = self.project(images)
        values = self.values.to(positions)
        below = (positions.detach()[..., None] >= values[1:-1]).sum(-1)
        return below + (positions - values[below]) / values.diff()[below]

    def decode(self, state: Tensor) -> Tensor:
        """(..., H, W) levels -> (..., C, H, W)."""
        return self.centers.to(state.device)[state.long()].movedim(-1, -3)

    def expected(self, chances: Tensor) -> Tensor:
        """(..., H, W, Q) distributions over the levels -> (..., C, H, W) mean colors."""
        with without_autocast(chances.device):
            return (widened(chances) @ self.centers.to(widened(chances))).movedim(-1, -3)

    def misfit(self, images: Tensor) -> Tensor:
        """(..., C, H, W) -> (..., H, W, Q) squared distances, up to a constant for each pixel."""
        centers = self.centers.to(images := widened(images))
        colors, centers = images.movedim(-3, -1) - centers.mean(0), centers - centers.mean(0)
        with without_autocast(images.device):
            return centers.square().sum(1) - 2 * colors @ centers.T


class EqualizingQuantizer(Quantizer):
    """Its levels are those of CLAHE with tiles of so many pixels, over the values in `span`."""

    def __init__(
        self, centers: Tensor, span: Sequence[float], tile: Sequence[int], clip_limit: float
    ) -> None:
        super().__init__(centers)
        low = real_number("span", span[0])
        self.span = low, real_number("span", span[1], low + 1e-9)
        self.tile = pair("tile", tile, "(height, width)", 1, limits.IMAGE_PIXELS)
        self.clip_limit = real_number("clip_limit", clip_limit, 0, 1)

    def encode(self, images: Tensor) -> Tensor:
        planes = self.project(images)
        options = self.span, self.tile, self.clip_limit, self.levels
        states = [_equalized(plane, *options) for plane in planes.reshape(-1, *planes.shape[-2:])]
        return torch.stack(states).view(planes.shape)


def _equalized(
    plane: Tensor, span: Sequence[float], tile: Sequence[int], clip_limit: float, levels: int
) -> Tensor:
    from skimage.exposure import equalize_adapthist

    unit = ((plane.detach() - span[0]) / (span[1] - span[0])).clamp(0, 1).cpu().numpy()
    even = equalize_adapthist(unit, list(map(min, tile, plane.shape)), clip_limit)
    return (torch.from_numpy(even) * levels).long().clamp(max=levels - 1).to(plane.device)


@dataclass(frozen=True)
class Quantization(ABC, Checked):
    """A way to choose `levels` levels for one channel."""

    _group = "quantizer"
    levels: Annotated[int, Between(2, limits.LEVELS)] = 8

    @abstractmethod
    def centers(self, values: Tensor) -> Tensor:
        """(N,) values, not all equal -> (Q,) increasing centers."""

    def quantizer(self, centers: Tensor, plane: Tensor, known: Tensor) -> Quantizer:
        """For the (Q, C) colors of the levels that this scheme chose on an (H, W) channel."""
        return Quantizer(centers)

    def __call__(self, plane: Tensor, known: Tensor) -> tuple[Tensor, Tensor]:
        """An (H, W) channel -> its (Q,) centers and (H, W) levels."""
        centers = self.centers(thinned(plane[known]))
        return centers, torch.bucketize(plane.contiguous(), (centers[1:] + centers[:-1]) / 2)


@dataclass(frozen=True)
class Uniform(Quantization):
    """Evenly spaced from the darkest to the brightest value, less a `trim` share at each end."""

    trim: Annotated[float, Between(0, 0.25)] = 0.0

    def centers(self, values: Tensor) -> Tensor:
        low, high = values.quantile(values.new_tensor([self.trim, 1 - self.trim]))
        if low == high:
            low, high = values.aminmax()
        return low + (high - low) * torch.linspace(0, 1, self.levels, device=values.device)


@dataclass(frozen=True)
class LloydMax(Quantization):
    """Least squared error. An image with fewer distinct values gets fewer levels."""

    def centers(self, values: Tensor) -> Tensor:
        distinct = values.unique()
        if len(distinct) <= self.levels:
            return distinct
        start = Uniform(self.levels, trim=0.01).centers(values)
        return k_means(values[:, None], start[:, None], rounds=20)[:, 0].sort().values


@dataclass(frozen=True)
class Clahe(Quantization):
    """Contrast-limited adaptive histogram equalization on `tiles` x `tiles`, then even levels."""

    tiles: Annotated[int, Between(1)] = 16
    clip_limit: Annotated[float, Between(0, 1)] = 0.03

    def centers(self, values: Tensor) -> Tensor:
        return Uniform(self.levels).centers(values)

    def _settings(self, plane: Tensor, known: Tensor) -> tuple[list[float], list[int], float]:
        tile = [min(max(side // self.tiles, 8), side) for side in plane.shape]
        return [float(end) for end in plane[known].aminmax()], tile, self.clip_limit

    def quantizer(self, centers: Tensor, plane: Tensor, known: Tensor) -> Quantizer:
        return EqualizingQuantizer(centers, *self._settings(plane, known))

    def __call__(self, plane: Tensor, known: Tensor) -> tuple[Tensor, Tensor]:
        values = plane[known]
        low, high = values.aminmax()
        # A flat hole would distort the histograms of the tiles around it.
        filler = values[Random(0, plane.device).integers(len(values), *plane.shape)]
        state = _equalized(plane.where(known, filler), *self._settings(plane, known), self.levels)
        # Equalization has no inverse, so a level shows as the source's values of the same rank.
        counts = state[known].bincount(minlength=self.levels).tolist()
        ranked = zip(values.sort().values.split(counts), self.centers(thinned(values)), strict=True)
        means = torch.stack([part.mean() if len(part) else spare for part, spare in ranked])
        nudge = 1e-4 * (high - low) * torch.arange(self.levels, device=plane.device)
        return means.sort().values + nudge, state


def thinned(rows: Tensor, most: int = _MOST_PIXELS_FITTED) -> Tensor:
    """At most `most` rows, chosen at random, and among them the least and the greatest."""
    if len(rows) <= most:
        return rows
    first = rows.reshape(len(rows), -1)[:, 0]
    spread = Random(0, rows.device).integers(len(rows), most - 2)
    return rows[torch.cat([spread, first.argmin()[None], first.argmax()[None]])]


def cheapest(points: Tensor, centers: Tensor, lengths: Tensor) -> Tensor:
    """For (N, D) points, the (N,) indices of the least `lengths - 2 * points @ centers.T`."""
    rows = max(2**20 // len(centers), 1)  # blocks that stay in the cache
    if points.device.type != "cpu" or len(centers) < _LONG_ROW:
        costs = (lengths.addmm(part, centers.T, alpha=-2) for part in points.split(rows))
        return torch.cat([block.min(1).indices for block in costs])
    # NumPy searches long rows four times faster. Small results that outlive their large blocks
    # would fragment the heap by a gigabyte, so both are allocated once.
    found, block = torch.empty_like(points[:, 0], dtype=torch.long), points.new_empty(0)
    for part, own in zip(points.detach().split(rows), found.split(rows), strict=True):
        torch.addmm(lengths, part, centers.T, alpha=-2, out=block.resize_(len(part), len(centers)))
        block.numpy().argmin(1, out=own.numpy())
    return found


def nearest(points: Tensor, centers: Tensor) -> Tensor:
    """(N, D) points -> (N,) indices of their nearest (K, D) centers."""
    middle = centers.mean(0)
    centers = centers - middle
    return cheapest(points - middle, centers, centers.square().sum(1))


def k_means(points: Tensor, centers: Tensor, rounds: int) -> Tensor:
    """Lloyd's algorithm from (K, D) centers; one that wins no point stays where it is."""
    for _ in range(rounds):
        owners = nearest(points, centers)
        counts = owners.bincount(minlength=len(centers))[:, None]
        sums = torch.zeros_like(centers).index_add_(0, owners, points)
        centers = (sums / counts.clamp(min=1)).where(counts > 0, centers)
    return centers
