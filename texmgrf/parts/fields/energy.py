"""The fields as a differentiable energy of continuous images."""

import copy
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as fn

from texmgrf.parts.fields.layer import Layer

_WALL = 16  # straying by a sixteenth of the levels' range costs half a unit of energy


class Energy(nn.Module):
    def __init__(self, layers: Sequence[Layer], softness: float) -> None:
        super().__init__()
        self.softness = softness
        self.layers: Any = nn.ModuleList(map(_FrozenLayer, layers))
        # A faint color component has close levels, and gradients so steep that they would swamp
        # the others in an optimizer. These weights even them out.
        spacings = [float(layer.quantizer.values.diff().mean()) for layer in layers]
        self.weights = [(s / max(spacings)) ** min(softness, 1) for s in spacings]

    def forward(self, images: Tensor) -> Tensor:
        """(B, C, H, W) -> (B, H, W)."""
        pairs = zip(self.weights, self.layers, strict=True)
        return torch.stack([w * x.energy_map(images, self.softness) for w, x in pairs]).sum(0)

    def histogram_loss(self, images: Tensor) -> Tensor:
        losses = [loss for layer in self.layers for loss in layer.losses(images, self.softness)]
        return torch.stack(losses).mean(0)


class _FrozenLayer(nn.Module):
    """One layer, copied, with its potentials as a buffer."""

    potentials: Tensor
    targets: Tensor

    def __init__(self, layer: Layer) -> None:
        super().__init__()
        self.quantizer, self.sizes = copy.deepcopy(layer.quantizer), layer.field.sizes
        self.features = copy.deepcopy(layer.field.features)
        self.register_buffer("potentials", layer.field.flat_potentials())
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
                energies = feature.soft_energies(state, table, softness)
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
