"""Turning whatever a user passes as an image or a mask into tensors."""

import math
import os
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from PIL import Image
from torch import Tensor

from texmgrf.images.formats.pillow import from_pil
from texmgrf.images.masks import ERASED, read_marks
from texmgrf.images.picture import Picture, full_scale, is_gray, to_floats
from texmgrf.images.reading import read_picture
from texmgrf.support.errors import InputError, pixel_count
from texmgrf.support.files import PathLike
from texmgrf.support.modes import widened

ImageLike = Tensor | NDArray[Any] | Image.Image | Picture | PathLike


class MaskError(InputError):
    """The fault is the mask's, and not the image's."""


def _opened(source: Any, name: str) -> tuple[Any, str]:
    """A picture, or else an array or tensor of shape (..., C, H, W); and what to call it."""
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
    values: Any = source.as_subclass(Tensor) if isinstance(source, Tensor) else source
    given = tuple(values.shape)
    if values.ndim == 2:
        values = values[None]
    elif isinstance(values, np.ndarray) and values.ndim in (3, 4) and given[-3] not in (1, 3):
        values = np.moveaxis(values, -1, -3)
    has_alpha = values.ndim == 3 and len(values) in (2, 4)
    # Of tensors, only torchvision's decoded files have alpha: floats may be a batch of planes.
    has_alpha &= isinstance(values, np.ndarray) or values.dtype in (torch.uint8, torch.uint16)
    if values.ndim not in (3, 4) or not (values.shape[-3] in (1, 3) or has_alpha) or 0 in given:
        raise InputError(f"{name} has shape {given}; give (C, H, W) with 1 or 3 channels.")
    pixel_count(name, *values.shape[-2:])
    return Picture.of(np.moveaxis(_array(values), 0, -1)) if has_alpha else values, name


def _array(values: Any) -> NDArray[Any]:
    return widened(values.detach()).cpu().numpy() if isinstance(values, Tensor) else values


def with_transparency(
    source: ImageLike, name: str = "image", is_light: bool = False
) -> tuple[Tensor, Tensor | None]:
    """(C, H, W) or (B, C, H, W) floats, and the (H, W) mask of transparent pixels, if any."""
    values, name = _opened(source, name)
    if isinstance(values, Picture):
        return values.image(name), values.transparent()
    return to_floats(values, name, is_light), None


def with_hole(
    source: ImageLike, mask: ImageLike | None, name: str
) -> tuple[Tensor, Tensor | None, Tensor]:
    """As `with_transparency`, and the (H, W) hole. What it held, even NaN, is replaced by zero.

    Without a mask, the hole is the transparent part.
    """
    values, label = _opened(source, "image")
    if mask is not None:
        try:
            hole = mask_reading(mask, values, name)[0]
        except InputError as error:
            raise MaskError(str(error)) from None
    elif isinstance(values, Picture) and (clear := values.transparent()) is not None:
        hole = clear
    else:
        raise InputError(
            f"{name} is missing, and {label} has no transparent part to fill; give one."
        )
    if isinstance(values, Picture):
        values = values.blanked(hole)
    elif isinstance(values, Tensor):
        values = values.where(~hole.to(values.device), values.new_zeros(()))
    else:
        values = np.where(hole.cpu().numpy(), np.zeros((), values.dtype), values)
    image, transparent = with_transparency(values, label)
    return image, transparent, hole.to(image.device)


def as_batch(source: ImageLike, name: str = "image") -> tuple[Tensor, bool]:
    """(B, C, H, W) floats, and whether the source was a single image."""
    images = with_transparency(source, name)[0].detach()
    return (images[None], True) if images.ndim == 3 else (images, False)


def as_example(source: ImageLike, exclude: ImageLike | None = None) -> tuple[Tensor, Tensor]:
    """An image to learn from, (C, H, W) float32, and the (H, W) mask of its usable pixels.

    The other pixels are replaced by the mean, so that nothing can be learned from them.
    """
    image, transparent, *hole = (
        with_transparency(source) if exclude is None else with_hole(source, exclude, "exclude")
    )
    return example_of(image, transparent, *hole)


