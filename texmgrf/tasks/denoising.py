"""Removing Gaussian noise."""

import copy
from collections.abc import Callable
from typing import Self

import torch
from torch import Tensor, nn

from texmgrf.images.convert import ImageLike, as_batch, with_channels
from texmgrf.model import TextureModel, require_model
from texmgrf.parts.capabilities import Denoiser, NoiseEstimator
from texmgrf.support import limits
from texmgrf.support.errors import InputError, real_number, whole_number
from texmgrf.support.modes import plain_modes
from texmgrf.support.randomness import Random
from texmgrf.tasks.hosting import per_image, solver_images


@plain_modes()
def denoise(
    noisy: ImageLike,
    model: TextureModel,
    sigma: float | None = None,
    seed: int = 0,
    *,
    sweeps: int | None = None,
    patch_weight: float | None = None,
) -> Tensor:
    """The posterior mean of a (C, H, W) image or a batch, under noise of deviation `sigma`.

    Without `sigma`, it is estimated for each image. The result blends the field's posterior mean,
    over `sweeps` Gibbs sweeps, with `patch_weight` of that of the model's patch mixture, if any.
    Both are chosen to suit the model, unless given.
    """
    part = require_model(model).able_to(Denoiser, "denoise")
    given, is_single = as_batch(noisy, "noisy")
    images = with_channels(given, model.channels).to(model.device)
    sweeps = None if sweeps is None else whole_number("sweeps", sweeps, 1, limits.SWEEPS)
    patch_weight = None if patch_weight is None else real_number("patch_weight", patch_weight, 0, 1)
    random = Random(seed, model.device)
    if sigma is not None and real_number("sigma", sigma, 0) > 1:
        raise InputError(f"sigma is {sigma}; give it on a scale of 0 to 1, as {sigma / 255:.3g}.")

    def cleaned(image: Tensor) -> Tensor:
        deviation = sigma
        if deviation is None:
            deviation = model.able_to(NoiseEstimator, "denoise without sigma").noise_in(
                image, random
            )
        options = float(deviation), sweeps, patch_weight, random
        return part.denoise(model, image, *options) if deviation else image

    result = torch.stack([cleaned(x) for x in images]).to(given).expand_as(given).contiguous()
    return result[0] if is_single else result


class TextureDenoiser(nn.Module):
    """`denoise` as a module, for plug-and-play solvers: the same input gives the same output.

    It has no parameters or state, and no gradient flows through it.
    """

    def __init__(self, model: TextureModel, *, seed: int = 0) -> None:
        super().__init__()
        require_model(model).able_to(Denoiser, "TextureDenoiser")
        self.seed = whole_number("seed", seed, 0)
        with plain_modes():
            self._held = (
                copy.deepcopy(model),
            )  # not a submodule, which a host would train or cast

    @plain_modes()
    def forward(self, batch: Tensor, sigma: float | Tensor) -> Tensor:
        """(B, C, H, W) images of any range, and one deviation or one for each -> the same shape."""
        [model] = self._held
        images = solver_images(batch, model.channels).detach().float().to(model.device)
        if not images.isfinite().all():
            raise InputError("batch holds NaN or infinity; the solver has diverged.")
        part, cleaned = model.able_to(Denoiser, "TextureDenoiser"), images.clone()
        for index, deviation in enumerate(per_image("sigma", sigma, images).tolist()):
            if deviation:
                options = deviation, None, None, Random(self.seed, model.device)
                cleaned[index] = part.denoise(model, images[index], *options)
        return cleaned.reshape(batch.shape).to(batch.device).to(batch.dtype)

    @plain_modes()
    def _apply(self, convert: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        self._held[0].to(convert(self._held[0].mean).device)
        return self
