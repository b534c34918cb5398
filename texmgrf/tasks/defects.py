"""Finding what does not belong in an image of a learned texture."""

import os
from typing import NamedTuple

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from texmgrf.images.clustering import subsampled
from texmgrf.images.convert import (
    ImageLike,
    as_image_and_transparency,
    as_image_with_hole,
    with_channels,
)
from texmgrf.images.patches import whole_patches
from texmgrf.images.picture import is_gray
from texmgrf.images.reading import page_numbers, read_picture
from texmgrf.images.smoothing import blurred
from texmgrf.model import TextureModel, require_model
from texmgrf.parts.capabilities import Detector
from texmgrf.support.errors import InputError, real_number, whole_number
from texmgrf.support.modes import plain_modes

_LEAST_SIDE = 8  # of the smallest example
_TOUCHING = np.ones((3, 3))  # pixels that share a corner are one defect
_STAIN = 0.03  # a blurred hue this far from a gray image's own is over any codec's error


class Defects(NamedTuple):
    """For a batch, all but the threshold have a leading dimension B."""

    anomaly_map: Tensor  # (H, W)
    pred_mask: Tensor  # (H, W), where the map is over the threshold
    pred_score: Tensor  # the map's maximum
    pred_label: Tensor  # whether the mask has a pixel
    threshold: float


@plain_modes()
def detect_defects(
    image: ImageLike,
    model: TextureModel,
    exclude: ImageLike | None = None,
    threshold: float | None = None,
    least_area: int = 0,
    *,
    false_alarm_rate: float = 0.02,
) -> Defects:
    """Score each pixel of a (C, H, W) image, or a batch, by how unlike the texture its area is.

    Pixels that are transparent, or where `exclude` is true, are not inspected. Without a
    `threshold`, about `false_alarm_rate` of clean images of this size are flagged. A defect under
    `least_area` pixels does not count. A file of several pages gives its worst one's result.
    """
    part = require_model(model).able_to(Detector, "detect_defects")
    rate = real_number("false_alarm_rate", false_alarm_rate, 1e-9, 0.999)
    least_area = whole_number("least_area", least_area, 0)
    if isinstance(image, str | os.PathLike) and len(pages := page_numbers(image)) > 1:
        options = model, exclude, threshold, least_area
        found = (
            detect_defects(read_picture(image, n), *options, false_alarm_rate=rate) for n in pages
        )
        return max(
            found, key=lambda x: (bool(x.pred_label), float(x.pred_score) / max(x.threshold, 1e-9))
        )
    given, known = inspected(image, exclude)
    images = given.reshape(-1, *given.shape[-3:])
    if threshold is None:
        threshold = part.threshold(known.numel(), rate)
    threshold, known = real_number("threshold", threshold, 0), known.to(model.device)
    scores = [_scores(x.to(model.mean), known, model, part, threshold) for x in images]
    maps = torch.stack(scores) if len(scores) > 1 else scores[0]
    maps = maps.view(*given.shape[:-3], *known.shape).to(given.device)
    masks = maps > threshold
    for mask in masks.view(-1, *known.shape) if least_area > 1 else ():
        labels, _ = ndimage.label(mask.cpu().numpy(), _TOUCHING)
        mask &= torch.from_numpy((np.bincount(labels.ravel()) >= least_area)[labels]).to(
            mask.device
        )
    return Defects(maps, masks, maps.amax((-2, -1)), masks.flatten(-2).any(-1), threshold)


def inspected(source: ImageLike, exclude: ImageLike | None) -> tuple[Tensor, Tensor]:
    """The image, and its (H, W) pixels to look at. With too few, there is no verdict."""
    image, *unusable = (
        as_image_and_transparency(source)
        if exclude is None
        else as_image_with_hole(source, exclude, "exclude")
    )
    assert image is not None
    height, width = image.shape[-2:]
    if min(height, width) < _LEAST_SIDE:
        raise InputError(f"image is {height}x{width}; give at least {_LEAST_SIDE}x{_LEAST_SIDE}.")
    known = torch.ones(height, width, dtype=torch.bool)
    for mask in unusable:
        known &= True if mask is None else ~mask.cpu()
    if not known.all() and not whole_patches(known).any():
        raise InputError(
            "image has no 8x8 area that is opaque and not excluded, so nothing was inspected."
        )
    return image, known


def _scores(
    image: Tensor, known: Tensor, model: TextureModel, part: Detector, threshold: float
) -> Tensor:
    if len(image) < model.channels and model.mean.std() < _STAIN / 3:
        image = image.expand(3, -1, -1)  # the examples were gray too, but for their codec
    if len(image) <= model.channels or is_gray(image):
        return part.inspect(model, with_channels(image[None], model.channels)[0], known)
    gray = image.mean(0, keepdim=True)
    hues = blurred(image - gray, 2.0, known.float())
    # A slight cast is the light's; more than that is a stain that covers the part.
    cast = subsampled(hues[:, known].T).median(0).values.clamp(-2 * _STAIN, 2 * _STAIN)
    stains = (hues - cast[:, None, None]).norm(dim=0) * known * (threshold / _STAIN)
    return part.inspect(model, gray, known).maximum(stains)


def defect_boxes(mask: Tensor) -> list[tuple[int, int, int, int]]:
    """The left, top, width and height of each defect of an (H, W) mask, largest first."""
    found = (
        ndimage.find_objects(ndimage.label(mask.cpu().numpy(), _TOUCHING)[0]) if mask.any() else []
    )
    boxes = [(x.start, y.start, x.stop - x.start, y.stop - y.start) for y, x in found]
    return sorted(boxes, key=lambda box: -box[2] * box[3])
