"""Nested fields over labels, which make images and volumes of a segmented material.

- `slices.py` holds the source at each octave, and `octaves.py` takes labels there and back.
- `learning.py` nests a field at one octave, which `layer.py` stores. A scan adds `cubes.py`.
- `sampling.py` anneals a sample from the coarsest octave to the finest, on the torus of
  `canvas.py`. The steps of `steering.py` serve both learning and synthesis.
- `shares.py` checks what a user asks for. `tilting.py` aims the histograms at other fractions,
  `soft.py` steers parts of the result, and `variation.py` says how much real parts differ.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Self

import torch
from torch import Tensor

from texmgrf.io.convert import ImageLike
from texmgrf.io.masks import ImageWithHole, MasksLike
from texmgrf.labels.canvas import closest_cut, corner
from texmgrf.labels.cubes import learned_cubes
from texmgrf.labels.files.holes import as_labels_with_hole
from texmgrf.labels.files.slices import ANY_PLANE, PLANES, LabelExamples
from texmgrf.labels.layer import LabelLayer, Placed
from texmgrf.labels.learning import learned_layer
from texmgrf.labels.legend import Legend
from texmgrf.labels.octaves import fractions_of
from texmgrf.labels.orders import order_for
from texmgrf.labels.sampling import sampled
from texmgrf.labels.shares import FREE, Shares
from texmgrf.labels.slices import MOST_OCTAVES, octaves_of
from texmgrf.labels.variation import Variation
from texmgrf.learning.history import Lesson
from texmgrf.learning.nesting import Nested, Nesting
from texmgrf.model import TextureModel, require_model
from texmgrf.ops.geometry import Size, Wraps
from texmgrf.parts.base import Example, Model, Part
from texmgrf.parts.capabilities import Filler, Filling, LabelSynthesizer
from texmgrf.parts.mgrf.layer import FieldSampler, feature_table, run_nesting
from texmgrf.sampling.annealing import Annealing
from texmgrf.sampling.lattice import FOLDED
from texmgrf.support.errors import InputError, instance, list_of, real_number, tensor_of_shape
from texmgrf.support.progress import Bar, log, progress_bar
from texmgrf.support.randomness import Random
from texmgrf.support.settings import Between

# With these, each axis is once the rows of a slice and once its columns.
_ISOTROPIC_PLANES = ("xy", "yz", "zx")
_MOST_ANISOTROPY = 1.25  # of slices that pass for isotropic without a notice
_VOLUME_STEP_SHARE = 0.5  # a volume has many more cliques, and so its steps are less noisy
_VOTING_FILLS = 7
_COLOR_TOLERANCE = 1 / 255  # of a pixel that is taken for a label


class LabelFields(Part, LabelSynthesizer, Filler, FieldSampler):
    """The fields of a material of a few labels.

    Attributes:
        xy: The layers of the horizontal slices, from the finest octave. They make images.
        xz: As many layers of the slices along z and x, or none if `xy` stands for all planes.
        yz: The same, along z and y.
        annealing: That of an image at the finest octave.
        anisotropy: How many times more often the label of `xy` changes in one direction than
            across it.
        fractions: The (Q,) share of each label in the whole source. By default it is the mean of
            the planes'.
        is_scan: Whether the planes were cut from one scan.
        cubes: For a scan, the layers of `cubes.py`, from the second octave.
    """

    name = "labels"

    @dataclass(frozen=True, kw_only=True)
    class Settings:
        """A `LabelRecipe` supplies the first two."""

        nesting: Nesting
        annealing: Annealing
        octaves: Annotated[int, Between(0, MOST_OCTAVES)] = 0  # 0 chooses them for the material

    def __init__(
        self,
        xy: Sequence[LabelLayer],
        xz: Sequence[LabelLayer],
        yz: Sequence[LabelLayer],
        annealing: Annealing,
        anisotropy: float,
        fractions: Tensor | None = None,
        is_scan: bool = False,
        cubes: Sequence[LabelLayer] = (),
    ) -> None:
        super().__init__()
        self.xy = list_of("xy", xy, LabelLayer, MOST_OCTAVES)
        self.xz = list_of("xz", xz, LabelLayer, MOST_OCTAVES)
        self.yz = list_of("yz", yz, LabelLayer, MOST_OCTAVES)
        self.cubes = list_of("cubes", cubes, LabelLayer, max(len(xz) - 1, 0))
        self.annealing = instance("annealing", annealing, Annealing)
        self.anisotropy = real_number("anisotropy", anisotropy, 1)

        has_three_planes = len(xy) == len(xz) == len(yz)
        is_isotropic = not xz and not yz and all(x.mirrored_targets is not None for x in xy)
        level_counts = {layer.field.levels for layer in (*self.all_layers, *cubes)}
        if len(level_counts) != 1 or not (has_three_planes or is_isotropic):
            raise InputError("The layers of a model of labels do not fit each other.")
        if fractions is None:
            fractions = torch.stack([x[0].fractions for x in (xy, xz, yz) if x]).mean(0)
        self.fractions = tensor_of_shape("fractions", fractions, *level_counts).float()
        self.is_scan = instance("is_scan", is_scan, bool)

    @classmethod
    def read_examples(
        cls, images: object, exclude: object, device: str | torch.device | None
    ) -> LabelExamples:
        return LabelExamples(images, exclude, device)

    def read_with_hole(self, image: ImageLike, mask: MasksLike | None) -> ImageWithHole:
        return ImageWithHole(*as_labels_with_hole(image, mask, self.legend()))

    @classmethod
    def fit(cls, example: Example, settings: Settings) -> Self:
        sources = instance("The images of labels", example.sources, LabelExamples)
        is_isotropic = ANY_PLANE in sources.by_plane
        fractions = fractions_of(sources.items, sources.legend.levels)
        octaves = octaves_of(list(sources.by_plane.values()), fractions, settings.octaves)
        if len(octaves) < settings.octaves:
            log.warning("parts.labels.octaves is cut to %d, to fit these slices.", len(octaves))

        rounds_each = 1 + sum(selector.rounds for selector in settings.nesting.selectors)
        example.bar.total += len(octaves) * len(sources.by_plane) * rounds_each

        def run(lesson: Lesson, random: Random) -> Nested:
            return run_nesting(lesson, example, random)

        layers: list[list[LabelLayer]] = [[], [], []]
        for octave in octaves:
            for own_layers, slices in zip(layers, octave, strict=False):
                layer = learned_layer(
                    slices, sources.legend, settings.nesting, example.random, run, is_isotropic
                )
                own_layers.append(layer)
        cubes = []
        if sources.scan is not None:
            cubes = learned_cubes(sources.scan.to(fractions.device), fractions, layers)
        xy, xz, yz = layers
        anisotropy = octaves[0][0].anisotropy
        is_scan = sources.scan is not None
        return cls(xy, xz, yz, settings.annealing, anisotropy, sources.fractions, is_scan, cubes)

    @property
    def all_layers(self) -> list[LabelLayer]:
        return [*self.xy, *self.xz, *self.yz]

    def legend(self) -> Legend:
        """Which label each level stands for."""
        return instance("quantizer", self.xy[0].quantizer, Legend)

    def channel_counts(self) -> list[int]:
        return [self.legend().centers.shape[1]]

    def sampled_layer(self, model: Model) -> LabelLayer:
        return self.xy[0]

    def extra_repr(self) -> str:
        planes = "each plane" if self.xz else "any plane"
        heading = f"{self.legend().levels} labels at {len(self.xy)} octaves, for {planes}"
        return f"{heading}: {feature_table(self.all_layers)}"

    def variation(self, axes: int) -> Variation:
        """How much the fractions vary between the pieces of an image or a volume."""
        planes = [self.xy] if axes == 2 else [self.xy, self.xz or self.xy, self.yz or self.xy]
        return Variation([layers[0].variance_table() for layers in planes], self.fractions)

    def synthesize_levels(
        self,
        given: Tensor,
        wraps: Sequence[bool],
        random: Random,
        bar: Bar,
        shares: Shares = FREE,
    ) -> Tensor:
        if given.ndim == 2:
            octaves = [[Placed.of(layer, "xy")] for layer in self.xy]
            annealing = self.annealing
        else:
            octaves = self.placed_in_a_volume()
            steps = math.ceil(self.annealing.steps * _VOLUME_STEP_SHARE)
            annealing = replace(self.annealing, steps=steps)

        given = shares.with_certain_sites(given)
        if (given < len(self.fractions)).all():
            return given.clone()
        variation = self.variation(given.ndim)
        order = order_for(given, wraps, shares, self.fractions, variation, len(octaves), random)
        state = sampled(octaves, order, annealing, random, bar)
        if order.points is not None or not shares.is_free:
            return state[corner(given.shape)]
        compared = [own.with_fractions(self.fractions) for own in octaves[0]]
        return closest_cut(state, given.shape, compared, random)

    def placed_in_a_volume(self) -> list[list[Placed]]:
        """From the finest octave, the features that lie on each plane of a volume."""
        if self.xz:
            by_octave = zip(self.xy, self.xz, self.yz, strict=True)
            octaves = [list(map(Placed.of_scan, layers, PLANES)) for layers in by_octave]
            for octave, layer in zip(octaves[1:], self.cubes, strict=False):
                octave.append(Placed.of(layer, FOLDED))
        else:
            if self.anisotropy > _MOST_ANISOTROPY:
                log.warning(
                    "The slices' labels change %.1f times as often in one direction as across it, "
                    "but the volume is made alike in all. To keep a direction, learn from slices "
                    "for each of the planes xy, xz and yz.",
                    self.anisotropy,
                )
            octaves = [
                [Placed.of(layer, plane, mirrored=True) for plane in _ISOTROPIC_PLANES]
                for layer in self.xy
            ]
        # Finer pairs would double the time, and a volume keeps what the coarsest ones have set.
        *finer, coarsest = octaves
        finer = [[own.only(lambda x: len(x.sites) != 2) for own in octave] for octave in finer]
        return [*finer, coarsest]

    def synthesize(
        self, model: Model, size: Size, tileable: Wraps, random: Random, bar: Bar
    ) -> Tensor:
        legend = self.legend()
        all_free = torch.full(size, legend.levels, dtype=torch.uint8, device=random.device)
        return legend.decode(self.synthesize_levels(all_free, tileable, random, bar))

    def fill(self, model: Model, images: Tensor, free: Tensor, method: Filling) -> Tensor:
        """Labels have no mean, so that estimate is the label that most samples give a pixel."""
        legend = self.legend()
        count = 1 if method.estimate == "sample" else _VOTING_FILLS
        filled = []
        with progress_bar(False, "inpainting", count * len(images)) as bar:
            for image in images:
                given = _given_levels(image, free, legend)
                fills = [
                    self.synthesize_levels(given, method.wraps, method.random, bar)
                    for _ in range(count)
                ]
                filled.append(legend.decode(torch.stack(fills).mode(0).values))
        return torch.stack(filled)


def _given_levels(image: Tensor, free: Tensor, legend: Legend) -> Tensor:
    """The (h, w) levels of a (C, h, w) image, with Q at its free pixels."""
    state = legend.nearest(image)
    misfits = (legend.decode(state) - image).abs().amax(0).masked_fill(free, 0)
    least_gap = torch.pdist(legend.centers.cpu(), torch.inf).min()
    if misfits.max() > min(_COLOR_TOLERANCE, float(least_gap) / 4):
        color = image.flatten(1)[:, misfits.argmax()].tolist()
        raise InputError(
            f"image has the color {[round(value, 3) for value in color]} beside the hole, which is "
            "none of the model's labels; give an image with the labels that it was learned from."
        )
    return state.masked_fill(free, legend.levels).to(torch.uint8)


def legend_of(model: TextureModel, task: str) -> Legend:
    """The labels of a model. The error for one that has none names the `task`."""
    require_model(model).able_to(LabelSynthesizer, task)
    return model.require(LabelFields).legend()
