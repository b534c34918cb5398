"""The nesting loop: Algorithm 1 of Versteegen, Gimel'farb and Riddle."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated

import torch
from torch import Tensor

from texmgrf.features.base import Feature
from texmgrf.field import MGRF
from texmgrf.learning.calibration import Calibration
from texmgrf.learning.data import TrainingLevels
from texmgrf.learning.distances import DISTANCES
from texmgrf.learning.evidence import Evidence, Observations, Targets
from texmgrf.learning.interactions import second_order_step
from texmgrf.learning.objectives import Objective
from texmgrf.learning.selectors.base import Selector
from texmgrf.learning.selectors.pairs import Starting
from texmgrf.learning.stopping import Stopping
from texmgrf.sampling.annealing import Annealing, Convergence
from texmgrf.sampling.gibbs import ENGINES, start_chains
from texmgrf.sampling.histograms import Histograms
from texmgrf.sampling.steps import Ratio, StepRule
from texmgrf.support import limits
from texmgrf.support.errors import InputError, instance, optional, several
from texmgrf.support.randomness import Random
from texmgrf.support.settings import Between, Checked
from texmgrf.support.storable import Storable

_STARTS = ("noise", "pieces", "previous")


@dataclass(frozen=True, kw_only=True)
class Nesting(Checked):
    """See docs/configuration.md for the fields."""

    _group = "recipe"
    base: Sequence[str] = ("marginal", "gld")
    selectors: Sequence[Selector] = ()
    distance: Annotated[str, tuple(DISTANCES)] = "jensen_shannon"
    objective: Objective = field(default_factory=Objective)
    stopping: Stopping = field(default_factory=Stopping)
    first_step: Annotated[float, Between(0, 10)] = 1.0
    step: StepRule = field(default_factory=Ratio)
    balanced_steps: bool = False
    steps: int = 50
    sweeps_per_step: int = 1
    update: str = "gibbs"
    smoothing: float = 0.0
    target_smoothing: Annotated[float, Between(0, 1)] = 0.0
    keep_best: bool = False
    periodic_source: bool = False
    convergence: Convergence | None = None
    chains: Annotated[int, Between(1, 64)] = 4
    chain_size: Annotated[int, Between(8, 1024)] = 100
    chain_start: Annotated[str, _STARTS] = "pieces"
    periodic: bool = False
    engine: Annotated[str, ENGINES] = "auto"
    calibration: Calibration | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.selectors, list | tuple):
            raise InputError(f"selectors is {self.selectors!r}; give a list of Selector objects.")
        several("selectors", self.selectors, Selector, limits.FIELD_FEATURES)
        instance("objective", self.objective, Objective)
        instance("stopping", self.stopping, Stopping)
        optional("calibration", self.calibration, Calibration)
        if not Starting(self.base).families and not self.selectors:
            raise InputError("The recipe has no base and no selectors; give at least one.")
        instance("recipe.periodic_source", self.periodic_source, bool)
        _ = self.annealing  # it checks the remaining fields

    @property
    def annealing(self) -> Annealing:
        sampling = self.sweeps_per_step, self.update, self.smoothing
        return Annealing(
            self.step, self.steps, *sampling, self.convergence, self.balanced_steps, self.keep_best
        )


@dataclass(frozen=True)
class Nested(Storable):
    """The learner after a round: all that the next round needs."""

    stage: int
    index: int
    selector: str
    field: MGRF
    targets: Tensor  # (total bins,)
    samples: Tensor  # (chains, side, side)
    errors: Tensor  # (steps,) of the round's annealing
    seconds: float
    windows: Tensor | None = None  # (N, 4): top, left, height and width; None for the whole image
    weights: Tensor | None = None  # (N,) of those windows in the targets


def nest(
    data: TrainingLevels, recipe: Nesting, random: Random, last: Nested | None = None
) -> Iterator[Nested]:
    """Add the features on which samples and image differ most, round by round, after `last`."""
    data, held_out = recipe.stopping.split(data, random)
    observations = _observations(data, recipe)
    noise = random.integers(data.levels, recipe.chains, recipe.chain_size, recipe.chain_size)
    for stage, selector in enumerate([Starting(recipe.base), *recipe.selectors]):
        # Drawn ahead, so that a round's seed does not depend on which rounds ran before it.
        for index, draws in enumerate([random.fork() for _ in range(selector.rounds)]):
            if last is not None and (stage, index) <= (last.stage, last.index):
                continue
            began = time.perf_counter()
            evidence = _evidence(last, noise, observations, recipe)
            chosen = observations.histograms(selector.select(evidence) or []).features
            if not chosen or (
                stage and last and recipe.stopping.rejects(chosen, evidence, held_out)
            ):
                break
            features = [*evidence.features, *chosen]
            potentials = _first_step(chosen, evidence) * recipe.first_step
            if last is not None:
                potentials = torch.cat([last.field.flat_potentials(), potentials])

            histograms = Histograms(features)
            targets = Targets(observations, histograms)
            start = _chain_start(data, evidence.samples, recipe, draws)
            chains = start_chains(features, start, draws.seed(), recipe.periodic, recipe.engine)
            annealed = recipe.annealing.run(chains, histograms, potentials, targets)

            is_pooled = recipe.objective.pools_parts
            last = Nested(
                stage,
                index,
                selector.name,
                MGRF(features, potentials=annealed.potentials.split(histograms.sizes)),
                targets(annealed.potentials) if is_pooled else annealed.targets,
                annealed.state.clone(),
                annealed.errors,
                time.perf_counter() - began,
                recipe.objective.windows(data),
                targets.mean_weights(),
            )
            yield last


def last_round(last: Nested | None) -> Nested:
    """`last`, if nesting got as far as one round."""
    if last is None:
        raise InputError("No feature of the recipe fits the image; give a larger image.")
    return last


def finished(last: Nested, data: TrainingLevels, recipe: Nesting, random: Random) -> MGRF:
    """The last round's field, calibrated if the recipe asks for that."""
    if recipe.calibration is None:
        return last.field
    potentials = recipe.calibration(last.field, _observations(data, recipe), random)
    return MGRF(last.field.features, potentials=potentials.split(last.field.sizes))


def _observations(data: TrainingLevels, recipe: Nesting) -> Observations:
    data = replace(data, periodic=recipe.periodic_source)
    return Observations(data, recipe.objective, recipe.target_smoothing)


def _first_step(chosen: Sequence[Feature], evidence: Evidence) -> Tensor:
    sampled, observed = evidence.sampled(chosen), evidence.observed(chosen)
    # The mean of both histograms: a bin that the samples lack would give an endless step.
    step = second_order_step(Histograms(chosen), sampled - observed, (sampled + observed) / 2)
    # Features chosen together mostly correct the same error, so they share the step.
    return step / len(chosen)


def _evidence(
    last: Nested | None, noise: Tensor, observations: Observations, recipe: Nesting
) -> Evidence:
    features, samples = ([], noise) if last is None else (list(last.field.features), last.samples)
    weights = recipe.objective.weights(torch.zeros(len(observations.parts), device=noise.device))
    if last is not None and not recipe.objective.pools_parts:
        observed = observations.of_parts(Histograms(features))
        weights = observations.weights(observed, last.field.flat_potentials())
    return Evidence(features, samples, observations, weights, recipe.distance, recipe.periodic)


def _chain_start(data: TrainingLevels, samples: Tensor, recipe: Nesting, random: Random) -> Tensor:
    if recipe.chain_start == "pieces":
        return data.crops(recipe.chains, recipe.chain_size, random)
    if recipe.chain_start == "noise":
        return random.integers(data.levels, *samples.shape)
    return samples
