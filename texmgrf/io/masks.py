"""The masks that come with images: one for all the images of a batch, or one for each.

The shape and the type of what was given say which it is. `painted` finds what each one marks.
Throughout, `name` is what an error message calls the mask, and `white_marks` is as in `read_mask`.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from texmgrf.io.convert import (
    ImageLike,
    Opened,
    as_image_and_transparency,
    channels_last,
    open_source,
    size_mismatch,
)
from texmgrf.io.painted import ERASED, find_marks
from texmgrf.io.picture import Picture, full_scale
from texmgrf.support.errors import InputError
from texmgrf.support.settings import unwrapped

# One mask, or for a batch one an image: stacked, or in a list where None marks nothing.
MasksLike = ImageLike | Sequence[ImageLike | None]

_MOST_CHANNELS = 4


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


def as_image_with_hole(
    source: ImageLike, mask: MasksLike | None, name: str, *, white_marks: bool = True
) -> ImageWithHole:
    """Convert an image, and the mask that marks a hole in it.

    Whatever the hole held, even NaN, is replaced by zero before the image is checked. Without a
    mask, the hole is the image's transparent part.
    """
    opened, image_name = open_source(source, "image")
    hole = hole_in(opened, image_name, mask, name, white_marks=white_marks)
    image, transparent = as_image_and_transparency(_blanked(opened, hole), image_name)
    return ImageWithHole(image, transparent, hole.to(image.device))


def hole_in(
    image: Opened, image_name: str, mask: MasksLike | None, name: str, *, white_marks: bool
) -> Tensor:
    """Return the (H, W) or (B, H, W) bools that a mask marks, or else the transparent part."""
    if mask is not None:
        try:
            return _read_masks(mask, image, name, white_marks)
        except InputError as error:
            raise MaskError(str(error)) from None
    hole = image.transparent() if isinstance(image, Picture) else None
    if hole is None:
        raise InputError(
            f"{name} is missing, and {image_name} has no transparent part to fill; give one."
        )
    return hole


def as_mask(
    source: MasksLike, image: Tensor, name: str = "mask", *, white_marks: bool = True
) -> Tensor:
    """Return the (H, W) bools that a mask marks on a (..., H, W) image, on the image's device.

    They are (B, H, W) if each image of a batch has its own mask.
    """
    return _read_masks(source, image, name, white_marks).to(image.device)


def read_mask(
    source: ImageLike,
    image: Opened,
    name: str,
    invert: bool | None = None,
    *,
    white_marks: bool = True,
) -> tuple[Tensor, str]:
    """Return the (H, W) bools that one mask marks, and a phrase that says how it was read.

    Args:
        source: The mask, in any of the forms that docs/masks.md lists.
        image: The picture or the (..., H, W) image that the mask is for.
        name: What an error message calls the mask.
        invert: True to return the pixels that are not marked. Either True or False also settles
            that it is white which marks.
        white_marks: Whether white marks however much it covers, as it must in a mask of what to
            ignore, which is often white all around. Otherwise a few black strokes on white are
            what is marked, which suits the hole of a fill.
    """
    size = _size(image)
    is_plane = isinstance(source, Tensor | np.ndarray) and math.prod(source.shape[:-2]) == 1
    opened: Opened
    if is_plane:
        plane = cast(Tensor | np.ndarray, source)
        opened = plane.reshape(plane.shape[-2:])
    else:
        opened, name = open_source(source, name)
    _require_size(opened, size, name)

    if not isinstance(opened, Picture):
        if _holds_bools(opened):
            return _as_tensor(opened).reshape(-1, *size).any(0) ^ bool(invert), "bools"
        opened = Picture(channels_last(opened, (-1, *size)))
    white_marks = white_marks or invert is not None
    marks = find_marks(
        opened, _photo_colors(image), name, white_marks=white_marks, is_plane=is_plane
    )
    marked = torch.from_numpy(marks.marked)
    if marks.how == ERASED and isinstance(image, Picture):
        margin = image.transparent()
        if margin is not None and (marked & ~margin).any():  # a cutout's own margin is no hole
            marked &= ~margin
    return marked ^ bool(invert), marks.how


def split_masks(
    masks: MasksLike | None, count: int | None, name: str
) -> ImageLike | list[ImageLike | None] | None:
    """Return a list with a mask or None for each image, or else the one mask that serves them all.

    Args:
        masks: What the user gave. No mask is read here, and a file is not opened.
        count: The number of images, or None for a single one that is in no batch.
        name: The name of the masks' argument.
    """
    masks = unwrapped(masks)
    if isinstance(masks, Tensor | np.ndarray):
        if masks.ndim == 4 and len(masks) == 1:
            return masks[0]
        if not _is_several_masks(masks, count, name):
            return masks
    elif not isinstance(masks, list | tuple):
        return cast(ImageLike | None, masks)

    images = 1 if count is None else count
    if len(masks) != images:
        noun = "image" if images == 1 else "images"
        advice = "give one for each, or one (H, W) mask for all"
        raise InputError(f"{name} has {len(masks)} masks for {images} {noun}; {advice}.")
    return list(masks)


def _is_several_masks(values: Tensor | np.ndarray, count: int | None, name: str) -> bool:
    """Whether the first axis counts masks, and not the rows or the channels of one."""
    if values.ndim != 3:
        return values.ndim == 4
    has_channels_last = isinstance(values, np.ndarray) and values.shape[2] <= _MOST_CHANNELS
    if len(values) == 1 or has_channels_last:
        return False
    if _holds_bools(values) and count is not None:
        return True

    # An image comes as RGB, or with alpha as torchvision decodes a file.
    is_decoded_file = isinstance(values, Tensor) and values.dtype in (torch.uint8, torch.uint16)
    if not (len(values) == 3 or (is_decoded_file and len(values) in (2, 4))):
        return True
    if len(values) == count and not _are_equal(values):  # equal planes mark the same either way
        raise InputError(
            f"{name} has shape {tuple(values.shape)}, so it may be {count} masks or the channels "
            "of one; give bools or (B, 1, H, W) for a mask an image, or (1, C, H, W) for one."
        )
    return False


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


def _read_masks(source: MasksLike, image: Opened, name: str, white_marks: bool) -> Tensor:
    """The (H, W) bools of one mask for all images, or the (B, H, W) of one for each of several."""
    size = _size(image)
    batch = image if not isinstance(image, Picture) and image.ndim == 4 else None
    masks = split_masks(source, None if batch is None else len(batch), name)
    if not isinstance(masks, list):
        return read_mask(cast(ImageLike, masks), image, name, white_marks=white_marks)[0]

    device = image.device if isinstance(image, Tensor) else None
    marked = torch.zeros(len(masks), *size, dtype=torch.bool, device=device)
    for index, mask in enumerate(masks):
        if mask is not None:
            with naming_image(None if batch is None else index):
                own_image = image if batch is None else batch[index]
                own_marks, _ = read_mask(mask, own_image, name, white_marks=white_marks)
            marked[index] = own_marks.to(marked.device)
    return marked.squeeze(0)


def _are_equal(planes: Any) -> bool:
    return bool((planes == planes[:1]).all())


def _holds_bools(values: Tensor | np.ndarray) -> bool:
    return values.dtype in (torch.bool, np.dtype(bool))


def _as_tensor(values: Tensor | np.ndarray) -> Tensor:
    if isinstance(values, Tensor):
        return values.as_subclass(Tensor)
    return torch.from_numpy(values.copy())


def _size(opened: Opened) -> tuple[int, ...]:
    if isinstance(opened, Picture):
        return opened.samples.shape[:2]
    return tuple(opened.shape[-2:])


def _require_size(mask: Opened, size: tuple[int, ...], name: str) -> None:
    """Refuse a mask of another size than the image's, and a batch of masks."""
    if isinstance(mask, Picture):
        if _size(mask) != size:
            raise size_mismatch(name, _size(mask), size)
    elif _size(mask) != size or math.prod(mask.shape[:-3]) > 1:
        raise size_mismatch(name, mask.shape, size)


def _blanked(opened: Opened, hole: Tensor) -> Opened:
    if isinstance(opened, Picture):
        return opened.blanked(hole)
    hole = hole.unsqueeze(-3)  # the same for every channel
    if isinstance(opened, Tensor):
        return opened.where(~hole.to(opened.device), opened.new_zeros(()))
    return np.where(hole.cpu().numpy(), np.zeros((), opened.dtype), opened)


def _photo_colors(image: Opened) -> np.ndarray | None:
    """The image as unchecked (H, W, C) floats, to compare with a mask painted on a copy of it.

    It is None if this is not a single image of intensities.
    """
    if isinstance(image, Picture):
        samples = image.samples
    elif image.ndim > 2 and math.prod(image.shape[:-3]) == 1:
        samples = channels_last(image, image.shape[-3:])
    else:
        return None
    try:
        return np.divide(samples, full_scale(samples, "image"), dtype=np.float32)
    except InputError:
        return None
