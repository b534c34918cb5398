"""Synthesis octave by octave, on a torus.

A rough picture comes first: the layout field's sample, or else spot noise. From its coarsest octave
to its finest, it then passes a field of gray levels, the textons and the refinement, as far as the
model has them.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self

from torch import Tensor

from texmgrf.ops.geometry import Size, Wraps
from texmgrf.ops.resampling import enlarged_around, halved, octave_size
from texmgrf.parts.base import Example, Model, Part
from texmgrf.parts.capabilities import Stage, StagedSynthesizer
from texmgrf.parts.mgrf.fields import Fields
from texmgrf.parts.mgrf.layer import FieldSampler, Layer, chains_near
from texmgrf.parts.mgrf.layout import LayoutField
from texmgrf.parts.pipelines.octaves import MOST_OCTAVES
from texmgrf.parts.pipelines.refinement import Descent, refined
from texmgrf.parts.statistics.gaussian import GaussianField
from texmgrf.parts.statistics.moments.targets import Moments
from texmgrf.parts.statistics.tessellation import Tessellation
from texmgrf.parts.statistics.textons import TextonOctaves
from texmgrf.support.errors import real_number, whole_number
from texmgrf.support.progress import Bar
from texmgrf.support.randomness import Random
from texmgrf.support.settings import Between

_MOST_FIELD_SLACK = 1e6
_LEAST_OCTAVE_SIDE = 16  # of a result's octave, which must hold a texton
_MARGIN = 16  # cut off a result that need not tile, so that its edges are unrelated
_LEAST_CANVAS = 160  # a smaller torus cannot have the source's moments
_CANVAS_MULTIPLE = 8  # so that it halves evenly three times
_CANVAS_GROWTHS = range(0, 49, 4)  # to fit a tessellation: up to half of the largest cell
_TESSELLATION_NOISE = 0.3  # of the spot noise: enough to make cells differ, too little to break one
_TESSELLATION_SLACK = 0.02  # it is bent around the torus, and a freer field would break it
_AFTER_REFINEMENT = 6  # times fewer steps of textons: more would average its detail away
_NEARLY_EXACT = 0.1  # a sample that lacks less of the variance gets less of the noise
_LEAST_LEEWAY = 3e-4  # of the variance
_AVERAGED_SWEEPS = 2  # over which a field's sample is averaged
_BAR_STEPS = 4  # an octave's field and textons count for so many steps of the refinement
# The sample has its noise already, and has settled most of what the coarser octaves see.
_AFTER_LAYOUT = Descent(leeway=math.inf, noise_share=0, finest_weight=16)


class CoarseToFine(Part, StagedSynthesizer, FieldSampler):
    """Makes a picture with whichever of the other parts the model has.

    Attributes:
        field_slack: How far a field of gray levels may move the picture, as a share of the
            texture's variance. At 0, no such field is sampled.
        octaves: Their number, if only the coarsest has a field to sample. None means that each
            octave has one.
    """

    name = "coarse_to_fine"
    needs = (Fields, GaussianField)

    @dataclass(frozen=True)
    class Settings:
        field_slack: Annotated[float, Between(0, _MOST_FIELD_SLACK)] = 0.5
        every_octave: bool = True

    def __init__(self, field_slack: float, octaves: int | None = None) -> None:
        super().__init__()
        self.field_slack = real_number("field_slack", field_slack, 0, _MOST_FIELD_SLACK)
        if octaves is not None:
            octaves = whole_number("octaves", octaves, 1, MOST_OCTAVES)
        self.octaves = octaves

    @classmethod
    def fit(cls, example: Example, settings: Settings) -> Self:
        octaves = None if settings.every_octave else len(example.octaves)
        return cls(settings.field_slack, octaves)

    def sampled_layer(self, model: Model) -> Layer | None:
        if layout := model.find(LayoutField):
            return layout.layer
        return model.require(Fields).all_layers[-1] if self.field_slack else None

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
        run = _Run(model, canvas, self._layers(model, canvas), self.field_slack, random, bar)
        for name, octave, image in run.steps(tileable):
            height, width = octave_size(size, octave)
            scale = f", at 1/{2**octave} of the size" if octave else ""
            yield Stage(name + scale, image[0, :, :height, :width])

    def _layers(self, model: Model, canvas: Size) -> list[Layer | None]:
        """For each octave that the canvas is large enough for, its field of gray levels if any."""
        layers: list[Layer | None] = list(model.require(Fields).all_layers)
        if self.octaves:
            layers = [None] * (self.octaves - 1) + layers[-1:]
        while len(layers) > 1 and min(octave_size(canvas, len(layers) - 1)) < _LEAST_OCTAVE_SIDE:
            layers.pop()
        return layers


def _roomy_canvas(size: Size, tessellation: Tessellation | None) -> Size:
    """A torus somewhat larger than the result, and one that the tessellation fits, if any."""

    def roomy(side: int) -> int:
        return max(math.ceil((side + _MARGIN) / _CANVAS_MULTIPLE) * _CANVAS_MULTIPLE, _LEAST_CANVAS)

    height, width = map(roomy, size)
    if tessellation is None:
        return height, width
    candidates = [(height + dy, width + dx) for dy in _CANVAS_GROWTHS for dx in _CANVAS_GROWTHS]
    return min(candidates, key=tessellation.strain)


class _Step(NamedTuple):
    name: str
    octave: int
    image: Tensor  # (1, C, H, W), periodic


class _Run:
    """One synthesis on a canvas, with an octave for each of the `layers`. Octave 0 is finest."""

    def __init__(
        self,
        model: Model,
        canvas: Size,
        layers: list[Layer | None],
        field_slack: float,
        random: Random,
        bar: Bar,
    ) -> None:
        self.mean = model.mean[:, None, None]
        self.gaussian = model.require(GaussianField)
        self.annealing = model.require(Fields).synthesis.annealing
        self.layout = model.find(LayoutField)
        self.tessellation = model.find(Tessellation)
        self.textons = model.find(TextonOctaves)
        self.moments = model.find(Moments)
        self.layers = layers
        self.sizes = [octave_size(canvas, octave) for octave in range(len(layers))]
        self.field_slack = field_slack
        if self.tessellation:
            self.field_slack = min(field_slack, _TESSELLATION_SLACK)
        self.refinement_steps = [
            self.moments.steps_at(octave, size) if self.moments else 0
            for octave, size in enumerate(self.sizes)
        ]
        self.random = random
        self.bar = bar

    def steps(self, wraps: Wraps) -> Iterator[_Step]:
        """The picture after each step, from the rough one to the result."""
        self.bar.total = _BAR_STEPS * len(self.layers) + sum(self.refinement_steps)
        for step in self._rough_steps(wraps):
            yield step
        rough = [step.image]  # at each octave
        for _ in self.layers[1:]:
            rough.append(halved(rough[-1], periodic=True))

        changed: Tensor | None = None  # the coarser octave's picture, once a step has changed it
        for octave in reversed(range(len(self.layers))):
            image = rough[octave]
            if changed is not None:
                # The rough picture supplies the new detail, which keeps a fine lattice in phase.
                image = image + enlarged_around(changed - rough[octave + 1], self.sizes[octave])
                yield _Step("Enlarged", octave, image)
            for step in self._steps_at(octave, image):
                image = step.image
                yield step
            changed = None if image is rough[octave] else image

    def _rough_steps(self, wraps: Wraps) -> Iterator[_Step]:
        """The last one is the rough picture that the octaves start from."""
        if self.layout is None:
            name = "Spot noise on the tessellation" if self.tessellation else "Spot noise"
            yield _Step(name, 0, self.mean + self._spot_noise())
            return
        sample = self.layout.lay_out(self.sizes[0], wraps, self.random)
        yield _Step("The field's own sample", 0, sample)
        completed = self.mean + self.gaussian.with_full_spectrum(sample - self.mean, self.random)
        # An exact pattern lacks nothing, and noise would only bend its edges.
        noise_share = min(self._unexplained(sample) / _NEARLY_EXACT, 1)
        yield _Step("With the spot noise that it lacks", 0, sample.lerp(completed, noise_share))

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

    def _steps_at(self, octave: int, image: Tensor) -> Iterator[_Step]:
        layer = self.layers[octave]
        if self.field_slack and layer is not None:
            image = self._sampled_near(image, layer)
            yield _Step("After the field of gray levels", octave, image)
        if self.textons and octave < len(self.textons.octaves):
            steps = self._texton_steps(octave, self.textons.steps)
            image = self.textons.octaves[octave].arrange(image, steps, self.random)
            yield _Step("After the textons", octave, image)
        self.bar.update(_BAR_STEPS)
        # Even with no steps, refining the finest octave gives it the source's tones.
        if self.moments and (self.refinement_steps[octave] or octave == 0):
            image = refined(
                image, octave, self.moments, self.gaussian, self._descent(), self.random, self.bar
            )
            yield _Step("Refined", octave, image)

    def _sampled_near(self, image: Tensor, layer: Layer) -> Tensor:
        """Anneal the octave's field toward its target histograms, while drawn toward the image."""
        variance = self.field_slack * self.gaussian.variance
        chains = chains_near(layer, image, variance, None, self.random, periodic=True)
        potentials, *_ = self.annealing.run(chains, layer.field.flat_potentials(), layer.targets)
        return layer.quantizer.expected(chains.marginals(potentials, _AVERAGED_SWEEPS))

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