def example_of(image: Tensor, *unusable: Tensor | None) -> tuple[Tensor, Tensor]:
    """The same, of floats and (H, W) bools that have been checked."""
    if image.ndim == 4 and len(image) > 1:
        raise InputError(f"image is a batch of {len(image)}; give one (C, H, W) image.")
    image = image.detach().float().reshape(image.shape[-3:])
    known = torch.ones(image.shape[1:], dtype=torch.bool, device=image.device)
    for mask in unusable:
        known &= True if mask is None else ~mask.to(known.device)
    if not known.any():
        raise InputError("Every pixel of image is excluded or transparent; leave some to learn.")
    if not known.all():
        image = image.where(known, image[:, known].mean(1)[:, None, None])
    return image[:1] if is_gray(image) else image, known


def as_mask(source: ImageLike, image: Tensor, name: str = "mask") -> Tensor:
    """(H, W) bools for a (..., H, W) image."""
    return mask_reading(source, image, name)[0].to(image.device)


def mask_reading(
    source: Any, image: Any, name: str, invert: bool | None = None
) -> tuple[Tensor, str]:
    """The (H, W) bools that a mask marks on a picture or a (..., H, W) image, and how it was read.

    Only the `mask` of a fill can be black on white: any other may well be white around its edges.
    """
    size = image.samples.shape[:2] if isinstance(image, Picture) else tuple(image.shape[-2:])
    is_plane = isinstance(source, Tensor | np.ndarray) and math.prod(source.shape[:-2]) == 1
    given, label = (source.reshape(source.shape[-2:]), name) if is_plane else _opened(source, name)
    found = given.samples.shape[:2] if isinstance(given, Picture) else tuple(given.shape[-2:])
    if found != size or (not isinstance(given, Picture) and math.prod(given.shape[:-3]) > 1):
        shown, wanted = ("x".join(map(str, x)) for x in (getattr(given, "shape", found), size))
        raise InputError(f"{label} is {shown} but the image is {wanted}; give one of that size.")
    if is_plane and given.dtype in (torch.bool, np.dtype(bool)):
        marked = (
            given.as_subclass(Tensor)
            if isinstance(given, Tensor)
            else torch.from_numpy(given.copy())
        )
        return marked ^ bool(invert), "bools"
    if not isinstance(given, Picture):
        given = Picture(np.moveaxis(_array(given).reshape(-1, *size), 0, -1))
    white_marks = name != "mask" or invert is not None
    reading = read_marks(given, _photo(image), label, white_marks, is_plane)
    marked = torch.from_numpy(reading.marked)
    clear = image.transparent() if isinstance(image, Picture) and reading.how == ERASED else None
    if clear is not None and (marked & ~clear).any():  # a cutout's own margin is no hole
        marked &= ~clear
    return marked ^ bool(invert), reading.how


def _photo(image: Any) -> NDArray[Any] | None:
    """(H, W, C) floats of one image, unchecked, for a mask that may be painted on a copy of it."""
    if isinstance(image, Picture):
        samples = image.samples
    elif image.ndim > 2 and math.prod(image.shape[:-3]) == 1:
        samples = np.moveaxis(_array(image).reshape(image.shape[-3:]), 0, -1)
    else:
        return None
    try:
        return np.divide(samples, full_scale(samples, "image"), dtype=np.float32)
    except InputError:
        return None


def with_channels(images: Tensor, channels: int) -> Tensor:
    """(B, C, H, W) images as float32 with a model's channels. Color is never dropped."""
    if images.shape[1] != channels and not (channels == 1 and is_gray(images)):
        found, wanted = ("color", "gray") if channels == 1 else ("gray", "color")
        raise InputError(
            f"image is {found} but the model is {wanted}; convert it, or fit on a {found} image."
        )
    return images[:, :channels].float()
