"""A mixture of many Gaussians over patches, made affordable for denoising.

Components are told apart on the patches' few strongest principal axes, and only those that come
near are weighed in full.
"""

from dataclasses import dataclass
from typing import Annotated, Self

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.patches import eigenpairs, sample_patches
from texmgrf.parts.base import Example, Part
from texmgrf.parts.statistics.mixture import GaussianMixture, MixtureOverPatches
from texmgrf.support.settings import Between

_SIDES = {1: 9, 3: 5}  # by channels
_PATCHES = 180_000  # some 900 for each covariance
_AXES = 24
_ROUNDS = 2
_SHORTLIST = 6
_TEMPER = 1.5  # the components are surer of themselves than they should be
_PRIOR_PATCHES = 100  # what the learned statistics count for, against those of the noisy image


class PatchDenoiser(MixtureOverPatches, Part):
    """A large mixture, whose posterior mean is most of a denoised image."""

    name = "patch_denoiser"

    @dataclass(frozen=True)
    class Settings:
        components: Annotated[int, Between(0, 1024)] = 192

    @classmethod
    def fit(cls, example: Example, settings: Settings) -> Self | None:
        if not settings.components:
            return None
        side, random = _SIDES[len(example.image)], example.random.fork()
        seen = sample_patches(*example.pieces[0], side, _PATCHES, random)
        if len(seen) <= side**2:
            return None
        count = min(settings.components, len(seen) // (8 * seen.shape[1]))
        few = seen @ eigenpairs(seen.T.cov())[1][:, -_AXES:]
        owners = GaussianMixture.clustered(few, count, random, _ROUNDS).likeliest(few)
        return cls(side, **GaussianMixture.of_groups(seen, owners).arguments())

    def _shortlists(self, patches: Tensor, sigma: float) -> Tensor:
        """(N, D) -> (N, few) components."""
        apart = self.means - self.weights @ self.means
        overall = torch.einsum("k,kij->ij", self.weights, self.covariances)
        axes = eigenpairs(overall + apart.T * self.weights @ apart)[1][:, -_AXES:]
        rough = GaussianMixture(self.weights, self.means @ axes, axes.T @ self.covariances @ axes)
        most = min(_SHORTLIST, len(self.weights))
        return rough.log_joint(patches @ axes, sigma**2).topk(most, sorted=False).indices

    def posterior_mean(self, images: Tensor, sigma: float) -> Tensor:
        patches = self._patches(images)
        listed = self._shortlists(patches, sigma)
        sizes = listed.flatten().bincount(minlength=len(self.weights)).tolist()
        order = listed.flatten().argsort(stable=True)
        groups = (order // listed.shape[1]).split(sizes)
        identity = torch.eye(patches.shape[1]).to(patches)
        whiten, shares = self.whitening(sigma**2)
        distances = [
            ((patches.index_select(0, rows) - mean) @ matrix.T).norm(dim=1)
            for rows, mean, matrix in zip(groups, self.means, whiten, strict=True)
        ]
        scores = shares[listed].flatten().index_add(0, order, torch.cat(distances).square() / -2)
        chances = (scores.view_as(listed) / _TEMPER).softmax(1).flatten()[order].split(sizes)

        estimates, totals = torch.zeros_like(patches), patches.new_zeros(len(patches), 1)
        for rows, chance, mean, covariance, matrix in zip(
            groups, chances, self.means, self.covariances, whiten, strict=True
        ):
            rows, chance = rows[chance > 0.02], chance[chance > 0.02, None]
            noisy, gain = (
                patches.index_select(0, rows) - mean,
                identity - sigma**2 * matrix.T @ matrix,
            )
            # One step of EM fits the component to this image's focus and contrast.
            clean, count = noisy @ gain, chance.sum() + _PRIOR_PATCHES
            shift = (chance * clean).sum(0) / count
            scatter = (chance * (clean - shift)).T @ (
                clean - shift
            ) + chance.sum() * sigma**2 * gain
            fitted = (scatter + _PRIOR_PATCHES * covariance) / count
            gain = torch.linalg.solve(fitted + sigma**2 * identity, fitted)
            estimates.index_add_(0, rows, chance * torch.addmm(mean + shift, noisy - shift, gain))
            totals.index_add_(0, rows, chance)

        # A patch knows its middle best.
        line = torch.linspace(-1.5, 1.5, self.side).square().div(-2).exp().to(patches)
        window = line.outer(line).flatten().repeat(self.channels)
        sums, weights = (
            fn.fold((x * window).view(len(images), -1, len(window)).mT, images.shape[2:], self.side)
            for x in (estimates, totals)
        )
        return sums / weights
