"""The recipe classes, which say what parts to fit, in which order and with which settings."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, NamedTuple

from texmgrf.compat.keyword_parts import keyword_fit, takes_keywords
from texmgrf.labels.fields import LabelFields
from texmgrf.labels.learning import LabelNesting
from texmgrf.labels.sampling import MOST_STEP_FACTOR
from texmgrf.learning.nesting import Nesting
from texmgrf.nonparametric.exemplar import Exemplar
from texmgrf.parts.base import PARTS, Example, Part, require_needs
from texmgrf.parts.mgrf.fields import Fields
from texmgrf.parts.mgrf.layout import LayoutField
from texmgrf.parts.mgrf.synthesis import Synthesis
from texmgrf.parts.statistics.gaussian import GaussianField
from texmgrf.parts.statistics.tessellation import Tessellation
from texmgrf.quantize.color import COLOR_MODES
from texmgrf.quantize.quantizers import LloydMax, Quantization
from texmgrf.recipes.flat_keys import PartValues, part_values
from texmgrf.recipes.multiscale import Multiscale
from texmgrf.support import limits
from texmgrf.support.errors import InputError, instance, optional, suggestion
from texmgrf.support.given_keys import GivenKeys
from texmgrf.support.settings import Between, Checked, built

PartList = Mapping[str, Mapping[str, object] | bool | None]

# Those that a `Recipe` can turn on through its other fields, in the order of fitting.
_FIELD_PARTS = (
    "octaves",
    "fields",
    "gaussian",
    "mixture",
    "inspection",
    "lattice",
    "layout",
    "textons",
    "moments",
    "coarse_to_fine",
    "patch_denoiser",
)


def _listing(*names: str) -> PartList:
    return field(default_factory=lambda: {name: {} for name in names}, hash=False)


class PlannedPart(NamedTuple):
    """A part that is on, and its `fit` with the settings bound."""

    kind: type[Part]
    fit: Callable[[Example], Part | None]


@dataclass(frozen=True, kw_only=True)
class PartRecipe(Checked):
    """A list of parts to fit.

    Attributes:
        name: What the model will report as its `recipe`.
        parts: By name and in the order of fitting, each part's settings; or True for its defaults,
            or False to leave it out. None and `{}` leave the choice to the recipe's other fields,
            and mean True for a part that those do not govern.
        given_keys: Private. The keys that the user set, for notices.
    """

    name: str = "custom"
    parts: PartList = _listing()
    given_keys: GivenKeys = field(default_factory=GivenKeys, compare=False, repr=False)
    _group = "recipe"

    def __post_init__(self) -> None:
        super().__post_init__()
        instance("recipe.name", self.name, str)
        self.plan()  # which refuses a wrong part or setting before any work

    def plan(self) -> list[PlannedPart]:
        """The parts that are on, in the order of fitting."""
        implied = self._implied_parts()
        plan: list[PlannedPart] = []
        for name, entry in instance("parts", self.parts, Mapping).items():
            kind = _part_named(name)
            if entry is False or not (entry or self._is_on_when_listed(kind)):
                continue
            stated = None if entry is True else entry
            if stated is not None and not isinstance(stated, Mapping):
                raise InputError(f"parts.{name} is {entry!r}; give true, false or its settings.")
            values = {**self._ingredients(kind), **implied.get(kind, {}), **(stated or {})}
            require_needs(kind, (earlier.kind for earlier in plan))
            plan.append(PlannedPart(kind, _bound_fit(kind, values)))
        return plan

    def offers(self, kind: type) -> bool:
        """Whether a part of this class or capability is on."""
        return any(issubclass(planned.kind, kind) for planned in self.plan())

    def plain_parts(self) -> PartList:
        """`parts` with `{}` for each entry that means the same, so that like recipes are equal."""
        plain = dict(self.parts)
        for name, entry in plain.items():
            if entry is None or (entry is True and self._is_on_when_listed(PARTS[name])):
                plain[name] = {}
        return plain

    def _is_on_when_listed(self, kind: type[Part]) -> bool:
        return True

    def _implied_parts(self) -> PartValues:
        """The parts that the recipe's other fields turn on, with the settings that they give."""
        return part_values("recipe", self)

    def _ingredients(self, kind: type[Part]) -> dict[str, object]:
        """The part's settings that are objects, which a config builds from its groups."""
        return {}


def _part_named(name: str) -> type[Part]:
    if name not in PARTS:
        raise InputError(
            f"There is no part {name!r}.{suggestion(str(name), PARTS)} Choose from: "
            f"{', '.join(PARTS)}. Import one of your own first, in a command with imports=MODULE."
        )
    kind = PARTS[name]
    if lacking := sorted(kind.__abstractmethods__):
        raise InputError(f"The part {name!r} must define {' and '.join(lacking)}.")
    return kind


def _bound_fit(kind: type[Part], values: Mapping[str, object]) -> Callable[[Example], Part | None]:
    if takes_keywords(kind):
        return keyword_fit(kind, values)
    settings = built(kind.Settings, values, f"parts.{kind.name}")
    return functools.partial(kind.fit, settings=settings)


