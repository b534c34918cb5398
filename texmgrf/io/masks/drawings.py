"""Opaque masks that are no copy of the photograph: paint on a plain background, or labels."""

import numpy as np

from texmgrf.io.masks.base import (
    ADVICE,
    SAME_COLOR,
    Reading,
    border,
    is_photographic,
    paint_on,
    subsampled,
)
from texmgrf.support.errors import InputError

MOST_LABEL = 64  # so dark a value is no visible paint
_BLACK = 0.25  # a darker color counts as black
_WHITE = 0.75  # and a lighter one as white

# A background that is neither black nor white must be nearly exact over a share of the area.
_SHEET_TOLERANCE = 0.01
_LEAST_SHEET_SHARE = 0.3

# Black on white.
MOST_STROKE_SHARE = 0.15  # of the area: more black may be what is to be kept
_AMBIGUOUS_WHITE_BORDER = 0.7  # with more of the border white, the white may be the background

# Drawings in color.
_LEAST_BLACK_OR_WHITE_SHARE = 0.05  # of the area, for either to be a candidate for the background
_LEAST_COLORED_BORDER = 0.8  # the share of the border with which another color wins over them


def read_drawing(samples: np.ndarray, colors: np.ndarray, name: str, white_marks: bool) -> Reading:
    """Read a mask as labels, or else find its background and mark what is painted on that.

    With `white_marks`, white is never taken for the background of a gray drawing.
    """
    is_gray = _is_gray(subsampled(colors)) and _is_gray(colors)  # the first test is a quick one
    if is_gray and _holds_labels(samples):
        return Reading(_labeled(samples), "labels")
    if (samples == samples[0, 0]).all():
        return Reading(colors.max(2) > 0.5, "one color")
    if is_photographic(colors, where=np.ones(colors.shape[:2], bool)):
        raise InputError(f"{name} looks like a photograph, but not like the image; {ADVICE}.")

    if is_gray:
        background = _gray_background(colors, name, white_marks)
    else:
        background = _colored_background(colors, name)
    if background.max() < _BLACK:
        how = "paint on black"
    elif background.min() > _WHITE:
        how = "paint on white"
    elif _share_of(background, subsampled(colors), _SHEET_TOLERANCE) >= _LEAST_SHEET_SHARE:
        how = "paint on a plain sheet"
    else:
        raise InputError(f"{name} has no background of one color, and is not the image; {ADVICE}.")
    return Reading(paint_on(colors, background), how)


def _is_gray(colors: np.ndarray) -> bool:
    return bool(np.ptp(colors, axis=2).max() < SAME_COLOR)


def _holds_labels(samples: np.ndarray) -> bool:
    """Whether these are integers whose range is not that of visible 8- or 16-bit paint."""
    if samples.dtype.kind not in "iu":
        return False
    if samples.min() < 0:
        return True
    highest = samples.max()
    if samples.dtype not in (np.uint8, np.uint16):
        return highest not in (255, 65535)
    is_dark_on_16_bits = 255 < highest < 2**15
    return bool(highest <= MOST_LABEL or is_dark_on_16_bits)


def _labeled(samples: np.ndarray) -> np.ndarray:
    """All but the background's label: 0, or the lowest of several labels if it is more common."""
    lowest = samples.min()
    has_one_label = lowest == samples.max()
    if has_one_label or (samples == 0).sum() >= (samples == lowest).sum():
        return (samples != 0).any(2)
    return (samples != lowest).any(2)


def _share_of(
    color: np.ndarray | float, colors: np.ndarray, tolerance: float = SAME_COLOR
) -> float:
    """The share of (..., C) colors that are this color."""
    return float((np.abs(colors - color).max(-1) < tolerance).mean())


def _gray_background(colors: np.ndarray, name: str, white_marks: bool) -> np.ndarray:
    """The (C,) background of a gray drawing: its usual shade, or else its darkest."""
    pixels = subsampled(colors)
    darkest = colors.min((0, 1))
    usual = np.median(pixels, axis=(0, 1))
    border_share = _share_of(usual, border(colors))

    is_black_on_white = usual.max() >= _WHITE and darkest.max() < _BLACK
    if not is_black_on_white:
        is_sheet = _share_of(usual, pixels) > 0.5 and border_share > 0.5
        is_paint = white_marks and usual.max() > 0.5
        return usual if is_sheet and not is_paint else darkest
    if white_marks:
        return darkest
    white_share = (pixels > 0.5).mean()
    if white_share > 1 - MOST_STROKE_SHARE:
        return usual
    if border_share > _AMBIGUOUS_WHITE_BORDER:
        raise InputError(
            f"{name} is black on white, and either may be meant. To fill the black add "
            "invert=true, and for the white invert=false; in Python, give a bool array."
        )
    return darkest


def _colored_background(colors: np.ndarray, name: str) -> np.ndarray:
    """The (C,) background of a drawing in color: its usual color, or else black or white."""
    pixels = subsampled(colors)
    usual = np.median(pixels, axis=(0, 1))
    black_share = _share_of(0, pixels)
    white_share = _share_of(1, pixels)
    has_black_or_white = max(black_share, white_share) >= _LEAST_BLACK_OR_WHITE_SHARE
    fills_area = _share_of(usual, pixels) > 0.5
    fills_border = _share_of(usual, border(colors)) > _LEAST_COLORED_BORDER

    if fills_area and (fills_border or not has_black_or_white):
        return usual
    if not has_black_or_white:
        raise InputError(
            f"{name} has several colors, and none is plainly the background; {ADVICE}."
        )
    return np.ones_like(usual) if white_share > black_share else np.zeros_like(usual)
