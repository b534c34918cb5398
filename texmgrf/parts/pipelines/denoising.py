"""Denoising: the fields' posterior mean under Gaussian noise, blended with a patch mixture's."""

from typing import NamedTuple

from torch import Tensor

from texmgrf.ops.tiles import by_tiles
from texmgrf.parts.base import Model
from texmgrf.parts.capabilities import Denoiser
from texmgrf.parts.mgrf.fields import Fields
from texmgrf.parts.mgrf.layer import Layer, chains_near, combined
from texmgrf.parts.statistics.mixture import MixtureOverPatches, PatchMixture
from texmgrf.parts.statistics.patch_denoiser import PatchDenoiser
from texmgrf.parts.statistics.patch_prior import PatchPrior
from texmgrf.support.randomness import Random

_TILE = 1024  # its chances for 32 levels take 130 MB
_MARGIN = 24  # under noise, a pixel's posterior hardly looks further
_PATCH_TILE = 256  # each pixel has a whole patch in memory
_NOISE_REACH = 6  # deviations


class _Blend(NamedTuple):
    sweeps: int
    patch_weight: float


_WITH_LARGE_MIXTURE = _Blend(sweeps=16, patch_weight=0.85)
_WITH_SMALL_MIXTURE = _Blend(sweeps=60, patch_weight=0.5)


class BlendedDenoiser(Denoiser):
    """Denoises with these fields, and with the model's largest patch mixture if it has one."""

    def __init__(self, fields: Fields) -> None:
        self.layers = fields.layers

    def denoise(
        self,
        model: Model,
        image: Tensor,
        sigma: float,
        sweeps: int | None,
        patch_weight: float | None,
        random: Random,
    ) -> Tensor:
        large_mixture = model.find(PatchDenoiser)
        mixture = large_mixture or model.find(PatchMixture) or model.find(PatchPrior)
        usual = _WITH_LARGE_MIXTURE if large_mixture else _WITH_SMALL_MIXTURE
        if patch_weight is None:
            patch_weight = usual.patch_weight
        if sweeps is None:
            # The few sweeps will do only while the patches count for more than the fields.
            sweeps = usual.sweeps if patch_weight > 0.5 else _WITH_SMALL_MIXTURE.sweeps

        # A highlight, brighter than white and than the texture by more than noise, is left alone.
        white = max(float(self.layers[0].quantizer.centers.max()), 1)
        brightest = white + _NOISE_REACH * sigma
        clipped = image.clamp(max=brightest)

        def field_mean(tile: Tensor) -> Tensor:
            means = [_layer_mean(x, tile[None], sigma**2, sweeps, random) for x in self.layers]
            return combined(means, model.mean)[0]

        if mixture is None or not patch_weight or min(image.shape[1:]) < mixture.side:
            estimate = by_tiles(field_mean, clipped, _TILE, _MARGIN)
        elif patch_weight == 1:
            estimate = _patch_mean(mixture, clipped, sigma)
        else:
            by_fields = by_tiles(field_mean, clipped, _TILE, _MARGIN)
            estimate = by_fields.lerp(_patch_mean(mixture, clipped, sigma), patch_weight)
        return image.where((image > brightest).any(0), estimate)


def _patch_mean(mixture: MixtureOverPatches, image: Tensor, sigma: float) -> Tensor:
    def of_tile(tile: Tensor) -> Tensor:
        return mixture.posterior_mean(tile[None], sigma)[0]

    return by_tiles(of_tile, image, _PATCH_TILE, mixture.side)


def _layer_mean(
    layer: Layer, images: Tensor, variance: float, sweeps: int, random: Random
) -> Tensor:
    """One field's posterior mean of (B, C, H, W) images, under noise of that variance.

    A pixel is its level plus an even rounding error. That keeps detail when the noise is weak.
    """
    quantizer = layer.quantizer
    potentials = layer.field.flat_potentials()
    rounding = float(quantizer.values.diff().square().mean()) / 12  # its variance

    chains = chains_near(layer, images, variance + rounding, None, random)
    burn_in = sweeps // 4
    chains.sweep(potentials, burn_in)
    mean_level = quantizer.expected(chains.marginals(potentials, sweeps - burn_in))

    residual = quantizer.project(images - mean_level)[:, None] * quantizer.axis[:, None, None]
    return mean_level + rounding / (variance + rounding) * residual
