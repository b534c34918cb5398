"""What every feature family shares: cliques, histograms and their soft versions."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from texmgrf.images.resampling import wrapped
from texmgrf.support import limits
from texmgrf.support.errors import InputError, pair, whole_number
from texmgrf.support.modes import widened, without_autocast
from texmgrf.support.storable import Storable

Offset = tuple[int, int]
_MOST_INTERPOLATED_PIXELS = 9


@dataclass(frozen=True)
class Comparison:
    """Bit i of the bin is `low <= arm i - origin <= high`."""

    low: int
    high: int


class FixedPoint(NamedTuple):
    """Weights and a bias in units of 2^-shift bins. No sum reaches 2^60."""

    weights: tuple[int, ...]
    bias: int
    shift: int

    def sums(self, pixels: Sequence[Tensor]) -> Tensor:
        total = torch.full_like(pixels[0], self.bias, dtype=torch.long)
        for weight, pixel in zip(self.weights, pixels, strict=True):
            total = total.add(pixel, alpha=weight)
        return total


@dataclass(frozen=True)
class Linear:
    """The bin is `floor(bias + weights . pixels)`, clamped to the table."""

    weights: tuple[float, ...]
    bias: float

    @cached_property
    def fixed(self) -> FixedPoint:
        """The same in int64: float32 would misplace a response, and not every device has more."""
        bound = abs(self.bias) + limits.LEVELS * sum(map(abs, self.weights)) + 1
        shift = min(44, 60 - math.ceil(math.log2(bound)))
        *weights, bias = (round(x * 2.0**shift) for x in (*self.weights, self.bias))
        return FixedPoint(tuple(weights), bias, shift)


@dataclass(frozen=True)
class Product:
    """The bin joins those of two factors: each a form, its sites' indices, and its bins."""

    factors: tuple[tuple[Comparison | Linear, tuple[int, ...], int], ...]


Form = Comparison | Linear | Product | None


