"""Whether a model can serve a task, and an image a model."""

from collections.abc import Sequence

import torch
from torch import Tensor

from texmgrf.errors import InputError, instance
from texmgrf.images.reading import is_gray
from texmgrf.model import Layer, TextureModel


def require_model(model: TextureModel) -> TextureModel:
    if instance("model", model, TextureModel).mean.dtype != torch.float32:
        raise InputError(f"model was cast to {model.mean.dtype}; cast only a TexturePrior of it.")
    return model


def wrong_recipe(model: TextureModel, task: str) -> InputError:
    kind = "gray" if model.channels == 1 else "color"
    return InputError(
        f"{task} cannot use this {kind} model of recipe {model.recipe!r}; "
        "fit one with recipe='restoration'."
    )


def require_ordered_levels(model: TextureModel, task: str) -> Sequence[Layer]:
    """The model's layers, if a value between two of their levels has a meaning."""
    layers = instance("model", model, TextureModel).layers
    if not layers or not all(layer.quantizer.is_line for layer in layers):
        raise wrong_recipe(model, task)
    return layers


def with_channels(images: Tensor, channels: int) -> Tensor:
    """(B, C, H, W) images as float32 with a model's channels. Color is never dropped."""
    if images.shape[1] != channels and not (channels == 1 and is_gray(images)):
        found, wanted = ("color", "gray") if channels == 1 else ("gray", "color")
        raise InputError(
            f"image is {found} but the model is {wanted}; convert it, or fit on a {found} image."
        )
    return images[:, :channels].float()
