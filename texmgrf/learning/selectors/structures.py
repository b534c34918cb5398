"""Gimel'farb's schemes for choosing a structure, which is the set of offsets of a pairwise field.

They are from his "Characteristic interaction structures in Gibbs texture modelling". His empirical
scheme is `Pairs`, and his combined one is `AnalyticalPairs` followed by `Pairs`.
"""

from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor

from texmgrf.features import Feature, Marginal
from texmgrf.learning.evidence import Evidence
from texmgrf.learning.interactions import MEASURES, ChainedPairs, strengths
from texmgrf.learning.selectors.base import best, only_new
from texmgrf.learning.selectors.pairs import Pairs
from texmgrf.support.errors import InputError, one_of
from texmgrf.support.settings import Between


def _stands_out(scores: Tensor, deviations: float) -> Tensor:
    """Tell which scores exceed their mean by more than so many standard deviations."""
    threshold = scores.mean() + deviations * scores.std(correction=0)
    return scores > threshold


@dataclass(frozen=True, kw_only=True)
class _WholeStructure(Pairs):
    """The base of the schemes that choose all their pairs at once, from the image alone."""

    rounds: int = 1
    family: str = "cooccurrence"
    shape: str = "square"
    measure: Annotated[str, tuple(MEASURES)] = "relative_energy"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.clique_power:
            raise InputError(f"{self.name} ranks offsets by `measure`; leave clique_power at 0.")


@dataclass(frozen=True, kw_only=True)
class ThresholdedPairs(_WholeStructure):
    """Adds all the pairs that stand out in the image's interaction map.

    That map holds how far each offset's histogram departs from that of independent pixels.

    Attributes:
        rounds: The most rounds; one chooses a whole structure.
        per_round: The most pairs added. The strongest is added even if none stands out.
        family: "cooccurrence", or "gld" for gray-level differences.
        radius: The radius of the window of offsets, in pixels.
        shape: The shape of that window: "square" or "disk".
        clique_power: It must stay 0.
        measure: How the departure is measured: "relative_energy" or "chi_square".
        deviations: By how many standard deviations a pair must exceed the map's mean.
    """

    per_round: int = 200
    deviations: Annotated[float, Between()] = 3.0

    def select(self, evidence: Evidence) -> list[Feature]:
        pairs = only_new(self.candidates(evidence), evidence)
        if not pairs:
            return []
        scores = strengths(pairs, evidence.observed(pairs), self.measure)
        outstanding = int(_stands_out(scores, self.deviations).sum())
        count = min(max(outstanding, 1), self.per_round)
        return best(pairs, scores, evidence, count)


@dataclass(frozen=True, kw_only=True)
class AnalyticalPairs(_WholeStructure):
    """Chooses co-occurrences one by one, each the least explained by those before it.

    Pixels that interact at the offsets a and b also depend on each other at a + b. Such chains are
    computed, not sampled, and the next offset is the one whose table they predict worst.

    Attributes:
        rounds: The most rounds; one chooses a whole structure.
        per_round: The number of pairs added.
        family: It must stay "cooccurrence".
        radius: The radius of the window of offsets, in pixels.
        shape: The shape of that window: "square" or "disk".
        clique_power: It must stay 0.
        measure: How a table is compared with its prediction: "chi_square" or "relative_energy".
    """

    per_round: int = 15
    measure: str = "chi_square"

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("AnalyticalPairs.family", self.family, ["cooccurrence"])

    def select(self, evidence: Evidence) -> list[Feature]:
        pairs = only_new(self.candidates(evidence), evidence)
        if not pairs:
            return []
        levels = evidence.levels
        # The origin's level varies fastest in the bins, but is the row of a chained table.
        observed = evidence.observed(pairs).view(-1, levels, levels).mT
        offsets = torch.tensor([pair.offsets[0] for pair in pairs], device=observed.device)
        marginal = evidence.observed([Marginal(levels)])
        predicted = ChainedPairs(marginal, self.radius)
        measure = MEASURES[self.measure]

        chosen: list[int] = []
        for _ in range(min(self.per_round, len(pairs))):
            errors = measure(observed, predicted.at(offsets)).sum((1, 2))
            errors[chosen] = -torch.inf
            worst = int(errors.argmax())
            chosen.append(worst)
            predicted.add(offsets[worst], observed[worst])
        return [pairs[index] for index in chosen]


@dataclass(frozen=True, kw_only=True)
class SequentialThreshold(Pairs):
    """Adds, each round, all the pairs whose error in the samples stands out.

    This is the scheme of Gimel'farb's Fig. 6.7. It ends with the first round in which none does.

    Attributes:
        rounds: The most rounds.
        per_round: The most pairs added in a round.
        family: "cooccurrence", or "gld" for gray-level differences.
        radius: The radius of the window of offsets, in pixels.
        shape: The shape of that window: "square" or "disk".
        clique_power: As for `Pairs`.
        deviations: By how many standard deviations an error must exceed the mean of all offsets.
    """

    rounds: int = 4
    per_round: int = 8
    family: str = "cooccurrence"
    shape: str = "square"
    deviations: Annotated[float, Between()] = 4.0

    def select(self, evidence: Evidence) -> list[Feature]:
        pairs = self.candidates(evidence)
        errors = self._scores(pairs, evidence)
        stands_out = _stands_out(errors, self.deviations).cpu()
        is_new = torch.tensor(evidence.is_new(pairs))
        outstanding = int((stands_out & is_new).sum())
        return best(pairs, errors, evidence, min(outstanding, self.per_round))
