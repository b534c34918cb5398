"""Masks that were painted on a copy of the photograph, and are read by comparing the two.

The copy may have been rounded to 8 bits, turned gray or saved with a lossy codec, so it can differ
a little from the photograph everywhere.
"""

import numpy as np

from texmgrf.io.masks.base import SAME_COLOR, subsampled

ROUNDING_ERROR = 0.6 / 255  # rounding to 8 bits changes a color by less
_LUMA_WEIGHTS = np.array([[0.299], [0.587], [0.114]], np.float32)

# Recognizing a copy.
_NEARLY_BLACK = 0.02
_NEARLY_WHITE = 0.98
_LEAST_MID_TONES = 16  # pixels; with fewer, black and white ones are compared too
_USUAL_QUANTILE = 0.4  # of the differences, which is taken for that of an unpainted pixel
_MOST_ERROR = SAME_COLOR / 2
_MOST_ERROR_OVER_CONTRAST = 0.4

# Telling a lossless copy from a lossy one, which has many slight differences.
_SLIGHT_DIFFERENCE = 2.5 / 255
_MOST_SLIGHT_SHARE = 0.02

# On a lossy copy, paint differs by a multiple of the copy's usual error, and by a least amount.
_SURE_ERRORS = 10
_SURE_DIFFERENCE = 0.2
_LIKELY_ERRORS = 6
_LIKELY_DIFFERENCE = 0.13
_LEAST_CLUSTER = 3  # pixels in a 3x3 square; fewer are a lone speck
_CLOSING_RADIUS = 3  # pixels


def differences_from(colors: np.ndarray, photo: np.ndarray) -> np.ndarray:
    """Return (H, W) differences from the photograph: the largest of any channel, or 1 for NaN."""
    if colors.shape[2] == 1:
        photo = _brightness(photo)
    return np.nan_to_num(np.abs(colors - photo.clip(0, 1)).max(2), nan=1.0)


def copy_error(
    colors: np.ndarray, photo: np.ndarray, where: np.ndarray | None = None
) -> float | None:
    """Return a mask's usual difference from the photograph, or None unless it is mostly a copy.

    If an (H, W) mask `where` is given, only its pixels are compared.
    """
    colors = subsampled(colors)
    photo = subsampled(photo)
    compared = np.isfinite(photo).all(2)
    if where is not None:
        compared &= subsampled(where)
    # Black and white match a drawing's by chance, so they count only in a picture of nothing else.
    mid_tones = compared & ((photo > _NEARLY_BLACK) & (photo < _NEARLY_WHITE)).any(2)
    if mid_tones.sum() >= _LEAST_MID_TONES:
        compared = mid_tones
    if not compared.any():
        return None
    photo_tones = _brightness(photo)[compared, 0].clip(0, 1)
    mask_tones = _brightness(colors)[compared, 0].clip(0, 1)
    if _tones_differ(mask_tones, photo_tones):
        return None
    return float(np.quantile(differences_from(colors, photo)[compared], _USUAL_QUANTILE))


def _tones_differ(mask_tones: np.ndarray, photo_tones: np.ndarray) -> bool:
    """Whether (N,) tones of a mask are unlike the photograph's, in its dark or its light parts.

    A sheet of one color matches the tones near its own, but never both of these.
    """
    dark, light = np.quantile(photo_tones, [0.25, 0.75])
    if dark == light:
        dark = photo_tones.min()
        light = photo_tones.max()
    errors = np.abs(mask_tones - photo_tones)
    dark_error = np.quantile(errors[photo_tones <= dark], _USUAL_QUANTILE)
    light_error = np.quantile(errors[photo_tones >= light], _USUAL_QUANTILE)
    tolerance = min(_MOST_ERROR, _MOST_ERROR_OVER_CONTRAST * (light - dark))
    return bool(max(dark_error, light_error) >= tolerance)


def strokes_on_copy(colors: np.ndarray, photo: np.ndarray, error: float) -> np.ndarray:
    """Return the (H, W) mask of the paint on a copy of the photograph, given its `copy_error`."""
    from scipy import ndimage

    differences = differences_from(colors, photo)
    if _is_lossless(differences, error):
        return differences > ROUNDING_ERROR

    # A codec's errors look like paint only here and there, and paint is in places like what it
    # covers. So strokes are grown from the sure pixels through solid areas of likely ones.
    sure = differences > max(_SURE_ERRORS * error, _SURE_DIFFERENCE)
    likely = differences > max(_LIKELY_ERRORS * error, _LIKELY_DIFFERENCE)
    # A codec also takes the hue from a lone glint, but a dot of paint changes the brightness.
    square = np.ones((3, 3))
    is_lone = ndimage.convolve(sure.astype(np.uint8), square, mode="constant") < _LEAST_CLUSTER
    sure &= ~is_lone | (differences_from(_brightness(colors), photo) > _LIKELY_DIFFERENCE)
    marked = ndimage.binary_propagation(sure, mask=ndimage.binary_opening(likely) | sure)
    return marked | ndimage.binary_closing(marked, iterations=_CLOSING_RADIUS)


def _is_lossless(differences: np.ndarray, error: float) -> bool:
    if error >= ROUNDING_ERROR:
        return False
    is_slight = (differences > ROUNDING_ERROR) & (differences < _SLIGHT_DIFFERENCE)
    return bool(is_slight.mean() < _MOST_SLIGHT_SHARE)


def _brightness(colors: np.ndarray) -> np.ndarray:
    """The (H, W, 1) luma of gray or RGB colors."""
    return colors if colors.shape[2] == 1 else colors @ _LUMA_WEIGHTS
