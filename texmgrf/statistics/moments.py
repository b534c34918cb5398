"""Means and joint moments of rectified, learned filters, and their gradient in the image."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as fn

from texmgrf.errors import shaped, whole_number
from texmgrf.features.base import wrapped
from texmgrf.randomness import Random
from texmgrf.statistics.patches import sample_patches
from texmgrf.storable import Storable

_PATCHES, _BLOCK = 100_000, 2**12


def _learned_filters(centered: Tensor, count: int, random: Random) -> Tensor:
    """(count, D) filters of unit response, by spherical k-means on whitened (N, D) patches."""
    variances, axes = torch.linalg.eigh(centered.T.cov())
    whiten = axes * (variances.clamp(min=0) + 1e-3 * variances.mean() + 1e-12).rsqrt()
    points = centered @ whiten
    atoms = fn.normalize(
        points[random.integers(len(points), count)] + 0.1 * random.normal(count, len(axes))
    )
    for _ in range(6):
        strengths, owners = (points @ atoms.T).max(1)
        atoms = fn.normalize(atoms.index_add(0, owners, points * strengths[:, None]))
    filters = atoms @ whiten.T
    return filters / (centered @ filters.T).std(0)[:, None].clamp(min=1e-3)


class FilterMoments(nn.Module, Storable):
    """For K (C, side, side) filters and their (K,) biases: the outputs' means and covariance."""

    filters: Tensor
    biases: Tensor
    means: Tensor
    covariance: Tensor
    weights: Tensor

    def __init__(self, filters: Tensor, biases: Tensor, means: Tensor, covariance: Tensor) -> None:
        super().__init__()
        count, channels, side, _ = shaped("filters", filters, None, None, None, None).shape
        shaped(
            "filters", filters, count, channels, whole_number("A filter's side", side, 1, 32), side
        )
        self.register_buffer("filters", filters.float())
        self.register_buffer("biases", shaped("biases", biases, count).float())
        self.register_buffer("means", shaped("means", means, count).float())
        self.register_buffer("covariance", shaped("covariance", covariance, count, count).float())
        # Errors count halfway between their absolute size and that relative to the target.
        variances, axes = torch.linalg.eigh(self.covariance)
        variances = variances.clamp(min=1e-9)
        weights = (variances + 0.02 * variances.mean()) ** -0.25
        self.register_buffer("weights", axes * weights / (weights**2 * variances).norm().sqrt())

    @classmethod
    def fit(
        cls, pieces: Tensor, known: Tensor, count: int, side: int, random: Random
    ) -> "FilterMoments | None":
        patches = sample_patches(pieces, known, side, _PATCHES, random)
        if len(patches) < 8 * count:
            return None
        mean = patches.mean(0)
        filters = _learned_filters(random.subset(patches, 20_000) - mean, count, random)
        biases = 0.25 - random.uniform(count) - filters @ mean
        outputs = fn.linear(patches, filters, biases).relu_()
        return cls(filters.view(count, -1, side, side), biases, outputs.mean(0), outputs.T.cov())

    def forward(self, image: Tensor) -> Tensor:
        """The squared error of a periodic (1, C, H, W) image's moments."""
        side = self.filters.shape[2]
        means, products = _Moments.apply(wrapped(image[0], (0, side, 0, side - 1)), self)
        error = (
            self.weights.T @ (products - means[:, None] * means - self.covariance) @ self.weights
        )
        return error.square().sum() + 2 * ((means - self.means) @ self.weights).square().sum()

    def _outputs(self, extended: Tensor) -> Iterator[tuple[int, Tensor]]:
        """(K, n) outputs of blocks of rows, with each block's first place in the flat image.

        Rows run on through the wrapped columns, whose outputs are set to zero.
        """
        count, channels, side, _ = self.filters.shape
        height, stride = extended.shape[1] - side, extended.shape[2]
        rows = max(_BLOCK // stride, 1)
        for top in range(0, height, rows):
            shape = channels, side, side, min(rows, height - top) * stride
            patches = extended[:, top:].as_strided(shape, (extended.stride(0), stride, 1, 1))
            outputs = torch.addmm(
                self.biases[:, None], self.filters.flatten(1), patches.flatten(0, 2)
            )
            outputs.view(count, -1, stride)[..., stride - side + 1 :] = 0
            yield top * stride, outputs.relu_()


class _Moments(torch.autograd.Function):
    """Outputs are made again in the backward pass, in blocks: all of them would take gigabytes."""

    @staticmethod
    def forward(context: Any, extended: Tensor, owner: FilterMoments) -> tuple[Tensor, Tensor]:
        context.extended, context.owner, side = extended.contiguous(), owner, owner.filters.shape[2]
        context.pixels = (extended.shape[1] - side) * (extended.shape[2] - side + 1)
        sums, products = torch.zeros_like(owner.means), torch.zeros_like(owner.covariance)
        for _, outputs in owner._outputs(context.extended):
            sums += outputs.sum(1)
            products.addmm_(outputs, outputs.T)
        return sums / context.pixels, products / context.pixels

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None]:
        owner, extended = context.owner, context.extended
        by_means, by_products = gradients[0][:, None], gradients[1] + gradients[1].T
        _, channels, side, _ = owner.filters.shape
        total, stride = torch.zeros_like(extended).flatten(1), extended.shape[2]
        for first, outputs in owner._outputs(extended):
            by_outputs = torch.addmm(by_means, by_products, outputs).mul_(outputs.sign_())
            by_taps = (owner.filters.flatten(1).T @ by_outputs).view(channels, side, side, -1)
            # Padded and read one short a row, the taps of a row line up for a single sum.
            length = by_taps.shape[3] + side - 1
            skewed = fn.pad(by_taps, (0, side)).flatten(2)[..., : side * length]
            for dy, row in enumerate(skewed.unflatten(2, (side, length)).sum(2).unbind(1)):
                total[:, first + dy * stride :][:, :length] += row
        return total.view_as(extended) / context.pixels, None
