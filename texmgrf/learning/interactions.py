"""Pairwise interactions against the independent random field (IRF).

After Gimel'farb, "Characteristic interaction structures in Gibbs texture modelling". His
potentials have the opposite sign to ours.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from texmgrf.features import Feature
from texmgrf.learning.distances import relative_energy
from texmgrf.sampling.histograms import Histograms
from texmgrf.sampling.plan import pair_bins


def _pearson(observed: Tensor, expected: Tensor) -> Tensor:
    return (observed - expected).square() / expected.clamp(min=1e-6)


# Each gives one term a bin.
MEASURES = {"relative_energy": relative_energy, "chi_square": _pearson}


def independent_frequencies(pair: Feature) -> Tensor:
    """(bins,) on the IRF: uniform for co-occurrences, triangular for differences."""
    return pair_bins(pair).flatten().bincount(minlength=pair.bins) / pair.levels**2


def strengths(pairs: Sequence[Feature], observed: Tensor, measure: str) -> Tensor:
    """(pairs,) departures from the IRF of the (total bins,) frequencies of one kind of pair."""
    tables = observed.view(len(pairs), -1)
    terms = MEASURES[measure](tables, independent_frequencies(pairs[0]).to(tables))
    return terms.sum(1) * tables.any(1)


def second_order_step(histograms: Histograms, gradient: Tensor, chances: Tensor) -> Tensor:
    """The (total bins,) move to the top of the likelihood's parabola along its gradient.

    The curvature treats cliques as independent draws with the given chances.
    """
    variances = histograms.sums(chances * gradient**2) - histograms.sums(chances * gradient) ** 2
    return gradient * gradient.square().sum() / variances.sum().clamp(min=1e-12)


class ChainedPairs:
    """Joint tables of all offsets in a window, as a few primary interactions would produce them.

    The paper gives no formula. Ours is P(a + b) = P(a) diag(1 / marginal) P(b), and where several
    chains lead to one offset, the one farthest from independence holds.
    """

    def __init__(self, marginal: Tensor, radius: int) -> None:
        self.marginal, self.radius, side = marginal.clamp(min=1e-9), radius, 2 * radius + 1
        self.independent = marginal[:, None] * marginal
        self.tables = self.independent.repeat(side, side, 1, 1)
        self.strengths = marginal.new_zeros(side, side)
        self.is_primary = torch.zeros_like(self.strengths, dtype=torch.bool)

    def at(self, offsets: Tensor) -> Tensor:
        """(N, 2) offsets -> (N, Q, Q) tables, by the origin's level and then the other's."""
        return self.tables[(offsets + self.radius).unbind(1)]

    def add(self, offset: Tensor, table: Tensor) -> None:
        """Make the (2,) offset primary, with its observed table, and spread its effect outward."""
        self._set(offset[None], table[None], self._strength(table[None]))
        self.is_primary[(torch.stack([offset, -offset]) + self.radius).unbind(1)] = True
        # Chains against the offset are the mirror images of those along it.
        frontier = (self.strengths > 0).nonzero() - self.radius
        while len(frontier):
            frontier = self._extend(frontier, offset, table)

    def _extend(self, starts: Tensor, step: Tensor, table: Tensor) -> Tensor:
        """Chain one step to the (N, 2) offsets; returns those that grew stronger by it."""
        starts = starts[((starts + step).abs() <= self.radius).all(1) & (starts + step).any(1)]
        ends, chained = starts + step, (table / self.marginal) @ self.at(starts)
        places = (ends + self.radius).unbind(1)
        reached = self._strength(chained)
        gains = (reached > 1.001 * self.strengths[places] + 1e-9) & ~self.is_primary[places]
        self._set(ends[gains], chained[gains], reached[gains])
        return ends[gains]

    def _strength(self, tables: Tensor) -> Tensor:
        return (tables - self.independent).square().sum((1, 2))

    def _set(self, offsets: Tensor, tables: Tensor, strengths: Tensor) -> None:
        for signed, turned in ((offsets, tables), (-offsets, tables.mT)):
            places = (signed + self.radius).unbind(1)
            self.tables[places], self.strengths[places] = turned, strengths
