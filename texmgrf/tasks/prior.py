"""A model as a differentiable energy of continuous images."""

import copy
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as fn

from texmgrf.errors import InputError, real_number
from texmgrf.model import Layer, TextureModel
from texmgrf.tasks.checks import require_ordered_levels

_WALL = 16


class TexturePrior(nn.Module):
    """The energy of a model's field, interpolated between its levels. It has no parameters.

    `softness` is the width, in levels, of the ramp that stands for a pattern's comparison, and
    (up to 1) in bins of that between a filter's bins; it also tempers faint color components.
    At 0, and on images made of the quantizer's levels, the prior is the field's energy.
    """

    def __init__(self, model: TextureModel, *, softness: float = 1.0) -> None:
        super().__init__()
        layers = require_ordered_levels(model, "TexturePrior")
        self.softness, self.channels = real_number("softness", softness, 0), model.channels
        self._parts: Any = nn.ModuleList(_Part(layer) for layer in layers)
        # A faint color component has close levels, and gradients so steep that they would swamp
        # the others in an optimizer. These weights even them out.
        spacings = [float(layer.quantizer.values.diff().mean()) for layer in layers]
        self._weights = [(s / max(spacings)) ** min(self.softness, 1) for s in spacings]
        self.eval()

    def forward(self, batch: Tensor, sigma_denoiser: Any = None, *, reduce: Any = None) -> Tensor:
        """(B, C, H, W) -> (B,) energies, summed over pixels; a scalar for one (C, H, W) image.

        The other arguments, which deepinv's solvers pass to a prior, have no effect.
        """
        return self.energy_map(batch).sum((-2, -1))

    def energy_map(self, batch: Tensor) -> Tensor:
        """(B, C, H, W) -> (B, H, W), with each clique's energy at its origin."""
        images = self._images(batch)
        parts = zip(self._weights, self._parts, strict=True)
        energies = torch.stack([w * part.energy_map(images, self.softness) for w, part in parts])
        return energies.sum(0).reshape(*batch.shape[:-3], *batch.shape[-2:])

    def histogram_loss(self, batch: Tensor) -> Tensor:
        """(B, C, H, W) -> (B,) mean chi-square distances to the model's target histograms.

        Unlike the energy, which a too regular image lowers, it is least for the texture itself.
        """
        images = self._images(batch)
        losses = [loss for part in self._parts for loss in part.losses(images, self.softness)]
        return torch.stack(losses).mean(0).reshape(batch.shape[:-3])

    def _images(self, batch: Tensor) -> Tensor:
        is_float = isinstance(batch, Tensor) and batch.is_floating_point()
        if not is_float or batch.ndim not in (3, 4) or batch.shape[-3] != self.channels:
            found = (
                f"{batch.dtype} {tuple(batch.shape)}" if isinstance(batch, Tensor) else type(batch)
            )
            raise InputError(f"batch is {found}; give floats of shape (B, {self.channels}, H, W).")
        return batch if batch.ndim == 4 else batch[None]


class _Part(nn.Module):
    """One layer, copied, with its potentials as a buffer."""

    potentials: Tensor
    targets: Tensor

    def __init__(self, layer: Layer) -> None:
        super().__init__()
        self.quantizer, self.sizes = copy.deepcopy(layer.quantizer), layer.field.sizes
        self.features = copy.deepcopy(layer.field.features)
        self.register_buffer("potentials", layer.field._flat_potentials())
        self.register_buffer("targets", layer.targets.clone())

    def energy_map(self, images: Tensor, softness: float) -> Tensor:
        state = self.quantizer.soft_encode(images)
        # The tables end with the levels. Beyond, a parabola leads back to them.
        levels = self.quantizer.levels
        total = ((state - state.clamp(0, levels - 1)) * (_WALL / levels)).square() / 2
        tables = self.potentials.to(state).split(self.sizes)
        for feature, table in zip(self.features, tables, strict=True):
            top, bottom, left, right = feature.margins
            if top + bottom < state.shape[1] and left + right < state.shape[2]:
                energies = feature._soft_energies(state, table, softness)
                total = total + fn.pad(energies, (left, right, top, bottom))
        return total

    def losses(self, images: Tensor, softness: float) -> list[Tensor]:
        state, losses = self.quantizer.soft_encode(images), []
        for feature, target in zip(
            self.features, self.targets.to(state).split(self.sizes), strict=True
        ):
            found = feature(state, softness=softness)
            # Zero for a family with no clique in so small an image.
            terms = (found - target).square() / (found + target + 0.01 / feature.bins)
            losses.append(terms.sum(1) * found.detach().sum(1))
        return losses
