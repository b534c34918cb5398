"""The nested field that lays out a picture: learned on texton labels, and grown from a seed."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Self

from torch import Tensor

from texmgrf.learning.data import TrainingLevels
from texmgrf.learning.history import Lesson
from texmgrf.learning.nesting import Nesting
from texmgrf.ops import torus
from texmgrf.ops.geometry import Size, Wraps
from texmgrf.ops.rows import taken_apart
from texmgrf.parts.base import Example, Part
from texmgrf.parts.mgrf import labeling
from texmgrf.parts.mgrf.layer import Layer, feature_table, run_nesting
from texmgrf.parts.statistics.tessellation import Tessellation
from texmgrf.quantize.textons import TextonQuantizer
from texmgrf.sampling.annealing import Annealing
from texmgrf.sampling.growth import WindowedAnnealing, grow
from texmgrf.support.errors import InputError, instance, real_number
from texmgrf.support.progress import log
from texmgrf.support.randomness import Random
from texmgrf.support.settings import Between

_WINDOW_SHARE = 0.75  # of the grid's side, at most, so that there are windows to weigh
_REGULAR = 0.1  # photographs of stones or leaves reach half of this
_LEAST_OCTAVES = 2  # that a regular texture is refined at
_SEEDS = 8
_SEED_SIDE = 24
_RING = 4
_MARGIN = 10  # sites near a free border are in fewer cliques, and so less orderly
_LEAST_SAMPLE_SIDE = 112  # a smaller one tears, as it is made to show all of a source's variety
_REGULAR_SLACK = 48  # pixels to bend by, at the usual spacing: half of the largest period
_SLACK = 16  # without a lattice, bending would mostly follow chance


class LayoutField(Part):
    """A field over texton labels on a coarse grid.

    Attributes:
        layer: The field and its textons. Its pieces are the seeds to grow from, which are cut
            from the learner's last samples and not from the source.
        annealing: How it is sampled.
        regularity: 1 if the source's labels repeat exactly at some long offset, and 0 if at none.
    """

    name = "layout"

    @dataclass(frozen=True, kw_only=True)
    class Settings:
        """A `Recipe` supplies the first two."""

        nesting: Nesting
        annealing: Annealing
        labels: Annotated[int, Between(2, 64, or_zero=True)] = 32
        spacing: Annotated[int, Between(0, 64)] = 0  # 0 chooses it for the texture
        chain_size: Annotated[int, Between(8, 1024)] = 96

    def __init__(self, layer: Layer, annealing: Annealing, regularity: float) -> None:
        super().__init__()
        self.layer = instance("layer", layer, Layer)
        instance("The layout's quantizer", layer.quantizer, TextonQuantizer)
        if layer.piece is None or layer.piece.ndim != 3:
            raise InputError("The layout field has no seeds to grow from.")
        self.annealing = instance("annealing", annealing, Annealing)
        self.regularity = real_number("regularity", regularity)

    @classmethod
    def fit(cls, example: Example, settings: Settings) -> Self | None:
        if not settings.labels:
            return None
        if example.find(Tessellation):
            log.warning("The tessellation lays out this picture, so no field is sampled.")
            return None
        random = example.random.fork()
        pictures = _pictures(example)
        quantizer = labeling.choose_quantizer(pictures, settings.labels, settings.spacing, random)
        if quantizer is None:
            log.warning("The image is too small for a layout field, so no field is sampled.")
            return None

        data = labeling.training_labels(pictures, quantizer, random)
        nesting = _nesting_within(labeling.largest_side(pictures) // quantizer.spacing, settings)
        layer = _learned(Lesson(quantizer, data, nesting), example, random)
        layout = cls(layer, settings.annealing, labeling.regularity(data))

        if layout.is_regular:
            # Coarser moments see the lattice's own tilt, which descent meets by wrecking a spot.
            finer_than_labels = quantizer.spacing.bit_length() - 1
            example.lattice_octaves = max(finer_than_labels, _LEAST_OCTAVES)
        return layout

    @property
    def quantizer(self) -> TextonQuantizer:
        return instance("quantizer", self.layer.quantizer, TextonQuantizer)

    @property
    def is_regular(self) -> bool:
        """Whether the texture's elements lie on a lattice."""
        return self.regularity >= _REGULAR

    def channel_counts(self) -> list[int]:
        return [self.quantizer.patches.shape[1]]

    def extra_repr(self) -> str:
        grid = f"{self.quantizer.levels} labels, {self.quantizer.spacing} pixels apart"
        return f"A layout field of {grid}: {feature_table([self.layer])}"

    def lay_out(self, size: Size, wraps: Wraps, random: Random) -> Tensor:
        """A periodic (1, C, H, W) picture of the field's sample.

        Along an axis that `wraps`, it is bent to whole periods. Along another, its last
        `torus.SEAM` pixels hold a seam, which is to be cut off.
        """
        scale = max(self.quantizer.spacing // labeling.USUAL_SPACING, 1)
        slack = scale * (_REGULAR_SLACK if self.is_regular else _SLACK)
        labels = self.sample(torus.size_to_close(size, wraps, slack), random)
        return torus.closed(self.quantizer.decode(labels)[None], size, wraps, slack)

    def sample(self, size: Size, random: Random) -> Tensor:
        """The (h, w) labels that cover a picture of `size` pixels."""
        rows, columns = (math.ceil(side / self.quantizer.spacing) for side in size)
        height, width = (max(side + 2 * _MARGIN, _LEAST_SAMPLE_SIDE) for side in (rows, columns))
        seeds = instance("seeds", self.layer.piece, Tensor)
        seed = seeds[random.index(len(seeds))]

        field = self.layer.field
        steering = WindowedAnnealing(field, self.layer.targets, self.annealing, random)
        grown = grow(seed, (height, width), field.levels, _RING, steering.settle_ring, random)
        settled = steering.settle_all(grown)[0]

        top = (height - rows) // 2
        left = (width - columns) // 2
        return settled[top : top + rows, left : left + columns]


def _pictures(example: Example) -> list[labeling.Picture]:
    """The example's windows apart again, so that each gets a grid of its own."""
    sizes = [shot.known.shape for shot in example.windows]
    images = taken_apart(example.image, sizes)
    masks = taken_apart(example.known, sizes)
    return list(zip(images, masks, strict=True))


def _nesting_within(side: int, settings: LayoutField.Settings) -> Nesting:
    """The recipe's nesting, cut down to a grid of labels of that side."""
    return replace(
        settings.nesting,
        objective=settings.nesting.objective.within(int(_WINDOW_SHARE * side)),
        chain_size=min(settings.chain_size, side),
        periodic_source=False,  # the labels leave out the source's border
    )


def _learned(lesson: Lesson, example: Example, random: Random) -> Layer:
    nesting = lesson.nesting
    example.bar.total += 1 + sum(selector.rounds for selector in nesting.selectors)
    last_round = run_nesting(lesson, example, random)
    samples = TrainingLevels(lesson.quantizer.levels, last_round.samples[0], last_round.samples)
    seeds = samples.crops(_SEEDS, min(_SEED_SIDE, nesting.chain_size), random)
    return Layer(lesson.quantizer, last_round.field, last_round.targets, seeds)
