"""The posterior mean under Gaussian noise: the fields', blended with the patch mixture's."""

from torch import Tensor

from texmgrf.images.tiles import by_tiles
from texmgrf.parts.base import Model
from texmgrf.parts.fields.layer import chains_near, combined
from texmgrf.support.randomness import Random

_TILE = 1024  # its chances for 32 levels take 130 MB
_MARGIN = 24  # under noise, a pixel's posterior hardly looks further
_PATCH_TILE = 256  # each pixel has a whole patch in memory
_NOISE_REACH = 6  # deviations
# By the part that has the patches: the sweeps, and its share of the blend.
_BLENDS = {"patch_denoiser": (16, 0.85), "mixture": (60, 0.5)}


def posterior_mean(
    model: Model,
    image: Tensor,
    sigma: float,
    sweeps: int | None,
    patch_weight: float | None,
    random: Random,
) -> Tensor:
    """A highlight, brighter than white and than the texture by more than noise, is left alone."""
    top = max(float(model.quantizer.centers.max()), 1) + _NOISE_REACH * sigma
    blend = _blend(model, image.clamp(max=top), sigma, sweeps, patch_weight, random)
    return image.where((image > top).any(0), blend)


def _blend(
    model: Model,
    image: Tensor,
    sigma: float,
    sweeps: int | None,
    patch_weight: float | None,
    random: Random,
) -> Tensor:
    name = "patch_denoiser" if "patch_denoiser" in model.named else "mixture"
    patches, patch_weight = (
        model.named.get(name),
        _BLENDS[name][1] if patch_weight is None else patch_weight,
    )
    options = (
        model,
        sigma**2,
        sweeps or _BLENDS[name if patch_weight > 0.5 else "mixture"][0],
        random,
    )
    mean = by_tiles(lambda tile: _field_mean(tile[None], *options)[0], image, _TILE, _MARGIN)
    if not patch_weight or patches is None or min(image.shape[1:]) < patches.side:
        return mean
    by_patches = by_tiles(
        lambda tile: patches.posterior_mean(tile[None], sigma)[0], image, _PATCH_TILE, patches.side
    )
    return mean.lerp(by_patches, patch_weight)


def _field_mean(
    images: Tensor, model: Model, variance: float, sweeps: int, random: Random
) -> Tensor:
    parts = []
    for layer in model.part("fields").layers:
        quantizer, potentials = layer.quantizer, layer.field.flat_potentials()
        # A pixel is its level plus rounding error. That keeps detail when the noise is weak.
        rounding = float(quantizer.values.diff().square().mean()) / 12
        chains = chains_near(layer, images, variance + rounding, None, random)
        chains.sweep(potentials, sweeps // 4)
        mean = quantizer.expected(chains.marginals(potentials, sweeps - sweeps // 4))
        rest = quantizer.project(images - mean)[:, None] * quantizer.axis[:, None, None]
        parts.append(mean + rounding / (variance + rounding) * rest)
    return combined(parts, model.mean)
