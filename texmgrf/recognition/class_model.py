"""One class of a classifier, and the evidence that it finds in an image."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.field import MGRF
from texmgrf.images.examples import side_by_side
from texmgrf.images.patches import interior, pieces_of, sample_patches
from texmgrf.images.quantizers import Quantizer
from texmgrf.learning.data import TrainingLevels
from texmgrf.learning.nesting import calibrated_field, nest, require_round
from texmgrf.parts.statistics.mixture import PatchMixture
from texmgrf.recipes.recipe import Recipe
from texmgrf.sampling.gibbs import start_chains
from texmgrf.sampling.histograms import Histograms
from texmgrf.support.errors import InputError, instance, shaped, whole_number
from texmgrf.support.randomness import Random
from texmgrf.support.storable import Stored

PATCH_SIDE = 5  # small, so that even 16x16 pieces hold many
WINDOW = 32  # the FRAME thesis's
_PATCHES = 40_000  # some 2,500 for each covariance
_COMPONENTS = 16  # each costs time at every pixel scored
_WINDOWS = 100  # enough for a mean and a deviation
_FIELD_WEIGHT = 0.5  # conditionals count each pair twice


class ClassModel(Stored):
    """A field and a patch mixture.

    `typical` is (2, 2): the mean and deviation, over the class's windows, of energy and likelihood.
    """

    def __init__(self, field: MGRF, patches: PatchMixture, typical: Tensor) -> None:
        super().__init__()
        self.field = instance("field", field, MGRF)
        self.patches = instance("patches", patches, PatchMixture)
        whole_number("The patches' side", patches.side, PATCH_SIDE, PATCH_SIDE)
        self.typical = shaped("typical", typical, 2, 2).float()

    @classmethod
    def fit(
        cls,
        name: str,
        examples: Sequence[tuple[Tensor, Tensor]],
        quantizer: Quantizer,
        recipe: Recipe,
        random: Random,
    ) -> "ClassModel":
        """From (C, H, W) images and their (H, W) usable pixels."""
        image, known = side_by_side(examples)
        patches = sample_patches(*pieces_of(image, known, random), PATCH_SIDE, _PATCHES, random)
        if len(patches) < 2:
            raise InputError(f"The class {name!r} has too few usable pixels; give a larger image.")
        state = quantizer.nearest(image).where(known, quantizer.levels).short()
        data = TrainingLevels.of(state, quantizer.levels, random)
        rounds = [None, *nest(data, recipe, random.fork())]
        field = calibrated_field(require_round(rounds[-1]), data, recipe, random)
        mixture = PatchMixture.of(patches, PATCH_SIDE, _COMPONENTS, random)
        model = cls(field, mixture, image.new_zeros(2, 2))

        side = fitting_side(known)
        windows = sample_patches(*pieces_of(image, known, random), side, _WINDOWS, random)
        windows = windows.view(-1, len(image), side, side)
        states = quantizer.nearest(windows)
        likelihoods = model.log_likelihoods(windows, states, "combined").mean((1, 2))
        measures = torch.stack([model.energies(states), likelihoods], 1)
        deviations, means = torch.std_mean(measures, 0, correction=0)
        model.typical = torch.stack([means, deviations.clamp(min=1e-3)])
        return model

    def energies(self, states: Tensor) -> Tensor:
        """(B, H, W) levels -> (B,) energies per pixel."""
        return Histograms(self.field.features)(states) @ self.field.flat_potentials()

    def log_likelihoods(self, images: Tensor, states: Tensor, method: str) -> Tensor:
        """(B, H, W) of each pixel given its neighbors and, if "combined", of its patch."""
        chances = start_chains(self.field.features, states, 0).conditionals(
            self.field.flat_potentials()
        )
        conditional = chances.gather(3, states[..., None])[..., 0].clamp(min=1e-6).log()
        if method == "conditional":
            return conditional
        densities = self.patches.log_density(images) / PATCH_SIDE**2
        return _FIELD_WEIGHT * conditional + fn.pad(densities, (PATCH_SIDE // 2,) * 4, "replicate")


def fitting_side(known: Tensor) -> int:
    """The largest side, up to `WINDOW`, of a square of known pixels, leaving it room to move."""
    side = min(WINDOW, max(min(known.shape) * 3 // 4, PATCH_SIDE))
    while side > PATCH_SIDE and not interior(known, side // 2).any():
        side -= 1
    return side
