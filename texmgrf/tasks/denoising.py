"""Removing Gaussian noise."""

import torch
from torch import Tensor

from texmgrf import limits
from texmgrf.errors import InputError, real_number, whole_number
from texmgrf.images.convert import ImageLike, as_batch
from texmgrf.model import TextureModel
from texmgrf.modes import plain_modes
from texmgrf.progress import log
from texmgrf.randomness import Random
from texmgrf.statistics.gaussian import GaussianField
from texmgrf.statistics.patches import eigenpairs, sample_patches
from texmgrf.tasks.checks import require_model, require_ordered_levels, with_channels
from texmgrf.tasks.posterior import chains_near
from texmgrf.tasks.tiles import by_tiles

_TILE, _MARGIN, _PATCH_TILE = 1024, 24, 256
_PROBE_SIDE, _PROBES = 5, 8


@plain_modes()
def denoise(
    noisy: ImageLike,
    model: TextureModel,
    sigma: float | None = None,
    seed: int = 0,
    *,
    sweeps: int = 60,
    patch_weight: float = 0.5,
) -> Tensor:
    """The posterior mean of a (C, H, W) image or a batch, under noise of deviation `sigma`.

    Without `sigma`, it is estimated for each image. The result blends the field's posterior mean,
    over `sweeps` Gibbs sweeps, with `patch_weight` of that of the model's patch mixture, if any.
    """
    require_ordered_levels(require_model(model), "denoise")
    given, is_single = as_batch(noisy, "noisy")
    images = with_channels(given, model.channels).to(model.device)
    sweeps = whole_number("sweeps", sweeps, 1, limits.SWEEPS)
    patch_weight = real_number("patch_weight", patch_weight, 0, 1)
    patches, random = model.patches if patch_weight else None, Random(seed, model.device)
    if sigma is not None and real_number("sigma", sigma, 0) > 1:
        raise InputError(f"sigma is {sigma}; give it on a scale of 0 to 1, as {sigma / 255:.3g}.")

    def posterior_mean(image: Tensor) -> Tensor:
        deviation = estimate_sigma(image, model.gaussian, random) if sigma is None else float(sigma)
        if not deviation:
            return image
        mean = by_tiles(
            lambda tile: _field_mean(tile[None], model, deviation**2, sweeps, random)[0],
            image,
            _TILE,
            _MARGIN,
        )
        if patches is None or min(image.shape[1:]) < patches.side:
            return mean
        by_patches = by_tiles(
            lambda tile: patches.denoise(tile[None], deviation)[0], image, _PATCH_TILE, patches.side
        )
        return mean.lerp(by_patches, patch_weight)

    result = (
        torch.stack([posterior_mean(image) for image in images])
        .to(given)
        .expand_as(given)
        .contiguous()
    )
    return result[0] if is_single else result


def _field_mean(
    images: Tensor, model: TextureModel, variance: float, sweeps: int, random: Random
) -> Tensor:
    parts = []
    for layer in model.layers:
        quantizer, potentials = layer.quantizer, layer.field._flat_potentials()
        # A pixel is its level plus rounding error. That keeps detail when the noise is weak.
        rounding = float(quantizer.values.diff().square().mean()) / 12
        chains = chains_near(layer, images, variance + rounding, None, random)
        chains.sweep(potentials, sweeps // 4)
        mean = quantizer.expected(chains.marginals(potentials, sweeps - sweeps // 4))
        rest = quantizer.project(images - mean)[:, None] * quantizer.axis[:, None, None]
        parts.append(mean + rounding / (variance + rounding) * rest)
    return model._combined(parts)


def estimate_sigma(image: Tensor, gaussian: GaussianField, random: Random) -> float:
    """From a (C, H, W) image's excess variance in the patterns where the texture is weakest."""
    side = min(_PROBE_SIDE, *image.shape[1:])
    if side < 2 or image[0].numel() < 64:
        raise InputError("noisy is too small to estimate the noise from; give sigma.")
    components = gaussian.components(image[None])[:, -1:]
    known = torch.ones_like(components[:, 0], dtype=torch.bool)
    patches = sample_patches(components, known, side, 100_000, random)
    places = torch.cartesian_prod(torch.arange(side), torch.arange(side))
    lags = (places[:, None] - places + torch.tensor(gaussian.lags)).unbind(2)
    variances, patterns = eigenpairs(gaussian.covariance[-1][lags])
    count = max(side**2 * _PROBES // _PROBE_SIDE**2, 1)
    excess = (patches @ patterns[:, :count]).square().mean() - variances[:count].mean()
    sigma = float(excess.clamp(min=0).sqrt())
    log.info("Estimated sigma: %.4f.", sigma)
    return sigma
