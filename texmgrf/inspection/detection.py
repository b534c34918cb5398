"""Finding what does not belong in an image of a learned texture.

The model's `Detector` scores each pixel. This module chooses the pixels to inspect, scores colored
stains on a gray texture, and turns the scores into a verdict.
"""

import contextlib
import os
from typing import NamedTuple

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from texmgrf.inspection.surface import Surface
from texmgrf.io.convert import ImageLike, as_image_and_transparency, with_channels
from texmgrf.io.masks import MaskError, MasksLike, as_image_with_hole, each_mask, naming_image
from texmgrf.io.reading import page_numbers, read_picture
from texmgrf.model import TextureModel, require_model
from texmgrf.ops.clustering import subsampled
from texmgrf.ops.patches import whole_patches
from texmgrf.ops.smoothing import blurred
from texmgrf.ops.tones import is_gray
from texmgrf.parts.capabilities import Detector
from texmgrf.support.errors import InputError, real_number, whole_number
from texmgrf.support.modes import plain_modes
from texmgrf.support.progress import log

_CAUSES = ("scale", "focus", "lighting")
_LEAST_SIDE = 8  # that of the smallest example
_LEAST_FALSE_ALARM_RATE = 1e-9
_MOST_FALSE_ALARM_RATE = 0.999
_LEAST_DIVISOR = 1e-9  # a threshold may be zero
_EIGHT_NEIGHBORS = np.ones((3, 3))  # pixels that share a corner are one defect

_HUE_BLUR = 2.0  # in pixels; without it, JPEG's coarser color would count as a defect
_STAIN = 0.03  # a blurred hue this far from a gray image's own is over any codec's error
_MOST_CODEC_TINT = _STAIN / 3
_MOST_LIGHT_CAST = 2 * _STAIN  # more than this is a stain that covers the whole surface


class Defects(NamedTuple):
    """What `detect_defects` found. For a batch, all but the threshold have a leading dimension B.

    Attributes:
        anomaly_map: The (H, W) scores, which are higher where the image is less like the texture.
        pred_mask: The (H, W) mask of the defects: where the map is over the threshold, less any
            defect that is too small.
        pred_score: The map's maximum, as a scalar tensor.
        pred_label: Whether the mask has any pixel, as a scalar bool tensor.
        threshold: The threshold that was used.
    """

    anomaly_map: Tensor
    pred_mask: Tensor
    pred_score: Tensor
    pred_label: Tensor
    threshold: float


class DefectBox(NamedTuple):
    """The bounding box of one defect, in pixels."""

    left: int
    top: int
    width: int
    height: int


