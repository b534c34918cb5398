"""Turning whatever a user passes as an image into checked tensors.

A source may be a tensor, a NumPy array, a PIL image, a `Picture` or a path. Throughout, `name` is
what an error message calls the source; a file is called by its path instead.
"""

import os
from collections.abc import Sequence

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from texmgrf.io.formats.pillow import from_pil
from texmgrf.io.picture import Picture, to_floats
from texmgrf.io.reading import read_picture
from texmgrf.ops.tones import is_gray
from texmgrf.support.errors import InputError, pixel_count
from texmgrf.support.files import PathLike
from texmgrf.support.modes import widened

ImageLike = Tensor | np.ndarray | Image.Image | Picture | PathLike
# A source that has been opened but not yet scaled: a picture, or (..., C, H, W) values.
Opened = Picture | Tensor | np.ndarray


def as_image_and_transparency(
    source: ImageLike, name: str = "image", is_light: bool = False
) -> tuple[Tensor, Tensor | None]:
    """Return (C, H, W) or (B, C, H, W) floats, and the (H, W) mask of transparent pixels, if any.

    With `is_light`, an array or a tensor may hold floats of any range.
    """
    opened, name = open_source(source, name)
    if isinstance(opened, Picture):
        return opened.image(name), opened.transparent()
    return to_floats(opened, name, is_light), None


def as_batch(source: ImageLike, name: str = "image") -> tuple[Tensor, bool]:
    """Return detached (B, C, H, W) floats, and whether the source was a single image."""
    images = as_image_and_transparency(source, name)[0].detach()
    if images.ndim == 3:
        return images[None], True
    return images, False


def example_of(image: Tensor, *unusable: Tensor | None) -> tuple[Tensor, Tensor]:
    """Return an image to learn from, (C, H, W) float32, and the (H, W) mask of its usable pixels.

    Those in any of the (H, W) `unusable` masks are replaced by the mean, so that nothing can be
    learned from them.
    """
    if image.ndim == 4 and len(image) > 1:
        raise InputError(f"image is a batch of {len(image)}; give one (C, H, W) image.")
    image = image.detach().float().reshape(image.shape[-3:])
    known = torch.ones(image.shape[1:], dtype=torch.bool, device=image.device)
    for mask in unusable:
        if mask is not None:
            known &= ~mask.to(known.device)
    if not known.any():
        raise InputError("Every pixel of image is excluded or transparent; leave some to learn.")
    if not known.all():
        mean_color = image[:, known].mean(1)
        image = image.where(known, mean_color[:, None, None])
    if is_gray(image):
        image = image[:1]
    return image, known


def with_channels(images: Tensor, channels: int) -> Tensor:
    """Return (B, C, H, W) images as float32 with a model's channels. Color is never dropped."""
    fits = images.shape[1] == channels or (channels == 1 and is_gray(images))
    if not fits:
        found = "color" if channels == 1 else "gray"
        wanted = "gray" if channels == 1 else "color"
        raise InputError(
            f"image is {found} but the model is {wanted}; convert it, or fit on a {found} image."
        )
    return images[:, :channels].float()


def size_mismatch(name: str, shape: Sequence[int], image_size: Sequence[int]) -> InputError:
    """Return the error for a mask or a map that does not have the size of its image."""
    found = "x".join(map(str, shape))
    wanted = "x".join(map(str, image_size))
    return InputError(f"{name} is {found} but the image is {wanted}; give one of that size.")


def as_picture_if_file(source: ImageLike, name: str) -> ImageLike:
    """Return a file or a PIL image as a picture, and any other source as it is."""
    return (
        open_source(source, name)[0]
        if isinstance(source, str | os.PathLike | Image.Image)
        else source
    )


def picture_with_alpha(source: ImageLike, name: str) -> Picture | None:
    """Return the source as a picture if it has an alpha channel, and otherwise None."""
    opened, _ = open_source(source, name)
    return opened if isinstance(opened, Picture) and opened.alpha is not None else None


def open_source(source: ImageLike, name: str) -> tuple[Opened, str]:
    """Return the source as a picture or as (..., C, H, W) values, and what to call it."""
    if isinstance(source, str | os.PathLike):
        return read_picture(source), str(source)
    if isinstance(source, Picture):
        return source, name
    if isinstance(source, Image.Image):
        pixel_count(name, source.height, source.width)
        return from_pil(source), name
    if isinstance(source, Tensor):
        return _open_values(source.as_subclass(Tensor), name), name
    if isinstance(source, np.ndarray):
        return _open_values(source, name), name
    kind = type(source).__name__
    raise InputError(f"{name} is a {kind}; give a tensor, an array, a PIL image or a path.")


def _open_values(values: Tensor | np.ndarray, name: str) -> Opened:
    """Put the channels first and check the shape. Values that have alpha become a picture."""
    given_shape = tuple(values.shape)
    if values.ndim == 2:
        values = values[None]
    elif isinstance(values, np.ndarray) and values.ndim in (3, 4) and given_shape[-3] not in (1, 3):
        values = np.moveaxis(values, -1, -3)
    if values.ndim == 4 and 0 not in given_shape and _has_alpha(values[0]):
        raise _alpha_in_batch(values, name)
    has_alpha = _has_alpha(values)
    has_colors = values.ndim in (3, 4) and values.shape[-3] in (1, 3)
    if not (has_colors or has_alpha) or 0 in given_shape:
        raise InputError(f"{name} has shape {given_shape}; give (C, H, W) with 1 or 3 channels.")
    pixel_count(name, *values.shape[-2:])
    if has_alpha:
        return Picture.of(channels_last(values, values.shape))
    return values


def _has_alpha(values: Tensor | np.ndarray) -> bool:
    if values.ndim != 3 or len(values) not in (2, 4):
        return False
    # Of tensors, only torchvision's decoded files have alpha: floats may be a batch of planes.
    return isinstance(values, np.ndarray) or values.dtype in (torch.uint8, torch.uint16)


def _alpha_in_batch(batch: Tensor | np.ndarray, name: str) -> InputError:
    """The error for a (B, 2 or 4, H, W) batch, which names its first image with a clear part."""
    advice = "give the images one at a time, or only their colors"
    for index, values in enumerate(batch):
        if Picture.of(channels_last(values, values.shape)).transparent() is not None:
            return InputError(
                f"{name} {index} of the batch has transparent pixels, which a batch cannot hold; "
                f"{advice}, with the transparent parts as a (B, H, W) mask."
            )
    return InputError(f"{name} is a batch with an alpha channel; {advice}, as 1 or 3 channels.")


def channels_last(values: Tensor | np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """An (H, W, C) array of the values, which are first given the (C, H, W) `shape`."""
    if isinstance(values, Tensor):
        values = widened(values.detach()).cpu().numpy()
    return np.moveaxis(values.reshape(shape), 0, -1)
