"""Soft data: the labels' shares in the cells of a grid that is stretched over the result.

As annealing goes on, every block of cells is pushed against its present error and the sum of its
past ones. The blocks are the cells themselves if those are large, or if they differ as much as such
pieces of the material do, as a coarse scan's do. A smooth map of small cells could be met only by
dithering. So its cells are merged into large blocks, and within those they count as probabilities:
the labels are pushed to follow them on average, and no more.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.labels.canvas import corner
from texmgrf.labels.octaves import averaged, interpolated
from texmgrf.labels.steering import FractionSteps
from texmgrf.labels.variation import Variation

Sides = tuple[int, ...]

# These three are relative variances of the material, in blocks of a size.
_MOST_IN_CELLS = 0.25  # with less, cells are large enough to have any shares
_MOST_IN_MERGED_BLOCKS = 0.05
_MOST_IN_REGIONS = 0.02  # with less, a block's shares are a trend, and not a body
# A scan has so much of the variance of the material's pieces, in all and within two cells a side.
_LEAST_VARIANCE_OF_A_SCAN = 0.6
_LEAST_DETAIL_OF_A_SCAN = 0.35
_GAIN = 0.2  # about the share of a block's error that one sweep undoes
_SCAN_GAIN = 0.1  # the same for the scan of a volume, in which firmer pushes break up throats
_GENTLENESS = 2  # by which the canvas's gains are divided, as a push lasts for several sweeps
_MOST_GAIN = 20.0
_SUMMED_SHARE = 0.2  # of each push, which stays
_UNSEEN_SHARE = 0.05  # with which an error counts that leaves a cell's gray as it is
_MOST_SUM = 12.0
_LEAST_CHANCE = 0.02  # is added to a probability before its logarithm is taken
_TINY = 1e-9


class Soft(NamedTuple):
    """Soft data, and how they are to be met.

    Attributes:
        shares: (*cells, Q), with NaN in the free cells.
        blocks: The number of blocks along each axis, in each of which the shares are to be met.
        regions: The same for blocks so large that each is a material of its own.
        is_scan: Whether the cells show the bodies themselves.
        least: (*cells, Q) shares that the labels must have at least. Then that is all that is asked
            of the cells within a block.
        grays: The labels' (Q,) grays, if the shares were guessed from the cells' grays. Then other
            shares of the same gray are nearly as good.
    """

    shares: Tensor
    blocks: Sides
    regions: Sides
    is_scan: bool = False
    least: Tensor | None = None
    grays: Tensor | None = None

    @classmethod
    def of(cls, shares: Tensor, size: Sequence[int], variation: Variation) -> Self:
        """Choose the blocks for a result of `size`."""
        shares = on_grid(shares, _at_most(shares.shape[:-1], size))
        cells = tuple(shares.shape[:-1])
        regions = _merged(cells, size, variation, _MOST_IN_REGIONS)
        if variation.overall(_sides(cells, size)) <= _MOST_IN_CELLS:
            return cls(shares, cells, regions)
        if _is_scan(shares, size, variation):
            return cls(shares, cells, regions, is_scan=True)
        return cls(shares, _merged(cells, size, variation, _MOST_IN_MERGED_BLOCKS), regions)

    def with_least(self, least: Tensor, size: Sequence[int], variation: Variation) -> Self:
        """The same shares in large blocks only, and in the cells those lower bounds."""
        blocks = _merged(self.blocks, size, variation, _MOST_IN_MERGED_BLOCKS)
        return self._replace(blocks=blocks, is_scan=False, least=least)

    @classmethod
    def even(cls, fractions: Tensor, axes: int) -> Self:
        """One cell, with (Q,) fractions."""
        one = (1,) * axes
        return cls(fractions.view(*one, -1), one, one)

    def within(self, size: Sequence[int]) -> Self:
        """The same for a result of fewer sites. Probabilities need only a cell for two sites."""
        are_probabilities = not self.is_scan and self.least is None
        most = [math.ceil(side / 2) for side in size] if are_probabilities else size
        blocks = _at_most(self.blocks, size)
        cells = tuple(map(max, _at_most(self.shares.shape[:-1], most), blocks))
        regions = _at_most(self.regions, cells)
        least = None if self.least is None else _means(self.least, cells)
        shares = on_grid(self.shares, cells)
        return self._replace(shares=shares, blocks=blocks, regions=regions, least=least)


def on_grid(shares: Tensor, cells: Sequence[int]) -> Tensor:
    """Average (..., Q) shares over fewer cells. A cell is NaN if all that it covers is."""
    if shares.shape[:-1] == tuple(cells):
        return shares
    sums = _means(shares.nan_to_num(), cells)
    return sums / sums.sum(-1, keepdim=True)


def over_sites(values: Tensor, size: Sequence[int]) -> Tensor:
    """Stretch (*cells, N) values smoothly to (*size, N). An axis of one cell takes no memory."""
    stored = [side if cells > 1 else 1 for side, cells in zip(size, values.shape, strict=False)]
    return interpolated(values, stored, wraps=False).expand(*size, -1)


def _means(values: Tensor, cells: Sequence[int]) -> Tensor:
    return torch.stack([averaged(own, cells) for own in values.unbind(-1)], -1)


def _at_most(counts: Sequence[int], most: Sequence[int]) -> Sides:
    return tuple(map(min, counts, most))


def _sides(blocks: Sequence[int], size: Sequence[int]) -> list[float]:
    return [side / count for side, count in zip(size, blocks, strict=True)]


def _merged(cells: Sides, size: Sequence[int], variation: Variation, most: float) -> Sides:
    """Double the shortest side of the blocks, until their relative variance is at `most` that."""
    blocks = list(cells)
    while max(blocks) > 1 and variation.overall(sides := _sides(blocks, size)) > most:
        axis = min((x for x, count in enumerate(blocks) if count > 1), key=sides.__getitem__)
        blocks[axis] = math.ceil(blocks[axis] / 2)
    return tuple(blocks)


def _is_scan(shares: Tensor, size: Sequence[int], variation: Variation) -> bool:
    """Whether the cells differ about as much as pieces of the material do, far and near."""
    cells = shares.shape[:-1]
    doubled = [math.ceil(count / 2) for count in cells]
    of_all, of_cells, of_doubled = (
        float(on_grid(shares, grid).square().sum(-1).nanmean())
        for grid in ([1] * len(cells), cells, doubled)
    )
    in_cells, in_doubled = (
        (1 - of_all) * variation.overall(_sides(grid, size)) for grid in (cells, doubled)
    )
    has_variance = of_cells - of_all >= _LEAST_VARIANCE_OF_A_SCAN * in_cells
    has_detail = of_cells - of_doubled >= _LEAST_DETAIL_OF_A_SCAN * (in_cells - in_doubled)
    return has_variance and has_detail


def _counted_by_gray(grays: Tensor) -> Tensor:
    """The (Q, Q) matrix that keeps the part of an error which changes a gray, and little else."""
    contrasts = fn.normalize(grays - grays.mean(), dim=0)
    identity = torch.eye(len(grays), device=grays.device)
    return torch.outer(contrasts, contrasts).lerp(identity, _UNSEEN_SHARE)


class SoftSteering:
    """Turns a sample's errors into energies, at one octave.

    Args:
        soft: The data, with no more cells than the result has sites.
        size: That of the result, which lies in the first sites of the canvas.
        fractions: The (Q,) fractions that the whole canvas is steered to. What it lacks of them
            is no block's error.
        borders: For each label, the share of all pairs of neighbors that are it and another.
    """

    def __init__(
        self, soft: Soft, size: Sequence[int], fractions: Tensor, borders: Sequence[float]
    ) -> None:
        self._size = size
        self._fractions = fractions
        self._blocks = soft.blocks
        self._cells = soft.shares.shape[:-1]
        self._shares = soft.shares.nan_to_num()
        self._is_known = (~soft.shares[..., :1].isnan()).float()
        self._known_shares = _means(self._is_known, soft.blocks).clamp(min=_TINY)
        gain = _SCAN_GAIN if soft.is_scan and len(size) == 3 else _GAIN
        gains = [min(gain / max(border, _TINY), _MOST_GAIN) for border in borders]
        self._gains = fractions.new_tensor(gains)
        self._sums = torch.zeros_like(self._shares)
        self._least = soft.least
        self._firm_steps = None
        if self._cells == soft.blocks and not soft.is_scan:
            # Large cells can have any shares, and so are held as firmly as the whole canvas is.
            by_cell = fractions.new_tensor(borders).expand_as(self._shares)
            self._firm_steps = FractionSteps(_GENTLENESS * by_cell)
        self._counted = None if soft.grays is None else _counted_by_gray(soft.grays)
        has_detail = self._cells != soft.blocks and soft.least is None
        self._detail = self._detail_of(self._shares) if has_detail else None

    def _detail_of(self, shares: Tensor) -> Tensor:
        """The cells' log-probabilities, less those of their blocks, with a length of 1."""
        logarithms = (shares + _LEAST_CHANCE).log() * self._is_known
        detail = (logarithms - self._by_block(logarithms)) * self._is_known
        return detail / detail.square().sum().sqrt().clamp(min=1e-3)

    def _by_block(self, values: Tensor) -> Tensor:
        """The means of the known cells' values in each block, spread smoothly over the cells."""
        means = _means(values, self._blocks) / self._known_shares
        return interpolated(means, self._cells, wraps=False)

    def _errors(self, state: Tensor, surplus: Tensor) -> Tensor:
        """The (*cells, Q) surplus of each label in a canvas that has that (Q,) surplus in all."""
        result = state[corner(self._size)]
        others = [
            averaged((result == level).float(), self._cells) for level in range(1, len(surplus))
        ]
        found = torch.stack([1 - torch.stack(others).sum(0), *others], -1)
        errors = (found - self._shares - surplus) * self._is_known
        if self._least is not None:
            lacks = (found - self._least).clamp_(max=0)
            return (self._by_block(errors) + lacks - lacks.mean(-1, keepdim=True)) * self._is_known
        if self._detail is None:
            return errors if self._counted is None else errors @ self._counted
        along_detail = (errors * self._detail).sum()
        return self._by_block(errors).addcmul_(self._detail, along_detail) * self._is_known

    def pushes(self, state: Tensor, frequencies: Tensor) -> Tensor:
        """The next (*size, Q) energies, for a canvas whose frequencies begin with its fractions."""
        surplus = frequencies[: len(self._fractions)].to(state.device) - self._fractions
        errors = self._errors(state, surplus)
        if self._firm_steps is not None:
            self._sums.add_(self._firm_steps.change(errors)).clamp_(-_MOST_SUM, _MOST_SUM)
            return over_sites(self._sums, self._size)
        pushes = self._gains * errors
        self._sums.add_(pushes, alpha=_SUMMED_SHARE).clamp_(-_MOST_SUM, _MOST_SUM)
        return over_sites(pushes + self._sums, self._size)
