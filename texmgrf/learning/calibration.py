"""Fitting potentials that hold the texture by themselves.

Nesting leaves potentials that work only while annealing keeps steering them. That suffices for
synthesis. Other tasks use the field as it is, so a calibration fits its potentials once more.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Annotated, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.features.base import Feature
from texmgrf.field import MGRF
from texmgrf.learning.conditionals import Conditionals
from texmgrf.learning.objectives import Objective
from texmgrf.learning.observations import Observations, Targets
from texmgrf.sampling.chains import Chains
from texmgrf.sampling.histograms import Histograms
from texmgrf.sampling.start import start_chains
from texmgrf.sampling.steps import Ratio
from texmgrf.support import graphs, limits
from texmgrf.support.errors import InputError
from texmgrf.support.indexing import looked_up
from texmgrf.support.optimization import minimize
from texmgrf.support.randomness import Random
from texmgrf.support.settings import Between, Checked

_MOST_CLIQUES = 2**23  # around all the sites of a pseudo-likelihood together
_MOST_DENSE_BINS = 512  # a larger table is preconditioned by its curvature's diagonal alone
# The curvature that squared second differences along one axis give an entry: 2 (1 + 4 + 1).
_BEND_CURVATURE = 12
# These are added to curvatures, which can be zero at a bin that was never seen.
_DIAGONAL_RIDGE = 1e-4
_DENSE_RIDGE = 1e-5

_FINAL_RATE_SHARE = 0.3  # the rate of persistent chains decays to this share of its start
_TRIAL_SWEEPS = 200


class Calibration(ABC, Checked):
    """The base of the ways to refit a nested field's potentials, with its features fixed.

    Give a `PseudoLikelihood` or a `Persistent` as a recipe's `calibration`.
    """

    _group = "calibration"

    @abstractmethod
    def __call__(self, field: MGRF, observations: Observations, random: Random) -> Tensor:
        """Return (total bins,) potentials for the field's features."""


