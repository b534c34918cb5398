"""One class of a classifier, and the evidence that it finds in an image."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional as fn

from texmgrf.errors import InputError, instance, shaped, whole_number
from texmgrf.field import MGRF
from texmgrf.images.quantizers import Quantizer
from texmgrf.learning.assembly import learn_field
from texmgrf.learning.data import TrainingLevels, interior, pieces_of
from texmgrf.learning.recipe import Recipe
from texmgrf.randomness import Random
from texmgrf.sampling.gibbs import start_chains
from texmgrf.sampling.histograms import Histograms
from texmgrf.statistics.patches import PatchMixture, sample_patches
from texmgrf.storable import Storable

PATCH_SIDE, WINDOW = 5, 32
_PATCHES, _COMPONENTS, _WINDOWS = 40_000, 16, 100
_FIELD_WEIGHT, _GAP = 0.5, 41


class ClassModel(nn.Module, Storable):
    """A field and a patch mixture.

    `typical` is (2, 2): the mean and deviation, over the class's windows, of energy and likelihood.
    """

    typical: Tensor

    def __init__(self, field: MGRF, patches: PatchMixture, typical: Tensor) -> None:
        super().__init__()
        self.field = instance("field", field, MGRF)
        self.patches = instance("patches", patches, PatchMixture)
        whole_number("The patches' side", patches.side, PATCH_SIDE, PATCH_SIDE)
        self.register_buffer("typical", shaped("typical", typical, 2, 2).float())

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
        image, known = _side_by_side(examples)
        patches = sample_patches(*pieces_of(image, known, random), PATCH_SIDE, _PATCHES, random)
        if len(patches) < 2:
            raise InputError(f"The class {name!r} has too few usable pixels; give a larger image.")
        state = quantizer.encode(image).where(known, quantizer.levels).short()
        field = learn_field(TrainingLevels.of(state, quantizer.levels, random), recipe, random)
        mixture = PatchMixture.of(patches, PATCH_SIDE, _COMPONENTS, random)
        model = cls(field, mixture, image.new_zeros(2, 2))

        side = fitting_side(known)
        windows = sample_patches(*pieces_of(image, known, random), side, _WINDOWS, random)
        windows = windows.view(-1, len(image), side, side)
        states = quantizer.encode(windows)
        measures = torch.stack(
            [
                model.energies(states),
                model.log_likelihoods(windows, states, "combined").mean((1, 2)),
            ],
            1,
        )
        deviations, means = torch.std_mean(measures, 0, correction=0)
        model.typical = torch.stack([means, deviations.clamp(min=1e-3)])
        return model

    def energies(self, states: Tensor) -> Tensor:
        """(B, H, W) levels -> (B,) energies per pixel."""
        return Histograms(self.field.features)(states) @ self.field._flat_potentials()

    def log_likelihoods(self, images: Tensor, states: Tensor, method: str) -> Tensor:
        """(B, H, W) of each pixel given its neighbors and, if "combined", of its patch."""
        chances = start_chains(self.field.features, states, 0).conditionals(
            self.field._flat_potentials()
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


def _side_by_side(examples: Sequence[tuple[Tensor, Tensor]]) -> tuple[Tensor, Tensor]:
    """One image of them all, with gaps so wide that no clique spans two."""
    height = max(known.shape[0] for _, known in examples)
    paddings = [
        (_GAP * (index > 0), 0, 0, height - len(known)) for index, (_, known) in enumerate(examples)
    ]
    image, known = (
        torch.cat(
            [fn.pad(part, padding) for part, padding in zip(parts, paddings, strict=True)], -1
        )
        for parts in zip(*examples, strict=True)
    )
    return image, known
