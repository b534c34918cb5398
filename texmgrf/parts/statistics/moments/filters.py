"""The means and joint moments of rectified, learned filters, in one or two layers.

The first layer reads pixels. Its outputs are projected on a few axes, as summaries, and pooled by
4. The second layer reads those. It sees how edges and grains lie relative to each other, and so
keeps outlines whole, and patches of one orientation together.
"""

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.ops.geometry import TORUS, Wraps
from texmgrf.ops.patches import covariance_of, eigenpairs, sample_patches, whole_patches
from texmgrf.ops.resampling import halved
from texmgrf.parts.statistics.moments.filter_outputs import output_means
from texmgrf.support.errors import InputError, optional, tensor_of_shape, whole_number
from texmgrf.support.randomness import Random
from texmgrf.support.storable import Stored

# Learning a layer
_MOST_PATCHES = 100_000  # on which the moments are measured
_MOST_CLUSTERED_PATCHES = 20_000  # from which the filters are learned
_LEAST_PATCHES_A_FILTER = 8
_CLUSTERING_ROUNDS = 6
_ATOM_JITTER = 0.1  # the deviation of the noise on the whitened patches that start the clustering
_FIRST_WHITENING_FLOOR = 0.03  # as a share of the mean variance
_SECOND_WHITENING_FLOOR = 0.1
_MOST_BIAS = 0.25  # in deviations of a centered response; biases are drawn up to 1 below it

# Weighing errors
_ERROR_FLOOR = 0.02  # of the outputs' mean variance, added to the variance in each direction
_MEANS_WEIGHT = 2  # relative to the covariance
_SECOND_WEIGHT = 0.6  # less than the first layer's, as the second has fewer samples

# The second layer
_SUMMARIES = 16  # of the first layer's outputs: one SIMD vector of the kernel
_SECOND_SIDE = 3  # in pooled places, so 12 pixels
_POOLING = 4
# A source shows more patches if it is pooled from several starts (y, x), which are its phases.
_PHASES = ((0, 0), (1, 2), (2, 1), (3, 3))
_MOST_PATCHES_A_PHASE = _MOST_PATCHES // _POOLING**2
_MOST_PHASE_ERROR = 0.25  # beyond it, the targets depend on the phase
_LEAST_POOLED_SHARE = 0.01  # of the variance; below it, pooling has left nothing
# In a smaller source or result, the second layer's moments are chance, and forcing them blemishes.
_LEAST_PATCHES_A_PHASE = 384
_LEAST_AREA = 100**2
_LEAST_SIDE = 32