@dataclass(frozen=True, kw_only=True)
class Recipe(PartRecipe, Nesting):
    """How to learn a nested field, and what to fit beside it. `load_recipe` builds the named ones.

    Attributes:
        name: What the model will report as its `recipe`.
        parts: By name and in the order of fitting, each part's settings, or True or False. As it
            stands, it leaves to the last fields below which parts are on.
        given_keys: Private. The keys that the user set, for notices.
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
        synthesis_start: Without `multiscale`, what a picture starts from: "noise", "spot_noise",
            a "seed" piece of the source, or a "template" of its lattice.
        synthesis_steps: The annealing steps of a synthesis.
        multiscale: A `learning.Multiscale` for coarse-to-fine synthesis, or None for one scale.
        patch_components: The size of the patch mixture that helps `inpaint`, or 0 for none.
        denoising_components: The size of the larger one for `denoise`, or 0 to use the first.
        inspection: Whether to fit the older detector, with which `detect_defects` takes the model.

    Example:
        >>> import texmgrf
        >>> from texmgrf import learning
        >>> recipe = texmgrf.Recipe(selectors=[learning.Pairs(rounds=2, radius=8)], steps=10)
        >>> model = texmgrf.fit(texmgrf.load_texture("weave")[:, :96, :96], recipe)
        >>> model.field.levels
        8
    """

    parts: PartList = _listing(*_FIELD_PARTS)
    quantizer: Quantization = field(default_factory=LloydMax)
    color: Annotated[str, COLOR_MODES] = "palette"
    multiscale: Multiscale | None = None
    patch_components: int = 0
    denoising_components: int = field(default=0, compare=False)
    inspection: bool = False
    synthesis_start: str = "noise"
    synthesis_steps: int = 200

    def __post_init__(self) -> None:
        instance("quantizer", self.quantizer, Quantization)
        if optional("multiscale", self.multiscale, Multiscale) and self.color != "palette":
            raise InputError("multiscale needs one field an octave; set recipe.color=palette.")
        super().__post_init__()

    @property
    def synthesis(self) -> Synthesis:
        """How the fields are sampled for a picture."""
        annealing = replace(self.annealing, steps=self.synthesis_steps, convergence=None)
        return Synthesis(annealing, self.synthesis_start, self.periodic)

    def _is_on_when_listed(self, kind: type[Part]) -> bool:
        return kind.name not in _FIELD_PARTS or kind in self._implied_parts()

    def _implied_parts(self) -> PartValues:
        implied: PartValues = {Fields: {"octaves": self._octaves_with_fields()}, GaussianField: {}}
        if self.synthesis_start == "template":
            implied[Tessellation] = {}
        if self.multiscale is not None:
            implied |= part_values("multiscale", self.multiscale)
        return implied | super()._implied_parts()

    def _octaves_with_fields(self) -> str:
        if self.multiscale is None or self.multiscale.every_octave:
            return "all"
        return "ends" if self.multiscale.field_slack else "finest"

    def _ingredients(self, kind: type[Part]) -> dict[str, object]:
        if issubclass(kind, Fields):
            levels = {"scheme": self.quantizer, "color": self.color}
            return {**levels, "nesting": self, "synthesis": self.synthesis}
        if issubclass(kind, LayoutField):
            return {"nesting": self, "annealing": self.synthesis.annealing}
        return {}


@dataclass(frozen=True, kw_only=True)
class LabelRecipe(PartRecipe, LabelNesting):
    """How to nest fields over labels, at several octaves. It has the keys of `Nesting`.

    Attributes:
        synthesis_steps: The annealing steps of a synthesis at the finest octave. Coarser octaves
            are cheaper, and get more.
    """

    name: str = "labels"
    parts: PartList = _listing("labels")
    synthesis_steps: Annotated[int, Between(1, limits.SWEEPS // MOST_STEP_FACTOR)] = 150

    def _ingredients(self, kind: type[Part]) -> dict[str, object]:
        if issubclass(kind, LabelFields):
            annealing = replace(self.annealing, steps=self.synthesis_steps, convergence=None)
            return {"nesting": self, "annealing": annealing}
        return {}


@dataclass(frozen=True, kw_only=True)
class NonparametricRecipe(PartRecipe):
    """Paget and Longstaff's nonparametric field, whose model holds the source's pixels.

    Attributes:
        name: What the model will report as its `recipe`.
        parts: By name and in the order of fitting, each part's settings, or True or False.
        given_keys: Private. The keys that the user set, for notices.
        order: The radius of a pixel's neighborhood, or None to estimate it.
        density: The density that the estimate uses; see `estimate_order`.
        passes: How often each pixel is updated at each octave.
    """

    name: str = "nonparametric"
    parts: PartList = _listing("exemplar", "gaussian")
    order: int | None = Exemplar.Settings.order
    density: str = Exemplar.Settings.density
    passes: int = Exemplar.Settings.passes
