"""The detector of `restoration` models. The recipe `inspection` fits a better one, `parts/surface`.

It measures how far clean texture strays by chance, which sets the score and threshold for a defect.
"""

import math
from typing import Self

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.compat.older_detector.descriptors import STEP, enlarged
from texmgrf.compat.older_detector.normality import VERDICTS, Normality
from texmgrf.images.smoothing import blurred
from texmgrf.images.tiles import by_tiles
from texmgrf.parts.base import Example, Model, Part
from texmgrf.parts.capabilities import Detector
from texmgrf.support.errors import instance, real_number, shaped

_REACH = 128  # how far a pixel's score looks
_TILE = 14 * _REACH  # margins add under a third to the work
_BLOCK = 32  # scores this far apart are about independent
_STRIPE = 64  # the least width that holds two blocks
_HALO = 24  # three deviations of the largest window


class OlderDetector(Part, Detector):
    """`scales` is each verdict's high value on clean windows.

    A clean window's top squared score follows a Gumbel law, by `location` and `spread`: the square
    is in proportion to surprise, whose tail is about exponential.
    """

    name = "inspection"
    stored_as = "Inspection"

    def __init__(
        self, normality: Normality, scales: Tensor, location: float, spread: float
    ) -> None:
        super().__init__()
        self.normality = instance("normality", normality, Normality)
        self.scales = shaped("scales", scales, VERDICTS).float()
        real_number("The least scale", self.scales.min(), 1e-3)
        self.location = real_number("location", location, -1e9, 1e9)
        self.spread = real_number("spread", spread, 0, 1e9)

    @classmethod
    def fit(cls, example: Example, settings: Part.Settings) -> Self | None:
        """Every other stripe is scored by a model of the rest."""
        (pieces, known), random, held_out = example.pieces[0], example.random, []
        for stripes in _alternate_stripes(known):
            if (normality := Normality.fit(pieces, known & ~stripes, random)) is None:
                return None
            for piece, usable in zip(pieces, known, strict=True):
                held_out.append((normality(piece, usable), (usable & stripes)[::STEP, ::STEP]))
        tops = torch.cat([_window_tops(*part) for part in held_out], 1)
        if tops.shape[1] < 4 or (normality := Normality.fit(pieces, known, random)) is None:
            return None
        # A verdict that clean texture often upsets must not drown the steadier ones.
        scales = tops.quantile(0.9, 1).clamp(min=0.3)
        tops = torch.cat(
            [_window_tops(_combined(x, scales), counted) for x, counted in held_out], 1
        )
        return cls(normality, scales, *_gumbel_law(tops[0].square()))

    def channel_counts(self) -> list[int]:
        return [self.normality.mixture.channels]

    def inspect(self, model: Model, image: Tensor, known: Tensor) -> Tensor:
        """(C, H, W) -> (H, W) scores, which on clean texture seldom pass 1."""
        return by_tiles(self._scores, torch.cat([image, known[None]]), _TILE, _REACH)

    def _scores(self, tile: Tensor) -> Tensor:
        image, known = tile[:-1], tile[-1] > 0
        scores = _combined(self.normality(image, known), self.scales)
        # Wide windows spread a strong defect far. What is under half of a near peak fades.
        peaks, reach = scores, _HALO // STEP
        for window, padding in (((2 * reach + 1, 1), (reach, 0)), ((1, 2 * reach + 1), (0, reach))):
            peaks = fn.max_pool2d(peaks, window, 1, padding)
        scores = scores * (2 * scores / peaks.clamp(min=1e-6)).clamp(max=1).square()
        return enlarged(scores, STEP, known.shape)[0] * known

    def threshold(self, pixels: int, false_alarm_rate: float) -> float:
        """The score that a clean image of so many pixels exceeds with that chance."""
        rate = -math.log1p(-false_alarm_rate) / max(pixels / _BLOCK**2, 1)
        return math.sqrt(max(self.location - self.spread * math.log(rate), 1e-6))


def _alternate_stripes(known: Tensor) -> tuple[Tensor, Tensor]:
    axis = 2 if known.shape[2] >= known.shape[1] else 1
    length = known.shape[axis]
    width = length // (4 if length >= 4 * _STRIPE else 2)
    is_odd = (torch.arange(length, device=known.device) // width % 2 > 0).unsqueeze(2 - axis)
    return is_odd, ~is_odd


def _combined(excesses: Tensor, scales: Tensor) -> Tensor:
    """(VERDICTS, h, w) -> (1, h, w), between the verdicts' mean and their maximum."""
    return blurred((excesses / scales[:, None, None]).square().mean(0, keepdim=True) ** 0.25, 1.0)


def _window_tops(maps: Tensor, counted: Tensor) -> Tensor:
    """(F, h, w) -> (F, n) maxima of the windows that lie mostly on the (h, w) counted places."""
    side = _BLOCK // STEP
    if min(counted.shape) < side:
        return maps.new_zeros(len(maps), 0)
    tops = fn.max_pool2d(maps * counted, side, side // 2)
    return tops[:, fn.avg_pool2d(counted.float()[None], side, side // 2)[0] > 0.7]


def _gumbel_law(values: Tensor) -> tuple[float, float]:
    """Location and spread by quantiles, so that a flaw in the example does not blind the test."""
    shares = values.new_tensor([0.5, 0.9])
    middle, high = values.quantile(shares).tolist()
    at_middle, at_high = (-(-shares.log()).log()).tolist()
    spread = max((high - middle) / (at_high - at_middle), 0.1 * middle)
    return middle - at_middle * spread, spread
