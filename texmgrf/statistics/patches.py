"""A mixture of Gaussians over small patches: the short-range, high-order part of a texture."""

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.errors import InputError, whole_number
from texmgrf.randomness import Random
from texmgrf.statistics.mixture import GaussianMixture


def sample_patches(images: Tensor, known: Tensor, side: int, most: int, random: Random) -> Tensor:
    """Up to (most, C * side * side) patches of (N, C, h, w) images that have no unknown pixel."""
    if min(known.shape[1:]) < side:
        return images.new_zeros(0, images.shape[1] * side**2)
    is_whole = fn.max_pool2d((~known).float(), side, 1) == 0
    piece, y, x = random.subset(is_whole.nonzero(), most).unbind(1)
    return images.unfold(2, side, 1).unfold(3, side, 1)[piece, :, y, x].flatten(1)


def eigenpairs(covariance: Tensor) -> tuple[Tensor, Tensor]:
    """Ascending (D,) variances and (D, D) axes. An exact pattern's do not converge in float32."""
    variances, axes = torch.linalg.eigh(covariance.double())
    return variances.to(covariance), axes.to(covariance)


class PatchMixture(GaussianMixture):
    """A mixture over flattened (C, side, side) patches."""

    def __init__(self, side: int, weights: Tensor, means: Tensor, covariances: Tensor) -> None:
        super().__init__(weights, means, covariances)
        self.side = whole_number("side", side, 1, 32)
        self.channels, rest = divmod(means.shape[1], side**2)
        if rest or self.channels not in (1, 3):
            raise InputError(f"side is {side}, but a patch has {means.shape[1]} values.")

    @classmethod
    def of(
        cls, patches: Tensor, side: int, count: int, random: Random, rounds: int = 8
    ) -> "PatchMixture":
        return cls(side, **GaussianMixture.fit(patches, count, random, rounds).arguments())

    def _patches(self, images: Tensor, stride: int = 1) -> Tensor:
        return (
            images.unfold(2, self.side, stride)
            .unfold(3, self.side, stride)
            .movedim(1, 3)
            .flatten(3)
            .flatten(0, 2)
        )

    def log_density(self, images: Tensor, stride: int = 1) -> Tensor:
        """(B, C, H, W) -> (B, h, w), for the patches that lie `stride` apart."""
        densities = self.log_joint(self._patches(images, stride)).logsumexp(1)
        return densities.view(len(images), (images.shape[2] - self.side) // stride + 1, -1)

    def denoise(self, images: Tensor, sigma: float) -> Tensor:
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
