"""Fitting potentials that hold without annealing, which tasks other than synthesis need."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.field import MGRF
from texmgrf.learning.conditionals import Conditionals
from texmgrf.learning.evidence import Observations, Targets
from texmgrf.learning.objectives import Objective
from texmgrf.sampling.chains import Chains
from texmgrf.sampling.gibbs import start_chains
from texmgrf.sampling.histograms import Histograms
from texmgrf.sampling.plan import looked_up
from texmgrf.sampling.steps import Ratio
from texmgrf.support import limits
from texmgrf.support.optimization import minimize
from texmgrf.support.randomness import Random
from texmgrf.support.settings import Between, Checked

_MOST_CLIQUES = 2**23


class Calibration(ABC, Checked):
    _group = "calibration"

    @abstractmethod
    def __call__(self, field: MGRF, observations: Observations, random: Random) -> Tensor:
        """(total bins,) potentials for the field's features."""


def _bends(field: MGRF) -> Tensor:
    """(3, N) entries of the flat potentials that follow each other along an ordered axis."""
    triples = [torch.zeros(3, 0, dtype=torch.long)]
    tables = torch.arange(sum(field.sizes)).split(field.sizes)
    for feature, entries in zip(field.features, tables, strict=True):
        for axis, length in enumerate(shape := feature.ordered_shape()):
            if length >= 3:
                triples.append(entries.view(shape).unfold(axis, 3, 1).reshape(-1, 3).T)
    return torch.cat(triples, 1)


@dataclass(frozen=True)
class PseudoLikelihood(Calibration):
    """Maximizes the likelihood of up to `sites` pixels given their neighbors: convex, no sampling.

    `smoothness` penalizes second differences of the tables, which carries them on through bins
    that were never seen, and `decay` their size. With `whole_image`, all sites count alike,
    whatever the objective: a short descent does poorly on the maximum over windows.
    """

    sites: Annotated[int, Between(1)] = 30_000
    iterations: Annotated[int, Between(1, limits.SWEEPS)] = 100
    smoothness: Annotated[float, Between(0)] = 1.0
    decay: Annotated[float, Between(1e-12)] = 1e-6
    whole_image: bool = False

    def __call__(self, field: MGRF, observations: Observations, random: Random) -> Tensor:
        if self.whole_image:
            observations = Observations(observations.data, Objective())
        features, parts = field.features, observations.parts
        most = min(self.sites, _MOST_CLIQUES // sum(len(feature.sites) for feature in features))
        sites = random.subset((parts < field.levels).nonzero(), most)
        conditionals, owners = Conditionals(features, parts, sites), sites[:, 0]
        counts, bends = owners.bincount(minlength=len(parts)), _bends(field).to(parts.device)
        whiten = self._preconditioner(field, observations)
        free = torch.zeros(sum(field.sizes), device=parts.device, requires_grad=True)

        def loss() -> Tensor:
            potentials = whiten(free)
            surprise = fn.cross_entropy(
                -conditionals(potentials), conditionals.observed, reduction="none"
            )
            by_part = surprise.new_zeros(len(parts)).index_add(0, owners, surprise)
            before, middle, after = looked_up(potentials, bends)
            return (
                observations.objective.total(by_part[counts > 0] / counts[counts > 0])
                + self.smoothness * (before - 2 * middle + after).square().sum()
                + self.decay * potentials.square().sum()
            )

        minimize(loss, free, self.iterations)
        return whiten(free).detach()

    def _preconditioner(
        self, field: MGRF, observations: Observations
    ) -> Callable[[Tensor], Tensor]:
        """Maps free variables to potentials, so that each table's own curvature is about one."""
        histograms = Histograms(field.features)
        seen = histograms(observations.parts).mean(0).split(field.sizes)
        blocks = []
        for feature, frequencies in zip(field.features, seen, strict=True):
            if len(feature.ordered_shape()) != 1 or feature.bins > 512:
                stiffness = 12 * self.smoothness * bool(feature.ordered_shape())
                blocks.append((len(feature.sites) * frequencies + stiffness + 1e-4).rsqrt())
                continue
            identity = torch.eye(feature.bins, dtype=torch.float64)
            bend = identity.diff(2, 0)
            curvature = (
                len(feature.sites) * frequencies.cpu().diag() + 2 * self.smoothness * bend.T @ bend
            )
            values, vectors = torch.linalg.eigh(curvature + (2 * self.decay + 1e-5) * identity)
            blocks.append((vectors * values.rsqrt()).float().to(frequencies))

        def whiten(free: Tensor) -> Tensor:
            pairs = zip(blocks, free.split(field.sizes), strict=True)
            return torch.cat([block @ x if block.ndim == 2 else block * x for block, x in pairs])

        return whiten


@dataclass(frozen=True)
class Persistent(Calibration):
    """Persistent contrastive divergence: small steps on chains that start from the image.

    It begins at the nested potentials, and returns the mean of its last half. Every `restart`
    steps, if not 0, one chain goes back to the image with noise in its middle. Else the chains
    never leave the texture, and nothing teaches the field to lead a fill back to it.
    """

    steps: Annotated[int, Between(2, limits.SWEEPS)] = 300
    rate: Annotated[float, Between(1e-9, 10)] = 0.01
    chains: Annotated[int, Between(1, 64)] = 4
    chain_size: Annotated[int, Between(8, 1024)] = 100
    restart: Annotated[int, Between(0)] = 0

    def __call__(self, field: MGRF, observations: Observations, random: Random) -> Tensor:
        histograms, potentials = Histograms(field.features), field.flat_potentials()
        targets = Targets(observations, histograms)
        total = torch.zeros_like(potentials)
        start = observations.data.crops(self.chains, self.chain_size, random)
        chains = start_chains(field.features, start, random.seed())
        # The ratio's floor slows a bin that the image never shows, so its potential stays finite.
        stepper = Ratio(self.rate, final=0.3).begin(histograms.table_sizes(potentials), self.steps)
        for step in range(self.steps):
            if self.restart and step and not step % self.restart:
                chains = self._restarted(field, chains, step // self.restart, observations, random)
            chains.sweep(potentials)
            target = targets(potentials)
            potentials = potentials + stepper(step, histograms(chains.state).mean(0), target)
            total += potentials * (step >= self.steps // 2)
        return total / (self.steps - self.steps // 2)

    def _restarted(
        self, field: MGRF, chains: Chains, turn: int, observations: Observations, random: Random
    ) -> Chains:
        state, side = chains.state.clone(), self.chain_size // 2
        fresh = observations.data.crops(1, self.chain_size, random)[0]
        fresh[side // 2 :, side // 2 :][:side, :side] = random.integers(field.levels, side, side)
        state[turn % len(state)] = fresh
        return start_chains(field.features, state, random.seed())
