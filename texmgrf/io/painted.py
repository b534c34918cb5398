"""Finding what a painted mask marks. docs/masks.md lists the ways in which one may be painted.

Throughout, `colors` are the mask's (H, W, C) floats, on which black is 0 and white is 1. `photo` is
the same for the image that the mask is for, and `name` is what an error message calls the mask.
"""

import math
from typing import NamedTuple

import numpy as np

from texmgrf.io.picture import Picture, inverted
from texmgrf.support.errors import InputError

ERASED = "a hole erased from the photograph"
_ADVICE = "paint white on black, or give a bool array"

_SAME_COLOR = 0.08  # colors that differ by less are one, but for a codec's error
_ROUNDING = 0.6 / 255  # rounding to 8 bits changes a color by less
_BLACK = 0.25  # a darker color counts as black
_LUMA_WEIGHTS = np.array([[0.299], [0.587], [0.114]], np.float32)
_DECIDING_PIXELS = 2**16  # a decision about a large mask is made on about this many

_MOST_OVERSHOOT = 1.5  # floats may reach this multiple of white, and still be on its scale
_MOST_STROKE_SHARE = 0.15  # of the area: more black may be what is to be kept
_LEAST_BACKGROUND_SHARE = 0.05  # of the area
_LEAST_SHEET_BORDER = 0.7  # the share of the border on which a sheet shows
_MOST_GRAINY_SHARE = 0.1  # of a drawing's pixels
_MOST_SHADES = 6  # that a drawing may share with its image
_LEAST_FLAT_SHARE = 0.4  # of the pixels of a faint shade, if it is paint

_UNPAINTED_QUANTILE = 0.25  # of a copy's differences; strokes may cover all the rest
_UNPAINTED_BILEVEL_QUANTILE = 0.75  # black and white match half of any such image by chance
_MOST_COPY_ERROR = 0.04
_SURE_ERRORS = 10  # paint on a lossy copy differs by so many times its usual error,
_SURE_DIFFERENCE = 0.2  # and by at least so much
_LIKELY_SHARE = 0.65  # of that, for pixels that adjoin such paint
_LEAST_STROKE_PIXELS = 3  # a codec spoils lone pixels, such as glints
_CLOSING_RADIUS = 3  # pixels


class Marks(NamedTuple):
    """What a mask was found to mean.

    Attributes:
        marked: (H, W) bools, true where the mask marks.
        how: A phrase for the user, which completes "Read the mask as".
    """

    marked: np.ndarray
    how: str


def find_marks(
    mask: Picture, photo: np.ndarray | None, name: str, *, white_marks: bool, is_plane: bool
) -> Marks:
    """Find the pixels that a mask marks, or refuse a mask that could be meant in two ways.

    Args:
        mask: The mask.
        photo: The (H, W, C) colors of the image that the mask is for, if they are known.
        name: What an error message calls the mask.
        white_marks: Whether white marks however much it covers, and is never a sheet.
        is_plane: Whether the mask is a bare (H, W) array. White then marks, and floats are
            probabilities, such as a network gives.
    """
    samples = mask.samples
    if not np.isfinite(samples).all():
        raise InputError(f"{name} holds NaN or infinity; {_ADVICE}.")
    if (samples == samples[..., :1]).all():
        samples = samples[..., :1]
    white = _white_of(samples)
    colors = np.divide(samples, white, dtype=np.float32)

    if mask.alpha is not None and mask.alpha.max() < 0:
        raise InputError(f"{name} has an alpha below 0 everywhere; {_ADVICE}.")
    if mask.alpha is not None and mask.alpha.min() < mask.alpha.max() / 2:
        return _read_layer(colors, mask.alpha / np.float32(mask.alpha.max()), photo, name)

    strokes = _strokes_on_copy(colors, photo, np.ones(colors.shape[:2], bool))
    if strokes is not None and strokes.any():
        return Marks(strokes, "paint on the photograph")
    if strokes is not None and len(np.unique(_subsampled(samples))) > _MOST_SHADES:
        raise InputError(
            f"{name} shows the same picture as the image, so its strokes cannot be told apart; "
            f"give the unpainted image, or {_ADVICE}."
        )

    if _has_inverting_lut(mask):
        return find_marks(
            Picture(inverted(samples)), None, name, white_marks=True, is_plane=is_plane
        )._replace(how="its stored values")

    is_one_channel = samples.shape[2] == 1
    if is_plane and samples.dtype.kind == "f" and white == 1:
        return Marks(colors[..., 0] > 0.5, "chances")
    if is_one_channel and samples.dtype.kind in "iu":
        has_type_of_paint = samples.dtype in (np.uint8, np.uint16)
        if not has_type_of_paint or colors.max() <= _BLACK:  # which would be invisible as paint
            return Marks(samples[..., 0] != 0, "labels")
    return _read_drawing(colors, name, white_marks or is_plane)


