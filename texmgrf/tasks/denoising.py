"""Removing Gaussian noise."""

import torch
from torch import Tensor

from texmgrf.images.convert import ImageLike, as_batch, with_channels
from texmgrf.model import TextureModel, require_model
from texmgrf.support import limits
from texmgrf.support.errors import InputError, real_number, whole_number
from texmgrf.support.modes import plain_modes
from texmgrf.support.randomness import Random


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
    part = require_model(model).able_to("denoise", "denoise")
    given, is_single = as_batch(noisy, "noisy")
    images = with_channels(given, model.channels).to(model.device)
    sweeps = whole_number("sweeps", sweeps, 1, limits.SWEEPS)
    patch_weight = real_number("patch_weight", patch_weight, 0, 1)
    random = Random(seed, model.device)
    if sigma is not None and real_number("sigma", sigma, 0) > 1:
        raise InputError(f"sigma is {sigma}; give it on a scale of 0 to 1, as {sigma / 255:.3g}.")

    def cleaned(image: Tensor) -> Tensor:
        deviation = sigma
        if deviation is None:
            deviation = model.able_to("noise_in", "denoise without sigma").noise_in(image, random)
        options = float(deviation), sweeps, patch_weight, random
        return part.denoise(model, image, *options) if deviation else image

    result = torch.stack([cleaned(x) for x in images]).to(given).expand_as(given).contiguous()
    return result[0] if is_single else result
