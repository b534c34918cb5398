"""What all selectors share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor

from texmgrf.features.base import Feature
from texmgrf.learning.evidence import Evidence
from texmgrf.support import limits
from texmgrf.support.errors import instance
from texmgrf.support.settings import Between, Checked


@dataclass(frozen=True, kw_only=True)
class Selector(Checked):
    """Adds the `per_round` worst-matched of its candidates, `rounds` times.

    A subclass defines `candidates`, or `select` to choose in its own way.
    """

    rounds: Annotated[int, Between(0, limits.FIELD_FEATURES)] = 8
    per_round: Annotated[int, Between(1, limits.FIELD_FEATURES)] = 1

    @property
    def name(self) -> str:
        return type(self).__name__

    def candidates(self, evidence: Evidence) -> Sequence[Feature]:
        """Return the very same features each round, and the image's histograms are counted once."""
        raise NotImplementedError(f"{self.name} must define candidates(evidence).")

    def _scores(self, candidates: Sequence[Feature], evidence: Evidence) -> Tensor:
        """(candidates,) how much each one is wanted: its error, unless a subclass knows better."""
        return evidence.errors(candidates)

    def select(self, evidence: Evidence) -> list[Feature]:
        """The features to add this round; none ends this selector's turn."""
        candidates = list(instance(f"{self.name}'s result", self.candidates(evidence), Iterable))
        if not candidates:
            return []
        return best(candidates, self._scores(candidates, evidence), evidence, self.per_round)


def best(
    candidates: Sequence[Feature], scores: Tensor, evidence: Evidence, count: int
) -> list[Feature]:
    """Up to `count` of the new candidates, highest score first."""
    is_new = evidence.is_new(candidates)
    order = torch.argsort(scores, descending=True, stable=True).tolist()
    return [candidates[index] for index in order if is_new[index]][:count]
