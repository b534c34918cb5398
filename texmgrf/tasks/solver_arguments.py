"""Checking the arguments that an outside solver passes to `TexturePrior` and `TextureDenoiser`.

A solver's iterates may stray far from [0, 1], so they are not converted as other images are.
"""

import torch
from torch import Tensor

from texmgrf.support.errors import InputError
from texmgrf.support.modes import widened


def solver_images(batch: Tensor, channels: int) -> Tensor:
    """Return a batch, or one (C, H, W) image, as (B, C, H, W) floats of 32 bits or more.

    No value is read, so any range will do.
    """
    is_float = isinstance(batch, Tensor) and batch.is_floating_point()
    if not is_float or batch.ndim not in (3, 4) or batch.shape[-3] != channels:
        found = f"{batch.dtype} {tuple(batch.shape)}" if isinstance(batch, Tensor) else type(batch)
        raise InputError(f"batch is {found}; give floats of shape (B, {channels}, H, W).")
    return widened(batch if batch.ndim == 4 else batch[None])


def per_image(name: str, value: float | Tensor, images: Tensor) -> Tensor:
    """Return (B,) numbers for B images, from 0 up, given one for all or one for each."""
    try:
        given = torch.as_tensor(value, dtype=images.dtype).detach()
        values = given.flatten().expand(len(images))
    except (TypeError, ValueError, RuntimeError):
        values = None
    if values is None or not (values.isfinite() & (values >= 0)).all():
        raise InputError(f"{name} is {value!r}; give a number from 0 up, or one for each image.")
    return values.to(images.device)
