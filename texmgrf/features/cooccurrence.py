"""Joint histograms of a few pixels' levels."""

from collections.abc import Iterable, Sequence

from torch import Tensor

from texmgrf.features.base import Feature, Form, Linear, Offset, as_offsets
from texmgrf.support import limits
from texmgrf.support.errors import InputError, whole_number


class Marginal(Feature):
    """bin = x[p]"""

    def __init__(self, levels: int) -> None:
        super().__init__(levels, [], levels)

    def bin(self, pixels: Sequence[Tensor]) -> Tensor:
        return pixels[0]

    def ordered_shape(self) -> tuple[int, ...]:
        return (self.bins,)


class Cooccurrence(Feature):
    """bin = x[p] + Q * x[p + offsets[0]] + Q^2 * x[p + offsets[1]] + ..."""

    def __init__(self, levels: int, offsets: Iterable[Offset]) -> None:
        offsets = as_offsets(offsets)
        bins = whole_number("levels", levels, 2, limits.LEVELS) ** (len(offsets) + 1)
        if bins > limits.TABLE_BINS:
            raise InputError(
                f"A co-occurrence of {len(offsets) + 1} pixels with {levels} levels needs more "
                f"than {limits.TABLE_BINS:,} bins; use fewer offsets or levels."
            )
        super().__init__(levels, offsets, bins)

    def bin(self, pixels: Sequence[Tensor]) -> Tensor:
        code = pixels[-1]
        for pixel in reversed(pixels[:-1]):
            code = code * self.levels + pixel
        return code

    def ordered_shape(self) -> tuple[int, ...]:
        return (self.levels,) * len(self.sites)

    def engine_form(self) -> Form:
        if self._is_redefined_since(Cooccurrence):
            return None
        return Linear(tuple(float(self.levels**i) for i in range(len(self.sites))), 0.5)