@plain_modes()
def detect_defects(
    image: ImageLike,
    model: TextureModel,
    exclude: MasksLike | None = None,
    threshold: float | None = None,
    least_area: int = 0,
    *,
    false_alarm_rate: float = 0.02,
) -> Defects:
    """Score each pixel by how unlike the texture its surroundings are, and mark the defects.

    To a gray model, color is a defect, apart from a slight tint. To a model of "inspection", an
    image that is unlike the good ones as a whole, as with the lamp off, is defective all over.

    Args:
        image: A (C, H, W) image or a (B, C, H, W) batch. Transparent pixels are not inspected.
            A file of several pages gives the result of its worst page.
        model: A model of the clean texture, best of the recipe "inspection". One of "restoration"
            suits artificial defects only.
        exclude: An (H, W) mask of the pixels not to inspect. The images of a batch may each have
            their own: (B, H, W), (B, C, H, W), or a list with a mask or None for each. By default
            it is the mask that the model was learned with, if the image has that size.
        threshold: The score over which a pixel is defective. By default it follows from
            `false_alarm_rate`.
        least_area: A defect of fewer pixels than this does not count.
        false_alarm_rate: About the share of clean images of this size that are to be flagged. It
            has no effect if `threshold` is given.

    Returns:
        A named tuple of the (H, W) `anomaly_map`; the (H, W) `pred_mask` of the defects;
        `pred_score`, the map's maximum; `pred_label`, whether there is any defect; and the
        `threshold`. For a batch, all but the threshold have a leading dimension B.

    Raises:
        InputError: If the model cannot detect, or too little of the image is left to judge. A
            model of "inspection" needs 64x64 pixels, unless it learned from smaller ones.

    Example:
        >>> import texmgrf
        >>> weave = texmgrf.load_texture("weave")
        >>> model = texmgrf.fit(weave[:, :96, :96], "inspection")
        >>> marked = weave[:, 96:192, :96].clone()
        >>> marked[:, 40:52, 40:52] = 0
        >>> found = texmgrf.detect_defects(marked, model)
        >>> bool(found.pred_label), found.pred_mask.shape
        (True, torch.Size([96, 96]))
    """
    detector = require_model(model).able_to(Detector, "detect_defects")
    false_alarm_rate = real_number(
        "false_alarm_rate", false_alarm_rate, _LEAST_FALSE_ALARM_RATE, _MOST_FALSE_ALARM_RATE
    )
    least_area = whole_number("least_area", least_area, 0)

    if isinstance(image, str | os.PathLike):
        pages = page_numbers(image)
        if len(pages) > 1:
            results = (
                detect_defects(
                    read_picture(image, page),
                    model,
                    exclude,
                    threshold,
                    least_area,
                    false_alarm_rate=false_alarm_rate,
                )
                for page in pages
            )
            return max(results, key=_severity)

    given, known = inspected(image, exclude, model)
    if exclude is None:
        _announce_missing_mask(model, given.shape[-2:])
    images = given.reshape(-1, *given.shape[-3:])
    size = given.shape[-2:]
    if threshold is None:
        threshold = detector.threshold(size.numel(), false_alarm_rate)
    threshold = real_number("threshold", threshold, 0)
    known = known.to(model.device).expand(len(images), *size)

    scores = []
    for index, (one, own_known) in enumerate(zip(images, known, strict=True)):
        with naming_image(index if len(images) > 1 else None):
            scores.append(_scores(one.to(model.mean), own_known, model, detector, threshold))
    maps = torch.stack(scores) if len(scores) > 1 else scores[0]  # stacking copies
    maps = maps.view(*given.shape[:-3], *size).to(given.device)
    masks = maps > threshold
    if least_area > 1:
        for mask in masks.view(-1, *size):
            _erase_small_defects(mask, least_area)
    return Defects(
        anomaly_map=maps,
        pred_mask=masks,
        pred_score=maps.amax((-2, -1)),
        pred_label=masks.flatten(-2).any(-1),
        threshold=threshold,
    )


def _severity(found: Defects) -> tuple[bool, float]:
    """Ranks pages by their verdict, and then by their score as a multiple of their threshold."""
    relative_score = float(found.pred_score) / max(found.threshold, _LEAST_DIVISOR)
    return bool(found.pred_label), relative_score


@plain_modes()
def likely_causes(
    model: TextureModel, image: ImageLike, exclude: MasksLike | None = None
) -> list[str]:
    """Return those of "scale", "focus" and "lighting" that may explain an alarm.

    They are the ones in which the image, or any of a batch or of a file's pages, clearly differs
    from the good images. A model that does not know how those looked gives none.
    """
    surface = require_model(model).find(Surface)
    if surface is None:
        return []
    sources = [image]
    if isinstance(image, str | os.PathLike) and len(pages := page_numbers(image)) > 1:
        sources = [read_picture(image, page) for page in pages]
    found = set()
    for source in sources:
        given, known = inspected(source, exclude, model)
        images = given.reshape(-1, *given.shape[-3:])
        known = known.to(model.device).expand(len(images), *given.shape[-2:])
        for one, own_known in zip(images, known, strict=True):
            found.update(surface.changes(one.to(model.mean), own_known))
    return [cause for cause in _CAUSES if cause in found]


def _remembered_mask(model: TextureModel | None) -> Tensor | None:
    surface = None if model is None else model.find(Surface)
    return None if surface is None else surface.exclude


