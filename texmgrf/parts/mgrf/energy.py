"""The fields as a differentiable energy of continuous images, for `TexturePrior`.

A field is defined on whole levels only. If its levels lie on a line, such as gray levels, a pixel
gets a fractional level, and the tables are interpolated. If they are a palette, a pixel is shared
among the colors near it.

The names of the buffers and submodules here are the keys of users' state_dicts.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as fn

from texmgrf.features.joint import factors_of
from texmgrf.parts.capabilities import ImageEnergy
from texmgrf.parts.mgrf.layer import Layer
from texmgrf.sampling.codes import pair_bins

_WALL_STEEPNESS = 16  # straying by a sixteenth of the levels' range costs half a unit of energy
_PALETTE_DETAIL_SHARE = 0.5  # of the energy: either term alone removes noise about 1 dB less well
_BLUR = 0.5  # a color is shared among those within about so much of a palette's spacing
_LEAST_PALETTE_SOFTNESS = 1e-3
_FREQUENCY_FLOOR = 0.01  # in a chi-square's divisors, as a share of an even histogram's frequency


class Energy(ImageEnergy):
    """The summed energies of a model's layers, of which it keeps copies.

    Args:
        layers: One field for each color component, or one for a palette.
        softness: That of the prior: how far a value is spread over the levels and bins near it.
        detail: An energy of what the layers miss, which is blended in. It maps images as `forward`
            does.
        detail_share: Its share of the blend, from softness 1 up. None gives a palette's share.
    """

    layers: Sequence["_LineLayer"]

    def __init__(
        self,
        layers: Sequence[Layer],
        softness: float,
        detail: nn.Module | None,
        detail_share: float | None = None,
    ) -> None:
        super().__init__()
        self.softness = softness
        self.detail = detail
        self.detail_share = detail_share
        self.layers = nn.ModuleList(map(_soft_layer, layers))  # type: ignore[assignment]

    def forward(self, images: Tensor) -> Tensor:
        """Map (B, C, H, W) images to the (B, H, W) energy at each pixel."""
        # At softness 0, the weights and the detail have no effect.
        strength = min(self.softness, 1)
        if self.detail is None:
            return self._of_layers(images, strength)
        share = _PALETTE_DETAIL_SHARE if self.detail_share is None else self.detail_share
        if share * strength == 1:
            return self.detail(images)
        return self._of_layers(images, strength).lerp(self.detail(images), share * strength)

    def _of_layers(self, images: Tensor, strength: float) -> Tensor:
        # A faint color component has close levels, and gradients so steep that they would swamp
        # the others in an optimizer. These weights even them out.
        spacings = torch.stack([layer.spacing() for layer in self.layers]).to(images)
        weights = (spacings / spacings.max()) ** strength
        maps = torch.stack([layer.energy_map(images, self.softness) for layer in self.layers], -1)
        return (maps * weights).sum(-1)

    def histogram_loss(self, images: Tensor) -> Tensor:
        """Map (B, C, H, W) images to their (B,) mean chi-square distances from the targets."""
        losses = []
        for layer in self.layers:
            losses += layer.losses(images, self.softness)
        return torch.stack(losses).mean(0)

    def structure(self) -> list[object]:
        """List what the buffers do not hold: each family's pixels and bins, and the blend.

        The `repr` of this list is hashed into users' state_dicts, so it must never change.
        """
        families: list[object] = []
        for layer in self.layers:
            for feature in layer.features:
                # A user's own feature has no factors, and is known by its name and its settings.
                factors = factors_of(feature)
                binning = factors or (feature.stored_name(), feature.statistic_key()[1:])
                families.append((feature.sites, binning))
        if self.detail_share is None:
            return families
        return [*families, ("detail_share", self.detail_share)]


class _SoftState(NamedTuple):
    """Continuous images, as a field sees them."""

    levels: Tensor  # (B, H, W), fractional
    shares: Tensor | None  # (B, H, W, Q): each color's share of a pixel, for a palette only


class _LineLayer(nn.Module):
    """A copy of a layer whose levels lie on a line, so that a pixel falls between two of them."""

    potentials: Tensor
    targets: Tensor

    def __init__(self, layer: Layer) -> None:
        super().__init__()
        self.quantizer = copy.deepcopy(layer.quantizer)
        self.sizes = layer.field.sizes
        self.features = copy.deepcopy(layer.field.features)
        self.register_buffer("potentials", layer.field.flat_potentials())
        self.register_buffer("targets", layer.targets.clone())

    def spacing(self) -> Tensor:
        """Return the mean distance between the colors of consecutive levels."""
        return self.quantizer.centers.diff(dim=0).norm(dim=1).mean()

    def energy_map(self, images: Tensor, softness: float) -> Tensor:
        """Map (B, C, H, W) images to (B, H, W) energies, with each clique's at its origin."""
        state, total = self.encoded(images, softness)
        _, height, width = state.levels.shape
        for index, table in enumerate(self.potentials.to(state.levels).split(self.sizes)):
            top, bottom, left, right = self.features[index].margins
            if top + bottom < height and left + right < width:
                energies = self.energies(index, state, table, softness)
                total = total + fn.pad(energies, (left, right, top, bottom))
        return total

    def losses(self, images: Tensor, softness: float) -> list[Tensor]:
        """Return for each family the (B,) chi-square distances from its target histogram."""
        state, _ = self.encoded(images, softness)
        losses = []
        for index, target in enumerate(self.targets.to(state.levels).split(self.sizes)):
            found = self.frequencies(index, state, softness)
            floor = _FREQUENCY_FLOOR / len(target)
            chi_square = ((found - target).square() / (found + target + floor)).sum(1)
            has_cliques = found.detach().sum(1)  # 1, or 0 if the image is too small for any
            losses.append(chi_square * has_cliques)
        return losses

    def encoded(self, images: Tensor, softness: float) -> tuple[_SoftState, Tensor]:
        """Return the images' state, and the (B, H, W) energy of straying from the levels."""
        levels = self.quantizer.soft_encode(images)
        count = self.quantizer.levels
        # The tables end with the levels. Beyond, a parabola leads back to them.
        beyond = levels - levels.clamp(0, count - 1)
        return _SoftState(levels, None), (beyond * (_WALL_STEEPNESS / count)).square() / 2

    def energies(self, index: int, state: _SoftState, table: Tensor, softness: float) -> Tensor:
        """Return the (B, h, w) energies of one family's cliques, given its potentials."""
        return self.features[index].soft_energies(state.levels, table, softness)

    def frequencies(self, index: int, state: _SoftState, softness: float) -> Tensor:
        """Return one family's (B, bins) soft histograms."""
        return self.features[index](state.levels, softness=softness)


