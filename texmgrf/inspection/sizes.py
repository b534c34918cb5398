"""What an image's size does to its scores.

The coarse cues of a narrow image are compared with medians of a few places, or of none. So clean
images score about three times as high at 64 pixels a side as at 96, and hundreds of times as high
at 48. Crops of the good images show by how much, and below which side no verdict is possible.
"""

import math
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.inspection.grids import CELL, pooled
from texmgrf.inspection.thresholds import robust_spread
from texmgrf.io.examples import ExampleImage
from texmgrf.support.errors import InputError, tensor_of_shape
from texmgrf.support.storable import Stored

_SMALL_SIDES = (64, 72, 80)  # each stands for those up to the next
_AMPLE_SIDE = 88  # from here on, the area alone tells how high a clean image scores
_CROPS = 12  # of each side
_DEVIATIONS = 2.4  # above the median of so few crops, about one clean crop in fifty scores
_LEAST_SPREAD = 0.25
_USABLE_SHARE = 0.9  # of a square, so that a few dead pixels do not make an image small
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2  # its multiples spread the crops evenly


class Sizes(Stored):
    """How much higher narrow clean images score than the threshold allows for.

    Args:
        sides: The (S,) sides that were tried, from the least that can be judged.
        excesses: The (S,) logarithms of the factors by which their scores are too high.
    """

    def __init__(self, sides: Tensor, excesses: Tensor) -> None:
        super().__init__()
        self.sides = tensor_of_shape("sides", sides, None).float()
        self.excesses = tensor_of_shape("excesses", excesses, len(sides)).float()

    @classmethod
    def of(cls, shots: Sequence[ExampleImage], excess_of: Callable[[ExampleImage], float]) -> Self:
        """Measure on crops of clean images.

        Args:
            shots: The images.
            excess_of: Gives the logarithm of a crop's top score over its threshold.
        """
        own_sides = [_usable_side(shot.known) for shot in shots]
        usual_side = int(np.median(own_sides))
        # The threshold itself was measured at the good images' own side.
        excesses = {usual_side: 0.0}
        for side in _SMALL_SIDES:
            if side < usual_side:
                large = [shot for shot, own in zip(shots, own_sides, strict=True) if own >= side]
                crops = [_crop(large[index % len(large)], side, index) for index in range(_CROPS)]
                found = np.array([excess_of(crop) for crop in crops])
                bound = np.median(found) + _DEVIATIONS * robust_spread(found, _LEAST_SPREAD)
                excesses[side] = max(float(bound), 0.0)
        sides = sorted(excesses)
        like = shots[0].image
        return cls(like.new_tensor(sides), like.new_tensor([excesses[side] for side in sides]))

    def factor(self, known: Tensor) -> float:
        """Return what to divide scores by, given an image's (H, W) usable pixels.

        Raises:
            InputError: If they are too few to be judged.
        """
        side = _usable_side(known)
        least = int(self.sides[0])
        if side < least:
            height, width = known.shape
            raise InputError(
                f"image is too small to be judged: it is {height}x{width}, and this model needs an "
                f"area of {least}x{least} that is opaque and not excluded."
            )
        return math.exp(self.excesses[self.sides <= side][-1])


def _usable_side(known: Tensor) -> int:
    """Return the side of the largest square that is nearly all usable, up to `_AMPLE_SIDE`."""
    most = min(*known.shape, _AMPLE_SIDE)
    if known.all():
        return most
    shares = pooled(known[None].float(), CELL)
    for cells in range(most // CELL, 0, -1):
        if _square_shares(shares, cells).max() >= _USABLE_SHARE:
            return cells * CELL
    return 0


def _square_shares(shares: Tensor, cells: int) -> Tensor:
    """Average (1, h, w) shares over every square of so many cells a side."""
    return fn.avg_pool2d(fn.avg_pool2d(shares, (cells, 1), 1), (1, cells), 1)[0]


def _crop(shot: ExampleImage, side: int, index: int) -> ExampleImage:
    """Cut out one of an image's most usable squares. Each `index` gives another."""
    name, image, known, _ = shot
    height, width = known.shape
    whole_cells = known[None, : height - height % CELL, : width - width % CELL]
    shares = _square_shares(pooled(whole_cells.float(), CELL), side // CELL)
    corners = torch.nonzero(shares >= shares.max() - 1e-4) * CELL
    top, left = corners[int((index + 1) * _GOLDEN_RATIO % 1 * len(corners))].tolist()
    box = slice(top, top + side), slice(left, left + side)
    return ExampleImage(name, image[:, *box], known[box])
