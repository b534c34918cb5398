"""The fields as a differentiable energy of continuous images."""

import copy
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as fn

from texmgrf.features.base import Feature
from texmgrf.features.joint import factors_of
from texmgrf.parts.capabilities import ImageEnergy
from texmgrf.parts.mgrf.layer import Layer
from texmgrf.sampling.plan import pair_bins

_WALL = 16  # straying by a sixteenth of the levels' range costs half a unit of energy
_DETAIL = 0.5  # its share: either term alone removes noise about 1 dB less well
_BLUR = 0.5  # a color is shared among those within about so much of a palette's spacing


class Energy(ImageEnergy):
    """`detail` adds what a palette is too coarse to see; it maps images as `forward` does."""

    def __init__(self, layers: Sequence[Layer], softness: float, detail: nn.Module | None) -> None:
        super().__init__()
        self.softness, self.detail = softness, detail
        self.layers: Any = nn.ModuleList(
            (_LineLayer if layer.quantizer.is_line else _PaletteLayer)(layer) for layer in layers
        )

    def forward(self, images: Tensor) -> Tensor:
        """(B, C, H, W) -> (B, H, W)."""
        # A faint color component has close levels, and gradients so steep that they would swamp
        # the others in an optimizer. These weights even them out.
        spacings = torch.stack([layer.spacing() for layer in self.layers]).to(images)
        weights = (spacings / spacings.max()) ** min(self.softness, 1)
        energies = torch.stack([x.energy_map(images, self.softness) for x in self.layers], -1)
        total = (energies * weights).sum(-1)
        if self.detail is None:
            return total
        return total.lerp(self.detail(images), _DETAIL * min(self.softness, 1))

    def histogram_loss(self, images: Tensor) -> Tensor:
        losses = [loss for layer in self.layers for loss in layer.losses(images, self.softness)]
        return torch.stack(losses).mean(0)

    def structure(self) -> list[object]:
        """What the buffers do not hold: each family's pixels, and how it bins them."""
        return [
            (f.sites, factors_of(f) or (f.stored_name(), f.statistic_key()[1:]))
            for layer in self.layers
            for f in layer.features
        ]


class _LineLayer(nn.Module):
    """One layer, copied, with its potentials as a buffer. A pixel lies between two levels."""

    potentials: Tensor
    targets: Tensor

    def __init__(self, layer: Layer) -> None:
        super().__init__()
        self.quantizer, self.sizes = copy.deepcopy(layer.quantizer), layer.field.sizes
        self.features = copy.deepcopy(layer.field.features)
        self.register_buffer("potentials", layer.field.flat_potentials())
        self.register_buffer("targets", layer.targets.clone())

    def spacing(self) -> Tensor:
        return self.quantizer.centers.diff(dim=0).norm(dim=1).mean()

    def encoded(self, images: Tensor, softness: float) -> tuple[Tensor, Any, Tensor]:
        """(B, H, W) fractional levels, what `energies` needs besides, and the cost of straying."""
        state, levels = self.quantizer.soft_encode(images), self.quantizer.levels
        # The tables end with the levels. Beyond, a parabola leads back to them.
        return state, None, ((state - state.clamp(0, levels - 1)) * (_WALL / levels)).square() / 2

    def energies(
        self, index: int, state: Tensor, shares: Any, table: Tensor, softness: float
    ) -> Tensor:
        return self.features[index].soft_energies(state, table, softness)

    def frequencies(self, index: int, state: Tensor, shares: Any, softness: float) -> Tensor:
        return self.features[index](state, softness=softness)

    def energy_map(self, images: Tensor, softness: float) -> Tensor:
        state, shares, total = self.encoded(images, softness)
        for index, table in enumerate(self.potentials.to(state).split(self.sizes)):
            top, bottom, left, right = self.features[index].margins
            if top + bottom < state.shape[1] and left + right < state.shape[2]:
                energies = self.energies(index, state, shares, table, softness)
                total = total + fn.pad(energies, (left, right, top, bottom))
        return total

    def losses(self, images: Tensor, softness: float) -> list[Tensor]:
        (state, shares, _), losses = self.encoded(images, softness), []
        for index, target in enumerate(self.targets.to(state).split(self.sizes)):
            found = self.frequencies(index, state, shares, softness)
            # Zero for a family with no clique in so small an image.
            terms = (found - target).square() / (found + target + 0.01 / len(target))
            losses.append(terms.sum(1) * found.detach().sum(1))
        return losses


class _PaletteLayer(_LineLayer):
    """A pixel is shared among the colors near it.

    A pair's energy is its mean over the shares. Larger cliques see each pixel's mean level.
    """

    pair_bins: Tensor

    def __init__(self, layer: Layer) -> None:
        super().__init__(layer)
        square = torch.zeros(self.quantizer.levels, self.quantizer.levels, dtype=torch.long)
        bins = [pair_bins(f) if len(f.sites) <= 2 else square for f in self.features]
        self.register_buffer("pair_bins", torch.stack(bins).to(layer.targets.device), False)

    def encoded(self, images: Tensor, softness: float) -> tuple[Tensor, Any, Tensor]:
        centers, spacing = self.quantizer.centers.to(images), self.spacing().to(images)
        distances = (images.movedim(1, -1)[..., None, :] - centers).square().sum(-1) / spacing**2
        shares = (distances / (-2 * (_BLUR * max(softness, 1e-3)) ** 2)).softmax(-1)
        state = shares @ torch.arange(len(centers), device=images.device).to(images)
        return state, shares, (shares * distances).sum(-1) / 2

    def energies(
        self, index: int, state: Tensor, shares: Any, table: Tensor, softness: float
    ) -> Tensor:
        feature: Feature = self.features[index]
        if len(feature.sites) > 2:
            return feature.soft_energies(state, table, softness)
        views = feature.clique_views(shares)
        return (views[0] @ table[self.pair_bins[index]] * views[-1]).sum(-1)

    def frequencies(self, index: int, state: Tensor, shares: Any, softness: float) -> Tensor:
        feature: Feature = self.features[index]
        if len(feature.sites) > 2:
            return feature(state, softness=softness)
        views = [view.flatten(1, 2) for view in feature.clique_views(shares)]
        joint = (views[0].mT @ views[-1]).flatten(1) / max(views[0].shape[1], 1)
        return joint.new_zeros(len(joint), feature.bins).index_add(
            1, self.pair_bins[index].flatten(), joint
        )
