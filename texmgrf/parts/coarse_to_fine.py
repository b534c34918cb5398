"""Synthesis octave by octave, on a torus: a layout, then fields, textons and refinement."""

import itertools
import math
from collections import deque
from collections.abc import Iterator
from typing import Any

from torch import Tensor

from texmgrf.images.lighting import evenly_lit
from texmgrf.images.patches import usable_side
from texmgrf.images.picture import is_flat
from texmgrf.images.resampling import Wraps, enlarged_around, halved, octave_size, pyramid
from texmgrf.parts.base import Example, Model, Part, Stage
from texmgrf.parts.fields.layer import Layer, chains_near
from texmgrf.parts.gaussian import GaussianField
from texmgrf.parts.lattice import Tessellation
from texmgrf.parts.moments import Descent
from texmgrf.sampling.coloring import Size
from texmgrf.sampling.histograms import Histograms
from texmgrf.support.errors import real_number, whole_number
from texmgrf.support.randomness import Random

_COARSEST_SIDE = 48  # of a source's octave: less gives no sound statistics
_LEAST_OCTAVE_SIDE = 16  # of a result's octave, which must hold a texton
_MOST_ALIASING = 1.5  # a photograph's phases differ by a few percent in variance
_MARGIN = 16  # cut off a result that need not tile, so that its edges are unrelated
_LEAST_CANVAS = 160  # a smaller torus cannot have the source's moments
_MOST_SLACK = 48  # how much a canvas may grow to fit a lattice: half the largest cell
_LATTICE_NOISE = 0.3  # of the spot noise: enough to make cells differ, too little to break one
_LATTICE_SLACK = 0.02  # a lattice is bent around the torus, and a freer field would break it
_AFTER_REFINEMENT = 6  # times fewer steps of textons: more would average its detail away
_NEARLY_EXACT = 0.1  # a sample that lacks less of the variance gets less of the noise
_LEAST_LEEWAY = 3e-4  # of the variance
# The sample has its noise already, and has settled most of what the coarser octaves see.
_AFTER_LAYOUT = Descent(leeway=math.inf, noise_share=0, finest_weight=16)

_Step = tuple[str, int, Tensor]  # its name, its octave, and the periodic (1, C, H, W) picture


