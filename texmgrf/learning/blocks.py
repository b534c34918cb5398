"""A block-diagonal matrix with one block for each of a field's tables."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from texmgrf.support.devices import sent
from texmgrf.support.indexing import looked_up


class _Batch(NamedTuple):
    """N blocks of one shape, which are multiplied together."""

    blocks: Tensor  # (N, bins, width)
    rows: Tensor  # (N, bins) places in the flat potentials
    columns: Tensor  # (N, width) places among the coefficients


class Blocks:
    """Maps coefficients to flat potentials, by a (bins, width) block for each table.

    A block may have no columns, and its table is then zero.

    Attributes:
        total_bins: The number of potentials.
        width: The number of coefficients.
    """

    def __init__(self, blocks: Sequence[Tensor], device: torch.device) -> None:
        heights, widths = zip(*(block.shape for block in blocks), strict=True)
        self.total_bins = sum(heights)
        self.width = sum(widths)
        all_rows = torch.arange(self.total_bins).split(heights)
        all_columns = torch.arange(self.width).split(widths)
        by_shape = defaultdict(list)
        for block, rows, columns in zip(blocks, all_rows, all_columns, strict=True):
            if block.numel():
                by_shape[block.shape].append((block, rows, columns))
        self._batches = [
            _Batch(*(sent(torch.stack(of_all), device) for of_all in zip(*members, strict=True)))
            for members in by_shape.values()
        ]

    def __call__(self, coefficients: Tensor) -> Tensor:
        """Map (width,) coefficients to (total bins,) potentials, differentiably."""
        potentials = coefficients.new_zeros(self.total_bins)
        for blocks, rows, columns in self._batches:
            tables = looked_up(coefficients, columns)[:, None] @ blocks.mT
            potentials = potentials.index_add(0, rows.flatten(), tables.flatten())
        return potentials

    def transposed(self, by_bin: Tensor) -> Tensor:
        """Map (total bins,) values, such as a gradient in the potentials, to (width,) values."""
        by_column = by_bin.new_zeros(self.width)
        for blocks, rows, columns in self._batches:
            products = looked_up(by_bin, rows)[:, None] @ blocks
            by_column.index_copy_(0, columns.flatten(), products.flatten())
        return by_column
