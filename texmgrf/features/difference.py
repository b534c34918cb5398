"""Histograms of the difference between two pixels."""

from collections.abc import Iterator, Sequence

from torch import Tensor

from texmgrf.features.base import Feature, Offset, neighbors
from texmgrf.support import limits
from texmgrf.support.errors import whole_number


class GrayLevelDifference(Feature):
    """bin = x[p + offset] - x[p] + Q - 1"""

    def __init__(self, levels: int, offset: Offset) -> None:
        super().__init__(levels, [offset], 2 * whole_number("levels", levels, 2, limits.LEVELS) - 1)
        self.offset = self.offsets[0]

    def bin(self, pixels: Sequence[Tensor]) -> Tensor:
        return pixels[1] - pixels[0] + (self.levels - 1)

    def ordered_shape(self) -> tuple[int, ...]:
        return (self.bins,)

    def _soft_bins(self, state: Tensor, softness: float) -> Iterator[tuple[Tensor, Tensor]]:
        if self._is_redefined_since(GrayLevelDifference):
            yield from super()._soft_bins(state, softness)
            return
        below, share = neighbors(self.bin(self.clique_views(state)), self.bins)
        yield below, 1 - share
        yield below + 1, share
