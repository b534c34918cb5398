"""The recipe classes, which say what parts to fit, in which order and with which settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Annotated, Any, NamedTuple, TypeVar

from texmgrf.learning.nesting import Nesting
from texmgrf.parts.base import Part, require_needs
from texmgrf.parts.mgrf.fields import Fields
from texmgrf.parts.mgrf.layout import LayoutField
from texmgrf.parts.mgrf.synthesis import Synthesis
from texmgrf.parts.statistics.tessellation import Tessellation
from texmgrf.quantize.color import COLOR_MODES
from texmgrf.quantize.quantizers import LloydMax, Quantization
from texmgrf.recipes.catalog import part_named
from texmgrf.sampling.annealing import Annealing
from texmgrf.support.errors import InputError, instance
from texmgrf.support.settings import Checked, built

PartList = Mapping[str, Mapping[str, object] | bool | None]
Capable = TypeVar("Capable")


def listing(*names: str) -> PartList:
    """The default of a recipe class's `parts`: these, each with its default settings."""
    return field(default_factory=lambda: dict.fromkeys(names, True), hash=False)


class PlannedPart(NamedTuple):
    """A part that is on, with an instance of its `Settings`."""

    kind: type[Part]
    settings: Any


@dataclass(frozen=True, kw_only=True)
class PartRecipe(Checked):
    """A list of parts to fit.

    Attributes:
        name: What the model will report as its `recipe`.
        parts: By name and in the order of fitting, each part's settings; or True for its defaults,
            or False or None to leave it out.
    """

    name: str = "custom"
    parts: PartList = listing()
    _group = "recipe"

    def __post_init__(self) -> None:
        super().__post_init__()
        instance("recipe.name", self.name, str)
        self.plan()  # which refuses a wrong part or setting before any work

    def plan(self) -> list[PlannedPart]:
        """The parts that are on, in the order of fitting."""
        plan: list[PlannedPart] = []
        for name, entry in instance("parts", self.parts, Mapping).items():
            kind = part_named(name)
            if entry is None or entry is False:
                continue
            stated = {} if entry is True else entry
            if not isinstance(stated, Mapping):
                raise InputError(f"parts.{name} is {entry!r}; give true, false or its settings.")
            require_needs(kind, (earlier.kind for earlier in plan))
            settings = built(kind.Settings, {**self._ingredients(kind), **stated}, f"parts.{name}")
            plan.append(PlannedPart(kind, settings))
        return plan

    def offers(self, kind: type[Capable]) -> type[Capable] | None:
        """The class of the last part that is on and is of this kind or capability, if any."""
        for planned in reversed(self.plan()):
            if issubclass(planned.kind, kind):
                return planned.kind
        return None

    def _ingredients(self, kind: type[Part]) -> dict[str, object]:
        """The part's settings that are objects, which a config builds from its groups."""
        return {}


@dataclass(frozen=True, kw_only=True)
class NestingRecipe(PartRecipe, Nesting):
    """A list of parts, with the settings of the nesting that some of them run.

    Those settings are the recipe's own keywords, as they are the keys under `recipe` in a config.

    Attributes:
        synthesis_steps: The annealing steps of a synthesis.
    """

    synthesis_steps: int = 200

    @property
    def nesting(self) -> Nesting:
        """The settings of the nesting loop, without the rest of the recipe."""
        return Nesting(**{own.name: getattr(self, own.name) for own in fields(Nesting)})

    @property
    def synthesis_annealing(self) -> Annealing:
        """That of a round, but with all the steps of a synthesis."""
        return replace(self.annealing, steps=self.synthesis_steps, convergence=None)


@dataclass(frozen=True, kw_only=True)
class Recipe(NestingRecipe):
    """How to learn a nested field, and what to fit beside it. `load_recipe` builds the named ones.

    Attributes:
        name: What the model will report as its `recipe`.
        parts: By name and in the order of fitting, each part's settings, or True or False. By
            default they are the nested fields and a Gaussian field.
        quantizer: How pixels become levels, such as `learning.LloydMax(8)`.
        color: "palette" for one field over k-means colors, or "components" for one field on each
            principal component.
        base: The first features: any of "marginal", and nearest-neighbor "gld" or "cooccurrence".
        selectors: The `learning.Selector` objects that add features, run in order.
        distance: What ranks candidates: "jensen_shannon", "l1", "chi_square" or "relative_energy".
        objective: Plain likelihood, or `learning.MinimumLikelihood` of the worst window.
        stopping: When a selector ends before its last round.
        first_step: The scale of the second-order step that starts new potentials.
        step: The `learning.StepRule` that moves the potentials toward the target histograms.
        balanced_steps: Whether larger filters get smaller steps.
        steps: The annealing steps of a round.
        sweeps_per_step: The sweeps before each of those steps.
        update: "gibbs", "metropolis" or "neighbor".
        smoothing: The Gaussian blur of the histograms, in bins.
        target_smoothing: The share of an even histogram that is mixed into each target.
        keep_best: Whether annealing ends with its sample of least error, and not its last.
        periodic_source: Whether the source's cliques are counted around a torus.
        convergence: When a round's annealing ends early, or None for never.
        chains: The number of samples.
        chain_size: Their side. A clique may span half of it.
        chain_start: "noise", "pieces" of the image, or the "previous" round's samples.
        periodic: Whether to sample on a torus.
        engine: The sampler for nesting: "auto", "torch", "numba" or "triton".
        calibration: How the potentials are fitted after the last round, or None to keep them.
        synthesis_start: Without the part "coarse_to_fine", what a picture starts from: "noise",
            "spot_noise", a "seed" piece of the source, or a "template" of the part "lattice".
        synthesis_steps: The annealing steps of a synthesis.

    Example:
        >>> import texmgrf
        >>> from texmgrf import learning
        >>> recipe = texmgrf.Recipe(selectors=[learning.Pairs(rounds=2, radius=8)], steps=10)
        >>> model = texmgrf.fit(texmgrf.load_texture("weave")[:, :96, :96], recipe)
        >>> model.field.levels
        8
    """

    parts: PartList = listing("fields", "gaussian")
    quantizer: Quantization = field(default_factory=LloydMax)
    color: Annotated[str, COLOR_MODES] = "palette"
    synthesis_start: str = "noise"

    def __post_init__(self) -> None:
        instance("quantizer", self.quantizer, Quantization)
        super().__post_init__()
        if self.synthesis_start == "template" and not self.offers(Tessellation):
            raise InputError("recipe.synthesis_start=template needs parts.lattice=true; add that.")

    def _ingredients(self, kind: type[Part]) -> dict[str, object]:
        if issubclass(kind, Fields):
            synthesis = Synthesis(self.synthesis_annealing, self.synthesis_start, self.periodic)
            levels = {"scheme": self.quantizer, "color": self.color}
            return {**levels, "nesting": self.nesting, "synthesis": synthesis}
        if issubclass(kind, LayoutField):
            return {"nesting": self.nesting, "annealing": self.synthesis_annealing}
        return {}
