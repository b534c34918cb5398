"""Means and joint moments of rectified, learned filters, in one or two layers.

The second layer reads the first one's pooled outputs. It sees how edges and grains lie relative to
each other, and so keeps outlines whole, and patches of one orientation together.
"""

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.patches import covariance_of, eigenpairs, sample_patches, whole_patches
from texmgrf.images.resampling import halved
from texmgrf.parts.statistics.moments.filter_outputs import output_sums
from texmgrf.support.errors import InputError, optional, shaped, whole_number
from texmgrf.support.randomness import Random
from texmgrf.support.storable import Stored

_PATCHES = 100_000
_SUMMARIES = 16  # of the first layer: one vector of the kernel
_SECOND_SIDE = 3  # in pooled places, so 12 pixels
_SECOND_WEIGHT = 0.6  # less than the first layer's, as it has fewer samples
# Pooling is by 4, so a source shows more patches if it is pooled from several starts.
_PHASES = ((0, 0), (1, 2), (2, 1), (3, 3))
_MOST_PHASE_ERROR = 0.25  # beyond it, the targets depend on the phase
_LEAST_POOLED_SHARE = 0.01  # of the variance; below it, pooling has left nothing
# In a smaller source or result, the second layer's moments are chance, and forcing them blemishes.
_LEAST_PATCHES_A_PHASE = 384
_LEAST_AREA = 100**2
_LEAST_SIDE = 32


def _learned_filters(centered: Tensor, count: int, floor: float, random: Random) -> Tensor:
    """(count, D) filters of unit response, by spherical k-means on whitened (N, D) patches.

    Whitening lifts no direction further than one with `floor` of the mean variance.
    """
    variances, axes = eigenpairs(covariance_of(centered))
    whiten = axes * (variances.clamp(min=0) + floor * variances.mean() + 1e-12).rsqrt()
    points = centered @ whiten
    atoms = fn.normalize(
        points[random.integers(len(points), count)] + 0.1 * random.normal(count, len(axes))
    )
    for _ in range(6):
        strengths, owners = (points @ atoms.T).max(1)
        atoms = fn.normalize(atoms.index_add(0, owners, points * strengths[:, None]))
    filters = atoms @ whiten.T
    return filters / (centered @ filters.T).std(0)[:, None].clamp(min=1e-3)


def _pooled(maps: Tensor) -> Tensor:
    """(N, K, h, w) -> (4 N, K, about h / 4, about w / 4): every phase, without its border."""
    height, width = (side - 3 for side in maps.shape[2:])
    phases = (maps[..., y : y + height, x : x + width] for y, x in _PHASES)
    return torch.cat([halved(_by_squares(phase))[..., 1:-1, 1:-1] for phase in phases])


