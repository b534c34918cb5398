"""The source's filter moments at each octave, and its tones: the targets of synthesis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.ops.clustering import subsampled
from texmgrf.ops.geometry import TORUS, Wraps
from texmgrf.ops.resampling import halved
from texmgrf.parts.base import Example, Part
from texmgrf.parts.statistics.gaussian import GaussianField
from texmgrf.parts.statistics.moments.filters import FilterMoments
from texmgrf.parts.statistics.tessellation import Tessellation
from texmgrf.support.errors import list_of, tensor_of_shape, whole_number
from texmgrf.support.settings import Between

_LEAST_COARSE_PIXELS = 40**2  # a smaller octave of a picture cannot have the source's moments
_QUANTILES = 1024  # finer than 8-bit tones
_FINEST_SIDE = 3  # of the filters at the finest octave, which costs most
_COARSER_SIDE = 5
_MOST_STEPS = 10_000
_ON_A_TESSELLATION = 3  # times fewer coarse steps, as it leaves little to do at those octaves


class Moments(Part):
    """What a picture is refined toward, and for how long.

    Attributes:
        octaves: The moments of learned filters at each octave, from the finest.
        tones: The (K, n) quantiles of the pixels along the Gaussian field's color axes.
        steps: The evaluations of the descent at the finest octave.
        coarse_steps: Those at the second octave. Each coarser one takes twice as many.
    """

    name = "moments"
    stored_as = "Refinement"
    needs = (GaussianField,)

    @dataclass(frozen=True)
    class Settings:
        filters: Annotated[int, Between(2, 512)] = 64
        second_filters: Annotated[int, Between(2, 512, or_zero=True)] = 128
        steps: Annotated[int, Between(0, _MOST_STEPS)] = 80
        coarse_steps: Annotated[int, Between(0, _MOST_STEPS)] = 0

    def __init__(
        self, octaves: Sequence[FilterMoments], tones: Tensor, steps: int, coarse_steps: int = 0
    ) -> None:
        super().__init__()
        self.octaves = list_of("octaves", octaves, FilterMoments)
        self.tones = tensor_of_shape("tones", tones, None, None).float()
        self.steps = whole_number("refinement_steps", steps, 0, _MOST_STEPS)
        self.coarse_steps = whole_number("coarse_steps", coarse_steps, 0, _MOST_STEPS)

    @classmethod
    def fit(cls, example: Example, settings: Settings) -> Self | None:
        if not settings.steps:
            return None
        has_tessellation = example.find(Tessellation) is not None
        octaves = []
        for octave, (pieces, known) in enumerate(example.pieces[: example.lattice_octaves]):
            side = _COARSER_SIDE if octave else _FINEST_SIDE
            first_layer = FilterMoments.fit(pieces, known, settings.filters, side, example.random)
            if first_layer is None:
                break
            # A tessellation fixes the large structure; second layers that move it only add ripples.
            count = 0 if octave and has_tessellation else settings.second_filters
            octaves.append(first_layer.deepened(pieces, known, count, example.random))

        coarse_steps = settings.coarse_steps
        if has_tessellation:
            coarse_steps = math.ceil(coarse_steps / _ON_A_TESSELLATION)
        return cls(octaves, _tones(example), settings.steps, coarse_steps)

    def steps_at(self, octave: int, size: tuple[int, int]) -> int:
        """The evaluations for a picture of that octave and size. Coarser ones cost less."""
        if octave == 0:
            return self.steps
        if octave >= len(self.octaves) or math.prod(size) < _LEAST_COARSE_PIXELS:
            return 0
        return self.coarse_steps if octave == 1 else 2 * self.coarse_steps

    def errors(
        self, picture: Tensor, first_octave: int, weights: Sequence[float], wraps: Wraps = TORUS
    ) -> list[Tensor]:
        """The objective of synthesis, term by term, for a (1, C, H, W) picture of that octave.

        These are the weighted squared errors of its moments at its own octave, and at each coarser
        one that has enough pixels. `weights` go by octave, and the last is for all the rest.
        """
        errors = []
        for octave in range(first_octave, len(self.octaves)):
            if octave > first_octave:
                picture = halved(picture, periodic=all(wraps))
            layer = self.octaves[octave]
            height, width = picture.shape[2:]
            has_pixels = octave == 0 or height * width >= _LEAST_COARSE_PIXELS
            has_room = all(wraps) or min(height, width) >= layer.filters.shape[2]
            if has_pixels and has_room:
                weight = weights[min(octave, len(weights) - 1)]
                errors.append(weight * layer(picture, wraps))
        return errors

    def tones_by_rank(self, pixels: int) -> Tensor:
        """The (K, pixels) sorted values that a picture of so many pixels should have."""
        return fn.interpolate(self.tones[None], pixels, mode="linear")[0]

    def channel_counts(self) -> list[int]:
        return [octave.filters.shape[1] for octave in self.octaves]


def _tones(example: Example) -> Tensor:
    pieces, known = example.pieces[0]
    colors = subsampled(pieces.movedim(1, -1)[known])
    components = colors @ example.require(GaussianField).axes.T
    shares = (torch.arange(_QUANTILES, device=components.device) + 0.5) / _QUANTILES
    return components.quantile(shares, 0).T.contiguous()
