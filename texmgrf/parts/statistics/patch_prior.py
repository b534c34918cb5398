"""The mixture over small patches that makes up most of `TexturePrior`."""

from dataclasses import dataclass
from typing import Annotated, Self

from torch import Tensor

from texmgrf.ops.patches import sample_patches
from texmgrf.parts.base import Example, Model, Part
from texmgrf.parts.statistics.energies import (
    GrainCharge,
    MixtureEnergy,
    SpectralEnergy,
    SummedEnergy,
    grain_of,
)
from texmgrf.parts.statistics.gaussian import GaussianField
from texmgrf.parts.statistics.mixture import GaussianMixture, MixtureOverPatches
from texmgrf.support.errors import real_number
from texmgrf.support.settings import Between

# Every gradient weighs every component on every patch. For that cost, many components over small
# patches remove more noise than a few over large ones.
_PATCH_SIDES = {1: 6, 3: 4}  # by the number of channels
_PATCHES_A_COMPONENT = 1000
_CLUSTERING_ROUNDS = 8


class PatchPrior(MixtureOverPatches, Part):
    """A mixture over small patches, whose log density is cheap enough to descend on.

    Args:
        side: That of a patch.
        weights: The (K,) weights of the components.
        means: Their (K, D) means.
        covariances: Their (K, D, D) covariances.
        grain: The mean square of the example's finest detail.
    """

    name = "patch_prior"
    needs = (GaussianField,)

    @dataclass(frozen=True)
    class Settings:
        """What a recipe may set.

        Attributes:
            components: The most Gaussians.
        """

        components: Annotated[int, Between(1, 256)] = 48

    def __init__(
        self, side: int, weights: Tensor, means: Tensor, covariances: Tensor, grain: float
    ) -> None:
        super().__init__(side, weights, means, covariances)
        self.grain = real_number("grain", grain, 0)

    @classmethod
    def fit(cls, example: Example, settings: Settings) -> Self | None:
        channels = len(example.image)
        side = _PATCH_SIDES[channels]
        random = example.random.fork()
        pieces, known = example.pieces[0]
        count = _PATCHES_A_COMPONENT * settings.components
        patches = sample_patches(pieces, known, side, count, random)
        if len(patches) <= patches.shape[1]:
            return None
        mixture = GaussianMixture.clustered(
            patches, settings.components, random, _CLUSTERING_ROUNDS
        )
        grain = grain_of(patches.view(-1, channels, side, side)).mean()
        return cls(side, grain=float(grain), **mixture.arguments())

    def terms(self, model: Model) -> SummedEnergy:
        """Make the module that maps (B, C, H, W) images to their (B, H, W) energies."""
        gaussian = model.require(GaussianField)
        terms = SummedEnergy(
            patches=MixtureEnergy(self, gaussian.variance / model.channels),
            spectrum=SpectralEnergy(gaussian),
            grain=GrainCharge(self.grain),
        )
        return terms.to(self.means.device)
