"""Telling one mask for all the images of a batch from one mask for each.

The shape mostly says which it is. But (N, H, W) values that are not bools may be N masks, or one
painting with N channels. Then the values decide, and a notice says how they were read.
"""

import itertools
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from texmgrf.io.masks.drawings import MOST_LABEL, MOST_STROKE_SHARE
from texmgrf.support.errors import InputError
from texmgrf.support.modes import widened
from texmgrf.support.progress import log
from texmgrf.support.settings import unwrapped

Mask = TypeVar("Mask")
_Values = Tensor | np.ndarray

_MOST_CHANNELS = 4
_MOST_FLAT_SHADES = 16  # distinct values in a painting without soft edges
_MOST_SOFT_MISMATCH = 0.1  # the share of a soft outline by which rounding can change it
_HOW_TO_SAY = "give bools or (B, 1, H, W) for a mask an image, or (1, C, H, W) for one painting"


def split_masks(
    masks: Mask | Sequence[Mask | None],
    count: int | None,
    name: str,
    size: Sequence[int] | None = None,
) -> Mask | _Values | list[Mask | _Values | None]:
    """Return a list with a mask or None for each image, or else the one mask that serves them all.

    Args:
        masks: What the user gave. No mask is read here, and a file is not opened.
        count: The number of images, or None for a single one that is in no batch.
        name: The name of the masks' argument.
        size: The (H, W) of the images, if they are known to have one.
    """
    masks = unwrapped(masks)
    if isinstance(masks, Tensor | np.ndarray):
        if masks.ndim == 4 and len(masks) == 1:
            return masks[0]
        if _is_stack_of_planes(masks, size):
            return _split_planes(masks, count, name)
        if masks.ndim != 4:
            return masks
    elif not isinstance(masks, list | tuple):
        return masks  # type: ignore[return-value]
    _require_count(len(masks), count, name)
    return list(masks)


def _is_stack_of_planes(masks: _Values, size: Sequence[int] | None) -> bool:
    """Whether these are several (H, W) planes, and not an array with its channels last."""
    if masks.ndim != 3 or len(masks) == 1:
        return False
    if masks.shape[2] > _MOST_CHANNELS:
        return True
    fits_channels_last = isinstance(masks, np.ndarray) and masks.shape[:2] == size
    return masks.shape[1:] == size and not fits_channels_last


def _require_count(found: int, count: int | None, name: str) -> None:
    images = 1 if count is None else count
    if found != images:
        noun = "image" if images == 1 else "images"
        advice = "give one for each, or one (H, W) mask for all"
        raise InputError(f"{name} has {found} masks for {images} {noun}; {advice}.")


def _split_planes(planes: _Values, count: int | None, name: str) -> _Values | list:
    """Do as `split_masks` does, for (N, H, W) values."""
    is_bool = planes.dtype in (torch.bool, np.dtype(bool))
    if not _may_be_channels(planes):
        _require_count(len(planes), count, name)
        return list(planes)
    if count is None:
        return planes
    values = _as_array(planes)
    if (values == values[:1]).all():
        return planes[0] if is_bool else planes
    if is_bool:
        _require_count(len(planes), count, name)
        return list(planes)
    if count == 1 or not _are_masks(values, count, name):
        return planes
    return list(planes)


def _may_be_channels(planes: _Values) -> bool:
    """Whether an image may come in this form: as RGB, or as torchvision decodes one with alpha."""
    is_decoded_file = isinstance(planes, Tensor) and planes.dtype in (torch.uint8, torch.uint16)
    return len(planes) == 3 or (is_decoded_file and len(planes) in (2, 4))


def _as_array(values: _Values) -> np.ndarray:
    return widened(values.detach()).cpu().numpy() if isinstance(values, Tensor) else values


def _are_masks(planes: np.ndarray, count: int, name: str) -> bool:
    """Whether (N, H, W) planes that differ are masks, and not the channels of a painting."""
    shades = np.unique(planes)
    if not np.isfinite(shades).all():
        return False  # the painting's reader refuses it
    if planes.dtype.kind in "iu" and shades[-1] <= MOST_LABEL:
        _require_count(len(planes), count, name)
        return True  # too dark for paint

    is_two_valued = len(shades) == 2 and shades[0] == 0
    is_soft = len(shades) > _MOST_FLAT_SHADES
    mismatch = 0 if is_two_valued else _MOST_SOFT_MISMATCH
    # One color of paint has the same outline in every channel that it shows in.
    are_unlike = _outlines_differ(planes, mismatch) and not _is_sheet(planes)
    if len(planes) == count and are_unlike and is_two_valued:
        log.warning("Read %s as one mask an image. To be explicit, %s.", name, _HOW_TO_SAY)
        return True
    if len(planes) == count and are_unlike and is_soft:
        raise InputError(
            f"{name} may be {count} soft masks, or one painting in several colors; {_HOW_TO_SAY}."
        )
    if len(planes) == count or are_unlike:
        log.warning(
            "Read %s as one painting for all images. To be explicit, %s.", name, _HOW_TO_SAY
        )
    return False


def _outlines_differ(planes: np.ndarray, mismatch: float) -> bool:
    """Whether two planes of high contrast divide the pixels differently, by over that share."""
    floats = planes.astype(np.float32)
    least_contrast = np.ptp(floats) / 2
    bright_parts = [
        plane > (plane.min() + plane.max()) / 2
        for plane in floats
        if np.ptp(plane) > least_contrast
    ]
    for first, second in itertools.combinations(bright_parts, 2):
        # Paint may darken one channel and brighten another.
        disagreeing = min((first != second).sum(), (first == second).sum())
        if disagreeing > mismatch * min(first.sum(), (~first).sum()):
            return True
    return False


def _is_sheet(planes: np.ndarray) -> bool:
    """Whether the planes, as channels, are nearly all white, or nearly all opaque."""
    is_bright = planes > planes.max() / 2
    has_alpha = len(planes) in (2, 4)
    sheet = is_bright[-1] if has_alpha else is_bright.all(0)
    return bool(sheet.mean() > 1 - MOST_STROKE_SHARE)
