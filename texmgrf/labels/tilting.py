"""The histograms that a material would have at other fractions, or between other materials.

A label that gains or loses is taken for bodies that lie at random, as in a Boolean model. Other
fractions then mean more or fewer of the same bodies, which settles the chance that a clique has
none of that label. A table changes as little as it can for that and for the fractions, in the sense
of relative entropy. With the fractions alone, thinned channels would fray.
"""

import functools
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texmgrf.features.base import Feature
from texmgrf.labels.layer import Placed
from texmgrf.labels.steering import is_pair
from texmgrf.sampling import codes
from texmgrf.sampling.lattice import laid_on

Floats = NDArray[np.float64]

_SCALINGS = 40  # of a table's classes, and then as many for the fractions alone
_LEAST_FREQUENCY = 1e-7  # that a bin counts with in a geometric mean
_RESCALINGS = 30  # of a map's shares
_LEAST_SHARE = 1e-3
_SAME_FRACTION = 1e-4  # relative
_TINY = 1e-12


def rescaled(shares: Tensor, fractions: Tensor) -> Tensor:
    """Multiply the odds in all (..., Q) shares alike, so that their mean is near (Q,) fractions.

    A share of 0 or 1 stays. NaN stays too, and does not count.
    """
    for _ in range(_RESCALINGS):
        mean = shares.reshape(-1, len(fractions)).nanmean(0)
        shares = with_odds(shares, mean, fractions)
    return shares


def with_odds(shares: Tensor, old: Tensor, new: Tensor) -> Tensor:
    """Multiply the odds in (..., Q) shares by those that take the (Q,) `old` to the `new`."""
    weighted = shares * (new + _TINY) / (old + _TINY)
    return weighted / weighted.sum(-1, keepdim=True)


def tilted(placed: Placed, regions: Tensor) -> Placed:
    """With the targets of a sample whose N large, equal regions have (N, Q) fractions.

    Its pairs get only the mean of those, since they may reach from one region to another.
    """
    own = placed.fractions.cpu().numpy().astype(float)
    shares = regions.cpu().numpy().astype(float)
    if np.allclose(shares, own, rtol=_SAME_FRACTION, atol=0):
        return placed
    fractions = shares.mean(0)
    tables = placed.targets.cpu().split([feature.bins for feature in placed.features])
    are_bodies = _are_bodies(own, shares)
    targets = []
    for feature, table in zip(placed.features, tables, strict=True):
        classes = _Classes(feature, table)
        absences = classes.absences_at(fractions[None] if is_pair(feature) else shares)
        targets.append(classes.scaled(fractions, np.where(are_bodies, absences, np.nan)))
    growth = (fractions * (1 - fractions) + _TINY) / (own * (1 - own) + _TINY)
    borders = (np.array(placed.borders) * growth).clip(max=1).tolist()
    return placed._replace(targets=torch.cat(targets).to(placed.targets), borders=borders)


def with_trend(placed: Placed, trend: Tensor, size: Sequence[int]) -> Placed:
    """With the covariances of a trend in the pairs' targets, which would otherwise flatten it.

    Args:
        placed: Features with targets for the trend's mean.
        trend: (*cells, Q) fractions, on a grid that is stretched over a torus.
        size: That of the torus.
    """
    levels = trend.shape[-1]
    excess = trend - trend.flatten(0, -2).mean(0)
    cells_a_site = np.array(trend.shape[:-1]) / size
    unlike_by_chance = (1 - placed.fractions.square().sum()).clamp(min=_TINY)
    tables = list(placed.targets.split([feature.bins for feature in placed.features]))
    for index, feature in enumerate(placed.features):
        if is_pair(feature):
            shift = laid_on(placed.plane, feature.offsets)[0, -len(size) :] * cells_a_site
            ahead = excess.roll((-shift).round().astype(int).tolist(), list(range(len(size))))
            covariances = ahead.flatten(0, -2).T @ excess.flatten(0, -2) * levels / excess.numel()
            independence = (1 - tables[index][:: levels + 1].sum()) / unlike_by_chance
            table = (tables[index] + independence * covariances.flatten()).clamp(min=0)
            tables[index] = table / table.sum().clamp(min=_TINY)
    return placed._replace(targets=torch.cat(tables))


