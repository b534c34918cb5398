"""The constants for which a kernel is compiled anew. Each choice of them is a program of its own.

The block is such a constant too, but on a GPU it follows from the others.
"""

from typing import NamedTuple, TypeAlias

from texmgrf.sampling.chains import GIBBS


class SweepVariant(NamedTuple):
    """A variant of `kernels.update_color`."""

    periodic: bool
    row: int
    rule: int = GIBBS
    has_external: bool = False
    has_sums: bool = False


class CountVariant(NamedTuple):
    """A variant of `kernels.count_cliques`."""

    periodic: bool


Variant: TypeAlias = SweepVariant | CountVariant
