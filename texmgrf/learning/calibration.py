"""Fitting potentials that hold the texture by themselves.

Nesting leaves potentials that work only while annealing keeps steering them. That suffices for
synthesis. Other tasks use the field as it is, so a calibration fits its potentials once more.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.features.base import Feature
from texmgrf.field import MGRF
from texmgrf.learning.blocks import Blocks
from texmgrf.learning.conditionals import Conditionals
from texmgrf.learning.objectives import Objective
from texmgrf.learning.observations import Observations
from texmgrf.sampling.histograms import Histograms
from texmgrf.support import limits
from texmgrf.support.indexing import looked_up
from texmgrf.support.optimization import minimize
from texmgrf.support.randomness import Random
from texmgrf.support.settings import Between, Checked

_MOST_CLIQUES = 2**23  # around all the sites of a pseudo-likelihood together
_SITES_A_CHECK = 5  # for so many that are fitted, one is held out
_BLENDS = 9  # of the nested potentials with the fitted ones, from the one to the other
_MOST_DENSE_BINS = 512  # a larger table is preconditioned by its curvature's diagonal alone
# The curvature that squared second differences along one axis give an entry: 2 (1 + 4 + 1).
_BEND_CURVATURE = 12
# These are added to curvatures, which can be zero at a bin that was never seen.
_DIAGONAL_RIDGE = 1e-4
_DENSE_RIDGE = 1e-5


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

    The problem is convex, and needs no sampling. The result is the blend of its solution with the
    nested potentials that best predicts some held-out pixels, so it is never worse at that than
    they were. Plain sweeps under it may lose the texture; `Persistent` is for those.

    Attributes:
        sites: The most pixels to use. They are drawn at random, and a field with very many
            cliques around a pixel gets fewer.
        iterations: The steps of L-BFGS, each of which evaluates the loss once.
        smoothness: The weight of a penalty on the second differences of the tables whose bins
            have an order. It carries a table on through bins that were never seen. Much more than
            0.01 flattens the sharp tables that a few levels need.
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
    smoothness: Annotated[float, Between(0)] = 0.001
    decay: Annotated[float, Between(1e-12)] = 1e-6
    whole_image: bool = False

    def __call__(self, field: MGRF, observations: Observations, random: Random) -> Tensor:
        features = field.features
        if self.whole_image:
            observations = Observations(observations.data, Objective())
        parts = observations.parts
        sites = draw_sites(features, parts, self.sites + self.sites // _SITES_A_CHECK, random)
        is_check = torch.arange(len(sites)) % (_SITES_A_CHECK + 1) == 1
        misfit = pseudo_likelihood_loss(features, parts, sites[~is_check], observations.objective)
        triples = _consecutive_triples(field).to(parts.device)
        to_potentials = self._preconditioner(field, parts)

        def loss(free: Tensor) -> Tensor:
            potentials = to_potentials(free)
            before, middle, after = looked_up(potentials, triples)
            roughness = (before - 2 * middle + after).square().sum()
            magnitude = potentials.square().sum()
            return misfit(potentials) + self.smoothness * roughness + self.decay * magnitude

        start = torch.zeros(sum(field.sizes), device=parts.device)
        fitted = to_potentials(minimize(loss, start, self.iterations))
        if not is_check.any():
            return fitted

        # The penalties, a short descent and too few sites can each cost more than the fit gains.
        check = pseudo_likelihood_loss(features, parts, sites[is_check], Objective())
        shares = torch.linspace(0, 1, _BLENDS, device=parts.device)
        nested = field.flat_potentials().to(parts.device)
        losses = torch.stack([check(nested.lerp(fitted, share)) for share in shares])
        return nested.lerp(fitted, shares.take(losses.argmin()))

    def _preconditioner(self, field: MGRF, parts: Tensor) -> Callable[[Tensor], Tensor]:
        """Return a map from free variables to potentials that makes each table's curvature 1.

        That holds roughly, and for each table by itself.
        """
        observed = Histograms(field.features)(parts).mean(0).cpu()
        diagonals = []
        blocks = []
        for feature, frequencies in zip(field.features, observed.split(field.sizes), strict=True):
            if len(feature.ordered_shape()) == 1 and feature.bins <= _MOST_DENSE_BINS:
                diagonals.append(torch.zeros(feature.bins))
                blocks.append(self._dense_block(feature, frequencies))
            else:
                diagonals.append(self._diagonal_block(feature, frequencies))
                blocks.append(torch.zeros(feature.bins, 0))
        diagonal = torch.cat(diagonals)
        dense_places = (diagonal == 0).nonzero()[:, 0].to(parts.device)
        diagonal = diagonal.to(parts.device)
        dense = Blocks(blocks, parts.device)
        return lambda free: diagonal * free + dense(looked_up(free, dense_places))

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


def draw_sites(features: Sequence[Feature], parts: Tensor, most: int, random: Random) -> Tensor:
    """Draw (N, 3) known sites of (B, h, w) levels; fewer if each is in very many cliques."""
    cliques_per_site = sum(len(feature.sites) for feature in features)
    most = min(most, _MOST_CLIQUES // cliques_per_site)
    return random.subset((parts < features[0].levels).nonzero(), most)


def pseudo_likelihood_loss(
    features: Sequence[Feature], parts: Tensor, sites: Tensor, objective: Objective
) -> Callable[[Tensor], Tensor]:
    """Return the map from (total bins,) potentials to the nats a pixel at the parts' sites."""
    conditionals = Conditionals(features, parts, sites)
    _, part_of_site, site_counts = sites[:, 0].unique(return_inverse=True, return_counts=True)

    def loss(potentials: Tensor) -> Tensor:
        logits = -conditionals(potentials)
        surprises = fn.cross_entropy(logits, conditionals.observed, reduction="none")
        part_sums = surprises.new_zeros(len(site_counts)).index_add(0, part_of_site, surprises)
        return objective.total(part_sums / site_counts)

    return loss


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