def _has_inverting_lut(mask: Picture) -> bool:
    """Whether a TIFF holds an array's numbers, as ImageJ's does, and merely shows 0 as white."""
    if not mask.is_inverted:
        return False
    from texmgrf.io.formats.tiff_origin import TiffOrigin  # which imports tifffile

    origin = mask.metadata.origin
    return isinstance(origin, TiffOrigin) and origin.description is not None


def _white_of(samples: np.ndarray) -> float:
    """The least usual scale that the samples fit, or else their maximum."""
    brightest = float(samples.max())
    scales = (1, 255, 65535) if samples.dtype.kind in "fb" else (255, 65535)
    return next((x for x in scales if brightest <= _MOST_OVERSHOOT * x), brightest)


def _read_layer(
    colors: np.ndarray, opacity: np.ndarray, photo: np.ndarray | None, name: str
) -> Marks:
    """Read a mask with clear parts: either those are meant, or the paint that is not clear."""
    opaque = opacity >= 0.5
    strokes = _strokes_on_copy(colors, photo, opaque)
    if strokes is not None:
        return Marks(~opaque | strokes, ERASED)

    opaque_share = opaque.mean()
    border_share = _border(opaque).mean()
    if opaque_share > 0.5:
        if not _is_drawn(colors, opaque):
            return Marks(~opaque, ERASED)
        if np.ptp(colors[opaque], axis=0).max() > 0.5:  # a drawing, whose gaps are more sheet
            sheet = np.median(colors[opaque], axis=0)
            return _read_drawing(np.where(opaque[..., None], colors, sheet), name, True)
        if border_share > _LEAST_SHEET_BORDER:
            return Marks(~opaque, "a hole erased from a sheet")
    if min(opaque_share, border_share) > 1 / 3 and colors[opaque].max(1).mean() < 0.5:
        raise InputError(
            f"{name} is about half clear and half dark, and either may be meant; {_ADVICE}."
        )
    return Marks(_paint_on(opacity[..., None], opacity.min()), "paint on a clear layer")


def _read_drawing(colors: np.ndarray, name: str, white_marks: bool) -> Marks:
    """Read an opaque mask as paint on a background of one color."""
    if (colors == colors[0, 0]).all():
        return Marks(colors.max(2) > 0.5, "one color")
    if not _is_drawn(colors, np.ones(colors.shape[:2], bool)):
        raise InputError(f"{name} looks like a photograph, but not like the image; {_ADVICE}.")
    background = _background(colors, name, white_marks)
    sheet = "white" if background.min() > 1 - _BLACK else "a plain sheet"
    return Marks(
        _paint_on(colors, background), f"paint on {'black' if background.max() < _BLACK else sheet}"
    )


def _background(colors: np.ndarray, name: str, white_marks: bool) -> np.ndarray:
    """The (C,) color on which a drawing was painted."""
    pixels = _subsampled(colors)
    usual = np.median(pixels, axis=(0, 1))
    usual_share = _share_of(usual, pixels)
    is_sheet = usual_share > 0.5 and _share_of(usual, _border(colors)) > _LEAST_SHEET_BORDER

    if np.ptp(colors, axis=2).max() < _SAME_COLOR:  # in gray, the lighter shade marks
        darkest = colors.min((0, 1))
        if usual.max() < _BLACK:
            return usual if usual_share > 0.5 else darkest
        if white_marks:
            return darkest
        if darkest.max() >= _BLACK or usual.max() < 1 - _BLACK:
            return usual if is_sheet else darkest
        if (pixels < usual / 2).mean() < _MOST_STROKE_SHARE:
            return usual
        if is_sheet:
            raise InputError(
                f"{name} is black on white, and either may be meant. To fill the black "
                "add invert=true, and for the white invert=false; in Python, give a bool array."
            )
        return darkest

    black_or_white = max(
        np.zeros_like(usual), np.ones_like(usual), key=lambda x: _share_of(x, pixels)
    )
    if not is_sheet and _share_of(black_or_white, pixels) >= _LEAST_BACKGROUND_SHARE:
        return black_or_white
    if usual_share > 0.5:
        return usual
    raise InputError(f"{name} has several colors, and none is plainly the background; {_ADVICE}.")


def _paint_on(colors: np.ndarray, background: np.ndarray) -> np.ndarray:
    """The (H, W) mask of the paint: all over half the strongest, and fainter shades laid flat."""
    distances = np.abs(colors - background).max(2)
    marked = distances > distances.max() / 2
    faint = ~marked & (distances > 0)
    if not faint.any():
        return marked

    # The shades of a soft edge lie beside other shades; paint lies beside itself or the background.
    padded = np.pad(distances, 1)
    is_flat = np.ones_like(faint)
    for side in (padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]):
        is_flat &= (side == distances) | (side == 0)
    shades, shade_of, counts = np.unique(distances[faint], return_inverse=True, return_counts=True)
    is_paint = np.bincount(shade_of, weights=is_flat[faint]) >= _LEAST_FLAT_SHARE * counts
    # A codec leaves flat patches too, but only very faint ones, and among others that are not flat.
    if not is_paint.all():
        is_paint &= shades > _SAME_COLOR
    marked[faint] = is_paint[shade_of]
    return marked


