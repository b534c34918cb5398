"""A mixture of Gaussians with full covariances."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional as fn

from texmgrf.errors import InputError, shaped
from texmgrf.randomness import Random
from texmgrf.storable import Storable

_BLOCK_VALUES = 2**19


class GaussianMixture(nn.Module, Storable):
    """(K,) weights, (K, D) means and (K, D, D) covariances."""

    weights: Tensor
    means: Tensor
    covariances: Tensor

    def __init__(self, weights: Tensor, means: Tensor, covariances: Tensor) -> None:
        super().__init__()
        count, length = shaped("means", means, None, None).shape
        self.register_buffer("weights", shaped("weights", weights, count).float())
        self.register_buffer("means", means.float())
        self.register_buffer(
            "covariances", shaped("covariances", covariances, count, length, length).float()
        )
        if (
            self.weights.min() <= 0
            or torch.linalg.cholesky_ex(self.covariances.double()).info.any()
        ):
            raise InputError("A mixture needs positive weights and covariances.")

    @classmethod
    def fit(cls, points: Tensor, count: int, random: Random, rounds: int = 8) -> "GaussianMixture":
        """Hard EM on (N, D) points, from clusters around random ones."""
        length = points.shape[1]
        count = max(min(count, len(points) // (8 * length)), 1)
        overall = torch.atleast_2d(points.T.cov(correction=0))
        floor = 1e-3 * overall.diag().mean().clamp(min=1e-12) * torch.eye(length).to(points)
        owners = torch.cdist(points, random.subset(points, count)).argmin(1)
        for remaining in reversed(range(rounds)):
            order, sizes = owners.argsort(stable=True), owners.bincount()
            groups = points[order].split(sizes[sizes > 0].tolist())
            means = torch.stack([group.mean(0) for group in groups])
            # A few imagined points, drawn from the whole, steady the small clusters.
            scatter = [
                (g - mean).T @ (g - mean) + 0.1 * length * overall
                for g, mean in zip(groups, means, strict=True)
            ]
            sizes = sizes[sizes > 0]
            covariances = torch.stack(scatter) / (sizes + 0.1 * length)[:, None, None] + floor
            mixture = cls(sizes / len(points), means, covariances)
            if remaining:
                owners = mixture.log_joint(points).argmax(1)
        return mixture

    def log_joint(self, points: Tensor, noise: float = 0.0) -> Tensor:
        """(N, D) -> (N, K) log densities of point and component; `noise` is a variance."""
        count, length = self.means.shape
        identity = torch.eye(length, dtype=torch.float64, device=points.device)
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
            for block in points.split(max(_BLOCK_VALUES // (count * length), 256))
        ]
        return self.weights.log() - scale - torch.cat(distances).square() / 2