class _PaletteLayer(_LineLayer):
    """A copy of a layer over a palette, in which a pixel is shared among the colors near it.

    The energy of a clique of one or two pixels is its mean over the shares. Larger cliques see
    each pixel's mean level.
    """

    pair_bins: Tensor  # (families, Q, Q): the bin of each pair of colors

    def __init__(self, layer: Layer) -> None:
        super().__init__(layer)
        unused = torch.zeros(self.quantizer.levels, self.quantizer.levels, dtype=torch.long)
        bins = [
            pair_bins(feature) if len(feature.sites) <= 2 else unused for feature in self.features
        ]
        stacked = torch.stack(bins).to(layer.targets.device)
        self.register_buffer("pair_bins", stacked, persistent=False)

    def encoded(self, images: Tensor, softness: float) -> tuple[_SoftState, Tensor]:
        centers = self.quantizer.centers.to(images)
        spacing = self.spacing().to(images)
        colors = images.movedim(1, -1)[..., None, :]
        squared_distances = (colors - centers).square().sum(-1) / spacing**2
        blur = _BLUR * max(softness, _LEAST_PALETTE_SOFTNESS)
        shares = (squared_distances / (-2 * blur**2)).softmax(-1)
        mean_levels = shares @ torch.arange(len(centers), device=images.device).to(images)
        return _SoftState(mean_levels, shares), (shares * squared_distances).sum(-1) / 2

    def energies(self, index: int, state: _SoftState, table: Tensor, softness: float) -> Tensor:
        if len(self.features[index].sites) > 2:
            return super().energies(index, state, table, softness)
        shares = self._shares_by_site(index, state)
        pair_potentials = table[self.pair_bins[index]]
        return ((shares[0] @ pair_potentials) * shares[-1]).sum(-1)

    def frequencies(self, index: int, state: _SoftState, softness: float) -> Tensor:
        feature = self.features[index]
        if len(feature.sites) > 2:
            return super().frequencies(index, state, softness)
        shares = [site.flatten(1, 2) for site in self._shares_by_site(index, state)]
        cliques = max(shares[0].shape[1], 1)
        pair_frequencies = (shares[0].mT @ shares[-1]).flatten(1) / cliques
        empty = pair_frequencies.new_zeros(len(pair_frequencies), feature.bins)
        return empty.index_add(1, self.pair_bins[index].flatten(), pair_frequencies)

    def _shares_by_site(self, index: int, state: _SoftState) -> list[Tensor]:
        """Return the (B, h, w, Q) shares at each of the one or two sites of a family's cliques."""
        assert state.shares is not None
        return self.features[index].clique_views(state.shares)


def _soft_layer(layer: Layer) -> _LineLayer:
    return _LineLayer(layer) if layer.quantizer.is_line else _PaletteLayer(layer)
