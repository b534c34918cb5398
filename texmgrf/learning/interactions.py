"""How strongly pairs of pixels interact, measured against the independent random field (IRF).

On the IRF, every pixel takes every level with the same chance, whatever its neighbors. The methods
follow Gimel'farb, "Characteristic interaction structures in Gibbs texture modelling". His
potentials have the opposite sign to ours.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from texmgrf.features import Feature
from texmgrf.learning.distances import relative_energy
from texmgrf.sampling.codes import pair_bins
from texmgrf.sampling.histograms import Histograms

# Floors that keep divisors above zero.
_LEAST_EXPECTED = 1e-6
_LEAST_CURVATURE = 1e-12
_LEAST_MARGINAL = 1e-9

# A chain replaces an offset's table only if it is stronger by this factor, plus this margin.
_GAIN_FACTOR = 1.001
_GAIN_MARGIN = 1e-9


def _pearson(observed: Tensor, expected: Tensor) -> Tensor:
    return (observed - expected).square() / expected.clamp(min=_LEAST_EXPECTED)


# Each maps observed and expected frequencies to one term a bin.
MEASURES = {"relative_energy": relative_energy, "chi_square": _pearson}


def independent_frequencies(pair: Feature) -> Tensor:
    """Return a pair's (bins,) frequencies on the IRF.

    They are uniform for co-occurrences, and triangular for differences.
    """
    counts = pair_bins(pair).flatten().bincount(minlength=pair.bins)
    return counts / pair.levels**2


def strengths(pairs: Sequence[Feature], observed: Tensor, measure: str) -> Tensor:
    """Measure how far each pair's histogram departs from that of the IRF.

    Args:
        pairs: Two-pixel features, all of one family.
        observed: Their (total bins,) frequencies.
        measure: A key of `MEASURES`.

    Returns:
        (pairs,) strengths, zero for a pair that has no clique in the image.
    """
    tables = observed.view(len(pairs), -1)
    independent = independent_frequencies(pairs[0]).to(tables)
    terms = MEASURES[measure](tables, independent)
    has_cliques = tables.any(1)
    return terms.sum(1) * has_cliques


def second_order_step(histograms: Histograms, gradient: Tensor, chances: Tensor) -> Tensor:
    """Step along the log-likelihood's gradient, to the top of the parabola that approximates it.

    Args:
        histograms: The features whose potentials move.
        gradient: (total bins,) the model's frequencies less the image's.
        chances: (total bins,) frequencies for the curvature, which treats cliques as independent
            draws with these chances.

    Returns:
        The (total bins,) change of the potentials.
    """
    mean_squares = histograms.sums(chances * gradient**2)
    means = histograms.sums(chances * gradient)
    variances = mean_squares - means**2
    curvature = variances.sum().clamp(min=_LEAST_CURVATURE)
    slope = gradient.square().sum()
    return gradient * slope / curvature


class ChainedPairs:
    """The joint tables of all offsets in a window, as a few primary interactions would make them.

    If pixels interact at the offsets a and b, they also depend on each other at a + b. The paper
    gives no formula for this. Ours is P(a + b) = P(a) diag(1 / marginal) P(b), and where several
    chains lead to one offset, the one farthest from independence holds.

    Attributes:
        tables: (side, side, Q, Q) joint chances, where side is 2 radius + 1. The offset (0, 0) is
            in the middle, and a table is indexed by the origin's level and then the other's.
        strengths: (side, side) squared distances of the tables from independence.
        is_primary: (side, side), true where a table was observed, not chained.
    """

    def __init__(self, marginal: Tensor, radius: int) -> None:
        """Start with independent pixels, whose levels have the (Q,) frequencies `marginal`."""
        side = 2 * radius + 1
        self.radius = radius
        self.marginal = marginal.clamp(min=_LEAST_MARGINAL)
        self.independent = marginal[:, None] * marginal
        self.tables = self.independent.repeat(side, side, 1, 1)
        self.strengths = marginal.new_zeros(side, side)
        self.is_primary = torch.zeros_like(self.strengths, dtype=torch.bool)

    def at(self, offsets: Tensor) -> Tensor:
        """Return the (N, Q, Q) tables of (N, 2) offsets."""
        return self.tables[self._places(offsets)]

    def add(self, offset: Tensor, table: Tensor) -> None:
        """Make the (2,) offset primary, with its observed (Q, Q) table, and spread its effect."""
        self._set(offset[None], table[None], self._strength(table[None]))
        both_ways = torch.stack([offset, -offset])
        self.is_primary[self._places(both_ways)] = True
        # Chains against the offset are the mirror images of those along it.
        frontier = (self.strengths > 0).nonzero() - self.radius
        while len(frontier):
            frontier = self._extend(frontier, offset, table)

    def _extend(self, starts: Tensor, step: Tensor, table: Tensor) -> Tensor:
        """Chain one step to the (N, 2) offsets, and return the ends that grew stronger by it."""
        ends = starts + step
        is_in_window = (ends.abs() <= self.radius).all(1)
        is_usable = is_in_window & ends.any(1)  # (0, 0) is no pair
        starts = starts[is_usable]
        ends = ends[is_usable]

        chained = (table / self.marginal) @ self.at(starts)
        reached = self._strength(chained)
        places = self._places(ends)
        to_beat = _GAIN_FACTOR * self.strengths[places] + _GAIN_MARGIN
        is_gain = (reached > to_beat) & ~self.is_primary[places]
        self._set(ends[is_gain], chained[is_gain], reached[is_gain])
        return ends[is_gain]

    def _places(self, offsets: Tensor) -> tuple[Tensor, ...]:
        """Return the rows and the columns at which (N, 2) offsets are stored."""
        return (offsets + self.radius).unbind(1)

    def _strength(self, tables: Tensor) -> Tensor:
        return (tables - self.independent).square().sum((1, 2))

    def _set(self, offsets: Tensor, tables: Tensor, strengths: Tensor) -> None:
        """Store the tables at the offsets, and their transposes at the opposite offsets."""
        for signed_offsets, turned_tables in ((offsets, tables), (-offsets, tables.mT)):
            places = self._places(signed_offsets)
            self.tables[places] = turned_tables
            self.strengths[places] = strengths
