"""Turning whatever a user passes as an image or a mask into checked tensors.

A source may be a tensor, a NumPy array, a PIL image, a `Picture` or a path. Throughout, `name` is
what an error message calls the source; a file is called by its path instead.
"""

import contextlib
import math
import os
from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from texmgrf.io.formats.pillow import from_pil
from texmgrf.io.masks import ERASED, read_marks
from texmgrf.io.masks.batches import split_masks
from texmgrf.io.picture import Picture, full_scale, to_floats
from texmgrf.io.reading import read_picture
from texmgrf.ops.tones import is_gray
from texmgrf.support.errors import InputError, pixel_count
from texmgrf.support.files import PathLike
from texmgrf.support.modes import widened

ImageLike = Tensor | np.ndarray | Image.Image | Picture | PathLike
# One mask, or for a batch one an image: stacked, or in a list where None marks nothing.
MasksLike = ImageLike | Sequence[ImageLike | None]
# A source that has been opened but not yet scaled: a picture, or (..., C, H, W) values.
_Opened = Picture | Tensor | np.ndarray


class MaskError(InputError):
    """An `InputError` that is the fault of the mask, and not of the image."""


class ImageWithHole(NamedTuple):
    """An image, and the part of it that is to be filled or ignored.

    Attributes:
        image: (C, H, W) or (B, C, H, W) floats, which are zero in the hole.
        transparent: The (H, W) mask of the image's transparent pixels, or None if it has none.
        hole: The (H, W) mask of the hole, on the image's device. It is (B, H, W) if each image of
            a batch has its own.
    """

    image: Tensor
    transparent: Tensor | None
    hole: Tensor


def as_image_and_transparency(
    source: ImageLike, name: str = "image", is_light: bool = False
) -> tuple[Tensor, Tensor | None]:
    """Return (C, H, W) or (B, C, H, W) floats, and the (H, W) mask of transparent pixels, if any.

    With `is_light`, an array or a tensor may hold floats of any range.
    """
    opened, name = _open(source, name)
    if isinstance(opened, Picture):
        return opened.image(name), opened.transparent()
    return to_floats(opened, name, is_light), None


def as_image_with_hole(source: ImageLike, mask: MasksLike | None, name: str) -> ImageWithHole:
    """Convert an image, and the mask called `name` that marks a hole in it.

    Whatever the hole held, even NaN, is replaced by zero before the image is checked. Without a
    mask, the hole is the image's transparent part.
    """
    opened, image_name, hole = open_with_hole(source, mask, name)
    opened = _blanked(opened, hole)
    image, transparent = as_image_and_transparency(opened, image_name)
    return ImageWithHole(image, transparent, hole.to(image.device))


def open_with_hole(
    source: ImageLike, mask: MasksLike | None, name: str
) -> tuple[_Opened, str, Tensor]:
    """Return a picture or unscaled (..., C, H, W) values, what to call them, and their hole."""
    opened, image_name = _open(source, "image")
    if mask is None:
        hole = opened.transparent() if isinstance(opened, Picture) else None
        if hole is None:
            raise InputError(
                f"{name} is missing, and {image_name} has no transparent part to fill; give one."
            )
    else:
        try:
            hole = _read_masks(mask, opened, name)
        except InputError as error:
            raise MaskError(str(error)) from None
    return opened, image_name, hole


def as_batch(source: ImageLike, name: str = "image") -> tuple[Tensor, bool]:
    """Return detached (B, C, H, W) floats, and whether the source was a single image."""
    images = as_image_and_transparency(source, name)[0].detach()
    if images.ndim == 3:
        return images[None], True
    return images, False


def as_example(source: ImageLike, exclude: ImageLike | None = None) -> tuple[Tensor, Tensor]:
    """Return an image to learn from, (C, H, W) float32, and the (H, W) mask of its usable pixels.

    Pixels that are transparent or excluded are replaced by the mean, so that nothing can be
    learned from them.
    """
    if exclude is None:
        image, transparent = as_image_and_transparency(source)
        return example_of(image, transparent)
    image, transparent, excluded = as_image_with_hole(source, exclude, "exclude")
    return example_of(image, transparent, excluded)


def example_of(image: Tensor, *unusable: Tensor | None) -> tuple[Tensor, Tensor]:
    """Do as `as_example` does, given floats and (H, W) bool masks that are already converted."""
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


def as_mask(source: MasksLike, image: Tensor, name: str = "mask") -> Tensor:
    """Return the (H, W) bools that a mask marks on a (..., H, W) image, on the image's device.

    They are (B, H, W) if each image of a batch has its own mask.
    """
    return _read_masks(source, image, name).to(image.device)


@contextlib.contextmanager
def naming_image(index: int | None) -> Iterator[None]:
    """Make an `InputError` of the block say which image of a batch it is about, if any one."""
    try:
        yield
    except InputError as error:
        if index is None:
            raise
        raise type(error)(f"For image {index} of the batch: {error}") from None


def each_mask(masks: Tensor) -> list[tuple[int | None, Tensor]]:
    """List (B, H, W) masks with their images' indices, or one (H, W) mask for all with None."""
    return list(enumerate(masks)) if masks.ndim == 3 else [(None, masks)]