def _by_squares(maps: Tensor) -> Tensor:
    """The means of 2x2 squares. `avg_pool2d` takes several times as long."""
    height, width = (side // 2 * 2 for side in maps.shape[2:])
    rows = maps[..., 0:height:2, :] + maps[..., 1:height:2, :]
    return (rows[..., 0:width:2] + rows[..., 1:width:2]) / 4


def _summary_axes(covariance: Tensor) -> Tensor:
    """(P, K) principal axes, half whitened; the first has unit response."""
    variances, axes = eigenpairs(covariance)
    shares = (variances[-_SUMMARIES:] / variances[-1]).clamp(min=1e-3)
    return (axes[:, -_SUMMARIES:] * shares**-0.25 * variances[-1].rsqrt()).T.contiguous()


class FilterMoments(Stored):
    """For K (C, side, side) filters and their (K,) biases: the outputs' means and covariance.

    The `second` layer, if any, reads P pooled summaries of the outputs, along (P, K) `axes`.
    """

    def __init__(
        self,
        filters: Tensor,
        biases: Tensor,
        means: Tensor,
        covariance: Tensor,
        axes: Tensor | None = None,
        second: "FilterMoments | None" = None,
    ) -> None:
        super().__init__()
        count, channels, side, _ = shaped("filters", filters, None, None, None, None).shape
        whole_number("A filter's side", side, 1, 32)
        self.filters = shaped("filters", filters, count, channels, side, side).float()
        self.biases = shaped("biases", biases, count).float()
        self.means = shaped("means", means, count).float()
        self.covariance = shaped("covariance", covariance, count, count).float()
        self.second = optional("second", second, FilterMoments)
        if (axes is None) != (second is None):
            raise InputError("axes and a second layer go together, but only one is given.")
        if axes is not None and second is not None:
            axes = shaped("axes", axes, second.filters.shape[1], count).float()
        self.axes = axes
        # Errors count halfway between their absolute size and that relative to the target.
        variances, directions = eigenpairs(self.covariance)
        variances = variances.clamp(min=1e-9)
        weights = (variances + 0.02 * variances.mean()) ** -0.25
        scale = (weights**2 * variances).norm().sqrt()
        self.weights = directions * weights / scale

    @classmethod
    def fit(
        cls, pieces: Tensor, known: Tensor, count: int, side: int, random: Random
    ) -> "FilterMoments | None":
        """One layer, from (N, C, h, w) pieces and their (N, h, w) usable pixels, if enough."""
        patches = sample_patches(pieces, known, side, _PATCHES, random)
        return cls._of(patches, count, side, 0.03, random) if len(patches) >= 8 * count else None

    @classmethod
    def _of(
        cls, patches: Tensor, count: int, side: int, floor: float, random: Random
    ) -> "FilterMoments":
        mean = patches.mean(0)
        filters = _learned_filters(random.subset(patches, 20_000) - mean, count, floor, random)
        biases = 0.25 - random.uniform(count) - filters @ mean
        outputs = fn.linear(patches, filters, biases).relu_()
        return cls(
            filters.view(count, -1, side, side), biases, outputs.mean(0), covariance_of(outputs)
        )

    def deepened(
        self, pieces: Tensor, known: Tensor, count: int, random: Random
    ) -> "FilterMoments":
        """With a second layer of `count` filters, where the pieces give it sound targets."""
        if not count or min(known.shape[1:]) < _LEAST_SIDE:
            return self
        unknown = (~whole_patches(known, self.filters.shape[2]))[:, None].float()
        usable = _pooled(unknown)[:, 0] == 0
        if usable.sum() < len(_PHASES) * _LEAST_PATCHES_A_PHASE:
            return self
        pooled = _pooled(fn.conv2d(pieces, self.filters, self.biases).relu_())
        covariance = covariance_of(pooled.movedim(1, -1)[usable])
        if covariance.trace() <= _LEAST_POOLED_SHARE * self.covariance.trace().clamp(min=1e-3):
            return self  # so fine a pattern is flat once pooled
        axes = _summary_axes(covariance)
        summaries = torch.einsum("pk,nkhw->nphw", axes, pooled)
        phases = [
            sample_patches(*phase, _SECOND_SIDE, _PATCHES // 16, random)
            for phase in zip(summaries.chunk(len(_PHASES)), usable.chunk(len(_PHASES)), strict=True)
        ]
        if min(map(len, phases)) < _LEAST_PATCHES_A_PHASE:
            return self
        second = self._of(torch.cat(phases), count, _SECOND_SIDE, 0.1, random)
        # If a period is locked to the pooling grid, no image has the moments of all phases at once.
        if max(map(second._error_of_patches, phases)) > _MOST_PHASE_ERROR:
            return self
        return FilterMoments(self.filters, self.biases, self.means, self.covariance, axes, second)

    def forward(self, image: Tensor) -> Tensor:
        """The squared error of a periodic (1, C, H, W) image's moments."""
        height, width = image.shape[2:]
        is_large = min(height, width) >= _LEAST_SIDE and height * width >= _LEAST_AREA
        no_axes = self.means.new_zeros(0, len(self.means))
        axes = self.axes if self.axes is not None and is_large else no_axes
        means, products, summaries = output_sums(image[0], self.filters, self.biases, axes)
        error = self._error(means, products - means[:, None] * means)
        if self.second is not None and is_large:
            error = error + _SECOND_WEIGHT * self.second(halved(summaries[None], periodic=True))
        return error

    def _error(self, means: Tensor, covariance: Tensor) -> Tensor:
        joint = self.weights.T @ (covariance - self.covariance) @ self.weights
        return joint.square().sum() + 2 * ((means - self.means) @ self.weights).square().sum()

    def _error_of_patches(self, patches: Tensor) -> float:
        outputs = fn.linear(patches, self.filters.flatten(1), self.biases).relu_()
        return float(self._error(outputs.mean(0), covariance_of(outputs)))
