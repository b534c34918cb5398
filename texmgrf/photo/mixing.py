"""Giving each of several photographs its part in a new image.

Left alone, the search continues whatever it began with, and prefers the smoothest photograph. So
each material gets an area of its own, and the photographs of one material take turns within it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.ops.geometry import Size
from texmgrf.ops.resampling import enlarged_around
from texmgrf.photo.regions import Regions
from texmgrf.support.randomness import Random

_TURN_WEIGHT = 3.0  # in nats, on the cost of a material's most used photograph
_AREA_SIDE = 2.5  # in pieces: an area then holds a few whole ones
_LEAST_AREAS_ACROSS = 2
_OUTLINE_OCTAVES = 3
_OUTLINE_ROUGHNESS = 0.4  # of each octave of an outline, relative to the one before
_DRAWN_SIDE = 512  # areas are drawn at up to this side, and then enlarged
_BALANCING_ROUNDS = 40


class Photographs(NamedTuple):
    """Several photographs that lie side by side in the source.

    Attributes:
        lefts: The first column of each.
        materials: For each, the index of the first one that shows the same material.
    """

    lefts: Sequence[int]
    materials: Sequence[int]

    def at_columns(self, count: int, octave: int) -> np.ndarray:
        """Return the photograph of each of so many columns of an octave."""
        middles = (np.arange(count) + 0.5) * 2**octave
        return np.searchsorted(self.lefts, middles, side="right") - 1

    def turn_factors(self, uses: np.ndarray, octave: int) -> np.ndarray:
        """Return a factor for each column, which rises with the (h, w) uses of its photograph."""
        owners = self.at_columns(uses.shape[1], octave)
        totals = np.bincount(owners, uses.sum(0), len(self.lefts))
        is_rival = np.equal.outer(self.materials, self.materials)
        less_used = (is_rival & np.greater.outer(totals, totals)).sum(1)
        ranks = less_used / np.maximum(is_rival.sum(1) - 1, 1)
        return np.exp(_TURN_WEIGHT * ranks)[owners]

    def areas(
        self, source_size: Sequence[int], size: Size, piece_side: float, random: Random
    ) -> Regions | None:
        """Divide a new image at random among the materials. Return None if there is only one."""
        _, numbers, counts = torch.tensor(self.materials).unique(True, True, True)
        if len(counts) == 1:
            return None
        source = numbers[self.at_columns(source_size[1], octave=0)].expand(*source_size)
        area_side = min(_AREA_SIDE * piece_side, max(size) / _LEAST_AREAS_ACROSS)
        scale = min(_DRAWN_SIDE / math.sqrt(size[0] * size[1]), 1)
        drawn_size = (math.ceil(size[0] * scale), math.ceil(size[1] * scale))
        claims = _smooth_noise(len(counts), drawn_size, area_side * scale, random)
        claims = _balanced(claims, counts / counts.sum())
        return Regions(source, _strongest(claims, size))


def _smooth_noise(count: int, size: Size, wavelength: float, random: Random) -> Tensor:
    """Draw (count, *size) planes of a deviation near 1, which wrap around."""
    noise = torch.zeros(count, *size)
    for octave in range(_OUTLINE_OCTAVES):
        knots = (math.ceil(side / wavelength * 2**octave) + 1 for side in size)
        coarse = random.normal(1, count, *knots).cpu()
        noise += _OUTLINE_ROUGHNESS**octave * enlarged_around(coarse, size)[0]
    return noise


def _balanced(claims: Tensor, shares: Tensor) -> Tensor:
    """Raise each of (K, h, w) planes until it is the highest on its (K,) share of the pixels."""
    sample = claims.flatten(1)[:, :: max(claims[0].numel() // 2**13, 1) | 1]
    raises = -sample.mean(1)
    for _ in range(_BALANCING_ROUNDS):
        wins = (sample + raises[:, None]).argmax(0).bincount(minlength=len(shares))
        raises += shares - wins / sample.shape[1]
    return claims + raises[:, None, None]


def _strongest(claims: Tensor, size: Size) -> Tensor:
    """Enlarge (K, h, w) planes one at a time, and return which is the highest at each pixel."""
    highest = torch.full(size, -torch.inf)
    winners = torch.zeros(size, dtype=torch.long)
    for number, plane in enumerate(claims):
        enlarged = fn.interpolate(plane[None, None], size, mode="bilinear")[0, 0]
        winners[enlarged > highest] = number
        highest = highest.maximum(enlarged)
    return winners
