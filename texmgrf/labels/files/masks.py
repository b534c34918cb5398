"""The masks of a stack of labels, which has one for all its slices or one for each."""

import contextlib
import os
from collections.abc import Iterator, Sequence

import numpy as np

from texmgrf.io.convert import ImageLike, size_mismatch
from texmgrf.io.masks import MaskError, MasksLike, read_mask, split_masks
from texmgrf.io.painted import Marks
from texmgrf.io.picture import Picture
from texmgrf.labels.files.reading import as_array, open_stack
from texmgrf.labels.files.stored import Slice, Stack
from texmgrf.support.errors import InputError


def marked_slices(
    stack: Stack,
    chosen: Sequence[int],
    masks: MasksLike | None,
    name: str,
    invert: bool | None = None,
    *,
    white_marks: bool = True,
) -> Iterator[tuple[Slice, Marks]]:
    """Yield each chosen slice with what its mask marks. The other arguments are `read_mask`'s."""

    def read(mask: ImageLike | None, colors: np.ndarray) -> Marks:
        if mask is None:
            return Marks(np.zeros(colors.shape[:2], bool), "nothing")
        marked, how = read_mask(mask, Picture(colors), name, invert, white_marks=white_marks)
        return Marks(marked.cpu().numpy(), how)

    with _blaming_the_mask():
        own_masks = _open_masks(masks, stack.depth, name)
    if isinstance(own_masks, list):
        for index, found in zip(chosen, stack.read(chosen), strict=True):
            with _blaming_the_mask():
                marks = read(own_masks[index], found.colors())
            yield found, marks
        return

    # The pages are read as one tall image, so that a shade means the same in all of them.
    slices = list(stack.read(chosen))
    with _blaming_the_mask():
        tall_mask = _joined_pages(own_masks, chosen, slices, name)
        marked, how = read(tall_mask, _one_below_another([found.colors() for found in slices]))
    for found, own_marked in zip(slices, np.split(marked, len(slices)), strict=True):
        yield found, Marks(own_marked, how)


@contextlib.contextmanager
def _blaming_the_mask() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise MaskError(str(error)) from None


def _open_masks(masks: MasksLike | None, depth: int, name: str) -> Stack | list[ImageLike | None]:
    """The pages of a file that has one for each of `depth` slices, or else each slice's mask."""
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
            return pages
    split = split_masks(masks, depth if depth > 1 else None, name)
    return split if isinstance(split, list) else [split] * depth


def _joined_pages(
    pages: Stack, chosen: Sequence[int], slices: Sequence[Slice], name: str
) -> Picture:
    """The chosen pages as one picture, with the metadata of the first, which describes the file."""
    first, *pictures = (page.picture for page in pages.read([0, *chosen]) if page.picture)
    alphas = []
    for picture, found in zip(pictures, slices, strict=True):
        for size in (picture.samples.shape[:2], first.samples.shape[:2]):
            if size != found.known.shape:
                raise size_mismatch(name, size, found.known.shape)
        opaque = np.broadcast_to(np.float32(1), found.known.shape)
        alphas.append(opaque if picture.alpha is None else picture.opacity().numpy())
    has_alpha = any(picture.alpha is not None for picture in pictures)
    return Picture(
        _one_below_another([picture.samples for picture in pictures]),
        np.concatenate(alphas) if has_alpha else None,
        first.metadata,
        is_inverted=first.is_inverted,
    )


def _one_below_another(images: Sequence[np.ndarray]) -> np.ndarray:
    """Join (H, W, C) images, of which some may be gray, into one of (N * H, W, C)."""
    return np.concatenate(np.broadcast_arrays(*images))
