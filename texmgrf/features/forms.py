"""The forms of a feature's bin that the engines have fast updates for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from texmgrf.support import limits

_SUM_BITS = 60  # no fixed-point sum reaches 2 to this power
_MOST_FRACTION_BITS = 44


@dataclass(frozen=True)
class Comparison:
    """The form of a pattern: bit i of the bin is set if `low <= arm i - origin <= high`.

    The arms are the pixels of a clique other than its origin.
    """

    low: int
    high: int


class FixedPoint(NamedTuple):
    """A linear form in integers: its weights and its bias, in units of 2^-shift bins."""

    weights: tuple[int, ...]
    bias: int
    shift: int

    def sums(self, pixels: Sequence[Tensor]) -> Tensor:
        """`bias + weights . pixels` as int64, from one tensor of levels for each weight."""
        total = torch.full_like(pixels[0], self.bias, dtype=torch.long)
        for weight, pixel in zip(self.weights, pixels, strict=True):
            total = total.add(pixel, alpha=weight)
        return total


@dataclass(frozen=True)
class Linear:
    """The form of a filter: the bin is `floor(bias + weights . pixels)`, clamped to the table."""

    weights: tuple[float, ...]
    bias: float

    @cached_property
    def fixed(self) -> FixedPoint:
        """The same form in int64.

        In float32 some responses would land in the wrong bin, and not every device has float64.
        """
        largest_sum = abs(self.bias) + limits.LEVELS * sum(map(abs, self.weights)) + 1
        whole_bits = math.ceil(math.log2(largest_sum))
        shift = min(_MOST_FRACTION_BITS, _SUM_BITS - whole_bits)
        scale = 2.0**shift
        weights = tuple(round(weight * scale) for weight in self.weights)
        return FixedPoint(weights, round(self.bias * scale), shift)


class ProductFactor(NamedTuple):
    """One of the two features in a `Product`."""

    form: Comparison | Linear
    members: tuple[int, ...]  # the indices of its pixels among the sites of the whole clique
    bins: int


@dataclass(frozen=True)
class Product:
    """The form of a joint: the bin is the first factor's, plus its `bins` times the second's."""

    factors: tuple[ProductFactor, ...]


Form = Comparison | Linear | Product | None
