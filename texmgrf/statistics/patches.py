"""A mixture of Gaussians over small patches: the short-range, high-order part of a texture."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional as fn

from texmgrf.errors import InputError, shaped
from texmgrf.randomness import Random
from texmgrf.storable import Storable

_SIDES, _PATCHES, _BLOCK = {1: 8, 3: 5}, 60_000, 1024


def sample_patches(images: Tensor, known: Tensor, side: int, most: int, random: Random) -> Tensor:
    """Up to (most, C * side * side) patches of (N, C, h, w) images that have no unknown pixel."""
    if min(known.shape[1:]) < side:
        return images.new_zeros(0, images.shape[1] * side**2)
    is_whole = fn.max_pool2d((~known).float(), side, 1) == 0
    piece, y, x = random.subset(is_whole.nonzero(), most).unbind(1)
    return images.unfold(2, side, 1).unfold(3, side, 1)[piece, :, y, x].flatten(1)


class PatchMixture(nn.Module, Storable):
    """K Gaussians over patches of D = C * side^2 values: (K,) weights, means and covariances."""

    weights: Tensor
    means: Tensor
    covariances: Tensor

    def __init__(self, side: int, weights: Tensor, means: Tensor, covariances: Tensor) -> None:
        super().__init__()
        count, length = shaped("means", means, None, None).shape
        if not isinstance(side, int) or side < 1 or length not in (side**2, 3 * side**2):
            raise InputError(f"side is {side!r}, but a patch has {length} values.")
        self.side, self.channels = side, length // side**2
        self.register_buffer("weights", shaped("weights", weights, count).float())
        self.register_buffer("means", means.float())
        self.register_buffer(
            "covariances", shaped("covariances", covariances, count, length, length).float()
        )
        if weights.min() <= 0 or torch.linalg.cholesky_ex(self.covariances.double()).info.any():
            raise InputError("A patch mixture needs positive weights and covariances.")

    @classmethod
    def of(cls, pieces: Tensor, known: Tensor, count: int, random: Random) -> "PatchMixture | None":
        """From (N, C, h, w) pieces; None if they hold too few whole patches."""
        side = _SIDES[pieces.shape[1]]
        patches = sample_patches(pieces, known, side, _PATCHES, random)
        return cls.fit(patches, side, count, random) if len(patches) > side**2 else None

    @classmethod
    def fit(
        cls, patches: Tensor, side: int, count: int, random: Random, rounds: int = 8
    ) -> "PatchMixture":
        """Hard EM on (N, D) patches, from clusters around random ones."""
        length = patches.shape[1]
        count = max(min(count, len(patches) // (8 * length)), 1)
        overall = torch.atleast_2d(patches.T.cov(correction=0))
        floor = 1e-3 * overall.diag().mean().clamp(min=1e-12) * torch.eye(length).to(patches)
        owners = torch.cdist(patches, random.subset(patches, count)).argmin(1)
        for remaining in reversed(range(rounds)):
            order, sizes = owners.argsort(stable=True), owners.bincount()
            groups = patches[order].split(sizes[sizes > 0].tolist())
            means = torch.stack([group.mean(0) for group in groups])
            # A few imagined patches, drawn from the whole, steady the small clusters.
            scatter = [
                (g - mean).T @ (g - mean) + 0.1 * length * overall
                for g, mean in zip(groups, means, strict=True)
            ]
            sizes = sizes[sizes > 0]
            covariances = torch.stack(scatter) / (sizes + 0.1 * length)[:, None, None] + floor
            mixture = cls(side, sizes / len(patches), means, covariances)
            if remaining:
                owners = mixture.log_joint(patches).argmax(1)
        return mixture

    def log_joint(self, patches: Tensor, noise: float = 0.0) -> Tensor:
        """(N, D) -> (N, K) log densities of patch and component; `noise` is a variance."""
        count, length = self.means.shape
        identity = torch.eye(length, dtype=torch.float64, device=patches.device)
        roots = torch.linalg.cholesky(self.covariances.double() + noise * identity)
        whiten = torch.linalg.solve_triangular(roots, identity, upper=False).float()
        middle = self.weights @ self.means
        shifts = (whiten @ (middle - self.means)[..., None]).flatten()
        scale = (
            roots.diagonal(dim1=1, dim2=2).log().sum(1).float() + length * math.log(math.tau) / 2
        )
        distances = [
            fn.linear(block - middle, whiten.flatten(0, 1), shifts)
            .view(-1, count, length)
            .norm(dim=2)
            for block in patches.split(_BLOCK)
        ]
        return self.weights.log() - scale - torch.cat(distances).square() / 2

    def _patches(self, images: Tensor) -> Tensor:
        return fn.unfold(images, self.side).mT.flatten(0, 1)

    def log_density(self, images: Tensor) -> Tensor:
        """(B, C, H, W) -> (B, H - side + 1, W - side + 1)."""
        densities = self.log_joint(self._patches(images)).logsumexp(1)
        return densities.view(len(images), images.shape[2] - self.side + 1, -1)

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
