"""Finding what does not belong in an image of a learned texture."""

from typing import NamedTuple

import torch
from torch import Tensor

from texmgrf.images.convert import ImageLike, with_channels, with_transparency
from texmgrf.model import TextureModel, require_model
from texmgrf.support.errors import InputError, real_number
from texmgrf.support.modes import plain_modes

_LEAST_SIDE = 8  # of the smallest example


class Defects(NamedTuple):
    """For a batch, all but the threshold have a leading dimension B."""

    anomaly_map: Tensor  # (H, W); clean texture seldom passes 1
    pred_mask: Tensor  # (H, W), where the map is over the threshold
    pred_score: Tensor  # the map's maximum
    pred_label: Tensor  # whether that is over the threshold
    threshold: float


@plain_modes()
def detect_defects(
    image: ImageLike, model: TextureModel, *, false_alarm_rate: float = 0.02
) -> Defects:
    """Score each pixel of a (C, H, W) image, or a batch, by how unlike the texture its area is.

    The threshold is such that about `false_alarm_rate` of clean images of this size are flagged.
    """
    inspection = require_model(model).able_to("inspect", "detect_defects")
    false_alarm_rate = real_number("false_alarm_rate", false_alarm_rate, 1e-9, 0.999)
    given, transparent = with_transparency(image)
    images = with_channels(given.reshape(-1, *given.shape[-3:]), model.channels).to(model.device)
    height, width = images.shape[2:]
    if min(height, width) < _LEAST_SIDE:
        raise InputError(f"image is {height}x{width}; give at least {_LEAST_SIDE}x{_LEAST_SIDE}.")
    known = torch.ones_like(images[0, 0], dtype=torch.bool)
    known = known if transparent is None else ~transparent.to(model.device)
    maps = torch.stack([inspection.inspect(model, one, known) for one in images])
    maps = maps.view(*given.shape[:-3], height, width).to(given.device)
    threshold, tops = inspection.threshold(height * width, false_alarm_rate), maps.amax((-2, -1))
    return Defects(maps, maps > threshold, tops, tops > threshold, threshold)
