"""The nested fields: one for each color component, or for each octave."""

from collections.abc import Sequence
from typing import Annotated, Any

from torch import Tensor

from texmgrf.field import MGRF
from texmgrf.images.color import quantize
from texmgrf.images.patches import MOST_PIXELS
from texmgrf.images.quantizers import Quantization, Quantizer
from texmgrf.images.resampling import Wraps
from texmgrf.learning.data import TrainingLevels
from texmgrf.learning.history import Lesson
from texmgrf.learning.nesting import Nesting, finished
from texmgrf.parts.base import Example, Model, Part
from texmgrf.parts.fields.autoregression import Autoregression
from texmgrf.parts.fields.denoising import posterior_mean
from texmgrf.parts.fields.energy import Energy
from texmgrf.parts.fields.filling import fill_window
from texmgrf.parts.fields.layer import Layer, combined, feature_table, nested_on
from texmgrf.parts.fields.synthesis import Synthesis, with_margin
from texmgrf.sampling.coloring import Size
from texmgrf.support.errors import instance, several, whole_number
from texmgrf.support.progress import log
from texmgrf.support.randomness import Random

_OCTAVES = ("all", "ends", "finest")
_SEEDS = 16  # each synthesis grows from one of them
_SEED_SIDE = 48  # a little over the default reach of a pair


class Fields(Part):
    """`layers` add up to the image. `coarser` has one for each further octave, or for the last."""

    name = "fields"
    fill = staticmethod(fill_window)
    denoise = staticmethod(posterior_mean)

    def __init__(
        self, layers: Sequence[Layer], synthesis: Synthesis, coarser: Sequence[Layer]
    ) -> None:
        super().__init__()
        self.layers = several("layers", layers, Layer)
        self.coarser = several("coarser", coarser, Layer)
        whole_number("The number of layers", len(layers), 1, max(self.channel_counts(), default=1))
        self.synthesis = instance("synthesis", synthesis, Synthesis)

    @classmethod
    def fit(
        cls,
        example: Example,
        *,
        scheme: Quantization,
        color: str,
        nesting: Nesting,
        synthesis: Synthesis,
        octaves: Annotated[str, _OCTAVES] = "all",
    ) -> "Fields":
        finest, *coarser = example.octaves
        chosen = [finest, *{"all": coarser, "ends": coarser[-1:], "finest": []}[octaves]]
        parts = [part for octave in chosen for part in quantize(*octave, scheme, color)]
        example.bar.total += len(parts) * (1 + sum(s.rounds for s in nesting.selectors))
        if (share := MOST_PIXELS / example.known.numel()) < 1:
            notice = "The image is %dx%d: learning from a random %.1f%% of it, in windows."
            log.info(notice, *example.known.shape, 100 * share)
        layers = []
        for quantizer, state in parts:
            random = example.random.fork()
            data = TrainingLevels.of(state, quantizer.levels, random)
            last = nested_on(Lesson(quantizer, data, nesting), example, random)
            side = min(_SEED_SIDE, *state.shape)
            piece = data.crops(_SEEDS, side, random) if synthesis.start == "seed" else None
            field = finished(last, data, nesting, random)
            layers.append(Layer(quantizer, field, last.targets, piece))
        count = len(layers) - len(chosen) + 1
        return cls(layers[:count], synthesis, layers[count:])

    @property
    def field(self) -> MGRF:
        return self.layers[0].field

    @property
    def quantizer(self) -> Quantizer:
        return self.layers[0].quantizer

    @property
    def all_layers(self) -> list[Layer]:
        return [*self.layers, *self.coarser]

    def channel_counts(self) -> list[int]:
        return [layer.quantizer.centers.shape[1] for layer in self.all_layers]

    def can(self, capability: str) -> bool:
        """A value between two colors of a palette has no meaning."""
        if capability == "denoise":
            return all(layer.quantizer.is_line for layer in self.layers)
        return super().can(capability)

    def synthesize(
        self, model: Model, size: Size, tileable: Wraps, random: Random, bar: Any
    ) -> Tensor:
        periodic, parts, bar.total = bool(tileable) or self.synthesis.periodic, [], len(self.layers)
        canvas = (
            size
            if self.synthesis.periodic
            else tileable.canvas(size, with_margin(size, self.layers))
        )
        for layer in self.layers:
            state = self.synthesis.run(model, layer, canvas, periodic, random)
            parts.append(layer.quantizer.decode(state))
            bar.update()
        top, left = (canvas[0] - size[0]) // 2, (canvas[1] - size[1]) // 2
        return combined(parts, model.mean)[:, top : top + size[0], left : left + size[1]]

    def energy(self, model: Model, softness: float) -> Energy:
        if self.quantizer.is_line or "gaussian" not in model.named:
            return Energy(self.layers, softness, None)
        return Energy(self.layers, softness, Autoregression(model.part("gaussian"), model.mean))

    def sampled_layer(self, model: Model) -> Layer:
        return self.layers[0]

    def extra_repr(self) -> str:
        return feature_table(self.all_layers)
