"""The learned model of one texture: its parts, and which of them serves which task."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TypeVar

import torch
from torch import Tensor

from texmgrf.field import MGRF
from texmgrf.io.palette import Palette
from texmgrf.parts.base import Model, Part
from texmgrf.parts.capabilities import (
    Detector,
    GuidedSynthesizer,
    LabelSynthesizer,
    MapSynthesizer,
    Mender,
    Synthesizer,
)
from texmgrf.parts.mgrf.fields import Fields
from texmgrf.parts.mgrf.layer import FieldSampler, Layer
from texmgrf.parts.mgrf.layout import LayoutField
from texmgrf.parts.pipelines.denoising import BlendedDenoiser
from texmgrf.parts.pipelines.filling import FieldFiller
from texmgrf.parts.statistics.moments.targets import Moments
from texmgrf.quantize.quantizers import Quantizer
from texmgrf.quantize.textons import TextonQuantizer
from texmgrf.support.errors import InputError, instance, list_of, tensor_of_shape, whole_number
from texmgrf.support.storable import Stored

Capable = TypeVar("Capable")

_MOST_PARTS = 64
# The recipe to advise when a model has no part for a job. For any other job it is `restoration`.
_ADVISED_RECIPES: dict[type, str] = {
    Synthesizer: "default",
    Fields: "default",
    LayoutField: "default",
    Moments: "default",
    MapSynthesizer: "photo",
    GuidedSynthesizer: "photo",
    Mender: "photo",
    LabelSynthesizer: "labels",
    Detector: "inspection",
}


class TextureModel(Stored, Model):
    """A texture's model, which `fit` learns and `load` reads. Its constructor is private.

    It is a torch module, so `model.to(device)` moves it. Printing it lists its fields' features.

    Attributes:
        recipe: The name of the recipe that it was fitted with.
        channels: 1 for a gray texture, and 3 for one in color.
    """

    def __init__(
        self,
        recipe: str,
        mean: Tensor,
        parts: Sequence[Part],
        palette: Tensor | None = None,
        bits: int | None = None,
    ) -> None:
        super().__init__()
        self.recipe = instance("recipe", recipe, str)
        self.mean = tensor_of_shape("mean", mean, None).float()
        self.channels = len(mean)
        self.parts = list_of("parts", parts, Part, _MOST_PARTS)
        # A row for each entry of the source's palette: its color, its alpha and its uses.
        self.palette = (
            None if palette is None else tensor_of_shape("palette", palette, None, 5).long()
        )
        self.bits = None if bits is None else whole_number("bits", bits, 8, 32)  # of its files

        for name, count in Counter(part.name for part in self.parts).items():
            if count > 1:
                raise InputError(f"The model has {count} parts named {name!r}; give only one.")
        counts = {self.channels}.union(*(part.channel_counts() for part in self.parts))
        if counts not in ({1}, {3}):
            raise InputError(f"The model's parts have {sorted(counts)} channels; give all 1 or 3.")

    @property
    def field(self) -> MGRF:
        """The nested field over gray levels, colors or labels, at the image's own size."""
        return self._finest_layer("model.field").field

    @property
    def quantizer(self) -> Quantizer:
        """Maps images to the levels of `field`, and levels back to images."""
        return self._finest_layer("model.quantizer").quantizer

    def _finest_layer(self, asked_by: str) -> Layer:
        labels_layer = self.sampled_layer() if self.can(LabelSynthesizer) else None
        if labels_layer is not None:
            return labels_layer
        return self.able_to(Fields, asked_by).layers[0]

    @property
    def layout_field(self) -> MGRF:
        """The nested field over texton labels that lays out a `default` model's pictures."""
        return self.able_to(LayoutField, "model.layout_field").layer.field

    @property
    def layout_quantizer(self) -> TextonQuantizer:
        """Maps images to the labels of `layout_field`, and labels back to rough images."""
        return self.able_to(LayoutField, "model.layout_quantizer").quantizer

    @property
    def device(self) -> torch.device:
        """Where the model lies, and so where its tasks run."""
        return self.mean.device

    def source_palette(self) -> Palette | None:
        """The palette of the files that it was learned from, in which commands write its images."""
        return None if self.palette is None else Palette.of_table(self.palette)

    def can(self, capability: type) -> bool:
        """Whether the model has a Protocol of `parts/capabilities.py`."""
        return any(isinstance(worker, capability) for worker in self._workers())

    def able_to(self, capability: type[Capable], task: str) -> Capable:
        """The last listed part that has the capability. The error for none names the `task`."""
        for worker in self._workers():
            if isinstance(worker, capability):
                return worker
        advised = _ADVISED_RECIPES.get(capability, "restoration")
        raise InputError(
            f"{task} cannot use this {self._kind} model of recipe {self.recipe!r}; fit one with "
            f"recipe={advised!r}, on an image of 64x64 or more."
        )

    def _workers(self) -> Iterator[object]:
        """The parts from the last, and with the fields the pipelines that store nothing."""
        for part in reversed(self.parts):
            yield part
            if isinstance(part, Fields):
                yield FieldFiller(part)
                if part.has_ordered_levels:
                    yield BlendedDenoiser(part)

    def sampled_layer(self) -> Layer | None:
        """The field that `synthesize` samples, if any; of several, the first."""
        synthesizer = self.able_to(Synthesizer, "synthesize")
        return synthesizer.sampled_layer(self) if isinstance(synthesizer, FieldSampler) else None

    @property
    def _kind(self) -> str:
        return "gray" if self.channels == 1 else "color"

    def __repr__(self) -> str:
        heading = f"TextureModel: recipe {self.recipe}, {self._kind}"
        summaries = "\n".join(filter(None, (part.extra_repr() for part in self.parts)))
        return f"{heading}, {summaries}" if summaries else heading


def require_model(model: object) -> TextureModel:
    """The argument, if it is a model that a task can use."""
    model = instance("model", model, TextureModel)
    if model.mean.dtype != torch.float32:
        raise InputError(f"model was cast to {model.mean.dtype}; cast only a TexturePrior of it.")
    return model
