"""Selectors of two-pixel features: gray-level differences ("gld") and co-occurrences."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated

from torch import Tensor

from texmgrf.features import Cooccurrence, Feature, GrayLevelDifference
from texmgrf.features.base import Offset
from texmgrf.features.cooccurrence import Marginal
from texmgrf.learning.evidence import Evidence
from texmgrf.learning.selectors.base import Selector, only_new
from texmgrf.support.errors import InputError, one_of
from texmgrf.support.settings import Between, unwrapped

PAIR_FAMILIES = ("gld", "cooccurrence")
MOST_RADIUS = 128
_BASE_FAMILIES = ("marginal", *PAIR_FAMILIES)
# Whether a window of each shape holds the offset (dy, dx), which is in the square of its radius.
_SHAPES: dict[str, Callable[[int, int, int], bool]] = {
    "disk": lambda dy, dx, radius: dy**2 + dx**2 <= radius**2,
    "square": lambda dy, dx, radius: True,
    "cross": lambda dy, dx, radius: dy * dx == 0,
}
_NEAREST_NEIGHBORS = ((0, 1), (1, 0))


def pair_feature(family: str, levels: int, offset: Offset) -> Feature:
    """Make the feature of one of the `PAIR_FAMILIES` at an offset."""
    if family == "gld":
        return GrayLevelDifference(levels, offset)
    return Cooccurrence(levels, [offset])


def half_window(radius: int, shape: str = "disk") -> list[Offset]:
    """List one of each two opposite offsets in a "disk", a "square" or a "cross".

    They are those that follow the center in reading order, and are listed in that order.
    """
    return [
        (dy, dx)
        for dy in range(radius + 1)
        for dx in range(-radius if dy > 0 else 1, radius + 1)
        if _SHAPES[shape](dy, dx, radius)
    ]


@functools.lru_cache(maxsize=4)
def all_pairs(family: str, levels: int, radius: int, shape: str) -> list[Feature]:
    """List the family's feature at each offset of a half window. Callers share the list."""
    return [pair_feature(family, levels, offset) for offset in half_window(radius, shape)]


@dataclass(frozen=True, kw_only=True)
class Pairs(Selector):
    """Chooses among the pairs of pixels at every offset in a window.

    Attributes:
        rounds: The most rounds.
        per_round: The pairs added in a round.
        family: "gld" for gray-level differences, or "cooccurrence".
        radius: The radius of the window of offsets, in pixels.
        shape: The shape of that window: "disk", "square", or "cross" for one row and one column.
        clique_power: Each error is multiplied by the offset's number of cliques, to this power.
            A long offset has few cliques in a window of the image, so a large table of them is far
            off by chance alone. At 1, chance favors no offset. Above 1, a short offset wins unless
            a long one is clearly worse matched.

    Example:
        >>> import texmgrf
        >>> from texmgrf import learning
        >>> near = learning.Pairs(family="cooccurrence", radius=4, rounds=2)
        >>> far = learning.Pairs(family="gld", radius=40, rounds=6)
        >>> recipe = texmgrf.Recipe(selectors=[near, far])
        >>> sum(selector.rounds * selector.per_round for selector in recipe.selectors)
        24
    """

    per_round: int = 3
    family: Annotated[str, PAIR_FAMILIES] = "gld"
    radius: Annotated[int, Between(1, MOST_RADIUS)] = 40
    shape: Annotated[str, tuple(_SHAPES)] = "disk"
    clique_power: Annotated[float, Between(0, 10)] = 0.0

    def candidates(self, evidence: Evidence) -> Sequence[Feature]:
        radius = min(self.radius, max(evidence.reach))
        return all_pairs(self.family, evidence.levels, radius, self.shape)

    def _scores(self, candidates: Sequence[Feature], evidence: Evidence) -> Tensor:
        errors = evidence.errors(candidates)
        if not self.clique_power:
            return errors
        cliques = evidence.clique_counts(candidates).to(errors)
        relative_cliques = cliques / cliques.max().clamp(min=1)
        return errors * relative_cliques**self.clique_power


@dataclass(frozen=True, kw_only=True)
class Neighbors(Selector):
    """Adds every pair within a small disk that the field lacks, all in one round.

    Attributes:
        rounds: 1, or 0 to add none.
        per_round: It has no effect here.
        family: "gld" for gray-level differences, or "cooccurrence".
        radius: The radius of the disk, in pixels.
    """

    rounds: int = 1
    family: Annotated[str, PAIR_FAMILIES] = "gld"
    radius: Annotated[int, Between(1, 12)] = 3

    def select(self, evidence: Evidence) -> list[Feature]:
        offsets = half_window(self.radius)
        pairs = [pair_feature(self.family, evidence.levels, offset) for offset in offsets]
        return only_new(pairs, evidence)


class Starting(Selector):
    """Adds a recipe's `base`: the marginal, or a pair family's two nearest neighbors, as named."""

    def __init__(self, families: Sequence[str]) -> None:
        super().__init__(rounds=1)
        if not isinstance(unwrapped(families), list | tuple):
            raise InputError(f"recipe.base is {families!r}; give a list, such as [marginal, gld].")
        self.families = [one_of("recipe.base", family, _BASE_FAMILIES) for family in families]

    def select(self, evidence: Evidence) -> list[Feature]:
        chosen: list[Feature] = []
        for family in self.families:
            if family == "marginal":
                chosen.append(Marginal(evidence.levels))
            else:
                for offset in _NEAREST_NEIGHBORS:
                    chosen.append(pair_feature(family, evidence.levels, offset))
        return chosen
