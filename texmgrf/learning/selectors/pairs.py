"""Two-pixel families at every offset in a window."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

from texmgrf.errors import one_of, whole_number
from texmgrf.features import Cooccurrence, Feature, GrayLevelDifference
from texmgrf.features.base import Offset
from texmgrf.learning.evidence import Evidence
from texmgrf.learning.selectors.base import Selector

PAIR_FAMILIES = ("gld", "cooccurrence")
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
    """Gray-level differences or co-occurrences, at offsets of up to `radius`."""

    per_round: int = 3
    family: str = "gld"
    radius: int = 40
    shape: str = "disk"

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of(f"{self.name}.family", self.family, PAIR_FAMILIES)
        one_of(f"{self.name}.shape", self.shape, ("disk", "square"))
        whole_number(f"{self.name}.radius", self.radius, 1, MOST_RADIUS)

    def candidates(self, evidence: Evidence) -> Sequence[Feature]:
        radius = min(self.radius, max(evidence.reach))
        return all_pairs(self.family, evidence.levels, radius, self.shape)


@dataclass(frozen=True, kw_only=True)
class Neighbors(Selector):
    """Every pair within `radius`, in one round."""

    rounds: int = 1
    family: str = "gld"
    radius: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("Neighbors.family", self.family, PAIR_FAMILIES)
        whole_number("Neighbors.radius", self.radius, 1, 12)

    def select(self, evidence: Evidence) -> list[Feature]:
        pairs = [pair_feature(self.family, evidence.levels, o) for o in half_window(self.radius)]
        return [pair for pair, is_new in zip(pairs, evidence.is_new(pairs), strict=True) if is_new]
