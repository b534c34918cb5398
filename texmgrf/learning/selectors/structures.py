"""Gimel'farb's schemes for choosing a pairwise structure.

His empirical scheme is `Pairs`, and his combined one is `AnalyticalPairs` followed by it.
"""

from dataclasses import dataclass
from typing import Annotated

import torch

from texmgrf.features import Feature, Marginal
from texmgrf.learning.evidence import Evidence
from texmgrf.learning.interactions import MEASURES, ChainedPairs, strengths
from texmgrf.learning.selectors.base import best
from texmgrf.learning.selectors.pairs import Pairs
from texmgrf.support.errors import InputError, one_of
from texmgrf.support.settings import Between


@dataclass(frozen=True, kw_only=True)
class _WholeStructure(Pairs):
    rounds: int = 1
    family: str = "cooccurrence"
    shape: str = "square"
    measure: Annotated[str, tuple(MEASURES)] = "relative_energy"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.clique_power:
            raise InputError(f"{self.name} ranks offsets by `measure`; leave clique_power at 0.")

    def _usable(self, evidence: Evidence) -> list[Feature]:
        candidates = self.candidates(evidence)
        return [
            c for c, is_new in zip(candidates, evidence.is_new(candidates), strict=True) if is_new
        ]


@dataclass(frozen=True, kw_only=True)
class ThresholdedPairs(_WholeStructure):
    """All offsets stronger than the map's mean by `deviations`; at least 1, at most `per_round`."""

    per_round: int = 200
    deviations: Annotated[float, Between()] = 3.0

    def select(self, evidence: Evidence) -> list[Feature]:
        if not (pairs := self._usable(evidence)):
            return []
        scores = strengths(pairs, evidence.observed(pairs), self.measure)
        count = int((scores > scores.mean() + self.deviations * scores.std(correction=0)).sum())
        return best(pairs, scores, evidence, min(max(count, 1), self.per_round))


@dataclass(frozen=True, kw_only=True)
class AnalyticalPairs(_WholeStructure):
    """`per_round` co-occurrences, each the least explained by chains of those before it."""

    per_round: int = 15
    measure: str = "chi_square"

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("AnalyticalPairs.family", self.family, ["cooccurrence"])

    def select(self, evidence: Evidence) -> list[Feature]:
        if not (pairs := self._usable(evidence)):
            return []
        observed = evidence.observed(pairs).view(-1, evidence.levels, evidence.levels).mT
        offsets = torch.tensor([pair.offsets[0] for pair in pairs], device=observed.device)
        model = ChainedPairs(evidence.observed([Marginal(evidence.levels)]), self.radius)
        chosen: list[int] = []
        for _ in range(min(self.per_round, len(pairs))):
            scores = MEASURES[self.measure](observed, model.at(offsets)).sum((1, 2))
            scores[chosen] = -torch.inf
            chosen.append(int(scores.argmax()))
            model.add(offsets[chosen[-1]], observed[chosen[-1]])
        return [pairs[index] for index in chosen]


@dataclass(frozen=True, kw_only=True)
class SequentialThreshold(Pairs):
    """Each round, the pairs whose error is over the mean by `deviations`: his Fig. 6.7."""

    rounds: int = 4
    per_round: int = 8
    family: str = "cooccurrence"
    shape: str = "square"
    deviations: Annotated[float, Between()] = 4.0

    def select(self, evidence: Evidence) -> list[Feature]:
        pairs = self.candidates(evidence)
        errors = self._scores(pairs, evidence)
        is_over = errors > errors.mean() + self.deviations * errors.std(correction=0)
        count = int((is_over.cpu() & torch.tensor(evidence.is_new(pairs))).sum())
        return best(pairs, errors, evidence, min(count, self.per_round))