def _is_drawn(colors: np.ndarray, where: np.ndarray) -> bool:
    """Whether colors are flat or smooth in an (H, W) mask. A photograph's mid-tones have grain."""
    if colors.shape[1] < 3:
        return True
    left, pixels, right = map(_subsampled, (colors[:, :-2], colors[:, 1:-1], colors[:, 2:]))
    is_mid_tone = np.abs(pixels - 0.5) < 0.5 - _SAME_COLOR
    is_rough = np.abs(pixels - (left + right) / 2) > 2 * _ROUNDING
    is_grainy = (is_mid_tone & is_rough & (pixels != left) & (pixels != right)).any(2)
    counted = _subsampled(where[:, 1:-1])
    if is_grainy[counted].sum() <= _MOST_GRAINY_SHARE * counted.sum():
        return True
    # The soft edges of many thin strokes look like grain, but lie on pure black or white.
    is_pure = ((pixels == 0) | (pixels == 1)).all(2)
    return bool(is_pure[counted].mean() > 0.5)


def _strokes_on_copy(
    colors: np.ndarray, photo: np.ndarray | None, where: np.ndarray
) -> np.ndarray | None:
    """The (H, W) strokes within `where`, or None unless the mask is a copy of the photograph."""
    if photo is None:
        return None
    if colors.shape[2] < photo.shape[2]:  # the copy may have been turned gray
        photo = photo @ _LUMA_WEIGHTS
    error = _copy_error(_subsampled(colors), _subsampled(photo), _subsampled(where))
    if error is None:
        return None
    differences = np.nan_to_num(np.abs(colors - photo.clip(0, 1)).max(2), nan=1.0) * where
    differs = differences > _ROUNDING
    differs_slightly = differs & (differences < 4 * _ROUNDING)
    if error < _ROUNDING and differs_slightly.mean() < 0.02:  # as no lossy codec would leave it
        return differs
    return _strokes_above(differences, max(_SURE_ERRORS * error, _SURE_DIFFERENCE))


def _copy_error(colors: np.ndarray, photo: np.ndarray, where: np.ndarray) -> float | None:
    """A copy's usual difference from the photograph, or None if it is no copy.

    A sheet of one color matches the tones near its own, but never both the dark and the light.
    """
    compared = where & np.isfinite(photo).all(2)
    # Black and white match a drawing's by chance, so they count only in a picture of nothing else.
    mid_tones = compared & (np.abs(photo - 0.5) < 0.48).any(2)
    if mid_tones.sum() >= 16:
        compared = mid_tones
    if not compared.any():
        return None
    originals = photo[compared].clip(0, 1)
    tones = originals.mean(1)
    errors = np.abs(colors[compared].mean(1) - tones)
    is_exact = (colors[compared] == originals).all(1)
    if is_exact.mean() > _UNPAINTED_QUANTILE and len(np.unique(tones[is_exact])) > _MOST_SHADES:
        return 0.0  # though the paint may cover all the dark or all the light
    dark, light = np.quantile(tones, [0.25, 0.75])
    if dark == light:
        dark, light = tones.min(), tones.max()
    tolerance = min(_MOST_COPY_ERROR, 0.4 * (light - dark))
    is_bilevel = np.isin(colors[compared].mean(1), (0, 1)).all()
    unpainted = _UNPAINTED_BILEVEL_QUANTILE if is_bilevel else _UNPAINTED_QUANTILE
    for part in (tones <= dark, tones >= light):
        if np.quantile(errors[part], unpainted) >= tolerance:
            return None
    return float(np.quantile(np.abs(colors[compared] - originals).max(1), _UNPAINTED_QUANTILE))


def _strokes_above(differences: np.ndarray, least: float) -> np.ndarray:
    """Grow strokes from clear (H, W) differences, since paint is in places like what it covers."""
    from scipy import ndimage

    sure = differences > least
    nearby = ndimage.convolve(sure.astype(np.uint8), np.ones((3, 3)), mode="constant")
    sure &= (nearby >= _LEAST_STROKE_PIXELS) | (differences > 0.5)
    likely = ndimage.binary_opening(differences > _LIKELY_SHARE * least)
    marked = ndimage.binary_propagation(sure, mask=likely | sure)
    return marked | ndimage.binary_closing(marked, iterations=_CLOSING_RADIUS)


def _share_of(color: np.ndarray, colors: np.ndarray) -> float:
    """The share of (..., C) colors that are this one."""
    return float((np.abs(colors - color).max(-1) < _SAME_COLOR).mean())


def _subsampled(planes: np.ndarray) -> np.ndarray:
    """A view of an (H, W, ...) array on a grid with few enough pixels to decide quickly."""
    step = math.ceil(math.sqrt(planes.shape[0] * planes.shape[1] / _DECIDING_PIXELS))
    return planes[::step, ::step]


def _border(planes: np.ndarray) -> np.ndarray:
    """The pixels along the four edges of an (H, W, ...) array, as (2H + 2W, ...)."""
    return np.concatenate([planes[0], planes[-1], planes[:, 0], planes[:, -1]])