class Feature(nn.Module, Storable):
    """A family of cliques, each an origin and the pixels at `offsets` from it, and their bins.

    A subclass passes its offsets and number of bins to this constructor, and defines `bin`.
    """

    def __init__(self, levels: int, offsets: Iterable[Offset], bins: int) -> None:
        super().__init__()
        self.levels = whole_number("levels", levels, 2, limits.LEVELS)
        self.offsets = as_offsets(offsets)
        self.bins = whole_number("The number of bins", bins, 1, limits.TABLE_BINS)
        self.sites = ((0, 0), *self.offsets)
        rows, columns = zip(*self.sites, strict=True)
        self.margins = (-min(rows), max(rows), -min(columns), max(columns))

    def bin(self, pixels: Sequence[Tensor]) -> Tensor:
        """The bins of cliques, from their levels: the origin's, then one tensor an offset.

        The tensors are integers of one shape, which the result has too.
        """
        raise NotImplementedError(f"{type(self).__name__} must define bin(pixels).")

    def forward(self, state: Tensor, periodic: bool = False, softness: float = 1.0) -> Tensor:
        """(B, H, W) levels -> (B, bins) frequencies; soft and differentiable for float levels."""
        require_state(state, self.levels, floats=True)
        if state.is_floating_point():
            with without_autocast(state.device):
                counts = self._soft_counts(self.extended_state(widened(state), periodic), softness)
        else:
            counts = self.clique_counts(state, periodic)
        return counts / counts.sum(1, keepdim=True).clamp(min=1)

    def extra_repr(self) -> str:
        return f"levels={self.levels}, offsets={list(self.offsets)}"

    def ordered_shape(self) -> tuple[int, ...]:
        """The table as an array in which neighboring bins are alike; () if they are not."""
        return ()

    def clique_overlap(self) -> float:
        """About how many cliques a clique's bin changes together with, itself included."""
        return 1.0

    def clique_label(self) -> str:
        return " ".join(f"({dy},{dx})" for dy, dx in self.offsets)

    def engine_form(self) -> Form:
        return None

    def _is_redefined_since(self, family: type["Feature"]) -> bool:
        """Whether a subclass changed `bin`, so that the shortcuts of `family` no longer hold."""
        return type(self).bin is not family.bin

    def statistic_key(self) -> tuple[Any, ...]:
        """Equal for features that gather the same statistic."""
        if self.is_built_in():
            return type(self), frozenset(self.offsets), self.bins, self.engine_form()
        # Any attribute of a user's own may change its bins.
        settings = {**vars(self), **self.state_dict()}
        return type(self), *((k, repr(plain(v))) for k, v in settings.items() if k[0] != "_")

    def extended_state(self, state: Tensor, periodic: bool) -> Tensor:
        return wrapped(state, self.margins) if periodic else state

    def clique_views(self, state: Tensor) -> list[Tensor]:
        """One (B, h, w) view a clique site, over the cliques that lie inside `state`.

        These are the planes of the unfolded image, taken as slices: the gradient of an
        unfolded tensor would be as large as all its windows together.
        """
        top, bottom, left, right = self.margins
        height = max(state.shape[1] - top - bottom, 0)
        width = max(state.shape[2] - left - right, 0)
        return [
            state[:, top + dy : top + dy + height, left + dx : left + dx + width]
            for dy, dx in self.sites
        ]

    def clique_codes(self, state: Tensor, periodic: bool = False) -> Tensor:
        """(B, H, W) levels -> (B, h, w) bins."""
        return self.bin(self.clique_views(self.extended_state(state.int(), periodic)))

    def clique_counts(self, state: Tensor, periodic: bool = False, gaps: bool = False) -> Tensor:
        """(B, bins) counts. With `gaps`, cliques that touch the level Q are left out."""
        codes = self.clique_codes(state.clamp(max=self.levels - 1) if gaps else state, periodic)
        weights = torch.ones_like(codes, dtype=torch.long)
        if gaps:
            for known in self.clique_views(self.extended_state(state < self.levels, periodic)):
                weights = weights * known
        counts = weights.new_zeros(len(state), self.bins)
        # Adding at an index sums the one-hot rows without forming them.
        return counts.scatter_add_(1, codes.flatten(1).long(), weights.flatten(1))

    def _soft_bins(self, state: Tensor, softness: float) -> Iterator[tuple[Tensor, Tensor]]:
        """(bins, weights) pairs, each (B, h, w), that share every clique among nearby bins."""
        if len(self.sites) > _MOST_INTERPOLATED_PIXELS:
            raise InputError(
                f"{type(self).__name__} has {len(self.sites)} pixels a clique, too many to "
                f"interpolate; give integer levels, or at most {_MOST_INTERPOLATED_PIXELS} pixels."
            )
        below, share = neighbors(state, self.levels)
        choices = [
            ((level, 1 - upper), (level + 1, upper))
            for level, upper in zip(self.clique_views(below), self.clique_views(share), strict=True)
        ]
        for corner in itertools.product(*choices):
            weight = corner[0][1]
            for _, factor in corner[1:]:
                weight = weight * factor
            yield self.bin([level for level, _ in corner]).long(), weight

    def _soft_counts(self, state: Tensor, softness: float) -> Tensor:
        counts = state.new_zeros(len(state), self.bins)
        for bins, weights in self._soft_bins(state, softness):
            counts = counts.scatter_add(1, bins.flatten(1), weights.flatten(1))
        return counts

    def soft_energies(self, state: Tensor, table: Tensor, softness: float) -> Tensor:
        """(B, H, W) float levels -> (B, h, w) potentials of the cliques."""
        terms = [table[bins] * weights for bins, weights in self._soft_bins(state, softness)]
        return sum(terms[1:], terms[0])


def plain(value: Any) -> Any:
    """Tensors and arrays as lists, which print in full."""
    return value.tolist() if hasattr(value, "tolist") else value


def as_offsets(offsets: Iterable[Offset]) -> tuple[Offset, ...]:
    if not isinstance(offsets, Iterable):
        raise InputError(f"offsets is {offsets!r}; give a list of (dy, dx) pairs.")
    checked = tuple(pair("offset", o, "(dy, dx)", -limits.OFFSET, limits.OFFSET) for o in offsets)
    if len({(0, 0), *checked}) <= len(checked):
        raise InputError(f"offsets {list(checked)} repeat a pixel; give distinct, nonzero offsets.")
    return checked


def require_state(state: Tensor, levels: int, floats: bool = False) -> None:
    if not isinstance(state, Tensor) or state.ndim != 3 or 0 in state.shape[1:]:
        found = tuple(state.shape) if isinstance(state, Tensor) else type(state).__name__
        raise InputError(f"state is {found}; give a tensor of levels of shape (B, H, W).")
    if state.is_floating_point():
        if not floats:
            raise InputError(f"state is {state.dtype}; give integer levels 0..{levels - 1}.")
    elif not state.is_meta and state.numel():
        low, high = map(int, state.aminmax())
        if low < 0 or high >= levels:
            raise InputError(f"state holds levels {low}..{high}; give levels 0..{levels - 1}.")


def neighbors(position: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """The index below each position in a table of `count`, and the share of the one above."""
    position = position.clamp(0, count - 1)
    below = position.detach().nan_to_num().floor().clamp(max=count - 2)
    return below.long(), position - below


def ramp(distance: Tensor, width: float) -> Tensor:
    """A step from 0 to 1 at distance 0, spread over `width`."""
    return (distance / max(width, 1e-9) + 0.5).clamp(0, 1)
