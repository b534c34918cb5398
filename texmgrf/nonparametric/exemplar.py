"""The nonparametric model, which holds the source's pixels and an order.

It is sampled after Paget and Longstaff. Coarse to fine, each free pixel copies the source pixel
whose neighborhood is most like its own. `canvas.py` does that at one octave, and `order.py`
estimates how wide a neighborhood the texture needs.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Self

import torch
from torch import Tensor

from texmgrf.nonparametric.canvas import Canvas
from texmgrf.nonparametric.order import DENSITIES, MOST_ORDER, estimate_order, fitting_radius
from texmgrf.ops.geometry import Size, Wraps
from texmgrf.ops.patches import fullest, interior
from texmgrf.ops.resampling import pyramid
from texmgrf.parts.base import Example, Model, Part
from texmgrf.parts.capabilities import Filler, Filling, Synthesizer
from texmgrf.support.errors import tensor_of_shape, whole_number
from texmgrf.support.progress import Bar, log
from texmgrf.support.randomness import Random
from texmgrf.support.settings import Between

_MOST_SIDE = 1024  # of the stored window, which bounds the file and the search
_MOST_PASSES = 100
_QUERIES = 500  # enough to place the knee of the order's curve
_COARSEST_SIDE = 32  # of the source: small enough to search exactly
_LEAST_OUTPUT_SIDE = 8  # holds one neighborhood of the least radius
_LEAST_RADIUS = 2  # to which a small octave may narrow the neighborhood
_LEAST_COARSE_SITES = 64  # with a whole neighborhood of that radius, or the octave is dropped
_SIDE_PER_RADIUS = 8  # an octave of the source is at least this many radii wide
_LEAST_CANVAS = 96  # a smaller one has too few octaves for large elements
_SPARE_LENGTH = 32  # of a torus, along an axis on which the image is not to join


class Exemplar(Part, Synthesizer, Filler):
    """The source image, from whose pixels new images and fills are copied one by one.

    Args:
        image: The (C, H, W) source.
        known: Its (H, W) usable pixels.
        order: The radius of a pixel's neighborhood, as it was given or estimated.
        passes: How often each pixel is updated at each octave.
        radius: The radius that is searched with at each octave. By default it is the order.
    """

    name = "exemplar"

    @dataclass(frozen=True)
    class Settings:
        """What a recipe may set.

        Attributes:
            order: The radius of a pixel's neighborhood, or None to estimate it.
            density: The density that the estimate uses; see `estimate_order`.
            passes: How often each pixel is updated at each octave.
        """

        order: Annotated[int | None, Between(1, MOST_ORDER)] = None
        density: Annotated[str, DENSITIES] = "mixed"
        passes: Annotated[int, Between(1, _MOST_PASSES)] = 4

    def __init__(
        self, image: Tensor, known: Tensor, order: int, passes: int, radius: int | None = None
    ) -> None:
        super().__init__()
        self.image = tensor_of_shape("image", image, None, None, None).float()
        self.known = tensor_of_shape("known", known, *image.shape[1:]).bool()
        self.order = whole_number("order", order, 1, MOST_ORDER)
        self.radius = whole_number("radius", radius or order, 1, MOST_ORDER)
        self.passes = whole_number("passes", passes, 1, _MOST_PASSES)

    @classmethod
    def fit(cls, example: Example, settings: Settings) -> Self:
        if max(example.known.shape) > _MOST_SIDE:
            _narrow_to_window(example)
        image = example.image
        known = example.known
        fitting_radius(known, 1)  # refuses an image that is all gaps
        if settings.order is None:
            order = estimate_order(
                image,
                density=settings.density,
                queries=_QUERIES,
                exclude=~known,
                seed=example.random.seed(),
            ).order
            radius = math.ceil(order / 2)  # the next octave up sees to the outer half
        else:
            order = settings.order
            radius = order
        log.info("Order: %d.", order)
        return cls(image.clone(), known.clone(), order, settings.passes, radius)

    def channel_counts(self) -> list[int]:
        return [len(self.image)]

    def extra_repr(self) -> str:
        height, width = self.known.shape
        return f"order {self.order}, {height}x{width} source pixels"

    def synthesize(
        self, model: Model, size: Size, tileable: Wraps, random: Random, bar: Bar
    ) -> Tensor:
        # A torus that is to join on one axis only is longer on the other, and cut there.
        spare = _SPARE_LENGTH if tileable else 0
        larger_size = [max(side + spare, _LEAST_CANVAS) for side in size]
        blank = self.image.new_zeros(len(self.image), *tileable.canvas(size, larger_size))
        free = torch.ones_like(blank[0], dtype=torch.bool)
        image = self._resample(blank, free, random, periodic=bool(tileable))
        return image[:, : size[0], : size[1]]

    def fill(self, model: Model, images: Tensor, free: Tensor, method: Filling) -> Tensor:
        """Fill the (h, w) free pixels of (B, C, h, w) images, once or as a mean of several."""

        def sample(image: Tensor) -> Tensor:
            return self._resample(image, free, method.random, periodic=False)

        return method.by_sampling(images, sample)

    def _resample(self, image: Tensor, free: Tensor, random: Random, periodic: bool) -> Tensor:
        """Return a (C, H, W) image with its (H, W) free pixels copied from the source."""
        random = Random(random.seed())  # on the CPU, as all of the work is
        sources = self._source_octaves(free.shape)
        targets = pyramid(image.cpu(), ~free.cpu(), len(sources))
        gain = 1 / self.passes
        coarser = None
        for octave in reversed(range(len(sources))):
            source, usable = sources[octave]
            target, known = targets[octave]
            canvas = Canvas(source, usable, self._radius_for(usable), target, ~known, periodic)
            if coarser is not None:
                canvas.inherit(coarser, gain)
            if canvas.free.any():
                canvas.grow(gain, random)
            for _ in range(self.passes):
                canvas.relax(gain, random)
            coarser = canvas
        return canvas.image().to(image.device)

    def _source_octaves(self, output_size: torch.Size) -> list[tuple[Tensor, Tensor]]:
        """Return the source and its usable pixels at as many octaves as it and the output allow."""
        most_scale = min(
            min(self.known.shape) // _COARSEST_SIDE, min(output_size) // _LEAST_OUTPUT_SIDE
        )
        octaves = pyramid(self.image.cpu(), self.known.cpu(), max(most_scale.bit_length(), 1))
        while len(octaves) > 1:
            _, usable = octaves[-1]
            if interior(usable, _LEAST_RADIUS).sum() >= _LEAST_COARSE_SITES:
                break
            octaves.pop()
        return octaves

    def _radius_for(self, usable: Tensor) -> int:
        """Choose the neighborhood's radius at the octave with these (h, w) usable source pixels."""
        # On a small octave a wide neighborhood would match only one place, and copy the source.
        widest = max(min(usable.shape) // _SIDE_PER_RADIUS, _LEAST_RADIUS)
        return fitting_radius(usable, min(self.radius, widest))


def _narrow_to_window(example: Example) -> None:
    """Crop a large example to its most usable window, for the parts after this one too."""
    height, width = example.known.shape
    log.info("The image is %dx%d: keeping a window of up to %d a side.", height, width, _MOST_SIDE)
    rows = fullest(example.known.sum(1), _MOST_SIDE)
    columns = fullest(example.known.sum(0), _MOST_SIDE)
    example.image = example.image[:, rows, columns]
    example.known = example.known[rows, columns]
