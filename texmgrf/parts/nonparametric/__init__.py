"""The nonparametric model: the source's pixels and an order, sampled after Paget and Longstaff."""

from dataclasses import dataclass
from typing import Annotated, Any, Self

import torch
from torch import Tensor

from texmgrf.images.patches import fullest, interior
from texmgrf.images.resampling import Wraps, pyramid
from texmgrf.parts.base import Example, Model, Part
from texmgrf.parts.capabilities import Filler, Filling, Synthesizer
from texmgrf.parts.nonparametric.canvas import Canvas
from texmgrf.parts.nonparametric.order import DENSITIES, MOST_ORDER, estimate_order, fitting_radius
from texmgrf.sampling.coloring import Size
from texmgrf.support.errors import shaped, whole_number
from texmgrf.support.progress import Bar, log
from texmgrf.support.randomness import Random
from texmgrf.support.settings import Between

_COARSEST_SIDE = 32  # of the source: small enough to search exactly
_LEAST_OUTPUT_SIDE = 8  # holds one neighborhood of the least radius
_SIDE_PER_RADIUS = 8
_MOST_SIDE = 1024  # of the stored window, which bounds the file and the search
_MOST_PASSES = 100
_QUERIES = 500  # enough to place the curve's knee
_LEAST_CANVAS = 96  # a smaller one has too few octaves for large elements
_AVERAGED_COPIES = 8  # for a mean fill; each costs a whole search


class Exemplar(Part, Synthesizer, Filler):
    """A (C, H, W) image, its (H, W) usable pixels, its order, and the radius at an octave."""

    name = "exemplar"

    @dataclass(frozen=True)
    class Settings:
        order: Annotated[int | None, Between(1, MOST_ORDER)] = None  # None estimates it
        density: Annotated[str, DENSITIES] = "mixed"
        passes: Annotated[int, Between(1, _MOST_PASSES)] = 4

    def __init__(
        self, image: Tensor, known: Tensor, order: int, passes: int, radius: int | None = None
    ) -> None:
        super().__init__()
        self.image = shaped("image", image, None, None, None).float()
        self.known = shaped("known", known, *image.shape[1:]).bool()
        self.order = whole_number("order", order, 1, MOST_ORDER)
        self.radius = whole_number("radius", radius or order, 1, MOST_ORDER)
        self.passes = whole_number("passes", passes, 1, _MOST_PASSES)

    @classmethod
    def fit(cls, example: Example, settings: Settings) -> Self:
        image, known = example.image, example.known
        if max(known.shape) > _MOST_SIDE:
            notice = "The image is %dx%d: keeping a window of up to %d a side."
            log.info(notice, *known.shape, _MOST_SIDE)
            rows, columns = (fullest(known.sum(axis), _MOST_SIDE) for axis in (1, 0))
            image, known = image[:, rows, columns], known[rows, columns]
            example.image, example.known = image, known
        fitting_radius(known, 1)  # refuses an image that is all gaps
        order = settings.order
        radius = order
        if order is None:
            options: Any = {"queries": _QUERIES, "exclude": ~known, "seed": example.random.seed()}
            order = estimate_order(image, density=settings.density, **options).order
            radius = -(-order // 2)  # the next octave up sees to the outer half
        log.info("Order: %d.", order)
        return cls(image.clone(), known.clone(), order, settings.passes, radius)

    def channel_counts(self) -> list[int]:
        return [len(self.image)]

    def extra_repr(self) -> str:
        return "order {}, {}x{} source pixels".format(self.order, *self.known.shape)

    def synthesize(
        self, model: Model, size: Size, tileable: Wraps, random: Random, bar: Bar
    ) -> Tensor:
        # A torus that is to join on one axis only is longer on the other, and cut there.
        spare = _LEAST_CANVAS // 3 if tileable else 0
        canvas = tileable.canvas(size, [max(side + spare, _LEAST_CANVAS) for side in size])
        blank = self.image.new_zeros(len(self.image), *canvas)
        return resample(self, blank, blank[0] == 0, bool(tileable), random)[:, : size[0], : size[1]]

    def fill(self, model: Model, images: Tensor, free: Tensor, method: Filling) -> Tensor:
        draws = range(1 if method.estimate == "sample" else _AVERAGED_COPIES)
        fills = [[resample(self, x, free, False, method.random) for _ in draws] for x in images]
        return torch.stack([torch.stack(samples).mean(0) for samples in fills])


def resample(
    exemplar: Exemplar, image: Tensor, free: Tensor, periodic: bool, random: Random
) -> Tensor:
    """The (C, H, W) image with its (H, W) free pixels taken from the exemplar. Runs on the CPU."""
    random, device = Random(random.seed()), image.device
    source, usable = exemplar.image.cpu(), exemplar.known.cpu()
    count = min(min(usable.shape) // _COARSEST_SIDE, min(free.shape) // _LEAST_OUTPUT_SIDE)
    sources = pyramid(source, usable, max(count.bit_length(), 1))
    while len(sources) > 1 and interior(sources[-1][1], 2).sum() < 64:
        sources.pop()
    targets = pyramid(image.cpu(), ~free.cpu(), len(sources))
    coarser, gain = None, 1 / exemplar.passes
    for (source, usable), (target, known) in reversed(list(zip(sources, targets, strict=True))):
        # On a small octave a wide neighborhood would match only one place, and copy the source.
        radius = fitting_radius(
            usable, min(exemplar.radius, max(min(usable.shape) // _SIDE_PER_RADIUS, 2))
        )
        lattice = Canvas(source, usable, radius, target, ~known, periodic)
        if coarser is not None:
            lattice.assign(*_inherited(coarser, lattice), gain)
        if lattice.free.any():
            lattice.grow(gain, random)
        for _ in range(exemplar.passes):
            lattice.relax(gain, random)
        coarser = lattice
    return lattice.inside(lattice.values).permute(2, 0, 1).contiguous().to(device)


def _inherited(coarse: Canvas, fine: Canvas) -> tuple[Tensor, Tensor]:
    """The (S, 2) free sites whose parent has a source site, and the (S,) matching child of that."""
    sites = fine.free.nonzero()
    parents = coarse.inside(coarse.origins)[(sites // 2).unbind(1)]
    rows, columns = parents // coarse.source_width, parents % coarse.source_width
    origins = (2 * rows + sites[:, 0] % 2) * fine.source_width + 2 * columns + sites[:, 1] % 2
    is_valid = (parents >= 0) & fine.usable[origins.clamp(0, len(fine.usable) - 1)]
    return sites[is_valid], origins[is_valid]
