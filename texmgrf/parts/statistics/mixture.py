"""Mixtures of Gaussians. Over small patches, they are the high-order part of a texture."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Self

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.patches import sample_patches
from texmgrf.parts.base import Example, Part
from texmgrf.support.errors import InputError, shaped, whole_number
from texmgrf.support.randomness import Random
from texmgrf.support.settings import Between
from texmgrf.support.storable import Stored

_BLOCK_VALUES = 2**19  # stays in the second cache
_PATCH_SIDES = {1: 8, 3: 5}  # by channels: about 70 values either way
_PATCHES = 60_000  # some 2,500 for each covariance


class GaussianMixture(Stored):
    """(K,) weights, (K, D) means and (K, D, D) covariances."""

    def __init__(self, weights: Tensor, means: Tensor, covariances: Tensor) -> None:
        super().__init__()
        count, length = shaped("means", means, None, None).shape
        self.weights = shaped("weights", weights, count).float()
        self.means = means.float()
        self.covariances = shaped("covariances", covariances, count, length, length).float()
        if (
            self.weights.min() <= 0
            or torch.linalg.cholesky_ex(self.covariances.cpu().double()).info.any()
        ):
            raise InputError("A mixture needs positive weights and covariances.")

    @classmethod
    def clustered(
        cls, points: Tensor, count: int, random: Random, rounds: int = 8
    ) -> "GaussianMixture":
        """Hard EM on (N, D) points, from clusters around random ones."""
        count = max(min(count, len(points) // (8 * points.shape[1])), 1)
        mixture = cls.of_groups(points, torch.cdist(points, random.subset(points, count)).argmin(1))
        for _ in range(rounds - 1):
            mixture = cls.of_groups(points, mixture.likeliest(points))
        return mixture

    @classmethod
    def of_groups(cls, points: Tensor, owners: Tensor) -> "GaussianMixture":
        """One component for the (N, D) points of each of the (N,) owners."""
        length, overall = points.shape[1], torch.atleast_2d(points.T.cov(correction=0))
        floor = 1e-3 * overall.diag().mean().clamp(min=1e-12) * torch.eye(length).to(points)
        order, sizes = owners.argsort(stable=True), owners.bincount()
        sizes = sizes[sizes > 0]
        groups = points[order].split(sizes.tolist())
        means = torch.stack([group.mean(0) for group in groups])
        # A few imagined points, drawn from the whole, steady the small clusters.
        scatter = [
            (g - mean).T @ (g - mean) + 0.1 * length * overall
            for g, mean in zip(groups, means, strict=True)
        ]
        covariances = torch.stack(scatter) / (sizes + 0.1 * length)[:, None, None] + floor
        return GaussianMixture(sizes / len(points), means, covariances)

    def whitening(self, noise: float) -> tuple[Tensor, Tensor]:
        """(K, D, D) inverse roots, and (K,) log densities at the means; `noise` is a variance."""
        length = self.means.shape[1]
        identity = torch.eye(length, dtype=torch.float64)
        roots = torch.linalg.cholesky(self.covariances.cpu().double() + noise * identity)
        whiten = torch.linalg.solve_triangular(roots, identity, upper=False)
        scale = roots.diagonal(dim1=1, dim2=2).log().sum(1) + length * math.log(math.tau) / 2
        return whiten.float().to(self.means), self.weights.log() - scale.float().to(self.means)

    def _log_joints(self, points: Tensor, noise: float) -> Iterator[Tensor]:
        (whiten, peaks), middle = self.whitening(noise), self.weights @ self.means
        shifts = (whiten @ (middle - self.means)[..., None]).flatten()
        for block in points.split(max(_BLOCK_VALUES // self.means.numel(), 256)):
            whitened = fn.linear(block - middle, whiten.flatten(0, 1), shifts)
            yield peaks - whitened.view(-1, *self.means.shape).norm(dim=2).square() / 2

    def log_joint(self, points: Tensor, noise: float = 0.0) -> Tensor:
        """(N, D) -> (N, K) log densities of point and component; `noise` is a variance."""
        return torch.cat(list(self._log_joints(points, noise)))

    def likeliest(self, points: Tensor) -> Tensor:
        return torch.cat([block.argmax(1) for block in self._log_joints(points, 0.0)])


class MixtureOverPatches(GaussianMixture):
    """A mixture over flattened (C, side, side) patches."""

    def __init__(self, side: int, weights: Tensor, means: Tensor, covariances: Tensor) -> None:
        super().__init__(weights, means, covariances)
        self.side = whole_number("side", side, 1, 32)
        self.channels, rest = divmod(means.shape[1], side**2)
        if rest or self.channels not in (1, 3):
            raise InputError(f"side is {side}, but a patch has {means.shape[1]} values.")

    def channel_counts(self) -> list[int]:
        return [self.channels]

    def _patches(self, images: Tensor, stride: int = 1) -> Tensor:
        windows = images.unfold(2, self.side, stride).unfold(3, self.side, stride)
        return windows.movedim(1, 3).flatten(3).flatten(0, 2)

    def log_density(self, images: Tensor, stride: int = 1) -> Tensor:
        """(B, C, H, W) -> (B, h, w), for the patches that lie `stride` apart."""
        densities = self.log_joint(self._patches(images, stride)).logsumexp(1)
        return densities.view(len(images), (images.shape[2] - self.side) // stride + 1, -1)

    def posterior_mean(self, images: Tensor, sigma: float) -> Tensor:
        """Each pixel's posterior mean, averaged over the patches that hold it; (B, C, H, W)."""
        patches, identity = self._patches(images), torch.eye(self.means.shape[1]).to(images)
        chances = self.log_joint(patches, sigma**2).softmax(1)
        gains = torch.linalg.solve(self.covariances + sigma**2 * identity, self.covariances)
        estimates = chances @ self.means
        for chance, mean, gain in zip(chances.T, self.means, gains, strict=True):
            likely = (chance > 1e-3).nonzero()[:, 0]
            estimates.index_add_(
                0, likely, chance[likely, None] * ((patches[likely] - mean) @ gain)
            )
        columns = estimates.view(len(images), -1, len(identity)).mT
        size = images.shape[2], images.shape[3]
        return fn.fold(columns, size, self.side) / fn.fold(
            torch.ones_like(columns[:1]), size, self.side
        )


class PatchMixture(MixtureOverPatches, Part):
    """A small mixture, which sharpens a fill and tells classes apart."""

    name = "mixture"

    @dataclass(frozen=True)
    class Settings:
        components: Annotated[int, Between(0, 256)] = 24

    @classmethod
    def of(cls, patches: Tensor, side: int, count: int, random: Random, rounds: int = 8) -> Self:
        return cls(side, **GaussianMixture.clustered(patches, count, random, rounds).arguments())

    @classmethod
    def fit(cls, example: Example, settings: Settings) -> Self | None:
        if not settings.components:
            return None
        side, random = _PATCH_SIDES[len(example.image)], example.random
        seen = sample_patches(*example.pieces[0], side, _PATCHES, random)
        return cls.of(seen, side, settings.components, random) if len(seen) > side**2 else None
