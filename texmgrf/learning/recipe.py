"""A recipe: every choice that goes into learning a field."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from texmgrf.errors import InputError, instance, one_of, optional, real_number, whole_number
from texmgrf.images.color import COLOR_MODES
from texmgrf.images.quantizers import LloydMax, Quantization
from texmgrf.learning.calibration import Calibration
from texmgrf.learning.distances import DISTANCES
from texmgrf.learning.multiscale import Multiscale
from texmgrf.learning.objectives import Objective
from texmgrf.learning.selectors.base import Selector
from texmgrf.learning.selectors.starting import Starting
from texmgrf.learning.stopping import Stopping
from texmgrf.model import Synthesis
from texmgrf.sampling.annealing import Annealing, Convergence
from texmgrf.sampling.gibbs import ENGINES
from texmgrf.sampling.steps import Ratio, StepRule


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """See docs/configuration.md for the fields. `load_recipe` builds the named ones."""

    name: str = "custom"
    quantizer: Quantization = field(default_factory=LloydMax)
    color: str = "palette"
    base: Sequence[str] = ("marginal", "gld")
    selectors: Sequence[Selector] = ()
    distance: str = "jensen_shannon"
    objective: Objective = field(default_factory=Objective)
    stopping: Stopping = field(default_factory=Stopping)
    first_step: float = 1.0
    step: StepRule = field(default_factory=Ratio)
    balanced_steps: bool = False
    steps: int = 50
    sweeps_per_step: int = 1
    update: str = "gibbs"
    smoothing: float = 0.0
    convergence: Convergence | None = None
    chains: int = 4
    chain_size: int = 100
    chain_start: str = "pieces"
    periodic: bool = False
    engine: str = "auto"
    calibration: Calibration | None = None
    multiscale: Multiscale | None = None
    patch_components: int = 0
    inspection: bool = False
    synthesis_start: str = "noise"
    synthesis_steps: int = 200

    def __post_init__(self) -> None:
        instance("recipe.name", self.name, str)
        if not isinstance(self.selectors, list | tuple):
            raise InputError(f"selectors is {self.selectors!r}; give a list of Selector objects.")
        for name, part, kind in [
            ("quantizer", self.quantizer, Quantization),
            ("objective", self.objective, Objective),
            ("stopping", self.stopping, Stopping),
            *(("A selector", selector, Selector) for selector in self.selectors),
        ]:
            if not isinstance(part, kind):
                raise InputError(f"{name} is {part!r}; give a texmgrf.learning.{kind.__name__}.")
        optional("calibration", self.calibration, Calibration)
        if optional("multiscale", self.multiscale, Multiscale) and self.color != "palette":
            raise InputError("multiscale needs one field an octave; set recipe.color=palette.")
        whole_number("recipe.patch_components", self.patch_components, 0, 256)
        instance("recipe.inspection", self.inspection, bool)
        if not Starting(self.base).families and not self.selectors:
            raise InputError("The recipe has no base and no selectors; give at least one.")
        one_of("recipe.color", self.color, COLOR_MODES)
        one_of("recipe.distance", self.distance, DISTANCES)
        one_of("recipe.chain_start", self.chain_start, ("noise", "pieces", "previous"))
        one_of("recipe.engine", self.engine, ENGINES)
        real_number("recipe.first_step", self.first_step, 0, 10)
        whole_number("recipe.chains", self.chains, 1, 64)
        whole_number("recipe.chain_size", self.chain_size, 8, 1024)
        _ = self.annealing, self.synthesis  # they check the remaining fields

    @property
    def annealing(self) -> Annealing:
        return self._annealing(self.steps, self.convergence)

    @property
    def synthesis(self) -> Synthesis:
        return Synthesis(
            self._annealing(self.synthesis_steps, None), self.synthesis_start, self.periodic
        )

    def _annealing(self, steps: int, convergence: Convergence | None) -> Annealing:
        sampling = self.sweeps_per_step, self.update, self.smoothing
        return Annealing(self.step, steps, *sampling, convergence, self.balanced_steps)
