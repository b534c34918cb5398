"""Turning whatever a user passes as an image or a mask into tensors."""

import os
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from PIL import Image
from torch import Tensor

from texmgrf.images.reading import Picture, from_pil, is_gray, read_picture, to_floats
from texmgrf.support.errors import InputError, pixel_count
from texmgrf.support.files import PathLike
from texmgrf.support.progress import log

ImageLike = Tensor | NDArray[Any] | Image.Image | Picture | PathLike


def _picture(source: Any, name: str) -> tuple[Picture | None, str]:
    if isinstance(source, str | os.PathLike):
        return read_picture(source), str(source)
    if isinstance(source, Picture):
        return source, name
    if isinstance(source, Image.Image):
        pixel_count(name, source.height, source.width)
        return from_pil(source), name
    if not isinstance(source, Tensor | np.ndarray):
        kind = type(source).__name__
        raise InputError(f"{name} is a {kind}; give a tensor, an array, a PIL image or a path.")
    return None, name


def with_transparency(source: ImageLike, name: str = "image") -> tuple[Tensor, Tensor | None]:
    """(C, H, W) or (B, C, H, W) floats, and the (H, W) mask of transparent pixels, if any."""
    picture, name = _picture(source, name)
    if picture is not None:
        return picture.image(name), picture.transparent()
    values: Any = source
    given = tuple(values.shape)
    if values.ndim == 2:
        values = values[None]
    elif isinstance(values, np.ndarray) and values.ndim in (3, 4) and given[-3] not in (1, 3):
        if values.ndim == 3 and given[-1] in (2, 4):
            pixel_count(name, *given[:2])
            picture = Picture(values[..., :-1], values[..., -1])
            return picture.image(name), picture.transparent()
        values = np.moveaxis(values, -1, -3)
    if values.ndim not in (3, 4) or values.shape[-3] not in (1, 3) or 0 in given:
        raise InputError(f"{name} has shape {given}; give (C, H, W) with 1 or 3 channels.")
    pixel_count(name, *values.shape[-2:])
    return to_floats(values, name), None


def as_batch(source: ImageLike, name: str = "image") -> tuple[Tensor, bool]:
    """(B, C, H, W) floats, and whether the source was a single image."""
    images = with_transparency(source, name)[0].detach()
    return (images[None], True) if images.ndim == 3 else (images, False)


def as_example(source: ImageLike, exclude: ImageLike | None = None) -> tuple[Tensor, Tensor]:
    """An image to learn from, (C, H, W) float32, and the (H, W) mask of its usable pixels.

    The other pixels are replaced by the mean, so that nothing can be learned from them.
    """
    image, transparent = with_transparency(source)
    if image.ndim == 4 and len(image) > 1:
        raise InputError(f"image is a batch of {len(image)}; give one (C, H, W) image.")
    image = image.detach().float().reshape(image.shape[-3:])
    known = torch.ones(image.shape[1:], dtype=torch.bool, device=image.device)
    if transparent is not None:
        known &= ~transparent
    if exclude is not None:
        known &= ~as_mask(exclude, image, "exclude")
    if not known.any():
        raise InputError("Every pixel of image is excluded or transparent; leave some to learn.")
    if not known.all():
        image = image.where(known, image[:, known].mean(1)[:, None, None])
    return image[:1] if is_gray(image) else image, known


def as_mask(source: ImageLike, image: Tensor, name: str = "mask") -> Tensor:
    """(H, W) bools for a (..., H, W) image: true where the source is over half white."""
    picture, label = _picture(source, name)
    if picture is not None:
        mask = _marked(picture, label)
    else:
        mask = source.detach() if isinstance(source, Tensor) else torch.from_numpy(np.array(source))
        mask = mask.reshape(mask.shape[-2:]) if mask.shape[:-2].numel() == 1 else mask
        if mask.dtype != torch.bool and mask.numel():
            is_binary = not mask.is_floating_point() and mask.int().max() <= 1
            mask = mask.bool() if is_binary else to_floats(mask, name) > 0.5
    if mask.shape != image.shape[-2:]:
        found, wanted = ("x".join(map(str, size)) for size in (mask.shape, image.shape[-2:]))
        raise InputError(f"{label} is {found} but the image is {wanted}; give one of that size.")
    return mask.to(image.device)


def _marked(picture: Picture, name: str) -> Tensor:
    """White marks a pixel. Where the colors mark nothing apart, transparency does."""
    transparent = picture.transparent()
    white = picture.image(name).amax(0) > 0.5
    if picture.samples.dtype.kind == "u" and picture.samples.max() == 1:
        white = torch.from_numpy(picture.samples.any(2))  # a label image of zeros and ones
    if transparent is None:
        if picture.samples.any() and not white.any():
            log.warning("%s marks no pixel, since none is over half white.", name)
        return white
    painted = white & ~transparent
    return painted if painted.any() else transparent


def with_channels(images: Tensor, channels: int) -> Tensor:
    """(B, C, H, W) images as float32 with a model's channels. Color is never dropped."""
    if images.shape[1] != channels and not (channels == 1 and is_gray(images)):
        found, wanted = ("color", "gray") if channels == 1 else ("gray", "color")
        raise InputError(
            f"image is {found} but the model is {wanted}; convert it, or fit on a {found} image."
        )
    return images[:, :channels].float()
