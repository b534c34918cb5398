"""Mixtures of Gaussians, over any points or over an image's small patches.

Over patches, a mixture holds the high-order statistics of a texture, which one Gaussian lacks.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Self

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.ops.patches import sample_patches
from texmgrf.parts.base import Example, Part
from texmgrf.support.devices import block_values
from texmgrf.support.errors import InputError, tensor_of_shape, whole_number
from texmgrf.support.randomness import Random
from texmgrf.support.settings import Between
from texmgrf.support.storable import Stored

LEAST_POINTS_A_DIMENSION = 8  # for each component; with fewer points, there are fewer components
_PRIOR_POINTS_A_DIMENSION = 0.1  # imagined, and spread like all points; they steady small clusters
_VARIANCE_FLOOR = 1e-3  # of the points' mean variance, added to that of every component
_BLOCK_VALUES = 2**19  # whitened at a time, so that they stay in the second-level cache
_LEAST_BLOCK_POINTS = 256
_LEAST_CHANCE = 1e-3  # a less likely component adds only its mean to a patch's estimate
_MOST_SIDE = 32
_PATCH_SIDES = {1: 8, 3: 5}  # by the number of channels: about 70 values either way
_MOST_PATCHES = 60_000  # some 2,500 for each covariance


class GaussianMixture(Stored):
    """A mixture of K Gaussians: (K,) weights, (K, D) means and (K, D, D) covariances."""

    def __init__(self, weights: Tensor, means: Tensor, covariances: Tensor) -> None:
        super().__init__()
        count, dimensions = tensor_of_shape("means", means, None, None).shape
        self.weights = tensor_of_shape("weights", weights, count).float()
        self.means = means.float()
        self.covariances = tensor_of_shape(
            "covariances", covariances, count, dimensions, dimensions
        ).float()
        if self.weights.min() <= 0 or not _are_positive_definite(self.covariances):
            raise InputError("A mixture needs positive weights and covariances.")

    @classmethod
    def clustered(
        cls, points: Tensor, count: int, random: Random, rounds: int = 8
    ) -> "GaussianMixture":
        """Fit up to `count` components to (N, D) points, by EM with hard assignments.

        The first clusters gather around points that are drawn at random.
        """
        affordable = len(points) // (LEAST_POINTS_A_DIMENSION * points.shape[1])
        centers = random.subset(points, max(min(count, affordable), 1))
        mixture = cls.of_groups(points, torch.cdist(points, centers).argmin(1))
        for _ in range(rounds - 1):
            mixture = cls.of_groups(points, mixture.likeliest(points))
        return mixture

    @classmethod
    def of_groups(cls, points: Tensor, owners: Tensor) -> "GaussianMixture":
        """Fit one component to each group of the (N, D) points that the (N,) owners form."""
        sizes = owners.bincount()
        sizes = sizes[sizes > 0]
        dimensions = points.shape[1]
        overall = torch.atleast_2d(points.T.cov(correction=0))
        groups = points[owners.argsort(stable=True)].split(sizes.tolist())
        means = torch.stack([group.mean(0) for group in groups])

        prior_points = _PRIOR_POINTS_A_DIMENSION * dimensions
        scatters = [
            (group - mean).T @ (group - mean) + prior_points * overall
            for group, mean in zip(groups, means, strict=True)
        ]
        mean_variance = overall.diag().mean().clamp(min=1e-12)
        floor = _VARIANCE_FLOOR * mean_variance * torch.eye(dimensions).to(points)
        covariances = torch.stack(scatters) / (sizes + prior_points)[:, None, None] + floor
        return GaussianMixture(sizes / len(points), means, covariances)

    def overall_covariance(self) -> Tensor:
        """Return the (D, D) covariance of the whole mixture."""
        offsets = self.means - self.weights @ self.means
        within = torch.einsum("k,kij->ij", self.weights, self.covariances)
        between = (offsets.T * self.weights) @ offsets
        return within + between

    def whitening(self, noise: float) -> tuple[Tensor, Tensor]:
        """Factor the components, with white noise of variance `noise` added to each.

        Returns:
            The (K, D, D) matrices that whiten a point's offset from each mean, and the (K,) log
            densities of the weighted components at their means.
        """
        dimensions = self.means.shape[1]
        identity = torch.eye(dimensions, dtype=torch.float64)
        roots = torch.linalg.cholesky(self.covariances.cpu().double() + noise * identity)
        whiteners = torch.linalg.solve_triangular(roots, identity, upper=False)
        log_determinants = roots.diagonal(dim1=1, dim2=2).log().sum(1)
        log_normalizers = log_determinants + dimensions * math.log(math.tau) / 2
        log_peaks = self.weights.log() - log_normalizers.float().to(self.means)
        return whiteners.float().to(self.means), log_peaks

    def log_joint(self, points: Tensor, noise: float = 0.0) -> Tensor:
        """Return the (N, K) joint log densities of (N, D) points and the components.

        `noise` is the variance of white noise in the points.
        """
        return torch.cat(list(self._log_joint_in_blocks(points, noise)))

    def likeliest(self, points: Tensor) -> Tensor:
        """Return for (N, D) points the (N,) indices of their likeliest components."""
        return torch.cat([block.argmax(1) for block in self._log_joint_in_blocks(points, 0.0)])

    def _log_joint_in_blocks(self, points: Tensor, noise: float) -> Iterator[Tensor]:
        whiteners, log_peaks = self.whitening(noise)
        middle = self.weights @ self.means
        # With the matrices stacked, one product whitens a point for all components.
        shifts = (whiteners @ (middle - self.means)[..., None]).flatten()
        values = block_values(_BLOCK_VALUES, points.device)
        block_points = max(values // self.means.numel(), _LEAST_BLOCK_POINTS)
        for block in points.split(block_points):
            whitened = fn.linear(block - middle, whiteners.flatten(0, 1), shifts)
            distances = whitened.view(-1, *self.means.shape).norm(dim=2)
            yield log_peaks - distances.square() / 2


def _are_positive_definite(covariances: Tensor) -> bool:
    return not torch.linalg.cholesky_ex(covariances.cpu().double()).info.any()


class MixtureOverPatches(GaussianMixture):
    """A mixture whose points are flattened (C, side, side) patches."""

    def __init__(self, side: int, weights: Tensor, means: Tensor, covariances: Tensor) -> None:
        super().__init__(weights, means, covariances)
        self.side = whole_number("side", side, 1, _MOST_SIDE)
        self.channels, left_over = divmod(means.shape[1], side**2)
        if left_over or self.channels not in (1, 3):
            raise InputError(f"side is {side}, but a patch has {means.shape[1]} values.")

    def channel_counts(self) -> list[int]:
        return [self.channels]

    def log_density(self, images: Tensor, stride: int = 1) -> Tensor:
        """Return the (B, h, w) log densities of (B, C, H, W) images' patches, `stride` apart."""
        densities = self.log_joint(self._patches(images, stride)).logsumexp(1)
        rows = (images.shape[2] - self.side) // stride + 1
        return densities.view(len(images), rows, -1)

    def posterior_mean(self, images: Tensor, sigma: float) -> Tensor:
        """Remove white noise of deviation `sigma` from (B, C, H, W) images.

        Each patch is replaced by its posterior mean, and each pixel is averaged over its patches.
        """
        patches = self._patches(images)
        identity = torch.eye(self.means.shape[1]).to(images)
        chances = self.log_joint(patches, sigma**2).softmax(1)
        wiener_gains = torch.linalg.solve(self.covariances + sigma**2 * identity, self.covariances)
        estimates = chances @ self.means
        for chance, mean, gain in zip(chances.T, self.means, wiener_gains, strict=True):
            rows = (chance > _LEAST_CHANCE).nonzero()[:, 0]
            estimates.index_add_(0, rows, chance[rows, None] * ((patches[rows] - mean) @ gain))

        size = images.shape[2:]
        by_image = estimates.view(len(images), -1, len(identity))
        return self._overlaid(by_image, size) / self._overlaid(torch.ones_like(by_image[:1]), size)

    def _patches(self, images: Tensor, stride: int = 1) -> Tensor:
        """Cut (B, C, H, W) images into (B h w, D) patches, in reading order."""
        windows = images.unfold(2, self.side, stride).unfold(3, self.side, stride)
        return windows.movedim(1, 3).flatten(3).flatten(0, 2)

    def _overlaid(self, patches: Tensor, size: torch.Size) -> Tensor:
        """Add up (B, h w, D) patches, each in its place, into (B, C, H, W) images."""
        return fn.fold(patches.mT, size, self.side)


class PatchMixture(MixtureOverPatches, Part):
    """A small mixture over patches, which sharpens a fill and tells classes apart."""

    name = "mixture"

    @dataclass(frozen=True)
    class Settings:
        """What a recipe may set.

        Attributes:
            components: The most Gaussians. With 0, the model has no such part.
        """

        components: Annotated[int, Between(0, 256)] = 24

    @classmethod
    def of(cls, patches: Tensor, side: int, count: int, random: Random, rounds: int = 8) -> Self:
        """Fit up to `count` components to (N, C * side * side) patches, as `clustered` does."""
        return cls(side, **GaussianMixture.clustered(patches, count, random, rounds).arguments())

    @classmethod
    def fit(cls, example: Example, settings: Settings) -> Self | None:
        if not settings.components:
            return None
        side = _PATCH_SIDES[len(example.image)]
        pieces, known = example.pieces[0]
        patches = sample_patches(pieces, known, side, _MOST_PATCHES, example.random)
        if len(patches) <= side**2:
            return None
        return cls.of(patches, side, settings.components, example.random)
