"""A recipe: the parts to fit, and the flat settings that stand for the built-in ones'."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

from texmgrf.images.color import COLOR_MODES
from texmgrf.images.quantizers import LloydMax, Quantization
from texmgrf.learning.nesting import Nesting
from texmgrf.parts.base import PARTS, Example, Part
from texmgrf.parts.exemplar.order import DENSITIES, MOST_ORDER
from texmgrf.parts.fields.synthesis import Synthesis
from texmgrf.support.errors import InputError, instance, one_of, optional, whole_number
from texmgrf.support.given_keys import GivenKeys
from texmgrf.support.settings import Between, Checked, check_setting

Settings = Mapping[str, Mapping[str, Any] | None]
_FIELD_PARTS = (
    "octaves fields gaussian mixture inspection lattice layout textons moments coarse_to_fine "
    "patch_denoiser"
)


def _listing(names: str) -> Any:
    return field(default_factory=lambda: {name: {} for name in names.split()}, hash=False)


@dataclass(frozen=True, kw_only=True)
class PartRecipe(Checked):
    """`parts` maps the name of each part, in the order of fitting, to its settings."""

    name: str = "custom"
    parts: Settings = _listing("")
    given_keys: GivenKeys = field(default_factory=GivenKeys, compare=False, repr=False)
    _group = "recipe"

    def __post_init__(self) -> None:
        super().__post_init__()
        instance("recipe.name", self.name, str)
        self.plan()

    def flat_settings(self) -> Settings:
        """By part, what the recipe's other fields say; None switches a part off."""
        return {}

    def plan(self) -> list[Callable[[Example], Part | None]]:
        flat, steps = self.flat_settings(), []
        for name, given in instance("parts", self.parts, Mapping).items():
            fit = PARTS[one_of("A part", name, PARTS)].fit
            if given or flat.get(name, {}) is not None:
                own = optional(f"parts.{name}", given, Mapping) or {}
                settings = {**(flat.get(name) or {}), **own}
                try:
                    inspect.signature(fit).bind(None, **settings)
                except TypeError as error:
                    raise InputError(f"The settings of parts.{name} are wrong: {error}.") from None
                for key, value in settings.items():
                    check_setting(f"parts.{name}.{key}", value, fit.__annotations__.get(key))
                steps.append(functools.partial(fit, **settings))
        return steps  # type: ignore[return-value]


@dataclass(frozen=True)
class Multiscale(Checked):
    """See docs/configuration.md. A count of zero switches its stage off."""

    _group = "multiscale"
    most_octaves: Annotated[int, Between(1, 8)] = 6
    even_lighting: bool = True
    tessellation: bool = True
    textons: Annotated[int, Between(0, 2**14)] = 1024
    texton_steps: Annotated[int, Between(0, 1000)] = 12
    field_slack: Annotated[float, Between(0, 1e6)] = 0.5
    filters: Annotated[int, Between(2, 512)] = 64
    second_filters: int = 128
    refinement_steps: Annotated[int, Between(0, 10_000)] = 80
    every_octave: bool = True
    coarse_steps: Annotated[int, Between(0, 10_000)] = 0
    labels: Annotated[int, Between(0, 64)] = 0
    label_spacing: Annotated[int, Between(0, 64)] = 0
    label_chain_size: Annotated[int, Between(8, 1024)] = 96

    def __post_init__(self) -> None:
        super().__post_init__()
        instance("multiscale.even_lighting", self.even_lighting, bool)
        instance("multiscale.every_octave", self.every_octave, bool)
        instance("multiscale.tessellation", self.tessellation, bool)
        if self.labels == 1:
            raise InputError("multiscale.labels is 1; give 0 for no layout field, or at least 2.")
        if whole_number("multiscale.second_filters", self.second_filters, 0, 512) == 1:
            raise InputError("multiscale.second_filters is 1; give 0 for none, or at least 2.")

    def part_settings(self) -> dict[str, dict[str, Any]]:
        sizes = {"filters": self.filters, "second_filters": self.second_filters}
        return {
            "octaves": {"most": self.most_octaves, "even_lighting": self.even_lighting},
            "textons": {"most": self.textons, "steps": self.texton_steps},
            **({"lattice": {}} if self.tessellation else {}),
            "moments": {**sizes, "steps": self.refinement_steps, "coarse_steps": self.coarse_steps},
            "coarse_to_fine": {"field_slack": self.field_slack, "every_octave": self.every_octave},
        }


@dataclass(frozen=True, kw_only=True)
class Recipe(PartRecipe, Nesting):
    """See docs/configuration.md for the fields. `load_recipe` builds the named ones."""

    parts: Settings = _listing(_FIELD_PARTS)
    quantizer: Quantization = field(default_factory=LloydMax)
    color: Annotated[str, COLOR_MODES] = "palette"
    multiscale: Multiscale | None = None
    patch_components: Annotated[int, Between(0, 256)] = 0
    denoising_components: Annotated[int, Between(0, 1024)] = field(default=0, compare=False)
    inspection: bool = False
    synthesis_start: str = "noise"
    synthesis_steps: int = 200

    def __post_init__(self) -> None:
        instance("quantizer", self.quantizer, Quantization)
        if optional("multiscale", self.multiscale, Multiscale) and self.color != "palette":
            raise InputError("multiscale needs one field an octave; set recipe.color=palette.")
        instance("recipe.inspection", self.inspection, bool)
        super().__post_init__()

    @property
    def synthesis(self) -> Synthesis:
        annealing = replace(self.annealing, steps=self.synthesis_steps, convergence=None)
        return Synthesis(annealing, self.synthesis_start, self.periodic)

    def flat_settings(self) -> Settings:
        levels: dict[str, Any] = {"scheme": self.quantizer, "color": self.color}
        if self.multiscale and not self.multiscale.every_octave:
            levels["octaves"] = "ends" if self.multiscale.field_slack else "finest"
        return dict.fromkeys(_FIELD_PARTS.split()) | {
            "fields": {**levels, "nesting": self, "synthesis": self.synthesis},
            "gaussian": {},
            "mixture": {"components": self.patch_components} if self.patch_components else None,
            "patch_denoiser": {"components": self.denoising_components}
            if self.denoising_components
            else None,
            "inspection": {} if self.inspection else None,
            "lattice": {} if self.synthesis_start == "template" else None,
            "layout": self._layout_settings(),
            **(self.multiscale.part_settings() if self.multiscale else {}),
        }

    def _layout_settings(self) -> dict[str, Any] | None:
        if not self.multiscale or not self.multiscale.labels:
            return None
        return {
            "nesting": self,
            "annealing": self.synthesis.annealing,
            "labels": self.multiscale.labels,
            "spacing": self.multiscale.label_spacing,
            "chain_size": self.multiscale.label_chain_size,
        }


@dataclass(frozen=True, kw_only=True)
class NonparametricRecipe(PartRecipe):
    """Without an `order`, it is estimated. A pixel is updated `passes` times an octave."""

    name: str = "nonparametric"
    parts: Settings = _listing("exemplar gaussian")
    order: int | None = None
    density: Annotated[str, DENSITIES] = "mixed"
    passes: Annotated[int, Between(1, 100)] = 4

    def flat_settings(self) -> Settings:
        if self.order is not None:
            whole_number("recipe.order", self.order, 1, MOST_ORDER)
        return {"exemplar": {"order": self.order, "density": self.density, "passes": self.passes}}
