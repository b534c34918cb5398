"""Selectors of binary patterns whose offsets are learned.

A binary pattern compares a center pixel with the pixels at its arms. BPn is one of n pixels, so a
BP9 has eight arms. There are too many shapes to try all, and each selector narrows them its way.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated

from texmgrf.features import BinaryEquality, BinaryPattern, Feature
from texmgrf.features.base import Offset
from texmgrf.learning.evidence import Evidence
from texmgrf.learning.selectors.base import Selector, best, only_new
from texmgrf.learning.selectors.pairs import MOST_RADIUS, half_window
from texmgrf.support import limits
from texmgrf.support.errors import whole_number
from texmgrf.support.settings import Between

# Turns of a star for each pixel that its outer arms travel, where a `count` thins the stars out.
_DENSE_TURNS_PER_PIXEL = 1.5
_MOST_SOURCE_OFFSETS = 4  # combined patterns take no axes from a feature with more


def star_shapes(
    arms: int, radius: int, jagged: bool, count: int | None = None
) -> list[list[Offset]]:
    """List the offsets of distinct stars, whose arms are evenly spaced in angle.

    Args:
        arms: The number of arms of each star.
        radius: The length of the longest arms.
        jagged: Whether to include stars whose arms alternate between two circles.
        count: If given, at most so many stars are taken evenly from those of every whole radius.
            Otherwise all are taken, but the larger radii are spaced out.
    """
    if count is None:
        return _distinct_stars(arms, _spaced_radii(radius), jagged, turns_per_pixel=1)
    shapes = _distinct_stars(arms, range(1, radius + 1), jagged, _DENSE_TURNS_PER_PIXEL)
    count = min(count, len(shapes))
    return [shapes[index * len(shapes) // count] for index in range(count)]


def _spaced_radii(most: int) -> list[int]:
    """List every radius up to 10, and then radii that grow by about a tenth."""
    radii = [1]
    radius = 2
    while radius <= most:
        radii.append(radius)
        radius += 1 + radius // 10
    return radii


def _distinct_stars(
    arms: int, radii: Sequence[int], jagged: bool, turns_per_pixel: float
) -> list[list[Offset]]:
    shapes: dict[frozenset[Offset], list[Offset]] = {}
    for inner, outer in itertools.combinations_with_replacement(radii, 2):
        if inner != outer and not jagged:
            continue
        for shape in _turned_stars(arms, inner, outer, turns_per_pixel):
            pixels = frozenset(shape)
            if len(pixels) == arms:  # on a small circle, two arms can round to one pixel
                shapes.setdefault(pixels, shape)
    return list(shapes.values())


def _turned_stars(
    arms: int, inner: int, outer: int, turns_per_pixel: float
) -> Iterator[list[Offset]]:
    """Yield the star whose arms alternate between two lengths, at each of its turns."""
    period = 4 * math.pi / arms  # a star that is turned by two arms is the same star
    turns = math.ceil(period * outer * turns_per_pixel)
    for turn in range(turns):
        shape = []
        for arm in range(arms):
            length = outer if arm % 2 == 0 else inner
            angle = period * (turn / turns + arm / 2)
            shape.append((round(length * math.sin(angle)), round(length * math.cos(angle))))
        yield shape


@functools.lru_cache(maxsize=4)
def _stars(
    levels: int, arms: int, radius: int, jagged: bool, threshold: int | None, count: int | None
) -> list[Feature]:
    shapes = star_shapes(arms, radius, jagged, count)
    if threshold is None:
        return [BinaryPattern(levels, shape) for shape in shapes]
    return [BinaryEquality(levels, shape, threshold) for shape in shapes]


@dataclass(frozen=True, kw_only=True)
class Stars(Selector):
    """Chooses among binary patterns shaped like stars, of many sizes and turns.

    Attributes:
        rounds: The most rounds.
        per_round: The patterns added in a round.
        arms: The number of arms, which are evenly spaced in angle. Eight make a BP9.
        radius: The length of the longest arms, in pixels.
        jagged: Whether to try jag-stars too, whose arms alternate between two circles.
        equality_threshold: If given, the features are `BinaryEquality` with this threshold, in
            levels. Otherwise they are `BinaryPattern`.
        count: If given, at most so many shapes are taken evenly from those of every whole radius.
            Otherwise all are tried, but radii above 10 are spaced by about a tenth.
    """

    arms: Annotated[int, Between(2, limits.PATTERN_ARMS)] = 8
    radius: Annotated[int, Between(1, MOST_RADIUS)] = 20
    jagged: bool = True
    equality_threshold: int | None = None
    count: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.count is not None:
            whole_number("Stars.count", self.count, 1)
        if self.equality_threshold is not None:
            whole_number("Stars.equality_threshold", self.equality_threshold, 0, limits.LEVELS)

    def candidates(self, evidence: Evidence) -> Sequence[Feature]:
        radius = min(self.radius, max(evidence.reach) // 2)
        return _stars(
            evidence.levels, self.arms, radius, self.jagged, self.equality_threshold, self.count
        )


def _both_ways(offset: Offset) -> tuple[Offset, Offset]:
    dy, dx = offset
    return offset, (-dy, -dx)


@dataclass(frozen=True, kw_only=True)
class CombinedPatterns(Selector):
    """Chooses among patterns of five pixels (BP5), combined from offsets that the field has.

    A pattern has two axes, each with an arm on both sides of the center. An axis is an offset,
    whole or halved, of a feature of up to five pixels.

    Attributes:
        rounds: The most rounds.
        per_round: The patterns added in a round.
        radius: The length of the longest arms, in pixels.
    """

    per_round: int = 2
    radius: Annotated[int, Between(1, MOST_RADIUS)] = 20

    def candidates(self, evidence: Evidence) -> Sequence[Feature]:
        return [
            BinaryPattern(evidence.levels, [*_both_ways(first), *_both_ways(second)])
            for first, second in itertools.combinations(self._axes(evidence.features), 2)
        ]

    def _axes(self, features: Sequence[Feature]) -> list[Offset]:
        """List the distinct axes, each by the greater of its two opposite offsets."""
        offsets: set[Offset] = set()
        for feature in features:
            if len(feature.offsets) <= _MOST_SOURCE_OFFSETS:
                offsets.update(feature.offsets)
        halves = {(round(dy / 2), round(dx / 2)) for dy, dx in offsets}
        arms = [arm for arm in offsets | halves if 0 < math.hypot(*arm) <= self.radius]
        return sorted({max(_both_ways(arm)) for arm in arms})


@functools.lru_cache(maxsize=2)
def _symmetric_triples(levels: int, radius: int) -> list[Feature]:
    return [BinaryPattern(levels, _both_ways(offset)) for offset in half_window(radius)]


@dataclass(frozen=True, kw_only=True)
class ConjoinedPatterns(Selector):
    """Builds a pattern by joining the worst-matched symmetric patterns of three pixels (BP3).

    Each BP3 is a center with two opposite arms, and gives the joined pattern one axis.

    Attributes:
        rounds: The most rounds.
        per_round: The patterns added in a round. Each further one joins the next worst BP3.
        axes: The number of BP3 in a pattern. Four make a BP9.
        radius: The length of the longest arms, in pixels.
    """

    axes: Annotated[int, Between(1, limits.PATTERN_ARMS // 2)] = 4
    radius: Annotated[int, Between(1, MOST_RADIUS)] = 20

    def select(self, evidence: Evidence) -> list[Feature]:
        triples = _symmetric_triples(evidence.levels, self.radius)
        ranked = best(triples, evidence.errors(triples), evidence, len(triples))
        chosen: list[Feature] = []
        for start in range(0, len(ranked) - self.axes + 1, self.axes):
            group = ranked[start : start + self.axes]
            arms = [arm for triple in group for arm in triple.offsets]
            joined = BinaryPattern(evidence.levels, arms)
            chosen += only_new([joined], evidence)
            if len(chosen) == self.per_round:
                break
        return chosen
