"""Removing Gaussian noise from images of a learned texture, by a function or by a torch module."""

import copy
from collections.abc import Callable
from typing import Self

import torch
from torch import Tensor, nn

from texmgrf.io.convert import ImageLike, as_batch, with_channels
from texmgrf.model import TextureModel, require_model
from texmgrf.parts.capabilities import Denoiser, NoiseEstimator
from texmgrf.support import limits
from texmgrf.support.errors import InputError, real_number, whole_number
from texmgrf.support.modes import plain_modes
from texmgrf.support.randomness import Random
from texmgrf.tasks.solver_arguments import per_image, solver_images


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
    """Remove white Gaussian noise from an image of the model's texture.

    The result blends two posterior means: the field's, found by Gibbs sampling, and that of the
    model's patch mixture, if it has one.

    Args:
        noisy: A (C, H, W) image or a (B, C, H, W) batch, with the scale and the exposure of the
            model's example.
        model: A model of the clean texture, best of the recipe "restoration".
        sigma: The noise's standard deviation, from 0 to 1. By default it is estimated for each
            image.
        seed: Fixes the random draws.
        sweeps: The number of Gibbs sweeps. By default it is chosen to suit the model.
        patch_weight: The patch mixture's share of the blend, from 0 to 1. By default it is chosen
            to suit the model.

    Returns:
        The denoised image or batch, with the shape and on the device of `noisy`.

    Raises:
        InputError: If the model cannot denoise, or cannot estimate a `sigma` that is not given.

    Example:
        >>> import torch
        >>> import texmgrf
        >>> clean = texmgrf.load_texture("weave")[:, :48, :48]
        >>> quick = texmgrf.load_recipe("restoration", "selectors=[neighbors]", "recipe.steps=2")
        >>> model = texmgrf.fit(clean, quick)
        >>> noise = torch.randn(clean.shape, generator=torch.Generator().manual_seed(0))
        >>> texmgrf.denoise(clean + 0.1 * noise, model, sigma=0.1).shape
        torch.Size([1, 48, 48])
    """
    denoiser = require_model(model).able_to(Denoiser, "denoise")
    given, is_single = as_batch(noisy, "noisy")
    images = with_channels(given, model.channels).to(model.device)
    if sweeps is not None:
        sweeps = whole_number("sweeps", sweeps, 1, limits.SWEEPS)
    if patch_weight is not None:
        patch_weight = real_number("patch_weight", patch_weight, 0, 1)
    random = Random(seed, model.device)
    if sigma is not None and real_number("sigma", sigma, 0) > 1:
        raise InputError(f"sigma is {sigma}; give it on a scale of 0 to 1, as {sigma / 255:.3g}.")

    def denoised(image: Tensor) -> Tensor:
        deviation = sigma
        if deviation is None:
            estimator = model.able_to(NoiseEstimator, "denoise without sigma")
            deviation = estimator.noise_in(image, random)
        if deviation == 0:
            return image
        return denoiser.denoise(model, image, float(deviation), sweeps, patch_weight, random)

    result = torch.stack([denoised(image) for image in images]).to(given)
    result = result.expand_as(given).contiguous()  # a gray image may have come in three channels
    return result[0] if is_single else result


class TextureDenoiser(nn.Module):
    """`denoise` as a module, for plug-and-play solvers such as deepinv's.

    The same input always gives the same output. The module has no parameters or state, and no
    gradient flows through it. It follows a move to another device, but not a cast to another type.

    Args:
        model: A model of the clean texture, best of the recipe "restoration". It is copied.
        seed: Fixes the random draws, which start anew for each image.
    """

    def __init__(self, model: TextureModel, *, seed: int = 0) -> None:
        super().__init__()
        require_model(model).able_to(Denoiser, "TextureDenoiser")
        self.seed = whole_number("seed", seed, 0)
        with plain_modes():
            # The tuple keeps the model from being a submodule, which a host would train or cast.
            self._held = (copy.deepcopy(model),)

    @plain_modes()
    def forward(self, batch: Tensor, sigma: float | Tensor) -> Tensor:
        """Denoise a batch.

        Args:
            batch: (B, C, H, W) floats, or one (C, H, W) image, with the model's channels. The
                scale is 0 to 1, but values may stray from it by any amount.
            sigma: The noise's standard deviation: one number, or a (B,) tensor. An image whose
                deviation is 0 is not denoised.

        Returns:
            The denoised images, with the shape, type and device of `batch`.

        Raises:
            InputError: If the batch holds NaN or infinity, as when the solver has diverged.
        """
        [model] = self._held
        images = solver_images(batch, model.channels).detach().float().to(model.device)
        if not images.isfinite().all():
            raise InputError("batch holds NaN or infinity; the solver has diverged.")
        denoiser = model.able_to(Denoiser, "TextureDenoiser")
        result = images.clone()
        for index, deviation in enumerate(per_image("sigma", sigma, images).tolist()):
            if deviation > 0:
                random = Random(self.seed, model.device)
                image = images[index]
                # The two Nones leave the sweeps and the patch weight to the model.
                result[index] = denoiser.denoise(model, image, deviation, None, None, random)
        return result.reshape(batch.shape).to(batch.device).to(batch.dtype)

    @plain_modes()
    def _apply(self, convert: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Torch calls this to move or cast a module. The model follows only the move."""
        [model] = self._held
        model.to(convert(model.mean).device)
        return self
