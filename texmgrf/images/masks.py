"""Reading a mask as its maker meant it.

Colors are (H, W, C) floats on which black is 0 and white is 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from texmgrf.images.picture import Picture
from texmgrf.support.errors import InputError

Array = NDArray[Any]
_SAMPLE = 2**16  # pixels on which a decision is made
_NEAR = 0.08  # two colors are one, but for a codec's error
_ROUNDING = 0.6 / 255
_MOST_LABEL = 64  # so dark a value is no visible paint
_MOST_PAINTS = 6  # values in a plain drawing
_MOST_STROKES = 0.15  # of the area: more black on white may be what is to be kept
ERASED = "a hole erased from the photograph"
_PLAIN = "paint white on black, or give a bool array"


class Reading(NamedTuple):
    marked: Array  # (H, W) bools
    how: str


def read_marks(
    mask: Picture, photo: Array | None, name: str, white_marks: bool, is_plane: bool
) -> Reading:
    """`photo` is the colors of the image that the mask is for.

    Unless `white_marks` whatever its extent, a white sheet is taken for the background.
    A bare plane of floats is chances, such as a network gives.
    """
    samples = mask.samples
    if samples.dtype.kind == "f" and not np.isfinite(samples).all():
        raise InputError(f"{name} holds NaN or infinity; {_PLAIN}.")
    samples = samples[..., :1] if (samples == samples[..., :1]).all() else samples
    colors = np.divide(samples, _white(samples), dtype=np.float32)
    if mask.alpha is not None and mask.alpha.min() < mask.alpha.max() / 2:
        return _by_alpha(samples, colors, mask.alpha, photo, name)
    if mask.alpha is not None and not mask.alpha.any():
        return Reading(colors.max(2) > 0.5, "a clear layer")
    if photo is not None and (error := _copy_error(colors, photo)) is not None:
        if (strokes := _painted_over(colors, photo, error)).any():
            return Reading(strokes, "paint on the photograph")
        if len(np.unique(_sampled(samples))) > _MOST_PAINTS:
            raise InputError(
                f"{name} shows the same picture as the image, so its strokes cannot be told "
                f"apart; give the unpainted image, or {_PLAIN}."
            )
    if is_plane and samples.dtype.kind == "f" and _white(samples) == 1:
        return Reading(colors[..., 0] > 0.5, "chances")
    return _drawing(samples, colors, name, white_marks or is_plane)


def _white(samples: Array) -> float:
    """The value of white: the usual scale that the samples fit in."""
    top = float(samples.max())
    scales = (1, 255, 65535) if samples.dtype.kind in "fb" else (255, 65535)
    return next((scale for scale in scales if top <= 1.5 * scale), top)


def _sampled(planes: Array) -> Array:
    step = math.ceil((planes.shape[0] * planes.shape[1] / _SAMPLE) ** 0.5)
    return planes[::step, ::step]


def _border(planes: Array) -> Array:
    return np.concatenate([planes[0], planes[-1], planes[:, 0], planes[:, -1]])


def _is_photographic(colors: Array, where: Array) -> bool:
    """Paint is flat or smooth; a photograph has grain in its mid-tones."""
    middle = colors[1:-1, 1:-1]
    if not middle.size or not (seen := _sampled(where[1:-1, 1:-1])).any():
        return False
    sides = colors[:-2, 1:-1], colors[2:, 1:-1], colors[1:-1, :-2], colors[1:-1, 2:]
    own, around = _sampled(middle), [_sampled(side) for side in sides]
    is_rough = np.abs(4 * own - sum(around)).max(2) > 4 / 255
    is_rough &= sum((side != own).any(2).astype(int) for side in around) >= 3
    is_middling = ((own > _NEAR) & (own < 1 - _NEAR)).any(2)
    return bool((is_rough & is_middling)[seen].mean() > 0.4)


def _brightness(colors: Array) -> Array:
    return (
        colors
        if colors.shape[2] == 1
        else colors @ np.array([[0.299], [0.587], [0.114]], np.float32)
    )


def _differences(colors: Array, photo: Array) -> Array:
    photo = _brightness(photo) if colors.shape[2] == 1 else photo
    return np.nan_to_num(np.abs(colors - photo.clip(0, 1)).max(2), nan=1.0)


def _copy_error(colors: Array, photo: Array, where: Array | None = None) -> float | None:
    """The usual difference from the photograph, if the mask is mostly a copy of it."""
    colors, photo = _sampled(colors), _sampled(photo)
    seen = np.isfinite(photo).all(2) & (True if where is None else _sampled(where))
    # Black and white match a drawing's by chance, so they count only in a picture of nothing else.
    telling = seen & ((photo > 0.02) & (photo < 0.98)).any(2)
    telling = telling if telling.sum() >= 16 else seen
    if not telling.any():
        return None
    tones, own = (_brightness(x)[telling, 0].clip(0, 1) for x in (photo, colors))
    dark, light = np.quantile(tones, [0.25, 0.75])
    if dark == light:
        dark, light = tones.min(), tones.max()
    # A sheet of one color matches the tones near its own, but not both the dark and the light.
    error = max(np.quantile(np.abs(own - tones)[x], 0.4) for x in (tones <= dark, tones >= light))
    if error >= min(_NEAR / 2, 0.4 * (light - dark)):
        return None
    return float(np.quantile(_differences(colors, photo)[telling], 0.4))


def _painted_over(colors: Array, photo: Array, error: float) -> Array:
    from scipy import ndimage

    differences = _differences(colors, photo)
    if error < _ROUNDING and np.mean((differences > _ROUNDING) & (differences < 2.5 / 255)) < 0.02:
        return differences > _ROUNDING
    # A codec's errors reach so far only here and there, and paint has places of its ground's color.
    sure, likely = differences > max(10 * error, 0.2), differences > max(6 * error, 0.13)
    # It also takes the hue from a lone glint, where a dot of paint would change the brightness.
    is_lone = ndimage.convolve(sure.astype(np.uint8), np.ones((3, 3)), mode="constant") < 3
    sure &= ~is_lone | (_differences(_brightness(colors), photo) > 0.13)
    marked = ndimage.binary_propagation(sure, mask=ndimage.binary_opening(likely) | sure)
    return marked | ndimage.binary_closing(marked, iterations=3)


def _by_alpha(
    samples: Array, colors: Array, alpha: Array, photo: Array | None, name: str
) -> Reading:
    opaque = alpha >= alpha.max() / 2
    error = None if photo is None else _copy_error(colors, photo, opaque)
    if error is not None or _is_photographic(colors, opaque):
        if error is None and opaque.mean() < 0.5:
            raise InputError(f"{name} is mostly clear, and the rest is not plain paint; {_PLAIN}.")
        erased = ~opaque
        if photo is not None and error is not None and error < _ROUNDING:  # it may have strokes too
            erased |= _differences(colors, photo) > _NEAR
        return Reading(erased, ERASED)
    paint, border = colors[opaque], _border(opaque).mean()
    if np.ptp(paint, axis=0).max() > 0.5 and opaque.mean() > 0.5:
        # A drawing, on a sheet that has clear parts.
        sheet = np.median(samples[opaque], axis=0).astype(samples.dtype)
        filled = np.where(opaque[..., None], samples, sheet)
        return _drawing(filled, np.divide(filled, _white(samples), dtype=np.float32), name, True)
    if border > 0.65 and opaque.mean() > 0.5:
        return Reading(~opaque, "a hole erased from a sheet")
    if min(border, opaque.mean()) > 0.35 and paint.max(1).mean() < 0.5:
        raise InputError(
            f"{name} is about half clear and half dark, and either may be meant; {_PLAIN}."
        )
    strengths = np.divide(alpha, alpha.max(), dtype=np.float32)[..., None]
    return Reading(_unlike(strengths, strengths.min((0, 1))), "paint on a clear layer")


def _drawing(samples: Array, colors: Array, name: str, white_marks: bool) -> Reading:
    low, high = samples.min(), samples.max()
    is_gray = (
        np.ptp(_sampled(colors), axis=2).max() < _NEAR and np.ptp(colors, axis=2).max() < _NEAR
    )
    is_label = low < 0 or high <= _MOST_LABEL or 255 < high < 2**15 or high > 65535
    is_label |= samples.dtype not in (np.uint8, np.uint16) and high not in (255, 65535)
    if is_gray and samples.dtype.kind in "iu" and is_label:
        is_zero = low == high or (samples == 0).sum() >= (samples == low).sum()
        return Reading((samples != (0 if is_zero else low)).any(2), "labels")
    if (samples == samples[0, 0]).all():
        return Reading(colors.max(2) > 0.5, "one color")
    if _is_photographic(colors, np.ones(colors.shape[:2], bool)):
        raise InputError(f"{name} looks like a photograph, but not like the image; {_PLAIN}.")
    ground = _gray_ground(colors, name, white_marks) if is_gray else _colored_ground(colors, name)
    kind = "black" if ground.max() < 0.25 else "white" if ground.min() > 0.75 else "a plain sheet"
    if kind == "a plain sheet" and (np.abs(_sampled(colors) - ground).max(2) < 0.01).mean() < 0.3:
        raise InputError(f"{name} has no background of one color, and is not the image; {_PLAIN}.")
    return Reading(_unlike(colors, ground), f"paint on {kind}")


def _share_of(color: Any, colors: Array) -> float:
    return float((np.abs(colors - color).max(-1) < _NEAR).mean())


def _gray_ground(colors: Array, name: str, white_marks: bool) -> Array:
    few, darkest = _sampled(colors), colors.min((0, 1))
    usual = np.median(few, axis=(0, 1))
    share, rim = _share_of(usual, few), _share_of(usual, _border(colors))
    if usual.max() < 0.75 or darkest.max() >= 0.25:
        is_sheet = share > 0.5 and rim > 0.5 and not (white_marks and usual.max() > 0.5)
        return usual if is_sheet else darkest
    if not white_marks and (few > 0.5).mean() > 1 - _MOST_STROKES:
        return usual
    if not white_marks and rim > 0.7:
        raise InputError(
            f"{name} is black on white, and either may be meant. To fill the black add "
            "invert=true, and for the white invert=false; in Python, give a bool array."
        )
    return darkest


def _colored_ground(colors: Array, name: str) -> Array:
    few = _sampled(colors)
    usual = np.median(few, axis=(0, 1))
    black, white = _share_of(0, few), _share_of(1, few)
    is_plain = max(black, white) < 0.05
    if _share_of(usual, few) > 0.5 and (is_plain or _share_of(usual, _border(colors)) > 0.8):
        return usual
    if is_plain:
        raise InputError(
            f"{name} has several colors, and none is plainly the background; {_PLAIN}."
        )
    return np.full_like(usual, white > black)


def _unlike(colors: Array, ground: Array) -> Array:
    """What is over half as far from the ground as the farthest paint, and any flat paint."""
    distances = np.abs(colors - ground).max(2)
    marked = distances > distances.max() / 2
    faint = ~marked & (distances > 0)
    if not faint.any():
        return marked
    # An edge's shades lie beside other shades; paint lies beside itself and the ground.
    padded, is_flat = np.pad(distances, 1), np.ones_like(faint)
    for side in (padded[2:, 1:-1], padded[:-2, 1:-1], padded[1:-1, 2:], padded[1:-1, :-2]):
        is_flat &= (side == distances) | (side == 0)
    values, owners, counts = np.unique(distances[faint], return_inverse=True, return_counts=True)
    is_paint = np.bincount(owners, is_flat[faint]) >= 0.4 * counts
    # A codec leaves flat patches too, but only faint ones, and among others that are not flat.
    marked[faint] = (is_paint & (is_paint.all() | (values > _NEAR)))[owners]
    return marked
