"""One class of a classifier, and the evidence for that class which it finds in an image."""

from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.field import MGRF
from texmgrf.learning.data import TrainingLevels
from texmgrf.learning.nesting import calibrated_field, nest, require_round
from texmgrf.ops.patches import interior, pieces_of, sample_patches
from texmgrf.ops.rows import side_by_side
from texmgrf.parts.statistics.mixture import PatchMixture
from texmgrf.quantize.quantizers import Quantizer
from texmgrf.recipes.recipe import Recipe
from texmgrf.recognition.examples import MaskedImage
from texmgrf.sampling.histograms import Histograms
from texmgrf.sampling.start import start_chains
from texmgrf.support.errors import InputError, instance, tensor_of_shape, whole_number
from texmgrf.support.randomness import Random
from texmgrf.support.storable import Stored

PATCH_SIDE = 5  # small, so that even 16x16 pieces hold many
WINDOW_SIDE = 32  # as in the FRAME thesis
_PATCHES = 40_000  # some 2,500 for each covariance
_COMPONENTS = 16  # each costs time at every pixel scored
_WINDOWS = 100  # enough for a mean and a deviation
_LEAST_DEVIATION = 1e-3
_FIELD_WEIGHT = 0.5  # conditionals count each pair twice


class ClassModel(Stored):
    """The model of one class.

    Args:
        field: An MGRF on the levels that all classes share.
        patches: The density of the class's patches.
        typical: (2, 2) statistics over windows of the class's examples. The rows are the mean and
            the deviation. The columns are the energy and the "combined" log-likelihood, per pixel.
    """

    def __init__(self, field: MGRF, patches: PatchMixture, typical: Tensor) -> None:
        super().__init__()
        self.field = instance("field", field, MGRF)
        self.patches = instance("patches", patches, PatchMixture)
        whole_number("The patches' side", patches.side, PATCH_SIDE, PATCH_SIDE)
        self.typical = tensor_of_shape("typical", typical, 2, 2).float()

    @classmethod
    def fit(
        cls,
        name: str,
        examples: Sequence[MaskedImage],
        quantizer: Quantizer,
        recipe: Recipe,
        random: Random,
    ) -> Self:
        """Learn the class `name` from its (C, H, W) images and their (H, W) usable pixels."""
        image, known = side_by_side(examples)
        patches = _sample_squares(image, known, PATCH_SIDE, _PATCHES, random)
        if len(patches) < 2:
            raise InputError(f"The class {name!r} has too few usable pixels; give a larger image.")
        field = _fit_field(image, known, quantizer, recipe, random)
        mixture = PatchMixture.of(patches, PATCH_SIDE, _COMPONENTS, random)

        # What is typical can only be measured once there is a model to measure with.
        model = cls(field, mixture, typical=image.new_zeros(2, 2))
        side = _window_side(known)
        windows = _sample_squares(image, known, side, _WINDOWS, random)
        model.typical = model._statistics(windows.view(-1, len(image), side, side), quantizer)
        return model

    @property
    def typical_likelihood(self) -> Tensor:
        """The (2,) mean and deviation of the "combined" log-likelihood of the class's windows."""
        return self.typical[:, 1]

    def energy_deviations(self, states: Tensor) -> Tensor:
        """Tell how many deviations the energies of (B, H, W) levels lie above the class's mean."""
        mean, deviation = self.typical[:, 0]
        return (self._energies(states) - mean) / deviation

    def log_likelihoods(self, images: Tensor, states: Tensor, method: str) -> Tensor:
        """Return the (B, H, W) log-likelihood of each pixel.

        Args:
            images: The (B, C, H, W) images.
            states: Their (B, H, W) levels.
            method: "conditional" takes the chance of a pixel's level, given its neighbors.
                "combined" adds the density of the patch around it.
        """
        potentials = self.field.flat_potentials()
        chances = start_chains(self.field.features, states, 0).conditionals(potentials)
        conditional = chances.gather(3, states[..., None])[..., 0].clamp(min=1e-6).log()
        if method == "conditional":
            return conditional
        densities = self.patches.log_density(images) / PATCH_SIDE**2
        densities = fn.pad(densities, (PATCH_SIDE // 2,) * 4, "replicate")
        return _FIELD_WEIGHT * conditional + densities

    def _energies(self, states: Tensor) -> Tensor:
        """Return the (B,) energies per pixel of (B, H, W) levels."""
        histograms = Histograms(self.field.features)(states)
        return histograms @ self.field.flat_potentials()

    def _statistics(self, windows: Tensor, quantizer: Quantizer) -> Tensor:
        """Return what `typical` holds, for (N, C, h, w) windows."""
        states = quantizer.nearest(windows)
        likelihoods = self.log_likelihoods(windows, states, "combined").mean((1, 2))
        measures = torch.stack([self._energies(states), likelihoods], 1)
        deviations, means = torch.std_mean(measures, 0, correction=0)
        return torch.stack([means, deviations.clamp(min=_LEAST_DEVIATION)])


def _fit_field(
    image: Tensor, known: Tensor, quantizer: Quantizer, recipe: Recipe, random: Random
) -> MGRF:
    # The level after the last one marks an unknown pixel.
    state = quantizer.nearest(image).where(known, quantizer.levels).short()
    data = TrainingLevels.of(state, quantizer.levels, random)
    rounds = list(nest(data, recipe.nesting, random.fork()))
    last_round = require_round(rounds[-1] if rounds else None)
    return calibrated_field(last_round, data, recipe.nesting, random)


def _sample_squares(image: Tensor, known: Tensor, side: int, most: int, random: Random) -> Tensor:
    """Draw up to (most, C * side * side) wholly known squares from a (C, H, W) image."""
    pieces, usable = pieces_of(image, known, random)
    return sample_patches(pieces, usable, side, most, random)


def _window_side(known: Tensor) -> int:
    """Find the largest side, up to `WINDOW_SIDE`, of a known square that has room to move."""
    roomy_side = min(known.shape) * 3 // 4
    side = min(WINDOW_SIDE, max(roomy_side, PATCH_SIDE))
    while side > PATCH_SIDE and not interior(known, side // 2).any():
        side -= 1
    return side
