"""Finding what does not belong in an image of a learned texture."""

from typing import NamedTuple

import torch
from torch import Tensor

from texmgrf.errors import InputError, real_number
from texmgrf.images.convert import ImageLike, with_transparency
from texmgrf.model import TextureModel
from texmgrf.modes import plain_modes
from texmgrf.statistics.inspection import REACH, Inspection
from texmgrf.tasks.checks import require_model, with_channels
from texmgrf.tasks.tiles import by_tiles

_TILE, _LEAST_SIDE = 14 * REACH, 8  # margins add under a third to the work


class Defects(NamedTuple):
    """For a batch, all but the threshold have a leading dimension B."""

    anomaly_map: Tensor  # (H, W); clean texture seldom passes 1
    pred_mask: Tensor  # (H, W), where the map is over the threshold
    pred_score: Tensor  # the map's maximum
    pred_label: Tensor  # whether that is over the threshold
    threshold: float


def require_inspection(model: TextureModel) -> Inspection:
    inspection = require_model(model).inspection
    if inspection is None:
        raise InputError(
            f"detect_defects cannot use this model of recipe {model.recipe!r}; "
            "fit one with recipe='restoration', on a clean image of at least 64x64."
        )
    return inspection


@plain_modes()
def detect_defects(
    image: ImageLike, model: TextureModel, *, false_alarm_rate: float = 0.02
) -> Defects:
    """Score each pixel of a (C, H, W) image, or a batch, by how unlike the texture its area is.

    The threshold is such that about `false_alarm_rate` of clean images of this size are flagged.
    """
    inspection = require_inspection(model)
    false_alarm_rate = real_number("false_alarm_rate", false_alarm_rate, 1e-9, 0.999)
    given, transparent = with_transparency(image)
    images = with_channels(given.reshape(-1, *given.shape[-3:]), model.channels).to(model.device)
    height, width = images.shape[2:]
    if min(height, width) < _LEAST_SIDE:
        raise InputError(f"image is {height}x{width}; give at least {_LEAST_SIDE}x{_LEAST_SIDE}.")
    known = (
        torch.ones_like(images[0, :1]) if transparent is None else (~transparent)[None].to(images)
    )

    def score(tile: Tensor) -> Tensor:
        return inspection(tile[:-1], tile[-1] > 0)

    maps = torch.stack([by_tiles(score, torch.cat([one, known]), _TILE, REACH) for one in images])
    maps = maps.view(*given.shape[:-3], height, width).to(given.device)
    threshold, tops = inspection.threshold(height * width, false_alarm_rate), maps.amax((-2, -1))
    return Defects(maps, maps > threshold, tops, tops > threshold, threshold)
