"""Indexing a table in a way that is fast, and whose gradient is the same on every run."""

from torch import Tensor


def tallied(indices: Tensor, count: int) -> Tensor:
    """How often each of 0..count-1 is among the (N,) indices. `bincount` would wait for a GPU."""
    return indices.new_zeros(count).index_add_(0, indices, indices.new_ones(1).expand_as(indices))


def looked_up(table: Tensor, entries: Tensor) -> Tensor:
    """`table[entries]`. Plain indexing is slower, and sums its gradient in no fixed order."""
    return table.index_select(0, entries.flatten()).view(*entries.shape, *table.shape[1:])
