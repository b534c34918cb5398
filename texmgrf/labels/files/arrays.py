"""Telling the slices of an array of labels from the channels of an image."""

import numpy as np
from torch import Tensor

from texmgrf.labels.files.counting import distinct
from texmgrf.support.errors import InputError, pixel_count
from texmgrf.support.modes import widened
from texmgrf.support.progress import log

_MOST_CHANNELS = 4
MOST_LABEL = 64
_LEAST_MIXTURES = 7  # three slices of two labels overlap in nearly all 8 ways; few paintings do
_SAMPLED_SIDE = 512  # pixels, of the grid on which a guess is made
_HOW_TO_SAY = "give a list of (H, W) slices, or (1, C, H, W) for one image in color"


def as_numbers(values: Tensor | np.ndarray, name: str) -> np.ndarray:
    """Return a tensor or an array of real numbers as an array, if possible without a copy."""
    if isinstance(values, Tensor):
        values = values.detach().as_subclass(Tensor).cpu()
        values = (widened(values) if values.is_floating_point() else values).numpy()
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {values.dtype} values; give whole numbers as labels.")
    return values


def as_slices(values: np.ndarray, name: str) -> np.ndarray:
    """Return a (D, H, W, C) view of an image or a stack. A notice tells of any guess."""
    shape = values.shape
    if values.ndim == 2:
        values = values[None, ..., None]
    elif values.ndim == 3:
        values = _of_three_axes(values, name)
    elif values.ndim == 4 and shape[1] <= _MOST_CHANNELS < shape[3]:
        values = np.moveaxis(values, 1, -1)
    if values.ndim != 4 or values.shape[3] > _MOST_CHANNELS or 0 in shape:
        raise InputError(
            f"{name} has shape {shape}; give (H, W) labels, a (D, H, W) stack, or a color image."
        )
    pixel_count(name, *values.shape[1:3])
    return values


def _of_three_axes(values: np.ndarray, name: str) -> np.ndarray:
    if values.shape[2] <= _MOST_CHANNELS:  # no slice is so narrow
        pixel_count(name, *values.shape[:2])
        is_gray = (values == values[..., :1]).all()
        if not is_gray and _are_small_labels(_sampled(np.moveaxis(values, 2, 0))):
            raise InputError(
                f"{name} has shape {values.shape}, but its values are too small for colors; "
                "give (H, W) labels, or a stack with its slices first, as (D, H, W)."
            )
        return values[None]
    if not 1 < len(values) <= _MOST_CHANNELS or values.size == 0:
        return values[..., None]
    pixel_count(name, *values.shape[1:])
    if len(values) == 3 and (values == values[:1]).all():
        return values[:1, ..., None]
    is_color = _are_channels(_sampled(values))
    is_usual = len(values) == 3 and values.dtype.kind == "f" if is_color else len(values) != 3
    if not is_usual:
        reading = "the channels of one image" if is_color else f"{len(values)} slices"
        log.warning(
            "Reading %s, %s, as %s; to be sure, %s.", name, values.shape, reading, _HOW_TO_SAY
        )
    return np.moveaxis(values, 0, -1)[None] if is_color else values[..., None]


def _sampled(planes: np.ndarray) -> np.ndarray:
    """The (C, N) values of (C, H, W) planes on a grid of pixels, leaving out those with NaN."""
    down, across = (max(side // _SAMPLED_SIDE, 1) for side in planes.shape[1:])
    pixels = np.asarray(planes[:, ::down, ::across]).reshape(len(planes), -1)
    return pixels[:, np.isfinite(pixels).all(0)]


def _are_small_labels(planes: np.ndarray) -> bool:
    """Whether the values are whole numbers that would all be nearly black as colors."""
    highest = planes.max(initial=0)
    if planes.dtype.kind == "f" and (highest <= 1 or (planes != planes.round()).any()):
        return False
    return bool(highest <= MOST_LABEL)


def _are_channels(planes: np.ndarray) -> bool:
    """Whether (C, N) values are more like 2 to 4 channels than like as many slices."""
    if _are_small_labels(planes):
        return False
    if len(planes) != 3 and not _may_be_alpha(planes[-1]):
        return False
    colors = distinct(planes.T, np.ones(planes.shape[1], bool))
    if colors is None:  # slices that overlap in many ways, or else a photograph
        return distinct(planes.reshape(-1, 1), np.ones(planes.size, bool)) is None
    mixtures = colors[0]
    have_same_values = all(set(plane) == set(mixtures[:, 0]) for plane in mixtures.T)
    return not have_same_values or (len(planes) == 3 and len(mixtures) < _LEAST_MIXTURES)


def _may_be_alpha(plane: np.ndarray) -> bool:
    if plane.dtype not in (np.uint8, np.uint16):
        return False
    return bool(np.isin(plane, (0, np.iinfo(plane.dtype).max)).all() and plane.any())