class Octaves(Part):
    """Stores nothing: it evens the light, and gives the parts after it coarser octaves too."""

    name = "octaves"

    @classmethod
    def fit(cls, example: Example, *, most: int = 6, even_lighting: bool = True) -> None:
        known = example.known
        example.image = evenly_lit(example.image, known) if even_lighting else example.image
        side = usable_side(known)
        count = max(min((side // _COARSEST_SIDE).bit_length(), most), 1)
        example.octaves = octaves = pyramid(example.image, known, count)
        # A very fine texture, such as a one-pixel checkerboard, leaves nothing at coarser octaves.
        while len(octaves) > 1 and any(not k.any() or is_flat(i, k) for i, k in octaves):
            octaves.pop()
        del octaves[1 + sum(1 for _ in itertools.takewhile(_halves_alike, octaves[:-1])) :]


def _halves_alike(octave: tuple[Tensor, Tensor]) -> bool:
    """Whether the next octave is the same wherever the halving starts.

    Stripes of period 4 keep their whole contrast at one phase, and none at the next. A synthesis
    at another phase would be bent toward the source's, in blotches.
    """
    image = octave[0][None, :, :512, :512]
    spreads = [
        halved(image[..., y:, x:]).var((2, 3)).sum() for y, x in ((0, 0), (0, 1), (1, 0), (1, 1))
    ]
    return bool(max(spreads) <= _MOST_ALIASING * min(spreads))


class CoarseToFine(Part):
    """Runs whichever of the other parts the model has, over so many `octaves`.

    Without that number, there is a field for each octave. With it, only the coarsest is sampled.
    """

    name = "coarse_to_fine"

    def __init__(self, field_slack: float, octaves: int | None = None) -> None:
        super().__init__()
        self.field_slack = real_number("field_slack", field_slack, 0, 1e6)
        self.octaves = None if octaves is None else whole_number("octaves", octaves, 1, 8)

    @classmethod
    def fit(
        cls, example: Example, *, field_slack: float = 0.5, every_octave: bool = True
    ) -> "CoarseToFine":
        return cls(field_slack, None if every_octave else len(example.octaves))

    def sampled_layer(self, model: Model) -> Layer | None:
        if "layout" in model.named:
            return model.part("layout").layer
        return model.part("fields").all_layers[-1] if self.field_slack else None

    def synthesize(
        self, model: Model, size: Size, tileable: Wraps, random: Random, bar: Any
    ) -> Tensor:
        (last,) = deque(self.stages(model, size, tileable, random, bar), maxlen=1)
        return last.image

    def stages(
        self, model: Model, size: Size, tileable: Wraps, random: Random, bar: Any
    ) -> Iterator[Stage]:
        """The picture after each step. The last one is the result."""
        canvas = tileable.canvas(size, _canvas(model, size))
        for name, octave, image in self._steps(model, canvas, tileable, random, bar):
            height, width = octave_size(size, octave)
            scale = f", at 1/{2**octave} of the size" if octave else ""
            yield Stage(name + scale, image[0, :, :height, :width])

    def _steps(
        self, model: Model, canvas: Size, wraps: Wraps, random: Random, bar: Any
    ) -> Iterator[_Step]:
        gaussian = model.part("gaussian")
        lattice, textons, moments = map(model.named.get, ("lattice", "textons", "moments"))
        layers = self._layers(model, canvas)
        sizes = [octave_size(canvas, octave) for octave in range(len(layers))]
        descents = [moments.steps_at(*octave) if moments else 0 for octave in enumerate(sizes)]
        bar.total = 4 * len(layers) + sum(descents)

        for name, start in _beginnings(model, canvas, wraps, random):
            yield name, 0, start
        descent = _descent(model)
        starts = [start]
        for _ in layers[1:]:
            starts.append(halved(starts[-1], periodic=True))
        image = starts[-1]
        slack = min(self.field_slack, _LATTICE_SLACK if lattice else math.inf)
        for octave, layer in reversed(list(enumerate(layers))):
            if image is starts[min(octave + 1, len(layers) - 1)]:  # no step has changed it yet
                image = starts[octave]
            else:
                # The start supplies this octave's detail, which keeps a fine lattice in phase.
                image = starts[octave] + enlarged_around(image - starts[octave + 1], sizes[octave])
                yield "Enlarged", octave, image
            if slack and layer is not None:
                image = _sampled_near(image, layer, model, slack * gaussian.variance, random)
                yield "After the field of gray levels", octave, image
            if textons and octave < len(textons.octaves):
                is_refined = any(descents[octave + 1 :])
                steps = -(-textons.steps // _AFTER_REFINEMENT) if is_refined else textons.steps
                if lattice and any(descents[1:]):
                    steps = min(steps, 1)  # the outlines are there, and each step erodes thin ones
                image = textons.octaves[octave].arrange(image, steps, random)
                yield "After the textons", octave, image
            bar.update(4)
            if moments and (descents[octave] or not octave):
                image = moments(image, octave, gaussian, descent, random, bar)
                yield "Refined", octave, image

    def _layers(self, model: Model, canvas: Size) -> list[Layer | None]:
        """For each octave that the canvas is large enough for, its field of gray levels if any."""
        layers = model.part("fields").all_layers
        if self.octaves:
            layers = [None] * (self.octaves - 1) + layers[-1:]
        while len(layers) > 1 and min(octave_size(canvas, len(layers) - 1)) < _LEAST_OCTAVE_SIDE:
            layers.pop()
        return layers


def _canvas(model: Model, size: Size) -> Size:
    """A torus somewhat larger than the result, and one that the tessellation fits, if any."""
    height, width = (max(-(-(side + _MARGIN) // 8) * 8, _LEAST_CANVAS) for side in size)
    if (lattice := model.named.get("lattice")) is None:
        return height, width
    slack = range(0, _MOST_SLACK + 1, 4)
    return min(((height + dy, width + dx) for dy in slack for dx in slack), key=lattice.strain)


def _beginnings(
    model: Model, canvas: Size, wraps: Wraps, random: Random
) -> list[tuple[str, Tensor]]:
    """Named (1, C, H, W) pictures, of which the last is where the octaves start from."""
    gaussian, mean = model.part("gaussian"), model.mean[:, None, None]
    if "layout" not in model.named:
        lattice = model.named.get("lattice")
        name = "Spot noise on the tessellation" if lattice else "Spot noise"
        return [(name, mean + _noise_on(lattice, gaussian, canvas, random))]
    sample = model.part("layout").lay_out(canvas, wraps, random)
    completed = mean + gaussian.completed(sample - mean, random)
    # An exact pattern lacks nothing, and noise would only bend its edges.
    share = min(_unexplained(sample, gaussian) / _NEARLY_EXACT, 1)
    start = sample.lerp(completed, share)
    return [("The field's own sample", sample), ("With the spot noise that it lacks", start)]


def _descent(model: Model) -> Descent:
    if "layout" in model.named:
        return _AFTER_LAYOUT
    variance = model.part("gaussian").variance
    textons = model.named.get("textons")
    if "lattice" in model.named and textons and textons.steps:
        return Descent(max(textons.octaves[0].residual_variance, _LEAST_LEEWAY * variance))
    return Descent(variance)


def _unexplained(rough: Tensor, gaussian: GaussianField) -> float:
    """The share of the texture's variance that a (1, C, H, W) picture lacks."""
    return max(1 - float(rough.var((2, 3), correction=0).sum() / gaussian.variances.sum()), 0)


def _noise_on(
    lattice: Tessellation | None, gaussian: GaussianField, size: Size, random: Random
) -> Tensor:
    """(1, C, H, W), zero-mean: spot noise, over the lattice's mean cell if there is one."""
    noise = gaussian.noise(1, size, random)
    if lattice is None:
        return noise
    cells = lattice.render(size, random.uniform(2))
    # The noise makes cells differ, which in an exact pattern would only bend its edges.
    return min(_LATTICE_NOISE, 2 * _unexplained(cells, gaussian)) * noise + cells


def _sampled_near(
    image: Tensor, layer: Layer, model: Model, variance: float, random: Random
) -> Tensor:
    """CSA of the octave's field, drawn toward the image."""
    chains, field = chains_near(layer, image, variance, None, random, periodic=True), layer.field
    potentials, *_ = model.part("fields").synthesis.annealing.run(
        chains, Histograms(field.features), field.flat_potentials(), lambda _: layer.targets
    )
    return layer.quantizer.expected(chains.marginals(potentials, 2))
