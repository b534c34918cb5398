"""Synthesis octave by octave, on a torus.

A rough picture comes first: the layout field's sample, or else spot noise. From its coarsest octave
to its finest, it then passes the textons and the refinement, as far as the model has them.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple, Self

from torch import Tensor

from texmgrf.ops.geometry import Size, Wraps
from texmgrf.ops.resampling import enlarged_around, halved, octave_size
from texmgrf.parts.base import Example, Model, Part
from texmgrf.parts.capabilities import Stage, StagedSynthesizer
from texmgrf.parts.mgrf.layer import FieldSampler, Layer
from texmgrf.parts.mgrf.layout import LayoutField
from texmgrf.parts.pipelines.octaves import MOST_OCTAVES
from texmgrf.parts.pipelines.refinement import Descent, refined
from texmgrf.parts.statistics.gaussian import GaussianField
from texmgrf.parts.statistics.moments.targets import Moments
from texmgrf.parts.statistics.tessellation import Tessellation
from texmgrf.parts.statistics.textons import TextonOctaves
from texmgrf.support.errors import whole_number
from texmgrf.support.progress import Bar
from texmgrf.support.randomness import Random

_LEAST_OCTAVE_SIDE = 16  # of a result's octave, which must hold a texton
_MARGIN = 16  # cut off a result that need not tile, so that its edges are unrelated
_LEAST_CANVAS = 160  # a smaller torus cannot have the source's moments
_CANVAS_MULTIPLE = 8  # so that it halves evenly three times
_CANVAS_GROWTHS = range(0, 49, 4)  # to fit a tessellation: up to half of the largest cell
_TESSELLATION_NOISE = 0.3  # of the spot noise: enough to make cells differ, too little to break one
_AFTER_REFINEMENT = 6  # times fewer steps of textons: more would average its detail away
_NEARLY_EXACT = 0.1  # a sample that lacks less of the variance gets less of the noise
_LEAST_LEEWAY = 3e-4  # of the variance
_BAR_STEPS = 4  # an octave's textons count for so many steps of the refinement
# The sample has its noise already, and has settled most of what the coarser octaves see.
_AFTER_LAYOUT = Descent(leeway=math.inf, noise_share=0, finest_weight=16)


class CoarseToFine(Part, StagedSynthesizer, FieldSampler):
    """Makes a picture with whichever of the other parts the model has.

    Attributes:
        octaves: The number of the source's octaves.
    """

    name = "coarse_to_fine"
    needs = (GaussianField,)

    def __init__(self, octaves: int) -> None:
        super().__init__()
        self.octaves = whole_number("octaves", octaves, 1, MOST_OCTAVES)

    @classmethod
    def fit(cls, example: Example, settings: Part.Settings) -> Self:
        return cls(len(example.octaves))

    def sampled_layer(self, model: Model) -> Layer | None:
        layout = model.find(LayoutField)
        return None if layout is None else layout.layer

    def synthesize(
        self, model: Model, size: Size, tileable: Wraps, random: Random, bar: Bar
    ) -> Tensor:
        # A list of the stages would keep all of their pictures in memory.
        (last,) = deque(self.stages(model, size, tileable, random, bar), maxlen=1)
        return last.image

    def stages(
        self, model: Model, size: Size, tileable: Wraps, random: Random, bar: Bar
    ) -> Iterator[Stage]:
        canvas = tileable.canvas(size, _roomy_canvas(size, model.find(Tessellation)))
        sizes = [octave_size(canvas, octave) for octave in range(self.octaves)]
        sizes = [canvas, *(size for size in sizes[1:] if min(size) >= _LEAST_OCTAVE_SIDE)]
        run = self.begin(model, sizes, random, bar)
        for name, octave, image in run.steps(tileable):
            height, width = octave_size(size, octave)
            scale = f", at 1/{2**octave} of the size" if octave else ""
            yield Stage(name + scale, image[0, :, :height, :width])

    def begin(self, model: Model, sizes: list[Size], random: Random, bar: Bar) -> "Run":
        """Set up one synthesis, given the canvas's size at each octave."""
        return Run(model, sizes, random, bar)


def _roomy_canvas(size: Size, tessellation: Tessellation | None) -> Size:
    """A torus somewhat larger than the result, and one that the tessellation fits, if any."""

    def roomy(side: int) -> int:
        return max(math.ceil((side + _MARGIN) / _CANVAS_MULTIPLE) * _CANVAS_MULTIPLE, _LEAST_CANVAS)

    height, width = map(roomy, size)
    if tessellation is None:
        return height, width
    candidates = [(height + dy, width + dx) for dy in _CANVAS_GROWTHS for dx in _CANVAS_GROWTHS]
    return min(candidates, key=tessellation.strain)


