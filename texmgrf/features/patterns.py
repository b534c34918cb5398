"""Histograms of binary patterns.

The pixels of a clique other than its origin are called its arms. Comparing each arm with the
origin gives one bit, and the bits together, with the first arm's lowest, are the bin.
"""

from collections.abc import Callable, Iterable, Sequence

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from texmgrf.features.base import Feature, Offset, as_offsets, ramp
from texmgrf.features.forms import Comparison, Form
from texmgrf.support import limits
from texmgrf.support.errors import whole_number
from texmgrf.support.modes import is_under_transform

_BYTE_BITS = 8


class _Pattern(Feature):
    """A pattern whose bit is set where the arm minus the origin is within a `Comparison`."""

    def __init__(self, levels: int, offsets: Iterable[Offset], comparison: Comparison) -> None:
        offsets = as_offsets(offsets)
        arms = whole_number("The number of offsets", len(offsets), 1, limits.PATTERN_ARMS)
        super().__init__(levels, offsets, 2**arms)
        self._comparison = comparison

    def bin(self, pixels: Sequence[Tensor]) -> Tensor:
        origin, *arms = pixels
        lowest = origin + self._comparison.low
        code = torch.zeros_like(origin, dtype=torch.int32)
        # The code is built a byte at a time, since bytes are the fastest to work on.
        for first in range(0, len(self.offsets), _BYTE_BITS):
            byte = torch.zeros_like(code, dtype=torch.uint8)
            for place, arm in enumerate(arms[first : first + _BYTE_BITS]):
                is_set = arm >= lowest
                if self._has_upper_bound():
                    is_set &= arm <= origin + self._comparison.high
                byte.add_(is_set.view(torch.uint8), alpha=1 << place)
            code |= byte.int() << first
        return code

    def _has_upper_bound(self) -> bool:
        return self._comparison.high < self.levels

    def engine_form(self) -> Form:
        return None if self._is_redefined_since(_Pattern) else self._comparison

    def _halves(self, state: Tensor, softness: float) -> tuple[Tensor, Tensor]:
        """The soft weights of the low and of the high half of the code, each (B, h, w, 2^bits).

        Their outer product is the weight of every bin, which would not fit in memory.
        """
        origin, *arms = self.clique_views(state)
        middle = len(arms) // 2
        low = self._code_weights(origin, arms[:middle], softness)
        high = self._code_weights(origin, arms[middle:], softness)
        return low, high

    def _code_weights(self, origin: Tensor, arms: Sequence[Tensor], softness: float) -> Tensor:
        """The (B, h, w, 2^arms) weights of all codes that these arms can spell."""
        weights = torch.ones_like(origin)[..., None]
        for arm in arms:
            difference = (arm - origin)[..., None]
            # Each threshold lies halfway between the two whole differences that it separates.
            bit = ramp(difference - (self._comparison.low - 0.5), softness)
            if self._has_upper_bound():
                bit = bit * ramp(self._comparison.high + 0.5 - difference, softness)
            weights = torch.cat([weights * (1 - bit), weights * bit], -1)
        return weights

    def _soft_counts(self, state: Tensor, softness: float) -> Tensor:
        if self._is_redefined_since(_Pattern):
            return super()._soft_counts(state, softness)

        def counts(state: Tensor) -> Tensor:
            low, high = self._halves(state, softness)
            return (high.flatten(1, 2).mT @ low.flatten(1, 2)).flatten(1)

        return _recomputed(counts, state)

    def soft_energies(self, state: Tensor, table: Tensor, softness: float) -> Tensor:
        if self._is_redefined_since(_Pattern):
            return super().soft_energies(state, table, softness)

        def energies(state: Tensor) -> Tensor:
            low, high = self._halves(state, softness)
            table_by_halves = table.view(high.shape[-1], -1)
            return ((high @ table_by_halves) * low).sum(-1)

        return _recomputed(energies, state)


def _recomputed(function: Callable[[Tensor], Tensor], state: Tensor) -> Tensor:
    """`function(state)`, which the backward pass runs again instead of keeping its steps.

    That way, only one family's halves exist at a time.
    """
    if is_under_transform():
        return function(state)
    return checkpoint(function, state, use_reentrant=False, preserve_rng_state=False)


class BinaryPattern(_Pattern):
    """The histogram of local binary patterns, which say which pixels are brighter than the origin.

    Bit i of the bin is set if `x[p] < x[p + offsets[i]]`, so there are 2^len(offsets) bins.

    Args:
        levels: The number of levels, Q.
        offsets: From 1 to 16 distinct, nonzero (dy, dx) from the origin p to the other pixels.

    Example:
        >>> import torch
        >>> from texmgrf.features import BinaryPattern
        >>> left_and_right = BinaryPattern(8, [(0, -1), (0, 1)])
        >>> left_and_right(torch.tensor([[[1, 4, 6]]])).tolist()
        [[0.0, 0.0, 1.0, 0.0]]
    """

    def __init__(self, levels: int, offsets: Iterable[Offset]) -> None:
        super().__init__(levels, offsets, Comparison(low=1, high=limits.LEVELS))


class BinaryEquality(_Pattern):
    """The histogram of patterns that say which pixels are about as bright as the origin.

    Bit i of the bin is set if `abs(x[p] - x[p + offsets[i]]) <= threshold`, so there are
    2^len(offsets) bins.

    Args:
        levels: The number of levels, Q.
        offsets: From 1 to 16 distinct, nonzero (dy, dx) from the origin p to the other pixels.
        threshold: The largest difference, in levels, that counts as equal.

    Example:
        >>> import torch
        >>> from texmgrf.features import BinaryEquality
        >>> left_and_right = BinaryEquality(8, [(0, -1), (0, 1)], threshold=1)
        >>> left_and_right(torch.tensor([[[3, 4, 6]]])).tolist()
        [[0.0, 1.0, 0.0, 0.0]]
    """

    def __init__(self, levels: int, offsets: Iterable[Offset], threshold: int = 1) -> None:
        threshold = whole_number("threshold", threshold, 0, limits.LEVELS)
        super().__init__(levels, offsets, Comparison(low=-threshold, high=threshold))
        self.threshold = threshold
