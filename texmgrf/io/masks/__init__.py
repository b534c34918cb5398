"""Reading a mask as its maker meant it.

People paint masks in many ways, which docs/files.md lists. `read_marks` works out which way it was,
and refuses a mask that could be meant in two. Each kind of mask has a module:

- `layers`: a mask with transparent parts, which is paint on a clear layer or has a hole erased.
- `copies`: strokes on a copy of the photograph.
- `drawings`: paint on a plain background, or integer labels.

Before any is read, `batches` finds whether the images of a batch share a mask or each have one.

Throughout, `samples` are the mask's (H, W, C) values as they were stored, and `colors` are the same
as floats on which black is 0 and white is 1. `photo` is the colors of the image that the mask is
for, and `name` is what an error message calls the mask.
"""

import numpy as np

from texmgrf.io.masks.base import ADVICE, Reading, subsampled, to_colors, white_of
from texmgrf.io.masks.copies import copy_error, strokes_on_copy
from texmgrf.io.masks.drawings import read_drawing
from texmgrf.io.masks.layers import ERASED, read_layer
from texmgrf.io.picture import Picture
from texmgrf.support.errors import InputError

__all__ = ["ERASED", "Reading", "read_marks"]

_MOST_PAINTS = 6  # distinct values in a plain drawing


def read_marks(
    mask: Picture, photo: np.ndarray | None, name: str, white_marks: bool, is_plane: bool
) -> Reading:
    """Find the pixels that a mask marks.

    Args:
        mask: The mask.
        photo: The (H, W, C) colors of the image that the mask is for, if they are known.
        name: What an error message calls the mask.
        white_marks: Whether white marks however much of the mask it covers. Otherwise a mask that
            is nearly all white is taken for strokes on a white sheet.
        is_plane: Whether the mask was given as a bare (H, W) array. White then marks, and floats
            are probabilities, such as a network gives.
    """
    samples = mask.samples
    is_float = samples.dtype.kind == "f"
    if is_float and not np.isfinite(samples).all():
        raise InputError(f"{name} holds NaN or infinity; {ADVICE}.")
    if (samples == samples[..., :1]).all():
        samples = samples[..., :1]
    colors = to_colors(samples)

    if mask.alpha is not None:
        if mask.alpha.max() < 0:
            raise InputError(f"{name} has an alpha below 0 everywhere; {ADVICE}.")
        if mask.alpha.min() < mask.alpha.max() / 2:
            return read_layer(samples, colors, mask.alpha, photo, name)
        if not mask.alpha.any():
            return Reading(colors.max(2) > 0.5, "a clear layer")

    if photo is not None and (error := copy_error(colors, photo)) is not None:
        strokes = strokes_on_copy(colors, photo, error)
        if strokes.any():
            return Reading(strokes, "paint on the photograph")
        if len(np.unique(subsampled(samples))) > _MOST_PAINTS:
            raise InputError(
                f"{name} shows the same picture as the image, so its strokes cannot be told "
                f"apart; give the unpainted image, or {ADVICE}."
            )

    if is_plane and is_float and white_of(samples) == 1:
        return Reading(colors[..., 0] > 0.5, "chances")
    return read_drawing(samples, colors, name, white_marks or is_plane)
