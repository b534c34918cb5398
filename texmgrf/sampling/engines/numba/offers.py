"""Offering a site another level, and accepting it by the rule of Metropolis and Hastings.

An offer is blind, which means any level, or else it is the level of a random nearest neighbor.
`around` is the levels, advanced to the site, and `to_neighbors` the steps in memory from there.
"""

import numpy as np

from texmgrf.sampling.chains import CHOICE_BITS, DRAW_BITS
from texmgrf.support.compiled.runtime import helper
from texmgrf.support.compiled.vectors import Array, peek

_CHOICE_MASK = (1 << CHOICE_BITS) - 1
_DRAW_MASK = (1 << DRAW_BITS) - 1


@helper
def uniform(bits: int) -> float:
    return ((bits >> (2 * CHOICE_BITS)) & _DRAW_MASK) / 2**DRAW_BITS


@helper
def is_blind(bits: int, blind_share: float) -> bool:
    return (bits & _CHOICE_MASK) < int(blind_share * 2**CHOICE_BITS)


@helper
def chosen(bits: int, count: int) -> int:
    """One of 0..count-1, with equal chances."""
    return (((bits >> CHOICE_BITS) & _CHOICE_MASK) * count) >> CHOICE_BITS


@helper
def offer(around: Array, to_neighbors: Array, levels: int, blind_share: float, bits: int) -> int:
    """The offered level. A neighbor beyond a free border offers the site its own."""
    if is_blind(bits, blind_share):
        return np.int32(chosen(bits, levels))  # type: ignore[return-value]
    level = peek(around, peek(to_neighbors, chosen(bits, len(to_neighbors))))
    return np.int32(level if level < levels else peek(around, 0))  # type: ignore[return-value]


@helper
def _chance(
    around: Array, to_neighbors: Array, levels: int, blind_share: float, level: int
) -> float:
    alike = 0
    for neighbor in range(len(to_neighbors)):
        alike += peek(around, peek(to_neighbors, neighbor)) == level
    among_neighbors = alike / max(len(to_neighbors), 1)
    return blind_share / levels + (1 - blind_share) * among_neighbors


@helper
def is_accepted(
    around: Array,
    to_neighbors: Array,
    levels: int,
    blind_share: float,
    bits: int,
    offered: int,
    odds: float,
) -> bool:
    """Whether the site takes the level, which is `odds` times as likely as its present one."""
    chance_back = _chance(around, to_neighbors, levels, blind_share, peek(around, 0))
    chance_there = _chance(around, to_neighbors, levels, blind_share, offered)
    return uniform(bits) * chance_there < odds * chance_back
