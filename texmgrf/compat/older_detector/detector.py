"""The detector that `restoration` models held in format versions 1 and 2.

`descriptors.py` describes the texture around each place, and `normality.py` gives seven verdicts on
how surprising those descriptors are. This module turns the verdicts into a score and a threshold.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.compat.older_detector.descriptors import STEP, enlarged
from texmgrf.compat.older_detector.normality import VERDICTS, Normality
from texmgrf.compat.retired import Retired
from texmgrf.ops.smoothing import blurred
from texmgrf.ops.tiles import by_tiles
from texmgrf.parts.base import Model, Part
from texmgrf.parts.capabilities import Detector
from texmgrf.support.errors import instance, real_number, tensor_of_shape

_REACH = 128  # how far a pixel's score looks
_TILE = 14 * _REACH  # margins add under a third to the work
_HALO = 24  # in pixels: three deviations of the largest window
_SCORE_BLUR = 1.0  # a deviation, in places of the verdicts' maps

_BLOCK = 32  # in pixels: scores this far apart are about independent


class OlderDetector(Retired, Part, Detector):
    """A detector of places whose local descriptors are surprising under clean texture.

    The top squared score of a clean block follows a Gumbel law: the square is in proportion to
    surprise, whose tail is about exponential.

    Args:
        normality: What gives the verdicts.
        scales: The (VERDICTS,) high value of each verdict on clean blocks.
        location: The location of the Gumbel law.
        spread: Its scale.
    """

    name = "older_detector"
    stored_as = "Inspection"

    def __init__(
        self, normality: Normality, scales: Tensor, location: float, spread: float
    ) -> None:
        super().__init__()
        self.normality = instance("normality", normality, Normality)
        self.scales = tensor_of_shape("scales", scales, VERDICTS).float()
        real_number("The least scale", self.scales.min(), 1e-3)
        self.location = real_number("location", location, -1e9, 1e9)
        self.spread = real_number("spread", spread, 0, 1e9)

    def channel_counts(self) -> list[int]:
        return [self.normality.mixture.channels]

    def inspect(self, model: Model, image: Tensor, known: Tensor) -> Tensor:
        """Return the (H, W) scores of a (C, H, W) image. On clean texture they seldom pass 1."""
        return by_tiles(self._score_tile, torch.cat([image, known[None]]), _TILE, _REACH)

    def _score_tile(self, tile: Tensor) -> Tensor:
        """Score a (C + 1, h, w) tile, whose last plane marks the usable pixels."""
        image = tile[:-1]
        known = tile[-1] > 0
        scores = _without_halos(_combined(self.normality(image, known), self.scales))
        return enlarged(scores, STEP, known.shape)[0] * known

    def threshold(self, pixels: int, false_alarm_rate: float) -> float:
        """Return the score that a clean image of so many pixels exceeds with that chance."""
        blocks = max(pixels / _BLOCK**2, 1)
        alarms_per_block = -math.log1p(-false_alarm_rate) / blocks
        squared_score = self.location - self.spread * math.log(alarms_per_block)
        return math.sqrt(max(squared_score, 1e-6))


def _combined(verdicts: Tensor, scales: Tensor) -> Tensor:
    """Combine (VERDICTS, h, w) verdicts into (1, h, w) scores.

    A score's square is the root mean square of the scaled verdicts, which lies between their mean
    and their maximum.
    """
    mean_square = (verdicts / scales[:, None, None]).square().mean(0, keepdim=True)
    return blurred(mean_square**0.25, _SCORE_BLUR)


def _without_halos(scores: Tensor) -> Tensor:
    """Fade (1, h, w) scores under half of a nearby peak, since wide windows spread a defect far."""
    reach = _HALO // STEP
    side = 2 * reach + 1
    peaks = fn.max_pool2d(scores, (side, 1), stride=1, padding=(reach, 0))
    peaks = fn.max_pool2d(peaks, (1, side), stride=1, padding=(0, reach))
    fading = (2 * scores / peaks.clamp(min=1e-6)).clamp(max=1).square()
    return scores * fading