def _read_masks(source: MasksLike, image: _Opened, name: str) -> Tensor:
    """The (H, W) bools of one mask for all images, or the (B, H, W) of one for each of several."""
    size = _size(image)
    batch = image if not isinstance(image, Picture) and image.ndim == 4 else None
    masks = split_masks(source, None if batch is None else len(batch), name, size)
    if not isinstance(masks, list):
        return read_mask(cast(ImageLike, masks), image, name)[0]

    device = image.device if isinstance(image, Tensor) else None
    marked = torch.zeros(len(masks), *size, dtype=torch.bool, device=device)
    for index, mask in enumerate(masks):
        if mask is not None:
            with naming_image(None if batch is None else index):
                own_marks, _ = read_mask(mask, image if batch is None else batch[index], name)
            marked[index] = own_marks.to(marked.device)
    return marked.squeeze(0)


def read_mask(
    source: ImageLike, image: _Opened, name: str, invert: bool | None = None
) -> tuple[Tensor, str]:
    """Return the (H, W) bools that a mask marks, and a phrase that says how it was read.

    Args:
        source: The mask, in any of the forms that docs/files.md lists.
        image: The picture or the (..., H, W) image that the mask is for.
        name: The name of the mask's argument. Only "mask", the hole of a fill, may be drawn in
            black on white: any other mask may well be white around its edges, so white marks.
        invert: True to return the pixels that are not marked. Either True or False also settles
            that it is white which marks.
    """
    size = _size(image)
    opened: _Opened
    if isinstance(source, Tensor | np.ndarray) and math.prod(source.shape[:-2]) == 1:
        is_plane = True
        opened = source.reshape(source.shape[-2:])
        mask_name = name
    else:
        is_plane = False
        opened, mask_name = _open(source, name)
    _require_size(opened, size, mask_name)

    if not isinstance(opened, Picture):
        if is_plane and opened.dtype in (torch.bool, np.dtype(bool)):
            return _as_tensor(opened) ^ bool(invert), "bools"
        opened = Picture(_channels_last(opened, (-1, *size)))
    white_marks = name != "mask" or invert is not None
    reading = read_marks(opened, _photo_colors(image), mask_name, white_marks, is_plane)
    marked = torch.from_numpy(reading.marked)
    if reading.how == ERASED and isinstance(image, Picture):
        margin = image.transparent()
        if margin is not None and (marked & ~margin).any():  # a cutout's own margin is no hole
            marked &= ~margin
    return marked ^ bool(invert), reading.how


def size_mismatch(name: str, shape: Sequence[int], image_size: Sequence[int]) -> InputError:
    """Return the error for a mask or a map that does not have the size of its image."""
    found = "x".join(map(str, shape))
    wanted = "x".join(map(str, image_size))
    return InputError(f"{name} is {found} but the image is {wanted}; give one of that size.")


def as_picture_if_file(source: ImageLike, name: str) -> ImageLike:
    """Return a file or a PIL image as a picture, and any other source as it is."""
    return _open(source, name)[0] if isinstance(source, str | os.PathLike | Image.Image) else source


def picture_with_alpha(source: ImageLike, name: str) -> Picture | None:
    """Return the source as a picture if it has an alpha channel, and otherwise None."""
    opened, _ = _open(source, name)
    return opened if isinstance(opened, Picture) and opened.alpha is not None else None


def _open(source: ImageLike, name: str) -> tuple[_Opened, str]:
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


def _open_values(values: Tensor | np.ndarray, name: str) -> _Opened:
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
        return Picture.of(_channels_last(values, values.shape))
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
        if Picture.of(_channels_last(values, values.shape)).transparent() is not None:
            return InputError(
                f"{name} {index} of the batch has transparent pixels, which a batch cannot hold; "
                f"{advice}, with the transparent parts as a (B, H, W) mask."
            )
    return InputError(f"{name} is a batch with an alpha channel; {advice}, as 1 or 3 channels.")


def _channels_last(values: Tensor | np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """An (H, W, C) array of the values, which are first given the (C, H, W) `shape`."""
    if isinstance(values, Tensor):
        values = widened(values.detach()).cpu().numpy()
    return np.moveaxis(values.reshape(shape), 0, -1)


def _as_tensor(values: Tensor | np.ndarray) -> Tensor:
    if isinstance(values, Tensor):
        return values.as_subclass(Tensor)
    return torch.from_numpy(values.copy())


def _size(opened: _Opened) -> tuple[int, ...]:
    if isinstance(opened, Picture):
        return opened.samples.shape[:2]
    return tuple(opened.shape[-2:])


def _require_size(mask: _Opened, size: tuple[int, ...], name: str) -> None:
    """Refuse a mask of another size than the image's, and a batch of masks."""
    if isinstance(mask, Picture):
        if _size(mask) != size:
            raise size_mismatch(name, _size(mask), size)
    elif _size(mask) != size or math.prod(mask.shape[:-3]) > 1:
        raise size_mismatch(name, mask.shape, size)


def _blanked(opened: _Opened, hole: Tensor) -> _Opened:
    if isinstance(opened, Picture):
        return opened.blanked(hole)
    hole = hole.unsqueeze(-3)  # the same for every channel
    if isinstance(opened, Tensor):
        return opened.where(~hole.to(opened.device), opened.new_zeros(()))
    return np.where(hole.cpu().numpy(), np.zeros((), opened.dtype), opened)


def _photo_colors(image: _Opened) -> np.ndarray | None:
    """The image as unchecked (H, W, C) floats, to compare with a mask painted on a copy of it.

    It is None if this is not a single image of intensities.
    """
    if isinstance(image, Picture):
        samples = image.samples
    elif image.ndim > 2 and math.prod(image.shape[:-3]) == 1:
        samples = _channels_last(image, image.shape[-3:])
    else:
        return None
    try:
        return np.divide(samples, full_scale(samples, "image"), dtype=np.float32)
    except InputError:
        return None
