"""The nesting loop, which builds a field a few features at a time.

Each round, a selector chooses the features in which the field's samples differ most from the
image. They join the field, and controllable simulated annealing (CSA) then moves all the potentials
while it samples, until the samples' histograms match the image's. Those samples are the evidence
for the next round. This is Algorithm 1 of Versteegen, Gimel'farb and Riddle, "Texture modelling
with nested high-order Markov-Gibbs random fields".
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, NamedTuple, Self

import torch
from torch import Tensor

from texmgrf.features.base import Feature
from texmgrf.field import MGRF
from texmgrf.learning.calibration import Calibration
from texmgrf.learning.data import TrainingLevels
from texmgrf.learning.distances import DISTANCES
from texmgrf.learning.evidence import Evidence
from texmgrf.learning.interactions import second_order_step
from texmgrf.learning.objectives import Objective
from texmgrf.learning.observations import Observations, Targets
from texmgrf.learning.selectors.base import Selector
from texmgrf.learning.selectors.pairs import Starting
from texmgrf.learning.stopping import Stopping
from texmgrf.sampling.annealing import Annealing, Convergence
from texmgrf.sampling.histograms import Histograms
from texmgrf.sampling.start import ENGINES, start_chains
from texmgrf.sampling.steps import Ratio, StepRule
from texmgrf.support import limits
from texmgrf.support.errors import InputError, instance, list_of, optional
from texmgrf.support.randomness import Random
from texmgrf.support.settings import Between, Checked
from texmgrf.support.storable import Storable

_STARTS = ("noise", "pieces", "previous")


@dataclass(frozen=True, kw_only=True)
class Nesting(Checked):
    """The settings of the nesting loop.

    Attributes:
        base: The features of the first round: any of "marginal", and "gld" (gray-level
            differences) or "cooccurrence" of nearest neighbors.
        selectors: What chooses the further features. Each runs its rounds in turn.
        distance: The distance between histograms that ranks candidates: "jensen_shannon", "l1",
            "chi_square" or "relative_energy".
        objective: Whose likelihood is maximized: the whole image's, or its least likely window's.
        stopping: The rule that may end a selector's turn before its last round.
        first_step: The scale of the second-order step that starts new potentials. With 0, they
            start at zero.
        step: The rule by which annealing changes the potentials.
        balanced_steps: Whether larger filters take smaller steps, lest they oscillate.
        steps: The most annealing steps a round.
        sweeps_per_step: The sweeps of the chains before each step.
        update: How a sweep updates a site: "gibbs", "metropolis" or "neighbor".
        smoothing: The standard deviation, in bins, of a Gaussian that blurs the histograms
            during annealing.
        target_smoothing: The share of an even histogram that is mixed into each target.
        keep_best: Whether annealing ends with its sample of least error, not its last.
        periodic_source: Whether the image's cliques are counted around a torus. It holds only
            where the image is used whole, not in pieces or windows.
        convergence: The rule that may end a round's annealing early; None runs all the steps.
        chains: The number of samples, which share one set of potentials.
        chain_size: The side of each sample, in pixels. A clique may span half of a sample, of a
            window or of the image, whichever is least.
        chain_start: What each round's samples start from: "noise", "pieces" of the image, or the
            "previous" round's samples.
        periodic: Whether the samples are tori.
        engine: The sampler for nesting: "auto", "torch", "numba" or "triton".
        calibration: How the potentials are fitted again after the last round; None keeps them as
            annealing left them.
    """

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
        list_of("selectors", self.selectors, Selector, limits.FIELD_FEATURES)
        instance("objective", self.objective, Objective)
        instance("stopping", self.stopping, Stopping)
        optional("calibration", self.calibration, Calibration)
        if not Starting(self.base).families and not self.selectors:
            raise InputError("The recipe has no base and no selectors; give at least one.")
        instance("recipe.periodic_source", self.periodic_source, bool)
        _ = self.annealing  # making it checks the remaining fields

    def within(self, side: int) -> Self:
        """The same nesting, with no sample or window larger than `side`."""
        chain_size = min(self.chain_size, side)
        return replace(self, chain_size=chain_size, objective=self.objective.within(side))

    @property
    def annealing(self) -> Annealing:
        """The annealing of one round."""
        return Annealing(
            step=self.step,
            steps=self.steps,
            sweeps_per_step=self.sweeps_per_step,
            update=self.update,
            smoothing=self.smoothing,
            convergence=self.convergence,
            balanced=self.balanced_steps,
            keep_best=self.keep_best,
        )


@dataclass(frozen=True)
class Nested(Storable):
    """The state of the learner after a round, which is all that the next round needs.

    Attributes:
        stage: 0 for the recipe's base, then 1 for its first selector, and so on.
        index: The round's number within its stage, from 0.
        selector: The name of the stage's selector.
        field: All the features so far, with their annealed potentials.
        targets: The (total bins,) frequencies that annealing aimed at.
        samples: The (chains, side, side) levels that annealing ended with.
        errors: The (steps,) distances of the samples from the targets during annealing.
        seconds: How long the round took.
        windows: The (N, 4) top, left, height and width of the objective's windows; None if it
            takes the whole image.
        weights: The (N,) weights of those windows in the targets.
    """

    stage: int
    index: int
    selector: str
    field: MGRF
    targets: Tensor
    samples: Tensor
    errors: Tensor
    seconds: float
    windows: Tensor | None = None
    weights: Tensor | None = None


def nest(
    data: TrainingLevels, recipe: Nesting, random: Random, last: Nested | None = None
) -> Iterator[Nested]:
    """Add the features in which samples and image differ most, and yield each round's result.

    To resume an interrupted run, pass its `last` result, and `random` as it was at its start.
    """
    data, held_out = recipe.stopping.split(data, random)
    observations = _observations(data, recipe)
    windows = recipe.objective.windows(data)
    noise = random.integers(data.levels, recipe.chains, recipe.chain_size, recipe.chain_size)
    for stage, selector in enumerate([Starting(recipe.base), *recipe.selectors]):
        # These are drawn ahead, so that a round's seed does not depend on which rounds ran before.
        streams = [random.fork() for _ in range(selector.rounds)]
        for index, stream in enumerate(streams):
            if last is not None and (stage, index) <= (last.stage, last.index):
                continue
            began = time.perf_counter()
            evidence = _evidence(last, noise, observations, recipe)
            chosen = observations.checked(selector.select(evidence) or [])
            if not chosen:
                break
            may_stop = stage > 0 and last is not None
            if may_stop and recipe.stopping.rejects(chosen, evidence, held_out):
                break

            features = [*evidence.features, *chosen]
            potentials = _first_step(chosen, evidence) * recipe.first_step
            if last is not None:
                potentials = torch.cat([last.field.flat_potentials(), potentials])
            start = _chain_start(data, evidence.samples, recipe, stream)
            fitted = _anneal(features, potentials, start, observations, recipe, stream)
            last = Nested(
                stage=stage,
                index=index,
                selector=selector.name,
                field=fitted.field,
                targets=fitted.targets,
                samples=fitted.samples,
                errors=fitted.errors,
                seconds=time.perf_counter() - began,
                windows=windows,
                weights=fitted.weights,
            )
            yield last


def require_round(last: Nested | None) -> Nested:
    """Return `last`, or raise `InputError` if nesting did not get as far as one round."""
    if last is None:
        raise InputError("No feature of the recipe fits the image; give a larger image.")
    return last


def calibrated_field(last: Nested, data: TrainingLevels, recipe: Nesting, random: Random) -> MGRF:
    """Return the last round's field, calibrated if the recipe asks for that."""
    if recipe.calibration is None:
        return last.field
    potentials = recipe.calibration(last.field, _observations(data, recipe), random)
    return MGRF(last.field.features, potentials=potentials.split(last.field.sizes))


