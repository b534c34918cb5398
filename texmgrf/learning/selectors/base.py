"""The base class of selectors, and the ranking of candidates that they share."""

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
    """Chooses, round by round, the candidate features that the field's samples match worst.

    A subclass defines `candidates`, or `select` to choose in its own way.

    Attributes:
        rounds: The most rounds that the selector runs. The field is annealed after each.
        per_round: The most features that it adds in a round.

    Example:
        >>> import texmgrf
        >>> from texmgrf import features, learning
        >>> class Corners(learning.Selector):
        ...     def candidates(self, evidence):
        ...         shapes = [[(0, arm), (arm, 0)] for arm in (1, 2, 3)]
        ...         return [features.Cooccurrence(evidence.levels, shape) for shape in shapes]
        >>> recipe = texmgrf.Recipe(
        ...     quantizer=learning.Uniform(4),
        ...     base=["marginal"],
        ...     selectors=[Corners(rounds=2)],
        ...     steps=3,
        ...     chain_size=32,
        ...     engine="torch",
        ... )
        >>> image = texmgrf.load_texture("gravel")[:, :48, :48]
        >>> model = texmgrf.fit(image, recipe, seed=0)
        >>> [type(feature).__name__ for feature in model.field.features]
        ['Marginal', 'Cooccurrence', 'Cooccurrence']
    """

    rounds: Annotated[int, Between(0, limits.FIELD_FEATURES)] = 8
    per_round: Annotated[int, Between(1, limits.FIELD_FEATURES)] = 1

    @property
    def name(self) -> str:
        """The name under which the selector's rounds and errors are reported."""
        return type(self).__name__

    def candidates(self, evidence: Evidence) -> Sequence[Feature]:
        """List the features to choose from in this round.

        If these are the very same objects each round, the image's histograms are counted once.

        Args:
            evidence: The field so far, its samples, and the image.

        Returns:
            Features of `evidence.levels` levels. Those that the field has already, or that are too
            large for the image or the samples, are passed over.
        """
        raise NotImplementedError(f"{self.name} must define candidates(evidence).")

    def select(self, evidence: Evidence) -> list[Feature]:
        """Choose the features to add in this round.

        Args:
            evidence: The field so far, its samples, and the image.

        Returns:
            The features; by default, the `per_round` new candidates of the largest error. An empty
            list ends this selector's turn.
        """
        offered = instance(f"{self.name}'s result", self.candidates(evidence), Iterable)
        candidates = list(offered)
        if not candidates:
            return []
        scores = self._scores(candidates, evidence)
        return best(candidates, scores, evidence, self.per_round)

    def _scores(self, candidates: Sequence[Feature], evidence: Evidence) -> Tensor:
        """Return (candidates,) scores, of which the highest wins. By default they are errors."""
        return evidence.errors(candidates)


def best(
    candidates: Sequence[Feature], scores: Tensor, evidence: Evidence, count: int
) -> list[Feature]:
    """Return up to `count` of the new candidates, from the highest of their scores down."""
    is_new = evidence.is_new(candidates)
    order = torch.argsort(scores, descending=True, stable=True).tolist()
    ranked = [candidates[index] for index in order if is_new[index]]
    return ranked[:count]


def only_new(candidates: Sequence[Feature], evidence: Evidence) -> list[Feature]:
    """Return the candidates that could join the field, in their order."""
    verdicts = zip(candidates, evidence.is_new(candidates), strict=True)
    return [candidate for candidate, is_new in verdicts if is_new]