def _announce_missing_mask(model: TextureModel, size: torch.Size) -> None:
    """Give a notice if pixels that were excluded from learning may now be inspected."""
    surface = model.find(Surface)
    if surface is None:
        return
    if surface.had_own_masks:
        log.warning(
            "The model was learned with a different exclude for each image, and none is given "
            "now, so the whole image is inspected."
        )
    elif surface.exclude is not None and surface.exclude.shape != size:
        log.warning(
            "The model was learned with an exclude of %dx%d, which does not fit an image of "
            "%dx%d, so the whole image is inspected. Give an exclude of its size.",
            *surface.exclude.shape,
            *size,
        )


def inspected(
    source: ImageLike, exclude: MasksLike | None, model: TextureModel | None = None
) -> tuple[Tensor, Tensor]:
    """Return the image or batch as floats, and the (H, W) mask of its pixels to inspect.

    The mask is on the CPU, and is (B, H, W) if each image has its own. Too few pixels for a verdict
    are an `InputError`. Without `exclude`, the mask that the `model` remembers applies if it fits.
    """
    remembered = _remembered_mask(model)
    if exclude is None and remembered is not None:
        # The mask goes first, since the pixels under it may hold anything, even NaN.
        with contextlib.suppress(MaskError):
            return inspected(source, remembered)
    if exclude is None:
        image, transparent = as_image_and_transparency(source)
        excluded = None
    else:
        image, transparent, excluded = as_image_with_hole(source, exclude, "exclude")
    height, width = image.shape[-2:]
    if min(height, width) < _LEAST_SIDE:
        raise InputError(f"image is {height}x{width}; give at least {_LEAST_SIDE}x{_LEAST_SIDE}.")

    known = torch.ones(height, width, dtype=torch.bool)
    for unusable in (transparent, excluded):
        if unusable is not None:
            known = known & ~unusable.cpu()
    for index, own_known in each_mask(known):
        with naming_image(index):
            _require_area(own_known)
    return image, known


def _require_area(known: Tensor) -> None:
    if not known.all() and not whole_patches(known).any():
        raise InputError(
            "image has no 8x8 area that is opaque and not excluded, so nothing was inspected."
        )


def _scores(
    image: Tensor, known: Tensor, model: TextureModel, detector: Detector, threshold: float
) -> Tensor:
    """The (H, W) scores of a (C, H, W) image, which need not have the model's channels."""
    if len(image) < model.channels and model.mean.std() < _MOST_CODEC_TINT:
        image = image.expand(3, -1, -1)  # the examples were gray too, apart from their codec's tint
    if len(image) <= model.channels or is_gray(image):
        return detector.inspect(model, with_channels(image[None], model.channels)[0], known)

    # A gray model sees only the tones of a color image, so the hues are scored here.
    gray = image.mean(0, keepdim=True)
    stains = _stain_scores(image, gray, known, threshold)
    return detector.inspect(model, gray, known).maximum(stains)


def _stain_scores(image: Tensor, gray: Tensor, known: Tensor, threshold: float) -> Tensor:
    """The (H, W) distances from the image's usual hue, scaled so that `_STAIN` is the threshold."""
    hues = blurred(image - gray, _HUE_BLUR, known.float())
    usual_hue = subsampled(hues[:, known].T).median(0).values
    light_cast = usual_hue.clamp(-_MOST_LIGHT_CAST, _MOST_LIGHT_CAST)
    distances = (hues - light_cast[:, None, None]).norm(dim=0)
    return distances * known * (threshold / _STAIN)


def _defect_labels(mask: Tensor) -> np.ndarray:
    """Number the defects of an (H, W) mask from 1. The background is 0."""
    labels, _ = ndimage.label(mask.cpu().numpy(), _EIGHT_NEIGHBORS)
    return labels


def _erase_small_defects(mask: Tensor, least_area: int) -> None:
    labels = _defect_labels(mask)
    is_large = np.bincount(labels.ravel()) >= least_area
    mask &= torch.from_numpy(is_large[labels]).to(mask.device)


def defect_boxes(mask: Tensor) -> list[DefectBox]:
    """Return the box of each defect of an (H, W) mask, the largest box first."""
    if not mask.any():
        return []
    boxes = [
        DefectBox(columns.start, rows.start, columns.stop - columns.start, rows.stop - rows.start)
        for rows, columns in ndimage.find_objects(_defect_labels(mask))
    ]
    return sorted(boxes, key=lambda box: box.width * box.height, reverse=True)
