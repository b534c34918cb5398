"""The masks of a stack of labels, which has one for all its slices or one for each."""

import os
from collections.abc import Iterator, Sequence

import numpy as np

from texmgrf.io.convert import ImageLike
from texmgrf.io.masks import MaskError, MasksLike, read_mask, split_masks
from texmgrf.io.picture import Picture
from texmgrf.labels.files.reading import as_array, open_stack
from texmgrf.labels.files.stored import Slice
from texmgrf.support.errors import InputError


def masks_of_slices(
    masks: MasksLike | None, depth: int, chosen: Sequence[int], name: str
) -> Iterator[ImageLike | None]:
    """Yield the mask of each chosen one of `depth` slices. `name` is the masks' argument."""
    try:
        yield from _masks_of_slices(masks, depth, chosen, name)
    except InputError as error:
        raise MaskError(str(error)) from None


def _masks_of_slices(
    masks: MasksLike | None, depth: int, chosen: Sequence[int], name: str
) -> Iterator[ImageLike | None]:
    if isinstance(masks, str | os.PathLike):
        array = as_array(masks, name)
        if array is not None:
            masks = array
        elif (pages := open_stack(masks, str(masks))).depth > 1:
            if pages.depth != depth:
                raise InputError(
                    f"{name} has {pages.depth} slices, and the image {depth}; "
                    "give a mask for each, or one for all."
                )
            # Over a half suits labels and chances alike.
            yield from ((np.abs(page.samples) > 0.5).any(2) for page in pages.read(chosen))
            return
    split = split_masks(masks, depth if depth > 1 else None, name)
    yield from (split[index] if isinstance(split, list) else split for index in chosen)


def marks_on(
    found: Slice,
    mask: ImageLike | None,
    name: str,
    invert: bool | None = None,
    *,
    white_marks: bool = True,
) -> tuple[np.ndarray, str]:
    """Do as `read_mask` does, for the mask of a slice. None marks nothing."""
    if mask is None:
        return np.zeros_like(found.known), "nothing"
    try:
        image = Picture(found.colors())
        marked, how = read_mask(mask, image, name, invert, white_marks=white_marks)
    except InputError as error:
        raise MaskError(str(error)) from None
    return marked.cpu().numpy(), how
