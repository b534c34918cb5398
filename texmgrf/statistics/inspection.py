"""How far clean texture strays by chance, which sets the threshold for a defect."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional as fn

from texmgrf.errors import instance, real_number
from texmgrf.randomness import Random
from texmgrf.statistics.normality import Normality
from texmgrf.storable import Storable

_BLOCK, _STRIPE = 32, 64


class Inspection(nn.Module, Storable):
    """With a Gumbel law, by `location` and `spread`, of a clean window's top squared score.

    The square is in proportion to surprise, whose tail is about exponential.
    """

    def __init__(self, normality: Normality, location: float, spread: float) -> None:
        super().__init__()
        self.normality = instance("normality", normality, Normality)
        self.location = real_number("location", location, -1e9, 1e9)
        self.spread = real_number("spread", spread, 0, 1e9)

    @classmethod
    def fit(cls, pieces: Tensor, known: Tensor, random: Random) -> "Inspection | None":
        """From (N, C, h, w) clean pieces. Every other stripe is scored by a model of the rest."""
        axis = 2 if known.shape[2] >= known.shape[1] else 1
        width = known.shape[axis] // (4 if known.shape[axis] >= 4 * _STRIPE else 2)
        is_odd = (torch.arange(known.shape[axis], device=known.device) // width % 2 > 0).unsqueeze(
            2 - axis
        )
        tops: list[Tensor] = []
        for held_out in (is_odd, ~is_odd):
            if (normality := Normality.fit(pieces, known & ~held_out, random)) is None:
                return None
            for piece, usable in zip(pieces, known, strict=True):
                tops.append(_window_tops(normality(piece, usable), usable & held_out))
        squares, normality = torch.cat(tops).square(), Normality.fit(pieces, known, random)
        if normality is None or len(squares) < 4:
            return None
        # By quantiles, so that a flaw in the example does not blind the threshold.
        shares = squares.new_tensor([0.5, 0.9])
        (middle, high), (at_middle, at_high) = (
            squares.quantile(shares).tolist(),
            (-(-shares.log()).log()).tolist(),
        )
        spread = max((high - middle) / (at_high - at_middle), 0.1 * middle)
        return cls(normality, middle - at_middle * spread, spread)

    def threshold(self, pixels: int, false_alarm_rate: float) -> float:
        """The score that a clean image of so many pixels exceeds with that chance."""
        rate = -math.log1p(-false_alarm_rate) / max(pixels / _BLOCK**2, 1)
        return math.sqrt(max(self.location - self.spread * math.log(rate), 1e-6))


def _window_tops(scores: Tensor, counted: Tensor) -> Tensor:
    if min(counted.shape) < _BLOCK:
        return scores.new_zeros(0)
    tops = fn.max_pool2d((scores * counted)[None], _BLOCK, _BLOCK // 2)
    return tops[fn.avg_pool2d(counted.float()[None], _BLOCK, _BLOCK // 2) > 0.7]
