"""Two-pixel families at every offset in a window."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from torch import Tensor

from texmgrf.features import Cooccurrence, Feature, GrayLevelDifference
from texmgrf.features.base import Offset
from texmgrf.features.cooccurrence import Marginal
from texmgrf.learning.evidence import Evidence
from texmgrf.learning.selectors.base import Selector
from texmgrf.support.errors import InputError, one_of
from texmgrf.support.settings import Between, unwrapped

PAIR_FAMILIES = ("gld", "cooccurrence")
_SHAPES = ("disk", "square")
MOST_RADIUS = 128


def pair_feature(family: str, levels: int, offset: Offset) -> Feature:
    return (
        GrayLevelDifference(levels, offset) if family == "gld" else Cooccurrence(levels, [offset])
    )


def half_window(radius: int, shape: str = "disk") -> list[Offset]:
    """One of each pair of opposite offsets, in a "disk" or a "square"."""
    return [
        (dy, dx)
        for dy in range(radius + 1)
        for dx in range(-radius if dy else 1, radius + 1)
        if shape == "square" or dy**2 + dx**2 <= radius**2
    ]


@functools.lru_cache(maxsize=4)
def all_pairs(family: str, levels: int, radius: int, shape: str) -> list[Feature]:
    return [pair_feature(family, levels, offset) for offset in half_window(radius, shape)]


@dataclass(frozen=True, kw_only=True)
class Pairs(Selector):
    """Gray-level differences or co-occurrences, at offsets of up to `radius`.

    A long offset has few cliques in a window, so a large table of them is far off by chance alone.
    Each error is therefore multiplied by the number of cliques, to the power `clique_power`. At 1,
    chance favors no offset. Above it, a short one wins unless a long one is clearly worse matched.
    """

    per_round: int = 3
    family: Annotated[str, PAIR_FAMILIES] = "gld"
    radius: Annotated[int, Between(1, MOST_RADIUS)] = 40
    shape: Annotated[str, _SHAPES] = "disk"
    clique_power: Annotated[float, Between(0, 10)] = 0.0

    def candidates(self, evidence: Evidence) -> Sequence[Feature]:
        radius = min(self.radius, max(evidence.reach))
        return all_pairs(self.family, evidence.levels, radius, self.shape)

    def _scores(self, candidates: Sequence[Feature], evidence: Evidence) -> Tensor:
        errors = evidence.errors(candidates)
        if not self.clique_power:
            return errors
        cliques = evidence.clique_counts(candidates).to(errors)
        return errors * (cliques / cliques.max().clamp(min=1)) ** self.clique_power


@dataclass(frozen=True, kw_only=True)
class Neighbors(Selector):
    """Every pair within `radius`, in one round."""

    rounds: int = 1
    family: Annotated[str, PAIR_FAMILIES] = "gld"
    radius: Annotated[int, Between(1, 12)] = 3

    def select(self, evidence: Evidence) -> list[Feature]:
        pairs = [pair_feature(self.family, evidence.levels, o) for o in half_window(self.radius)]
        return [pair for pair, is_new in zip(pairs, evidence.is_new(pairs), strict=True) if is_new]


class Starting(Selector):
    """The marginal, and the two nearest neighbors of each named pair family."""

    def __init__(self, families: Sequence[str]) -> None:
        super().__init__(rounds=1)
        if not isinstance(unwrapped(families), list | tuple):
            raise InputError(f"recipe.base is {families!r}; give a list, such as [marginal, gld].")
        self.families = [one_of("recipe.base", f, ("marginal", *PAIR_FAMILIES)) for f in families]

    def select(self, evidence: Evidence) -> list[Feature]:
        chosen: list[Feature] = []
        for family in self.families:
            if family == "marginal":
                chosen.append(Marginal(evidence.levels))
            else:
                chosen += [pair_feature(family, evidence.levels, o) for o in ((0, 1), (1, 0))]
        return chosen
