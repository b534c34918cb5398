"""Arguments as other people's solvers pass them."""

from typing import Any

import torch
from torch import Tensor

from texmgrf.support.errors import InputError
from texmgrf.support.modes import widened


def solver_images(batch: Tensor, channels: int) -> Tensor:
    """(B, C, H, W) in float32 or more. No value is read, so any range will do."""
    is_float = isinstance(batch, Tensor) and batch.is_floating_point()
    if not is_float or batch.ndim not in (3, 4) or batch.shape[-3] != channels:
        found = f"{batch.dtype} {tuple(batch.shape)}" if isinstance(batch, Tensor) else type(batch)
        raise InputError(f"batch is {found}; give floats of shape (B, {channels}, H, W).")
    return widened(batch if batch.ndim == 4 else batch[None])


def per_image(name: str, value: Any, images: Tensor) -> Tensor:
    """(B,) from one number that is not negative, or from one for each of the B images."""
    try:
        values = torch.as_tensor(value, dtype=images.dtype).detach().flatten().expand(len(images))
    except (TypeError, ValueError, RuntimeError):
        values = None
    if values is None or not (values.isfinite() & (values >= 0)).all():
        raise InputError(f"{name} is {value!r}; give a number from 0 up, or one for each image.")
    return values.to(images.device)
