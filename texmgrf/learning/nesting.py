"""The nesting loop: Algorithm 1 of Versteegen, Gimel'farb and Riddle."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from texmgrf.features.base import Feature
from texmgrf.field import MGRF
from texmgrf.learning.data import TrainingLevels
from texmgrf.learning.evidence import Evidence, Observations
from texmgrf.learning.interactions import second_order_step
from texmgrf.learning.recipe import Recipe
from texmgrf.learning.selectors.starting import Starting
from texmgrf.randomness import Random
from texmgrf.sampling.gibbs import start_chains
from texmgrf.sampling.histograms import Histograms
from texmgrf.storable import Storable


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


def nest(
    data: TrainingLevels, recipe: Recipe, random: Random, last: Nested | None = None
) -> Iterator[Nested]:
    """Add the features on which samples and image differ most, round by round, after `last`."""
    data, held_out = recipe.stopping.split(data, random)
    observations = Observations(data, recipe.objective)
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
                potentials = torch.cat([last.field._flat_potentials(), potentials])

            histograms = Histograms(features)
            targets = partial(observations.targets, histograms, histograms(observations.parts))
            start = _chain_start(data, evidence.samples, recipe, draws)
            chains = start_chains(features, start, draws.seed(), recipe.periodic, recipe.engine)
            potentials, errors = recipe.annealing.run(chains, histograms, potentials, targets)

            field = MGRF(features, potentials=potentials.split(histograms.sizes))
            results = field, targets(potentials), chains.state.clone(), errors
            last = Nested(stage, index, selector.name, *results, time.perf_counter() - began)
            yield last


def _first_step(chosen: Sequence[Feature], evidence: Evidence) -> Tensor:
    sampled, observed = evidence.sampled(chosen), evidence.observed(chosen)
    # The mean of both histograms: a bin that the samples lack would give an endless step.
    step = second_order_step(Histograms(chosen), sampled - observed, (sampled + observed) / 2)
    # Features chosen together mostly correct the same error, so they share the step.
    return step / len(chosen)


def _evidence(
    last: Nested | None, noise: Tensor, observations: Observations, recipe: Recipe
) -> Evidence:
    features, samples = ([], noise) if last is None else (list(last.field.features), last.samples)
    weights = recipe.objective.weights(torch.zeros(len(observations.parts), device=noise.device))
    if last is not None and not recipe.objective.pools_parts:
        observed = Histograms(features)(observations.parts)
        weights = observations.weights(observed, last.field._flat_potentials())
    return Evidence(features, samples, observations, weights, recipe.distance, recipe.periodic)


def _chain_start(data: TrainingLevels, samples: Tensor, recipe: Recipe, random: Random) -> Tensor:
    if recipe.chain_start == "pieces":
        return data.crops(recipe.chains, recipe.chain_size, random)
    if recipe.chain_start == "noise":
        return random.integers(data.levels, *samples.shape)
    return samples
