"""Telling the slices of an array of labels from the channels of an image, by its shape."""

from collections.abc import Iterator, Sequence

import numpy as np
from torch import Tensor

from texmgrf.io.picture import Picture
from texmgrf.labels.files.stored import NotLabelsError, Slice, Stack
from texmgrf.support import limits
from texmgrf.support.errors import InputError, pixel_count
from texmgrf.support.modes import widened

MOST_CHANNELS = 4


def as_numbers(values: Tensor | np.ndarray, name: str) -> np.ndarray:
    """Return a tensor or an array of real numbers as an array, if possible without a copy."""
    if isinstance(values, Tensor):
        values = values.detach().as_subclass(Tensor).cpu()
        values = (widened(values) if values.is_floating_point() else values).numpy()
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {values.dtype} values; give whole numbers as labels.")
    return values


def open_array(source: Tensor | np.ndarray, name: str) -> Stack:
    """Open an array or a tensor as a stack. `name` is what messages call it."""
    is_rgb = isinstance(source, Tensor) and source.is_floating_point() and source.shape[:-2] == (3,)
    values = stack_view(as_numbers(source[None] if is_rgb else source, name), name)

    def read(indices: Sequence[int]) -> Iterator[Slice]:
        for index in indices:
            _refuse_one_hot_channels(values[index], name)
            yield require_colors(slice_of_array(values[index]), name)

    return Stack(len(values), values.shape[1] * values.shape[2], read)


def _refuse_one_hot_channels(values: np.ndarray, name: str) -> None:
    """Refuse (H, W, C) values of which each pixel has a 1 in one channel, and 0 in the others."""
    if values.shape[2] == 1:
        return
    pixels = np.asarray(values)[np.isfinite(np.asarray(values)).all(2)]
    is_set = pixels == 1
    if np.isin(pixels, (0, 1)).all() and (is_set.sum(1) == 1).all() and is_set.any(0).sum() > 1:
        raise NotLabelsError(
            f"{name} has a channel for each label (one-hot); give their (H, W) argmax. If the "
            "channels are pure red, green and blue, give uint8 of 0 and 255, or an image file."
        )


def slice_of_array(values: np.ndarray) -> Slice:
    """The slice of (H, W, C) values, which may be a masked array. A fourth channel is alpha."""
    plain = Slice.of(Picture.of(np.asarray(values)))
    return plain.without(np.asarray(np.ma.getmaskarray(values).any(2)))


def stack_view(values: np.ndarray, name: str) -> np.ndarray:
    """Return a (D, H, W, C) view of an image or a stack. An axis of up to four is never a side."""
    shape = values.shape
    if values.ndim == 2:
        values = values[None, ..., None]
    elif values.ndim == 3 and shape[2] <= MOST_CHANNELS:
        values = values[None]
    elif values.ndim == 3 and 1 < shape[0] <= MOST_CHANNELS:
        raise NotLabelsError(
            f"{name} has shape {shape}, so it may be {shape[0]} slices or channels. Give slices as "
            "a list or as (D, 1, H, W), a color image as (1, C, H, W), and one-hot labels as "
            "their (H, W) argmax."
        )
    elif values.ndim == 3:
        values = values[..., None]
    elif values.ndim == 4 and shape[1] <= MOST_CHANNELS < shape[3]:
        values = np.moveaxis(values, 1, -1)
    if values.ndim != 4 or values.shape[3] > MOST_CHANNELS or 0 in shape:
        raise InputError(
            f"{name} has shape {shape}; give (H, W) labels, a (D, H, W) stack, or a color image."
        )
    if values.shape[3] == 2:
        raise NotLabelsError(
            f"{name} has shape {shape}, with two channels. Give one-hot labels as their (H, W) "
            "argmax, slices as a list, and gray with alpha as a masked array or a PIL image."
        )
    pixel_count(name, *values.shape[1:3])
    return values


def require_colors(found: Slice, name: str) -> Slice:
    """Return a slice, unless its three channels are too dark to be colors, as slices would be."""
    if found.samples.shape[2] == 1:
        return found
    pixels = found.samples[found.known]
    highest = pixels.max(initial=0)
    is_visible = highest > limits.LABELS or (
        pixels.dtype.kind == "f" and (highest <= 1 or (pixels != pixels.round()).any())
    )
    if not is_visible and (pixels != pixels[:, :1]).any():
        raise NotLabelsError(
            f"{name} has the bands of a color image, but values of at most {highest}, which are "
            "black as colors. If the bands are slices, give them as a list or as a TIFF's pages; "
            "if they are one-hot labels, give their (H, W) argmax."
        )
    return found
