"""A mixture of many Gaussians over patches, made affordable for denoising.

The components are first compared on the patches' few strongest principal axes. That gives each
patch a shortlist, and only the components on it are weighed in full.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import torch
from torch import Tensor

from texmgrf.ops.patches import eigenpairs, sample_patches
from texmgrf.parts.base import Example, Part
from texmgrf.parts.statistics.mixture import (
    LEAST_POINTS_A_DIMENSION,
    GaussianMixture,
    MixtureOverPatches,
)
from texmgrf.support.settings import Between

_PATCH_SIDES = {1: 9, 3: 5}  # by the number of channels
_MOST_PATCHES = 180_000  # some 900 for each covariance
_PRINCIPAL_AXES = 24  # on which patches are clustered, and components are shortlisted
_CLUSTERING_ROUNDS = 2
_SHORTLIST_LENGTH = 6
_TEMPERATURE = 1.5  # the components are surer of themselves than they should be
_LEAST_CHANCE = 0.02  # a less likely component is left out of a patch's estimate
_PRIOR_PATCHES = 100  # what the learned statistics count for, against those of the noisy image
_WINDOW_DEVIATIONS = 1.5  # from a patch's middle to its edge, in the Gaussian that weighs it


class PatchDenoiser(MixtureOverPatches, Part):
    """A large mixture over patches, whose posterior mean makes up most of a denoised image."""

    name = "patch_denoiser"

    @dataclass(frozen=True)
    class Settings:
        """What a recipe may set.

        Attributes:
            components: The most Gaussians. With 0, the model has no such part.
        """

        components: Annotated[int, Between(0, 1024)] = 192

    @classmethod
    def fit(cls, example: Example, settings: Settings) -> Self | None:
        if not settings.components:
            return None
        side = _PATCH_SIDES[len(example.image)]
        random = example.random.fork()
        pieces, known = example.pieces[0]
        patches = sample_patches(pieces, known, side, _MOST_PATCHES, random)
        if len(patches) <= side**2:
            return None

        affordable = len(patches) // (LEAST_POINTS_A_DIMENSION * patches.shape[1])
        count = min(settings.components, affordable)
        projected = patches @ _strongest_axes(patches.T.cov())
        rough = GaussianMixture.clustered(projected, count, random, _CLUSTERING_ROUNDS)
        mixture = GaussianMixture.of_groups(patches, rough.likeliest(projected))
        return cls(side, **mixture.arguments())

    def posterior_mean(self, images: Tensor, sigma: float) -> Tensor:
        """Remove white noise of deviation `sigma` from (B, C, H, W) images.

        Each component is first adapted to the patches that it explains, so the images of a batch
        affect each other.
        """
        patches = self._patches(images)
        whiteners, log_peaks = self.whitening(sigma**2)
        members, chances = self._memberships(patches, sigma, whiteners, log_peaks)

        sums = torch.zeros_like(patches)
        total_chances = patches.new_zeros(len(patches), 1)
        for component, (rows, chance) in enumerate(zip(members, chances, strict=True)):
            is_likely = chance > _LEAST_CHANCE
            rows = rows[is_likely]
            chance = chance[is_likely, None]
            estimates = _adapted_estimates(
                patches.index_select(0, rows) - self.means[component],
                chance,
                self.means[component],
                self.covariances[component],
                whiteners[component],
                sigma,
            )
            sums.index_add_(0, rows, chance * estimates)
            total_chances.index_add_(0, rows, chance)
        return self._windowed_sum(sums, images) / self._windowed_sum(total_chances, images)

    def _shortlists(self, patches: Tensor, sigma: float) -> Tensor:
        """Return for (N, D) patches the (N, S) components that are likeliest on a few axes."""
        axes = _strongest_axes(self.overall_covariance())
        rough = GaussianMixture(self.weights, self.means @ axes, axes.T @ self.covariances @ axes)
        length = min(_SHORTLIST_LENGTH, len(self.weights))
        return rough.log_joint(patches @ axes, sigma**2).topk(length, sorted=False).indices

    def _memberships(
        self, patches: Tensor, sigma: float, whiteners: Tensor, log_peaks: Tensor
    ) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
        """For each component, the rows of the patches that shortlist it, and its chance in each."""
        shortlists = self._shortlists(patches, sigma)
        entries = shortlists.flatten()
        sizes = entries.bincount(minlength=len(self.weights)).tolist()
        by_component = entries.argsort(stable=True)
        members = (by_component // shortlists.shape[1]).split(sizes)

        distances = [
            ((patches.index_select(0, rows) - mean) @ whitener.T).norm(dim=1)
            for rows, mean, whitener in zip(members, self.means, whiteners, strict=True)
        ]
        exponents = torch.cat(distances).square() / -2
        log_joints = log_peaks[entries].index_add(0, by_component, exponents)
        chances = (log_joints.view_as(shortlists) / _TEMPERATURE).softmax(1)
        return members, chances.flatten()[by_component].split(sizes)

    def _windowed_sum(self, patches: Tensor, images: Tensor) -> Tensor:
        """Add up a (N, D) or (N, 1) value for each of the images' patches, as (B, C, H, W).

        A patch knows its middle best, so that counts the most.
        """
        places = torch.linspace(-_WINDOW_DEVIATIONS, _WINDOW_DEVIATIONS, self.side)
        bell = places.square().div(-2).exp().to(patches)
        window = bell.outer(bell).flatten().repeat(self.channels)
        by_image = (patches * window).view(len(images), -1, len(window))
        return self._overlaid(by_image, images.shape[2:])


def _strongest_axes(covariance: Tensor) -> Tensor:
    _, axes = eigenpairs(covariance)
    return axes[:, -_PRINCIPAL_AXES:]


def _adapted_estimates(
    noisy: Tensor, chances: Tensor, mean: Tensor, covariance: Tensor, whitener: Tensor, sigma: float
) -> Tensor:
    """Denoise patches under one component, after one step of EM has fitted it to them.

    That step adapts it to this image's focus and contrast.

    Args:
        noisy: The (n, D) noisy patches, less the component's mean.
        chances: The (n, 1) posterior probabilities of the component.
        mean: Its (D,) mean.
        covariance: Its (D, D) covariance.
        whitener: The (D, D) matrix that whitens its noisy patches.
        sigma: The deviation of the noise.

    Returns:
        The (n, D) posterior means.
    """
    identity = torch.eye(len(mean)).to(noisy)
    wiener_gain = identity - (sigma**2 * whitener.T) @ whitener
    clean = noisy @ wiener_gain

    count = chances.sum() + _PRIOR_PATCHES
    mean_shift = (chances * clean).sum(0) / count
    clean = clean - mean_shift
    uncertainty = chances.sum() * sigma**2 * wiener_gain  # the posterior covariances, summed
    scatter = (chances * clean).T @ clean + uncertainty
    adapted = (scatter + _PRIOR_PATCHES * covariance) / count

    adapted_gain = torch.linalg.solve(adapted + sigma**2 * identity, adapted)
    return torch.addmm(mean + mean_shift, noisy - mean_shift, adapted_gain)