class Step(NamedTuple):
    """The picture after one step of a run."""

    name: str
    octave: int
    image: Tensor  # (1, C, H, W), periodic


class Run:
    """One synthesis on a canvas, with an octave for each of the `sizes`. Octave 0 is finest."""

    def __init__(self, model: Model, sizes: list[Size], random: Random, bar: Bar) -> None:
        self.mean = model.mean[:, None, None]
        self.gaussian = model.require(GaussianField)
        self.layout = model.find(LayoutField)
        self.tessellation = model.find(Tessellation)
        self.textons = model.find(TextonOctaves)
        self.moments = model.find(Moments)
        self.sizes = sizes
        self.refinement_steps = [
            self.moments.steps_at(octave, size) if self.moments else 0
            for octave, size in enumerate(self.sizes)
        ]
        self.random = random
        self.bar = bar

    def steps(self, wraps: Wraps) -> Iterator[Step]:
        """The picture after each step, from the rough one to the result."""
        self.bar.total = _BAR_STEPS * len(self.sizes) + sum(self.refinement_steps)
        for step in self._rough_steps(wraps):
            yield step
        rough = [step.image]  # at each octave
        for _ in self.sizes[1:]:
            rough.append(halved(rough[-1], periodic=True))

        changed: Tensor | None = None  # the coarser octave's picture, once a step has changed it
        for octave in reversed(range(len(self.sizes))):
            image = rough[octave]
            if changed is not None:
                # The rough picture supplies the new detail, which keeps a fine lattice in phase.
                image = image + enlarged_around(changed - rough[octave + 1], self.sizes[octave])
                yield Step("Enlarged", octave, image)
            for step in self.steps_at(octave, image):
                image = step.image
                yield step
            changed = None if image is rough[octave] else image

    def _rough_steps(self, wraps: Wraps) -> Iterator[Step]:
        """The last one is the rough picture that the octaves start from."""
        if self.layout is None:
            name = "Spot noise on the tessellation" if self.tessellation else "Spot noise"
            yield Step(name, 0, self.mean + self._spot_noise())
            return
        sample = self.layout.lay_out(self.sizes[0], wraps, self.random)
        yield Step("The field's own sample", 0, sample)
        completed = self.mean + self.gaussian.with_full_spectrum(sample - self.mean, self.random)
        # An exact pattern lacks nothing, and noise would only bend its edges.
        noise_share = min(self._unexplained(sample) / _NEARLY_EXACT, 1)
        yield Step("With the spot noise that it lacks", 0, sample.lerp(completed, noise_share))

    def _spot_noise(self) -> Tensor:
        """Zero-mean spot noise, over the tessellation's mean cell if there is one."""
        noise = self.gaussian.noise(1, self.sizes[0], self.random)
        if self.tessellation is None:
            return noise
        cells = self.tessellation.render(self.sizes[0], self.random.uniform(2))
        # The noise makes cells differ, which in an exact pattern would only bend its edges.
        noise_share = min(_TESSELLATION_NOISE, 2 * self._unexplained(cells))
        return noise_share * noise + cells

    def _unexplained(self, image: Tensor) -> float:
        """The share of the texture's variance that a (1, C, H, W) picture lacks."""
        explained = image.var((2, 3), correction=0).sum() / self.gaussian.variances.sum()
        return max(1 - float(explained), 0)

    def steps_at(self, octave: int, image: Tensor) -> Iterator[Step]:
        """The picture after each step at one octave, from its (1, C, h, w) start."""
        if self.textons and octave < len(self.textons.octaves):
            steps = self._texton_steps(octave, self.textons.steps)
            image = self.textons.octaves[octave].arrange(image, steps, self.random)
            yield Step("After the textons", octave, image)
        self.bar.update(_BAR_STEPS)
        # Even with no steps, refining the finest octave gives it the source's tones.
        if self.moments and (self.refinement_steps[octave] or octave == 0):
            image = refined(
                image, octave, self.moments, self.gaussian, self._descent(), self.random, self.bar
            )
            yield Step("Refined", octave, image)

    def _texton_steps(self, octave: int, most: int) -> int:
        if self.tessellation and any(self.refinement_steps[1:]):
            return min(most, 1)  # the outlines are there, and each step erodes thin ones
        if any(self.refinement_steps[octave + 1 :]):
            return math.ceil(most / _AFTER_REFINEMENT)
        return most

    def _descent(self) -> Descent:
        if self.layout:
            return _AFTER_LAYOUT
        variance = self.gaussian.variance
        if self.tessellation and self.textons and self.textons.steps:
            residual = self.textons.octaves[0].residual_variance
            return Descent(leeway=max(residual, _LEAST_LEEWAY * variance))
        return Descent(leeway=variance)