class FilterMoments(Stored):
    """One layer of rectified filters, and the moments that its outputs have in the source.

    Attributes:
        filters: (K, C, side, side).
        biases: (K,), added before the outputs are rectified.
        means: The (K,) means of the outputs.
        covariance: Their (K, K) covariance.
        axes: The (P, K) axes along which the outputs are summarized for the second layer.
        second: The layer that reads the P pooled summaries. It and `axes` may both be None.
        weights: The (K, K) weighted directions, one in each column, in which errors are measured.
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
        count, channels, side, _ = tensor_of_shape("filters", filters, None, None, None, None).shape
        whole_number("A filter's side", side, 1, 32)
        self.filters = tensor_of_shape("filters", filters, count, channels, side, side).float()
        self.biases = tensor_of_shape("biases", biases, count).float()
        self.means = tensor_of_shape("means", means, count).float()
        self.covariance = tensor_of_shape("covariance", covariance, count, count).float()
        self.second = optional("second", second, FilterMoments)
        if (axes is None) != (second is None):
            raise InputError("axes and a second layer go together, but only one is given.")
        if axes is not None and second is not None:
            axes = tensor_of_shape("axes", axes, second.filters.shape[1], count).float()
        self.axes = axes
        self.weights = _error_weights(self.covariance)

    @classmethod
    def fit(
        cls, pieces: Tensor, known: Tensor, count: int, side: int, random: Random
    ) -> "FilterMoments | None":
        """Learn one layer of `count` filters, or return None if there are too few patches.

        `pieces` are (N, C, h, w), and `known` is their (N, h, w) usable pixels.
        """
        patches = sample_patches(pieces, known, side, _MOST_PATCHES, random)
        if len(patches) < _LEAST_PATCHES_A_FILTER * count:
            return None
        return cls._of_patches(patches, count, side, _FIRST_WHITENING_FLOOR, random)

    @classmethod
    def _of_patches(
        cls, patches: Tensor, count: int, side: int, whitening_floor: float, random: Random
    ) -> "FilterMoments":
        mean = patches.mean(0)
        centered = random.subset(patches, _MOST_CLUSTERED_PATCHES) - mean
        filters = _learned_filters(centered, count, whitening_floor, random)
        biases = _MOST_BIAS - random.uniform(count) - filters @ mean
        outputs = fn.linear(patches, filters, biases).relu_()
        square_filters = filters.view(count, -1, side, side)
        return cls(square_filters, biases, outputs.mean(0), covariance_of(outputs))

    def deepened(
        self, pieces: Tensor, known: Tensor, count: int, random: Random
    ) -> "FilterMoments":
        """Return this layer with a second one of `count` filters, learned from the same pieces.

        Where the pieces would not give a second layer sound targets, return this one as it is.
        """
        if not count or min(known.shape[1:]) < _LEAST_SIDE:
            return self
        unknown_outputs = (~whole_patches(known, self.filters.shape[2]))[:, None].float()
        usable = _pooled(unknown_outputs)[:, 0] == 0
        if usable.sum() < len(_PHASES) * _LEAST_PATCHES_A_PHASE:
            return self

        pooled = _pooled(fn.conv2d(pieces, self.filters, self.biases).relu_())
        covariance = covariance_of(pooled.movedim(1, -1)[usable])
        if covariance.trace() <= _LEAST_POOLED_SHARE * self.covariance.trace().clamp(min=1e-3):
            return self  # so fine a pattern is flat once pooled

        axes = _summary_axes(covariance)
        summaries = torch.einsum("pk,nkhw->nphw", axes, pooled)
        second = self._second_layer(summaries, usable, count, random)
        if second is None:
            return self
        return FilterMoments(self.filters, self.biases, self.means, self.covariance, axes, second)

    @classmethod
    def _second_layer(
        cls, summaries: Tensor, usable: Tensor, count: int, random: Random
    ) -> "FilterMoments | None":
        """Learn a layer from the (4 N, P, h, w) summaries of all phases, if these agree."""
        phases = zip(summaries.chunk(len(_PHASES)), usable.chunk(len(_PHASES)), strict=True)
        patches_by_phase = [
            sample_patches(maps, known, _SECOND_SIDE, _MOST_PATCHES_A_PHASE, random)
            for maps, known in phases
        ]
        if min(map(len, patches_by_phase)) < _LEAST_PATCHES_A_PHASE:
            return None
        patches = torch.cat(patches_by_phase)
        layer = cls._of_patches(patches, count, _SECOND_SIDE, _SECOND_WHITENING_FLOOR, random)
        # If a period is locked to the pooling grid, no image has the moments of all phases at once.
        if max(map(layer._error_of_patches, patches_by_phase)) > _MOST_PHASE_ERROR:
            return None
        return layer

    def with_second_cut_to(self, count: int) -> "FilterMoments":
        """Return this layer with only the first `count` filters of its second, which costs less."""
        if self.second is None:
            return self
        second = FilterMoments(
            self.second.filters[:count],
            self.second.biases[:count],
            self.second.means[:count],
            self.second.covariance[:count, :count],
        )
        return FilterMoments(
            self.filters, self.biases, self.means, self.covariance, self.axes, second
        )

    def forward(self, image: Tensor, wraps: Wraps = TORUS) -> Tensor:
        """Return the squared error of a (1, C, H, W) image's moments, as a scalar.

        The second layer counts only if the image is large enough.
        """
        height, width = image.shape[2:]
        is_large = min(height, width) >= _LEAST_SIDE and height * width >= _LEAST_AREA
        no_axes = self.means.new_zeros(0, len(self.means))
        axes = self.axes if self.axes is not None and is_large else no_axes
        means, products, summaries = output_means(
            image[0], self.filters.to(image), self.biases.to(image), axes.to(image), wraps
        )
        error = self._error(means, products - means[:, None] * means)
        if self.second is not None and is_large:
            pooled = halved(summaries[None], periodic=all(wraps))  # they come pooled by 2 already
            error = error + _SECOND_WEIGHT * self.second(pooled, wraps)
        return error

    def _error(self, means: Tensor, covariance: Tensor) -> Tensor:
        weights = self.weights.to(means)
        covariance_errors = weights.T @ (covariance - self.covariance.to(means)) @ weights
        mean_errors = (means - self.means.to(means)) @ weights
        return covariance_errors.square().sum() + _MEANS_WEIGHT * mean_errors.square().sum()

    def _error_of_patches(self, patches: Tensor) -> float:
        outputs = fn.linear(patches, self.filters.flatten(1), self.biases).relu_()
        return float(self._error(outputs.mean(0), covariance_of(outputs)))


def _error_weights(covariance: Tensor) -> Tensor:
    """Return a target covariance's (K, K) principal directions, each scaled by its weight.

    Errors then count halfway between their absolute size and their size relative to the target,
    and the target itself has a norm of 1.
    """
    variances, directions = eigenpairs(covariance)
    variances = variances.clamp(min=1e-9)
    weights = (variances + _ERROR_FLOOR * variances.mean()) ** -0.25
    scale = (weights**2 * variances).norm().sqrt()
    return directions * weights / scale


def _learned_filters(centered: Tensor, count: int, floor: float, random: Random) -> Tensor:
    """Learn (count, D) filters by spherical k-means on whitened (N, D) patches.

    Each filter's response has a deviation of 1. Whitening amplifies no direction more than it
    would one that has `floor` of the mean variance.
    """
    variances, axes = eigenpairs(covariance_of(centered))
    whitener = axes * (variances.clamp(min=0) + floor * variances.mean() + 1e-12).rsqrt()
    points = centered @ whitener

    starts = points[random.integers(len(points), count)]
    atoms = fn.normalize(starts + _ATOM_JITTER * random.normal(count, len(axes)))
    for _ in range(_CLUSTERING_ROUNDS):
        strengths, owners = (points @ atoms.T).max(1)
        atoms = fn.normalize(atoms.index_add(0, owners, points * strengths[:, None]))

    filters = atoms @ whitener.T
    deviations = (centered @ filters.T).std(0)
    return filters / deviations[:, None].clamp(min=1e-3)


def _pooled(maps: Tensor) -> Tensor:
    """Pool (N, K, h, w) maps at every phase, into (4 N, K, about h / 4, about w / 4).

    The border, whose pooling reached outside the maps, is left out.
    """
    height, width = (side - (_POOLING - 1) for side in maps.shape[2:])
    phases = (maps[..., y : y + height, x : x + width] for y, x in _PHASES)
    return torch.cat([halved(_means_of_squares(phase))[..., 1:-1, 1:-1] for phase in phases])


def _means_of_squares(maps: Tensor) -> Tensor:
    """Average each square of 2x2. `avg_pool2d` takes several times as long."""
    height, width = (side // 2 * 2 for side in maps.shape[2:])
    rows = maps[..., 0:height:2, :] + maps[..., 1:height:2, :]
    return (rows[..., 0:width:2] + rows[..., 1:width:2]) / 4


def _summary_axes(covariance: Tensor) -> Tensor:
    """Return the (P, K) strongest principal axes, half whitened.

    The strongest comes last, and the response along it has a deviation of 1.
    """
    variances, axes = eigenpairs(covariance)
    shares = (variances[-_SUMMARIES:] / variances[-1]).clamp(min=1e-3)
    return (axes[:, -_SUMMARIES:] * shares**-0.25 * variances[-1].rsqrt()).T.contiguous()
