"""The nested fields over gray levels or colors: one for each color component."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

from torch import Tensor

from texmgrf.learning.data import TrainingLevels
from texmgrf.learning.history import Lesson
from texmgrf.learning.nesting import Nesting, calibrated_field
from texmgrf.ops.geometry import Size, Wraps
from texmgrf.ops.patches import MOST_PIXELS
from texmgrf.parts.base import Example, Model, Part
from texmgrf.parts.capabilities import EnergySource, Synthesizer
from texmgrf.parts.mgrf.autoregression import Autoregression
from texmgrf.parts.mgrf.energy import Energy
from texmgrf.parts.mgrf.layer import FieldSampler, Layer, combined, feature_table, run_nesting
from texmgrf.parts.mgrf.synthesis import Synthesis, with_margin
from texmgrf.parts.statistics.gaussian import GaussianField
from texmgrf.parts.statistics.patch_prior import PatchPrior
from texmgrf.quantize.color import COLOR_MODES, quantize
from texmgrf.quantize.quantizers import Quantization, Quantizer
from texmgrf.support.errors import instance, list_of, real_number, whole_number
from texmgrf.support.progress import Bar, log
from texmgrf.support.randomness import Random

_SEEDS = 16  # each synthesis grows from one of them
_SEED_SIDE = 48  # a little over the default reach of a pair

# The Gaussian field's share of the prior, if the levels lie on a line. Less fills scattered missing
# pixels worse than plain interpolation does, and more blurs sharp edges in denoising.
_GAUSSIAN_SHARE = 0.65
# Beside the patches the field adds nothing, and it hinders descent from a flat start.
_PATCH_PRIOR_SHARE = 1.0


class Fields(Part, Synthesizer, FieldSampler, EnergySource):
    """The fields that nesting learned on the image's own levels.

    Attributes:
        layers: Those at the image's own size, whose images add up to it.
        synthesis: How they are sampled.
        gaussian_share: The share, from 0 to 1, of the model's Gaussian field in the prior's
            energy, if the model has one and no `patch_prior`. None gives half for a palette, and
            otherwise none.
    """

    name = "fields"

    @dataclass(frozen=True, kw_only=True)
    class Settings:
        """A `Recipe` supplies all of these, from its groups and its own keys."""

        scheme: Quantization
        color: Annotated[str, COLOR_MODES]
        nesting: Nesting
        synthesis: Synthesis

    def __init__(
        self,
        layers: Sequence[Layer],
        synthesis: Synthesis,
        gaussian_share: float | None = None,
    ) -> None:
        super().__init__()
        self.layers = list_of("layers", layers, Layer)
        channels = max(self.channel_counts(), default=1)
        whole_number("The number of layers", len(layers), 1, channels)
        self.synthesis = instance("synthesis", synthesis, Synthesis)
        if gaussian_share is not None:
            gaussian_share = real_number("gaussian_share", gaussian_share, 0, 1)
        self.gaussian_share = gaussian_share

    @classmethod
    def fit(cls, example: Example, settings: Settings) -> Self:
        quantized = quantize(*example.octaves[0], settings.scheme, settings.color)

        rounds_each = 1 + sum(selector.rounds for selector in settings.nesting.selectors)
        example.bar.total += len(quantized) * rounds_each
        share = MOST_PIXELS / example.known.numel()
        if share < 1:
            notice = "The image is %dx%d: learning from a random %.1f%% of it, in windows."
            log.info(notice, *example.known.shape, 100 * share)

        layers = [_learned(quantizer, state, example, settings) for quantizer, state in quantized]
        gaussian_share = _GAUSSIAN_SHARE if layers[0].quantizer.is_line else None
        return cls(layers, settings.synthesis, gaussian_share)

    @property
    def has_ordered_levels(self) -> bool:
        """Whether a value between two levels has a meaning. In a palette it has none."""
        return all(layer.quantizer.is_line for layer in self.layers)

    def channel_counts(self) -> list[int]:
        return [layer.quantizer.centers.shape[1] for layer in self.layers]

    def synthesize(
        self, model: Model, size: Size, tileable: Wraps, random: Random, bar: Bar
    ) -> Tensor:
        canvas = size
        if not self.synthesis.periodic:
            canvas = tileable.canvas(size, with_margin(size, self.layers))
        periodic = bool(tileable) or self.synthesis.periodic

        bar.total = len(self.layers)
        images = []
        for layer in self.layers:
            state = self.synthesis.run(model, layer, canvas, periodic, random)
            images.append(layer.quantizer.decode(state))
            bar.update()

        top = (canvas[0] - size[0]) // 2
        left = (canvas[1] - size[1]) // 2
        return combined(images, model.mean)[:, top : top + size[0], left : left + size[1]]

    def energy(self, model: Model, softness: float) -> Energy:
        if patch_prior := model.find(PatchPrior):
            return Energy(self.layers, softness, patch_prior.terms(model), _PATCH_PRIOR_SHARE)
        gaussian = model.find(GaussianField)
        is_line = self.layers[0].quantizer.is_line
        is_blended = self.gaussian_share is not None or not is_line
        if gaussian is None or not is_blended:
            return Energy(self.layers, softness, None)
        detail = Autoregression(gaussian, model.mean, evened=is_line)
        return Energy(self.layers, softness, detail, self.gaussian_share)

    def sampled_layer(self, model: Model) -> Layer:
        return self.layers[0]

    def extra_repr(self) -> str:
        return feature_table(self.layers)


def _learned(
    quantizer: Quantizer, state: Tensor, example: Example, settings: Fields.Settings
) -> Layer:
    """Nest and calibrate one field on the (H, W) levels."""
    random = example.random.fork()
    data = TrainingLevels.of(state, quantizer.levels, random)
    last_round = run_nesting(Lesson(quantizer, data, settings.nesting), example, random)
    seeds = None
    if settings.synthesis.start == "seed":
        seeds = data.crops(_SEEDS, min(_SEED_SIDE, *state.shape), random)
    field = calibrated_field(last_round, data, settings.nesting, random)
    return Layer(quantizer, field, last_round.targets, seeds)
