"""Histograms of the difference between two pixels' levels."""

from collections.abc import Iterator, Sequence

from torch import Tensor

from texmgrf.features.base import Feature, Offset, interpolation
from texmgrf.support import limits
from texmgrf.support.errors import whole_number


class GrayLevelDifference(Feature):
    """The histogram of signed differences between two pixels, in 2 Q - 1 bins.

    The bin is `x[p + offset] - x[p] + Q - 1`, so equal levels fall in the middle one.

    Args:
        levels: The number of levels, Q.
        offset: The nonzero (dy, dx) from the origin p to the other pixel.

    Example:
        >>> import torch
        >>> from texmgrf.features import GrayLevelDifference
        >>> GrayLevelDifference(2, (0, 1))(torch.tensor([[[0, 1, 1]]])).tolist()
        [[0.0, 0.5, 0.5]]
    """

    def __init__(self, levels: int, offset: Offset) -> None:
        levels = whole_number("levels", levels, 2, limits.LEVELS)
        super().__init__(levels, [offset], 2 * levels - 1)
        self.offset = self.offsets[0]

    def bin(self, pixels: Sequence[Tensor]) -> Tensor:
        return pixels[1] - pixels[0] + (self.levels - 1)

    def ordered_shape(self) -> tuple[int, ...]:
        return (self.bins,)

    def _soft_bins(self, state: Tensor, softness: float) -> Iterator[tuple[Tensor, Tensor]]:
        if self._is_redefined_since(GrayLevelDifference):
            yield from super()._soft_bins(state, softness)
            return
        below, upper_share = interpolation(self.bin(self.clique_views(state)), self.bins)
        yield below, 1 - upper_share
        yield below + 1, upper_share
