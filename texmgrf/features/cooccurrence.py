"""Histograms of the levels themselves: of single pixels, and of a few pixels jointly."""

from collections.abc import Iterable, Sequence

from torch import Tensor

from texmgrf.features.base import Feature, Offset, as_offsets
from texmgrf.features.forms import Form, Linear
from texmgrf.support import limits
from texmgrf.support.errors import InputError, whole_number


class Marginal(Feature):
    """The histogram of single pixels: the bin is the level x[p].

    Args:
        levels: The number of levels, Q, which is also the number of bins.

    Example:
        >>> import torch
        >>> from texmgrf.features import Marginal
        >>> Marginal(3)(torch.tensor([[[0, 2], [2, 2]]])).tolist()
        [[0.25, 0.0, 0.75]]
    """

    def __init__(self, levels: int) -> None:
        super().__init__(levels, [], levels)

    def bin(self, pixels: Sequence[Tensor]) -> Tensor:
        return pixels[0]

    def ordered_shape(self) -> tuple[int, ...]:
        return (self.bins,)


class Cooccurrence(Feature):
    """The joint histogram of a few pixels, with a bin for every combination of their levels.

    The bin is `x[p] + Q * x[p + offsets[0]] + Q^2 * x[p + offsets[1]] + ...`.

    Args:
        levels: The number of levels, Q.
        offsets: The distinct, nonzero (dy, dx) from the origin p to each other pixel.

    Raises:
        InputError: If the Q^(len(offsets) + 1) bins are more than 2^20.

    Example:
        >>> import torch
        >>> from texmgrf.features import Cooccurrence
        >>> Cooccurrence(2, [(0, 1)])(torch.tensor([[[0, 1, 1]]])).tolist()
        [[0.0, 0.0, 0.5, 0.5]]
    """

    def __init__(self, levels: int, offsets: Iterable[Offset]) -> None:
        offsets = as_offsets(offsets)
        order = len(offsets) + 1
        bins = whole_number("levels", levels, 2, limits.LEVELS) ** order
        if bins > limits.TABLE_BINS:
            raise InputError(
                f"A co-occurrence of {order} pixels with {levels} levels needs more "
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
        weights = tuple(float(self.levels**place) for place in range(len(self.sites)))
        return Linear(weights, bias=0.5)  # which puts each sum in the middle of its bin