def _are_bodies(own: Floats, regions: Floats) -> NDArray[np.bool_]:
    """Which labels change most against the most plentiful. The others only fill what is left.

    Among three or more, a label that gains is none: it would also cover the others' borders.
    """
    ratios = (regions + _LEAST_SHARE) / (own + _LEAST_SHARE)
    gains = np.log(ratios / ratios[:, own.argmax(), None])
    changes = np.abs(gains if len(own) == 2 else gains.clip(max=0)).mean(0).clip(max=1)
    return changes > max(changes.max() / 2, _LEAST_SHARE)


def between(features: Sequence[Feature], histograms: Sequence[Tensor], weights: Tensor) -> Tensor:
    """The weighted geometric mean of N (total bins,) frequencies.

    That alone would lose borders, since materials differ most there. So the fractions, and the
    chances that a clique lacks a label, are made the arithmetic means.
    """
    stacked = torch.stack(list(histograms))
    arithmetic = weights @ stacked
    geometric = (weights @ (stacked + _LEAST_FREQUENCY).log()).exp() * (arithmetic > 0)
    sizes = [feature.bins for feature in features]
    by_feature = zip(
        features, *(x.cpu().split(sizes) for x in (arithmetic, geometric)), strict=True
    )
    tables = []
    for feature, mean_table, table in by_feature:
        mean = _Classes(feature, mean_table)
        tables.append(_Classes(feature, table).scaled(mean.fractions, mean.absences))
    return torch.cat(tables).to(stacked)


class _Classes:
    """A feature's (bins,) frequencies, in classes by how many sites each label has.

    Attributes:
        fractions: The (Q,) shares of the labels in all cliques.
        absences: The (Q,) chances that a clique lacks each.
    """

    def __init__(self, feature: Feature, table: Tensor) -> None:
        self._table = table.numpy().astype(float)
        self._sites = len(feature.sites)
        if feature.bins == codes.code_count(feature):
            self._shares, class_of_code = _compositions(feature.levels, self._sites)
            self._class_of_bin = np.zeros_like(class_of_code)
            self._class_of_bin[codes.bins_by_code(feature).numpy()] = class_of_code
        else:  # such a bin does not tell which labels it holds, so the table stays as it is
            self._shares = np.full((1, feature.levels), 1 / feature.levels)
            self._class_of_bin = np.zeros(feature.bins, np.int64)
        self._totals = np.bincount(self._class_of_bin, self._table, len(self._shares))
        self._is_absent = (self._shares == 0).T
        self.fractions = self._totals @ self._shares
        self.absences = self._is_absent @ self._totals

    def absences_at(self, regions: Floats) -> Floats:
        """The mean `absences` in regions of (N, Q) fractions. They are NaN where no rule holds."""
        own = self.fractions.clip(_TINY, 1 - _TINY)
        densities = np.log1p(-regions.clip(max=1 - _TINY)) / np.log1p(-own)
        absences = (self.absences.clip(max=1) ** densities).mean(0)
        if self._sites == 2:  # random bodies never shun each other
            absences[self.absences < (1 - own) ** 2] = np.nan
        return absences

    def scaled(self, fractions: Floats, absences: Floats) -> Tensor:
        """The nearest frequencies with these fractions and absences, by iterative scaling."""
        totals = self._totals.copy()
        labels = np.flatnonzero(~np.isnan(absences) & (self._sites > 1)).tolist()
        for scaling in range(2 * _SCALINGS):
            for label in labels if scaling < _SCALINGS else []:
                is_absent = self._is_absent[label]
                found = totals @ is_absent
                if_absent = (absences[label] + _TINY) / (found + _TINY)
                if_present = (1 - absences[label] + _TINY) / (totals @ ~is_absent + _TINY)
                totals *= np.where(is_absent, if_absent, max(if_present, _TINY))
            ratios = (fractions + _TINY) / (totals @ self._shares + _TINY)
            totals *= np.exp(self._shares @ np.log(ratios))
        factors = np.divide(totals, self._totals, out=np.zeros_like(totals), where=totals > 0)
        table = self._table * factors[self._class_of_bin]
        return torch.from_numpy(table / max(table.sum(), _TINY)).float()


@functools.lru_cache(maxsize=16)
def _compositions(levels: int, sites: int) -> tuple[Floats, NDArray[np.int64]]:
    """The (C, Q) shares that the labels can have of so many sites, and which each code has."""
    digits = np.sort(np.indices((levels,) * sites).reshape(sites, -1), 0)
    sorted_codes = levels ** np.arange(sites) @ digits
    _, firsts, class_of_code = np.unique(sorted_codes, return_index=True, return_inverse=True)
    return np.eye(levels)[digits[:, firsts]].mean(0), class_of_code