@dataclass(frozen=True)
class PseudoLikelihood(Calibration):
    """Maximizes the likelihood of single pixels given their neighbors.

    The problem is convex, and needs no sampling.

    Attributes:
        sites: The most pixels to use. They are drawn at random, and a field with very many
            cliques around a pixel gets fewer.
        iterations: The steps of L-BFGS, each of which evaluates the loss once.
        smoothness: The weight of a penalty on the second differences of the tables whose bins
            have an order. It carries a table on through bins that were never seen.
        decay: The weight of a penalty on the squares of the potentials.
        whole_image: Whether all sites count alike, whatever the recipe's objective. A short
            descent does poorly on the maximum over windows.

    Example:
        >>> import texmgrf
        >>> from texmgrf import learning
        >>> calibration = learning.PseudoLikelihood(sites=10_000, smoothness=0.01)
        >>> recipe = texmgrf.Recipe(selectors=[learning.Pairs()], calibration=calibration)
        >>> recipe.calibration.sites
        10000
    """

    sites: Annotated[int, Between(1)] = 30_000
    iterations: Annotated[int, Between(1, limits.SWEEPS)] = 100
    smoothness: Annotated[float, Between(0)] = 1.0
    decay: Annotated[float, Between(1e-12)] = 1e-6
    whole_image: bool = False

    def __call__(self, field: MGRF, observations: Observations, random: Random) -> Tensor:
        if self.whole_image:
            observations = Observations(observations.data, Objective())
        loss = self._loss(field, observations, random)
        to_potentials = self._preconditioner(field, observations)
        start = torch.zeros(sum(field.sizes), device=observations.parts.device)
        return to_potentials(minimize(lambda x: loss(to_potentials(x)), start, self.iterations))

    def _loss(
        self, field: MGRF, observations: Observations, random: Random
    ) -> Callable[[Tensor], Tensor]:
        """Draw the sites, and return the map from potentials to the penalized loss at them."""
        parts = observations.parts
        cliques_per_site = sum(len(feature.sites) for feature in field.features)
        most_sites = min(self.sites, _MOST_CLIQUES // cliques_per_site)
        sites = random.subset((parts < field.levels).nonzero(), most_sites)
        conditionals = Conditionals(field.features, parts, sites)
        _, part_of_site, site_counts = sites[:, 0].unique(return_inverse=True, return_counts=True)
        triples = _consecutive_triples(field).to(parts.device)

        def loss(potentials: Tensor) -> Tensor:
            logits = -conditionals(potentials)
            surprises = fn.cross_entropy(logits, conditionals.observed, reduction="none")
            part_sums = surprises.new_zeros(len(site_counts)).index_add(0, part_of_site, surprises)
            misfit = observations.objective.total(part_sums / site_counts)
            before, middle, after = looked_up(potentials, triples)
            roughness = (before - 2 * middle + after).square().sum()
            magnitude = potentials.square().sum()
            return misfit + self.smoothness * roughness + self.decay * magnitude

        return loss

    def _preconditioner(
        self, field: MGRF, observations: Observations
    ) -> Callable[[Tensor], Tensor]:
        """Return a map from free variables to potentials that makes each table's curvature 1.

        That holds roughly, and for each table by itself.
        """
        device = observations.parts.device
        observed = Histograms(field.features)(observations.parts).mean(0).cpu()
        places = torch.arange(len(observed)).split(field.sizes)
        diagonal = torch.zeros_like(observed)
        dense_by_size = defaultdict(list)
        for feature, own_places in zip(field.features, places, strict=True):
            frequencies = observed[own_places]
            if len(feature.ordered_shape()) == 1 and feature.bins <= _MOST_DENSE_BINS:
                block = self._dense_block(feature, frequencies)
                dense_by_size[feature.bins].append((own_places, block))
            else:
                diagonal[own_places] = self._diagonal_block(feature, frequencies)
        diagonal = diagonal.to(device)
        # The tables of one size are multiplied together, as a batch.
        batches = [
            [torch.stack(of_all).to(device) for of_all in zip(*tables, strict=True)]
            for tables in dense_by_size.values()
        ]

        def to_potentials(free: Tensor) -> Tensor:
            potentials = diagonal * free
            for entries, blocks in batches:
                tables = blocks @ looked_up(free, entries)[..., None]
                potentials = potentials.index_add(0, entries.flatten(), tables.flatten())
            return potentials

        return to_potentials

    def _dense_block(self, feature: Feature, frequencies: Tensor) -> Tensor:
        """Return a (bins, bins) inverse square root of the loss's curvature in one table."""
        identity = torch.eye(feature.bins, dtype=torch.float64)
        second_difference = identity.diff(2, 0)
        of_misfit = len(feature.sites) * frequencies.diag()
        of_roughness = 2 * self.smoothness * second_difference.T @ second_difference
        of_magnitude = (2 * self.decay + _DENSE_RIDGE) * identity
        values, vectors = torch.linalg.eigh(of_misfit + of_roughness + of_magnitude)
        return (vectors * values.rsqrt()).float()

    def _diagonal_block(self, feature: Feature, frequencies: Tensor) -> Tensor:
        """Return the (bins,) inverse square roots of that curvature's diagonal."""
        of_misfit = len(feature.sites) * frequencies
        of_roughness = _BEND_CURVATURE * self.smoothness if feature.ordered_shape() else 0.0
        return (of_misfit + of_roughness + _DIAGONAL_RIDGE).rsqrt()


def _consecutive_triples(field: MGRF) -> Tensor:
    """Return (3, N) indices of the flat potentials that follow each other along an ordered axis."""
    triples = [torch.zeros(3, 0, dtype=torch.long)]
    tables = torch.arange(sum(field.sizes)).split(field.sizes)
    for feature, entries in zip(field.features, tables, strict=True):
        shape = feature.ordered_shape()
        for axis, length in enumerate(shape):
            if length >= 3:
                runs = entries.view(shape).unfold(axis, 3, 1)
                triples.append(runs.reshape(-1, 3).T)
    return torch.cat(triples, 1)


class _Trial(NamedTuple):
    """What plain sweeps under some potentials made of pieces of the image."""

    error: Tensor  # the L1 distance of the chains' histograms from the targets
    potentials: Tensor


@dataclass(frozen=True)
class Persistent(Calibration):
    """Persistent contrastive divergence: small steps, on chains that start from the image.

    It begins at the nested potentials, and returns their mean over the last half of its steps.

    Attributes:
        steps: The number of changes of the potentials, each after one sweep of the chains.
        rate: The first rate of the `Ratio` rule that makes those changes.
        chains: The number of chains.
        chain_size: The side of each chain, in pixels.
        restart: Every so many steps, one chain goes back to the image, with a hole of noise in
            its middle; 0 for never. Without this the chains never leave the texture, and nothing
            teaches the field to lead a fill back to it.
        trials: If not 0, the steps are split into so many stretches, and the result is the mean
            over the best one. After each stretch the chains go back to the image, and take 200
            sweeps under its mean; the best keeps them nearest the image's histograms. Chains can
            look right only because the steps keep correcting them, and a trial exposes that.
    """

    steps: Annotated[int, Between(2, limits.SWEEPS)] = 300
    rate: Annotated[float, Between(1e-9, 10)] = 0.01
    chains: Annotated[int, Between(1, 64)] = 4
    chain_size: Annotated[int, Between(8, 1024)] = 100
    restart: Annotated[int, Between(0)] = 0
    _: KW_ONLY
    trials: Annotated[int, Between(0)] = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.trials > self.steps:
            raise InputError(
                f"calibration.trials is {self.trials}; give at most calibration.steps, which is "
                f"{self.steps}."
            )

    def __call__(self, field: MGRF, observations: Observations, random: Random) -> Tensor:
        histograms = Histograms(field.features)
        targets = Targets(observations, histograms)
        potentials = field.flat_potentials()
        chains = start_chains(field.features, self._crops(observations, random), random.seed())
        # The ratio's floor slows a bin that the image never shows, so its potential stays finite.
        rule = Ratio(self.rate, final=_FINAL_RATE_SHARE)
        stepper = rule.begin(histograms.table_sizes(potentials), self.steps)

        is_replayed = chains.can_replay and graphs.can_capture(chains.device)
        times = graphs.step_numbers(self.steps, chains.device, is_replayed)

        def take_step(potentials: Tensor, t: Tensor | int) -> list[Tensor]:
            chains.sweep(potentials)
            target = targets(potentials)
            sample = chains.frequencies().to(chains.home)
            return [potentials + stepper(t, sample, target)]

        step = graphs.Replayed(take_step, is_replayed)

        def advance(steps: range) -> Tensor:
            """Take the steps, and return the mean of the potentials after each."""
            nonlocal potentials
            total = torch.zeros_like(potentials)
            for index in steps:
                if self.restart > 0 and index > 0 and index % self.restart == 0:
                    self._restart_one(chains, index // self.restart, observations, random)
                [potentials] = step(potentials, times[index])
                total += potentials
            return total / len(steps)

        if not self.trials:
            advance(range(self.steps // 2))
            return advance(range(self.steps // 2, self.steps))

        trials = []
        ends = [self.steps * index // self.trials for index in range(self.trials + 1)]
        for first, end in pairwise(ends):
            mean = advance(range(first, end))
            # The next stretch goes on from the trial's chains, and so learns from their drift.
            chains.restart(self._crops(observations, random), random.seed())
            chains.sweep(mean, _TRIAL_SWEEPS)
            error = (chains.frequencies().to(chains.home) - targets(mean)).abs().sum()
            trials.append(_Trial(error, mean))
        return min(trials, key=lambda trial: float(trial.error)).potentials

    def _crops(self, observations: Observations, random: Random) -> Tensor:
        """A crop of the image for each chain."""
        return observations.data.crops(self.chains, self.chain_size, random)

    def _restart_one(
        self, chains: Chains, turn: int, observations: Observations, random: Random
    ) -> None:
        """Replace the chain whose turn it is by a crop of the image with a hole of noise."""
        crop = observations.data.crops(1, self.chain_size, random)[0]
        hole_side = self.chain_size // 2
        margin = hole_side // 2
        hole = slice(margin, margin + hole_side)
        crop[hole, hole] = random.integers(chains.plan.levels, hole_side, hole_side)
        state = chains.state.clone()
        state[turn % len(state)] = crop
        chains.restart(state, random.seed())
