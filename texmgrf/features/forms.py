"""Shapes of bin function that the engines can update without recomputing a clique."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Comparison:
    """Bit i of the bin is `low <= arm i - origin <= high`."""

    low: int
    high: int


@dataclass(frozen=True)
class Linear:
    """The bin is `floor(bias + weights . pixels)`, clamped to the table."""

    weights: tuple[float, ...]
    bias: float


Form = Comparison | Linear | None
