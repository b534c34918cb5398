"""Masks with transparent parts. Either the clear part is meant, or the paint that is not clear."""

import numpy as np

from texmgrf.io.masks.base import (
    ADVICE,
    SAME_COLOR,
    Reading,
    border,
    is_photographic,
    paint_on,
    to_colors,
)
from texmgrf.io.masks.copies import ROUNDING_ERROR, copy_error, differences_from
from texmgrf.io.masks.drawings import read_drawing
from texmgrf.support.errors import InputError

ERASED = "a hole erased from the photograph"

_LEAST_DRAWING_CONTRAST = 0.5  # between the opaque colors, if they are paint and its background
_LEAST_SHEET_BORDER = 0.65  # the opaque share of the border of a sheet with a hole erased
_LEAST_AMBIGUOUS_SHARE = 0.35  # dark paint on more of the border and of the area may be a sheet


def read_layer(
    samples: np.ndarray, colors: np.ndarray, alpha: np.ndarray, photo: np.ndarray | None, name: str
) -> Reading:
    """Read a mask whose (H, W) alpha has both opaque and clear parts."""
    opaque = alpha >= alpha.max() / 2
    opaque_share = opaque.mean()

    if photo is not None and (error := copy_error(colors, photo, opaque)) is not None:
        erased = ~opaque
        if error < ROUNDING_ERROR:  # a lossless copy, on which any strokes can be seen too
            erased |= differences_from(colors, photo) > SAME_COLOR
        return Reading(erased, ERASED)
    if is_photographic(colors, opaque):
        if opaque_share < 0.5:
            raise InputError(f"{name} is mostly clear, and the rest is not plain paint; {ADVICE}.")
        return Reading(~opaque, ERASED)

    opaque_colors = colors[opaque]
    contrast = np.ptp(opaque_colors, axis=0).max()
    border_share = border(opaque).mean()
    if opaque_share > 0.5:
        if contrast > _LEAST_DRAWING_CONTRAST:
            return _read_drawing_with_gaps(samples, opaque, name)
        if border_share > _LEAST_SHEET_BORDER:
            return Reading(~opaque, "a hole erased from a sheet")
    may_be_sheet = min(border_share, opaque_share) > _LEAST_AMBIGUOUS_SHARE
    if may_be_sheet and opaque_colors.max(1).mean() < 0.5:
        raise InputError(
            f"{name} is about half clear and half dark, and either may be meant; {ADVICE}."
        )
    opacity = np.divide(alpha, alpha.max(), dtype=np.float32)[..., None]
    return Reading(paint_on(opacity, background=opacity.min((0, 1))), "paint on a clear layer")


def _read_drawing_with_gaps(samples: np.ndarray, opaque: np.ndarray, name: str) -> Reading:
    """Read a drawing on a sheet that has clear parts, which count as more of the sheet."""
    sheet_color = np.median(samples[opaque], axis=0).astype(samples.dtype)
    filled = np.where(opaque[..., None], samples, sheet_color)
    return read_drawing(filled, to_colors(filled), name, white_marks=True)