def _observations(data: TrainingLevels, recipe: Nesting) -> Observations:
    data = replace(data, periodic=recipe.periodic_source)
    return Observations(data, recipe.objective, recipe.target_smoothing)


def _evidence(
    last: Nested | None, noise: Tensor, observations: Observations, recipe: Nesting
) -> Evidence:
    """Gather what the next selector sees. A field with no features yet has `noise` as samples."""
    features = [] if last is None else list(last.field.features)
    samples = noise if last is None else last.samples
    if last is None or recipe.objective.pools_parts:
        equal_energies = torch.zeros(len(observations.parts), device=noise.device)
        weights = recipe.objective.weights(equal_energies)
    else:
        observed = observations.of_parts(Histograms(features))
        weights = observations.weights(observed, last.field.flat_potentials())
    return Evidence(features, samples, observations, weights, recipe.distance, recipe.periodic)


def _first_step(chosen: Sequence[Feature], evidence: Evidence) -> Tensor:
    """Estimate the (total bins,) potentials of features that are about to join the field."""
    sampled = evidence.sampled(chosen)
    observed = evidence.observed(chosen)
    gradient = sampled - observed
    # With the samples' chances alone, a bin that they lack would give an endless step.
    chances = (sampled + observed) / 2
    step = second_order_step(Histograms(chosen), gradient, chances)
    # Features chosen together mostly correct the same error, so they share the step.
    return step / len(chosen)


def _chain_start(data: TrainingLevels, samples: Tensor, recipe: Nesting, random: Random) -> Tensor:
    if recipe.chain_start == "pieces":
        return data.crops(recipe.chains, recipe.chain_size, random)
    if recipe.chain_start == "noise":
        return random.integers(data.levels, *samples.shape)
    return samples


class _Fitted(NamedTuple):
    """The attributes of `Nested` that come from a round's annealing."""

    field: MGRF
    targets: Tensor
    samples: Tensor
    errors: Tensor
    weights: Tensor


def _anneal(
    features: Sequence[Feature],
    potentials: Tensor,
    start: Tensor,
    observations: Observations,
    recipe: Nesting,
    random: Random,
) -> _Fitted:
    """Steer chains from the (B, H, W) `start` to the image's histograms of the features."""
    histograms = Histograms(features)
    targets = Targets(observations, histograms)
    chains = start_chains(
        features, start, random.seed(), recipe.periodic, recipe.engine, update=recipe.update
    )
    fixed = targets(potentials) if recipe.objective.pools_parts else None
    annealed = recipe.annealing.run(chains, potentials, targets if fixed is None else fixed)
    # The least likely window keeps changing, so its targets are kept as the last steps' mean.
    final_targets = annealed.targets if fixed is None else fixed
    return _Fitted(
        field=MGRF(features, potentials=annealed.potentials.split(histograms.sizes)),
        targets=final_targets,
        samples=annealed.state.clone(),
        errors=annealed.errors,
        weights=targets.mean_weights(),
    )
