"""Binary patterns whose offsets are learned."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from texmgrf.features import BinaryEquality, BinaryPattern, Feature
from texmgrf.features.base import Offset
from texmgrf.learning.evidence import Evidence
from texmgrf.learning.selectors.base import Selector, best
from texmgrf.learning.selectors.pairs import MOST_RADIUS, half_window
from texmgrf.support import limits
from texmgrf.support.errors import whole_number
from texmgrf.support.settings import Between


def _mirrored(offset: Offset) -> tuple[Offset, Offset]:
    return offset, (-offset[0], -offset[1])


def _radii(most: int) -> list[int]:
    """Every radius up to 10, then steps of about a tenth."""
    radii = [1]
    while (radius := radii[-1] + 1 + radii[-1] // 10) <= most:
        radii.append(radius)
    return radii


def star_shapes(
    arms: int, radius: int, jagged: bool, count: int | None = None
) -> list[list[Offset]]:
    """Arms evenly spaced in angle, alternating between two circles if `jagged`.

    With a `count`, at most so many are taken evenly from those of every whole radius.
    """
    radii = _radii(radius) if count is None else range(1, radius + 1)
    shapes: dict[frozenset[Offset], list[Offset]] = {}
    for inner, outer in itertools.combinations_with_replacement(radii, 2):
        if inner != outer and not jagged:
            continue
        # Two arms on, the shape repeats. Turn in steps that move the outer arms by about a pixel.
        period = 4 * math.pi / arms
        turns = math.ceil(period * outer * (1 if count is None else 1.5))
        for turn in range(turns):
            angles = [period * (turn / turns + arm / 2) for arm in range(arms)]
            shape = [
                (round(length * math.sin(angle)), round(length * math.cos(angle)))
                for length, angle in zip(itertools.cycle((outer, inner)), angles)
            ]
            if len(set(shape)) == arms:
                shapes.setdefault(frozenset(shape), shape)
    found = list(shapes.values())
    count = min(count or len(found), len(found))
    return [found[index * len(found) // count] for index in range(count)]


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
    """Star or jag-star patterns; with an `equality_threshold`, binary equality of those shapes."""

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


@dataclass(frozen=True, kw_only=True)
class CombinedPatterns(Selector):
    """BP5 from any two offsets already in the field, each mirrored whole or halved."""

    per_round: int = 2
    radius: Annotated[int, Between(1, MOST_RADIUS)] = 20

    def candidates(self, evidence: Evidence) -> Sequence[Feature]:
        known = {o for f in evidence.features if len(f.offsets) <= 4 for o in f.offsets}
        arms = {arm for dy, dx in known for arm in ((dy, dx), (round(dy / 2), round(dx / 2)))}
        axes = sorted({max(_mirrored(a)) for a in arms if 0 < math.hypot(*a) <= self.radius})
        return [
            BinaryPattern(evidence.levels, [*_mirrored(first), *_mirrored(second)])
            for first, second in itertools.combinations(axes, 2)
        ]


@functools.lru_cache(maxsize=2)
def _triples(levels: int, radius: int) -> list[Feature]:
    return [BinaryPattern(levels, _mirrored(offset)) for offset in half_window(radius)]


@dataclass(frozen=True, kw_only=True)
class ConjoinedPatterns(Selector):
    """One pattern joined from the `axes` worst-matched symmetric BP3; four make a BP9."""

    axes: Annotated[int, Between(1, limits.PATTERN_ARMS // 2)] = 4
    radius: Annotated[int, Between(1, MOST_RADIUS)] = 20

    def select(self, evidence: Evidence) -> list[Feature]:
        triples = _triples(evidence.levels, self.radius)
        ranked = best(triples, evidence.errors(triples), evidence, len(triples))
        chosen: list[Feature] = []
        for first in range(0, len(ranked) - self.axes + 1, self.axes):
            arms = [arm for triple in ranked[first : first + self.axes] for arm in triple.offsets]
            joined = BinaryPattern(evidence.levels, arms)
            chosen += [joined] * evidence.is_new([joined])[0]
            if len(chosen) == self.per_round:
                break
        return chosen
