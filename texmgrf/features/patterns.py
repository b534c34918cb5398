"""Patterns of bits, one an arm, from comparing each arm with the origin."""

from collections.abc import Callable, Iterable, Sequence

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from texmgrf.features.base import Comparison, Feature, Form, Offset, as_offsets, ramp
from texmgrf.support import limits
from texmgrf.support.errors import whole_number
from texmgrf.support.modes import is_under_transform


class _Pattern(Feature):
    def __init__(self, levels: int, offsets: Iterable[Offset], comparison: Comparison) -> None:
        offsets = as_offsets(offsets)
        arms = whole_number("The number of offsets", len(offsets), 1, limits.PATTERN_ARMS)
        super().__init__(levels, offsets, 2**arms)
        self._comparison = comparison

    def bin(self, pixels: Sequence[Tensor]) -> Tensor:
        low, high = self._comparison.low, self._comparison.high
        # A byte holds eight bits of the code, and is the fastest to work on.
        lowest, code = pixels[0] + low, torch.zeros_like(pixels[0], dtype=torch.int32)
        for first in range(0, len(self.offsets), 8):
            byte = torch.zeros_like(code, dtype=torch.uint8)
            for index, arm in enumerate(pixels[first + 1 : first + 9]):
                holds = arm >= lowest
                if high < self.levels:
                    holds &= arm <= pixels[0] + high
                byte.add_(holds.view(torch.uint8), alpha=1 << index)
            code |= byte.int() << first
        return code

    def engine_form(self) -> Form:
        return None if self._is_redefined_since(_Pattern) else self._comparison

    def _halves(self, state: Tensor, softness: float) -> tuple[Tensor, Tensor]:
        """Weights of the low and of the high half of the code, each (B, h, w, 2^bits).

        Their outer product is the weight of every bin, which would not fit in memory.
        """
        origin, *arms = self.clique_views(state)
        halves = []
        for group in (arms[: len(arms) // 2], arms[len(arms) // 2 :]):
            weights = torch.ones_like(origin)[..., None]
            for arm in group:
                difference = (arm - origin)[..., None]
                bit = ramp(difference - (self._comparison.low - 0.5), softness)
                if self._comparison.high < self.levels:
                    bit = bit * ramp(self._comparison.high + 0.5 - difference, softness)
                weights = torch.cat([weights * (1 - bit), weights * bit], -1)
            halves.append(weights)
        return halves[0], halves[1]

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
            return (high @ table.view(high.shape[-1], -1) * low).sum(-1)

        return _recomputed(energies, state)


def _recomputed(function: Callable[[Tensor], Tensor], state: Tensor) -> Tensor:
    """Run again in the backward pass, so that only one family's halves exist at a time."""
    if is_under_transform():
        return function(state)
    return checkpoint(function, state, use_reentrant=False, preserve_rng_state=False)


class BinaryPattern(_Pattern):
    """bit i = x[p] < x[p + offsets[i]]"""

    def __init__(self, levels: int, offsets: Iterable[Offset]) -> None:
        super().__init__(levels, offsets, Comparison(1, limits.LEVELS))


class BinaryEquality(_Pattern):
    """bit i = |x[p] - x[p + offsets[i]]| <= threshold"""

    def __init__(self, levels: int, offsets: Iterable[Offset], threshold: int = 1) -> None:
        threshold = whole_number("threshold", threshold, 0, limits.LEVELS)
        super().__init__(levels, offsets, Comparison(-threshold, threshold))
        self.threshold = threshold
