"""The detector of `restoration` models. The recipe `inspection` fits a better one, `parts/surface`.

`descriptors.py` describes the texture around each place, and `normality.py` gives seven verdicts on
how surprising those descriptors are. This module measures how far the verdicts stray by chance on
clean texture, which sets the score and the threshold for a defect.
"""

import math
from typing import Self

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.compat.older_detector.descriptors import STEP, enlarged
from texmgrf.compat.older_detector.normality import VERDICTS, Normality
from texmgrf.ops.smoothing import blurred
from texmgrf.ops.tiles import by_tiles
from texmgrf.parts.base import Example, Model, Part
from texmgrf.parts.capabilities import Detector
from texmgrf.support.errors import instance, real_number, tensor_of_shape
from texmgrf.support.randomness import Random

_REACH = 128  # how far a pixel's score looks
_TILE = 14 * _REACH  # margins add under a third to the work
_HALO = 24  # in pixels: three deviations of the largest window
_SCORE_BLUR = 1.0  # a deviation, in places of the verdicts' maps

_BLOCK = 32  # in pixels: scores this far apart are about independent
_LEAST_STRIPE = 64  # the least width that holds two blocks
_LEAST_HELD_OUT_SHARE = 0.7  # of a block whose top score counts
_LEAST_BLOCKS = 4  # with fewer, the model gets no detector
_SCALE_QUANTILE = 0.9  # of a verdict's tops in clean blocks
_LEAST_SCALE = 0.3
_GUMBEL_QUANTILES = (0.5, 0.9)  # the law is fitted through these
_LEAST_RELATIVE_SPREAD = 0.1  # of that law, relative to the median


class OlderDetector(Part, Detector):
    """A detector of places whose local descriptors are surprising under clean texture.

    The top squared score of a clean block follows a Gumbel law: the square is in proportion to
    surprise, whose tail is about exponential.

    Args:
        normality: What gives the verdicts.
        scales: The (VERDICTS,) high value of each verdict on clean blocks.
        location: The location of the Gumbel law.
        spread: Its scale.
    """

    name = "inspection"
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

    @classmethod
    def fit(cls, example: Example, settings: Part.Settings) -> Self | None:
        """Learn the scales and the law from held-out stripes; None if the example is too small."""
        pieces, known = example.pieces[0]
        held_out = _held_out_verdicts(pieces, known, example.random)
        if held_out is None:
            return None
        verdict_tops = torch.cat([_block_tops(maps, counted) for maps, counted in held_out], 1)
        if verdict_tops.shape[1] < _LEAST_BLOCKS:
            return None
        normality = Normality.fit(pieces, known, example.random)
        if normality is None:
            return None

        # A verdict that clean texture often upsets must not drown the steadier ones.
        scales = verdict_tops.quantile(_SCALE_QUANTILE, 1).clamp(min=_LEAST_SCALE)
        score_tops = [_block_tops(_combined(maps, scales), counted) for maps, counted in held_out]
        location, spread = _fit_gumbel_law(torch.cat(score_tops, 1)[0].square())
        return cls(normality, scales, location, spread)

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


def _held_out_verdicts(
    pieces: Tensor, known: Tensor, random: Random
) -> list[tuple[Tensor, Tensor]] | None:
    """Judge every other stripe of (N, C, H, W) pieces by a model of the rest, and then swap.

    Returns:
        Two pairs for each piece, of (VERDICTS, h, w) verdicts and the (h, w) mask of the places
        that were held out. None if half of the stripes are too little to learn from.
    """
    held_out = []
    for stripes in _alternate_stripes(known):
        normality = Normality.fit(pieces, known & ~stripes, random)
        if normality is None:
            return None
        for piece, usable in zip(pieces, known, strict=True):
            counted = (usable & stripes)[::STEP, ::STEP]
            held_out.append((normality(piece, usable), counted))
    return held_out


def _alternate_stripes(known: Tensor) -> tuple[Tensor, Tensor]:
    """Return masks of the odd and the even stripes across the longer side of (N, H, W) pieces."""
    _, height, width = known.shape
    length = max(height, width)
    stripes = 4 if length >= 4 * _LEAST_STRIPE else 2
    stripe_of_line = torch.arange(length, device=known.device) // (length // stripes)
    is_odd = stripe_of_line % 2 == 1
    is_odd = is_odd[None, :] if width >= height else is_odd[:, None]
    return is_odd, ~is_odd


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


def _block_tops(maps: Tensor, counted: Tensor) -> Tensor:
    """Return the (F, n) maxima of (F, h, w) maps in the blocks that are mostly `counted`."""
    side = _BLOCK // STEP
    if min(counted.shape) < side:
        return maps.new_zeros(len(maps), 0)
    tops = fn.max_pool2d(maps * counted, side, stride=side // 2)
    counted_shares = fn.avg_pool2d(counted.float()[None], side, stride=side // 2)[0]
    return tops[:, counted_shares > _LEAST_HELD_OUT_SHARE]


def _fit_gumbel_law(values: Tensor) -> tuple[float, float]:
    """Return the location and spread of (N,) values.

    They come from two quantiles, so that a flaw in the example does not blind the test.
    """
    shares = values.new_tensor(_GUMBEL_QUANTILES)
    middle, high = values.quantile(shares).tolist()
    standard_quantiles = -torch.log(-torch.log(shares))
    standard_middle, standard_high = standard_quantiles.tolist()
    spread = (high - middle) / (standard_high - standard_middle)
    spread = max(spread, _LEAST_RELATIVE_SPREAD * middle)
    return middle - standard_middle * spread, spread
