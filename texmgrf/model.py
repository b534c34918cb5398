"""The learned model of one texture: its named parts, and which of them can do what."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from texmgrf.field import MGRF
from texmgrf.images.quantizers import Quantizer
from texmgrf.images.texton_quantizer import TextonQuantizer
from texmgrf.parts.base import Part
from texmgrf.parts.fields.layer import Layer
from texmgrf.support.errors import InputError, instance, several, shaped
from texmgrf.support.storable import Stored

# The recipe to name when a model has no part for the job.
_RECIPES = {"synthesize": "default", "field": "default", "synthesize_maps": "photo"}
_RECIPES |= {"inspect": "inspection", "lay_out": "default"}


class TextureModel(Stored):
    """What `fit` learns. `field` is its MGRF, and `quantizer` maps images to the field's levels."""

    def __init__(self, recipe: str, mean: Tensor, parts: Sequence[Part]) -> None:
        super().__init__()
        self.recipe = instance("recipe", recipe, str)
        self.mean, self.channels = shaped("mean", mean, None).float(), len(mean)
        self.parts = several("parts", parts, Part, 64)
        self.named: dict[str, Any] = {part.name: part for part in self.parts}
        counts = {self.channels}.union(*(part.channel_counts() for part in self.parts))
        if counts not in ({1}, {3}):
            raise InputError(f"The model's parts have {sorted(counts)} channels; give all 1 or 3.")

    def part(self, name: str) -> Any:
        """For a part that builds on another."""
        if name not in self.named:
            raise InputError(f"This needs the part {name!r}; list it in the recipe's parts.")
        return self.named[name]

    def able_to(self, capability: str, task: str) -> Any:
        """The last of the parts that have this capability."""
        for part in reversed(self.parts):
            if part.can(capability):
                return part
        raise InputError(
            f"{task} cannot use this {self._kind} model of recipe {self.recipe!r}; fit one with "
            f"recipe={_RECIPES.get(capability, 'restoration')!r}, on an image of 64x64 or more."
        )

    @property
    def field(self) -> MGRF:
        return self.able_to("field", "model.field").field

    @property
    def quantizer(self) -> Quantizer:
        return self.able_to("field", "model.quantizer").quantizer

    @property
    def layout_field(self) -> MGRF:
        """The nested field over texton labels that lays out a `default` model's pictures."""
        return self.able_to("lay_out", "model.layout_field").layer.field

    @property
    def layout_quantizer(self) -> TextonQuantizer:
        """Maps images to the labels of `layout_field`, and labels back to rough images."""
        return self.able_to("lay_out", "model.layout_quantizer").quantizer

    def sampled_layer(self) -> Layer | None:
        """The field that `synthesize` samples, if any; of several, the first."""
        maker = self.able_to("synthesize", "synthesize")
        return maker.sampled_layer(self) if maker.can("sampled_layer") else None

    @property
    def device(self) -> torch.device:
        return self.mean.device

    @property
    def _kind(self) -> str:
        return "gray" if self.channels == 1 else "color"

    def __repr__(self) -> str:
        summaries = filter(None, (part.extra_repr() for part in self.parts))
        described = filter(None, [self._kind, "\n".join(summaries)])
        return ", ".join([f"TextureModel: recipe {self.recipe}", *described])


def require_model(model: TextureModel) -> TextureModel:
    if instance("model", model, TextureModel).mean.dtype != torch.float32:
        raise InputError(f"model was cast to {model.mean.dtype}; cast only a TexturePrior of it.")
    return model
