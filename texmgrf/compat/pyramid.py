"""Synthesis that also samples a field of gray levels at each octave, as in older models."""

from collections.abc import Iterator, Sequence

from torch import Tensor

from texmgrf.compat.retired import Retired
from texmgrf.ops.geometry import Size
from texmgrf.parts.base import Model
from texmgrf.parts.mgrf.fields import Fields
from texmgrf.parts.mgrf.layer import Layer, chains_near
from texmgrf.parts.pipelines.coarse_to_fine import CoarseToFine, Run, Step
from texmgrf.support.errors import list_of, real_number
from texmgrf.support.progress import Bar
from texmgrf.support.randomness import Random

_MOST_FIELD_SLACK = 1e6
_TESSELLATION_SLACK = 0.02  # it is bent around the torus, and a freer field would break it
_AVERAGED_SWEEPS = 2  # over which a field's sample is averaged


class Pyramid(Retired, CoarseToFine):
    """Makes a picture as `CoarseToFine` does, but each octave first passes its field.

    Attributes:
        field_slack: How far a field may move the picture, as a share of the texture's variance.
            At 0, none is sampled.
        coarser: The fields of the octaves after the first, whose field is in `Fields`.
        coarsest_of: The number of octaves, if only the coarsest has a field to sample. None means
            that each octave has one.
    """

    name = "pyramid"

    def __init__(
        self, field_slack: float, coarser: Sequence[Layer], coarsest_of: int | None
    ) -> None:
        super().__init__(1 + len(coarser) if coarsest_of is None else coarsest_of)
        self.field_slack = real_number("field_slack", field_slack, 0, _MOST_FIELD_SLACK)
        self.coarser = list_of("coarser", coarser, Layer)
        self.coarsest_of = coarsest_of

    def channel_counts(self) -> list[int]:
        return [layer.quantizer.centers.shape[1] for layer in self.coarser]

    def sampled_layer(self, model: Model) -> Layer | None:
        layout = super().sampled_layer(model)
        return self._layers(model)[-1] if layout is None and self.field_slack else layout

    def begin(self, model: Model, sizes: list[Size], random: Random, bar: Bar) -> Run:
        return _RunWithFields(model, sizes, random, bar, self._layers(model), self.field_slack)

    def _layers(self, model: Model) -> list[Layer | None]:
        """For each octave, its field if it has one."""
        layers: list[Layer | None] = [*model.require(Fields).layers, *self.coarser]
        if self.coarsest_of is None:
            return layers
        return [None] * (self.octaves - 1) + layers[-1:]


class _RunWithFields(Run):
    def __init__(
        self,
        model: Model,
        sizes: list[Size],
        random: Random,
        bar: Bar,
        layers: list[Layer | None],
        field_slack: float,
    ) -> None:
        super().__init__(model, sizes, random, bar)
        self.annealing = model.require(Fields).synthesis.annealing
        self.layers = layers
        self.field_slack = field_slack
        if self.tessellation:
            self.field_slack = min(field_slack, _TESSELLATION_SLACK)

    def steps_at(self, octave: int, image: Tensor) -> Iterator[Step]:
        layer = self.layers[octave]
        if self.field_slack and layer is not None:
            image = self._sampled_near(image, layer)
            yield Step("After the field of gray levels", octave, image)
        yield from super().steps_at(octave, image)

    def _sampled_near(self, image: Tensor, layer: Layer) -> Tensor:
        """Anneal the octave's field toward its target histograms, while drawn toward the image."""
        variance = self.field_slack * self.gaussian.variance
        chains = chains_near(layer, image, variance, None, self.random, periodic=True)
        potentials, *_ = self.annealing.run(chains, layer.field.flat_potentials(), layer.targets)
        return layer.quantizer.expected(chains.marginals(potentials, _AVERAGED_SWEEPS))
