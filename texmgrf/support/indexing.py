"""Indexing a table in a way that is fast, and whose gradient is the same on every run."""

from torch import Tensor


def looked_up(table: Tensor, entries: Tensor) -> Tensor:
    """`table[entries]`. Plain indexing is slower, and sums its gradient in no fixed order."""
    return table.index_select(0, entries.flatten()).view(*entries.shape, *table.shape[1:])
