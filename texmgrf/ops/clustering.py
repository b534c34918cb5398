"""Clustering points by k-means, and finding the nearest of many centers."""

import torch
from torch import Tensor

from texmgrf.support.devices import block_values
from texmgrf.support.indexing import tallied
from texmgrf.support.randomness import Random

_MOST_PIXELS_FITTED = 2**16
_BLOCK_COSTS = 2**20  # computed at a time in a search, so that they stay in the cache
# NumPy cannot run under torch's transforms, where a prior may search a palette. No palette has
# this many centers.
_LEAST_CENTERS_FOR_NUMPY = 300


def subsampled(rows: Tensor, most: int = _MOST_PIXELS_FITTED) -> Tensor:
    """Return at most `most` of the (N, ...) rows, drawn at random but the same each time.

    The rows with the least and the greatest first entry are always among them.
    """
    if len(rows) <= most:
        return rows
    first_entries = rows.reshape(len(rows), -1)[:, 0]
    extremes = torch.stack([first_entries.argmin(), first_entries.argmax()])
    drawn = Random(0, rows.device).integers(len(rows), most - len(extremes))
    return rows[torch.cat([drawn, extremes])]


def nearest(points: Tensor, centers: Tensor) -> Tensor:
    """Return for (N, D) points the (N,) indices of the nearest of the (K, D) centers."""
    middle = centers.mean(0)
    centers = centers - middle
    return cheapest(points - middle, centers, centers.square().sum(1))


def cheapest(points: Tensor, centers: Tensor, lengths: Tensor) -> Tensor:
    """Return for (N, D) points the (N,) indices of the least `lengths - 2 * points @ centers.T`.

    If `lengths` holds the squared lengths of the (K, D) centers, these are the nearest centers.
    Adding to a center's entry makes it win fewer points.
    """
    block_rows = max(block_values(_BLOCK_COSTS, points.device) // len(centers), 1)
    if points.device.type == "cpu" and len(centers) >= _LEAST_CENTERS_FOR_NUMPY:
        return _cheapest_by_numpy(points, centers, lengths, block_rows)
    costs = (lengths.addmm(block, centers.T, alpha=-2) for block in points.split(block_rows))
    return torch.cat([block_costs.min(1).indices for block_costs in costs])


def _cheapest_by_numpy(points: Tensor, centers: Tensor, lengths: Tensor, block_rows: int) -> Tensor:
    """Do the same with NumPy's `argmin`, which searches long rows four times faster."""
    # Small results that outlive their large blocks of costs would fragment the heap by a
    # gigabyte, so both are allocated once.
    indices = torch.empty_like(points[:, 0], dtype=torch.long)
    costs = points.new_empty(0)
    blocks = points.detach().split(block_rows)
    for block, block_indices in zip(blocks, indices.split(block_rows), strict=True):
        costs.resize_(len(block), len(centers))
        torch.addmm(lengths, block, centers.T, alpha=-2, out=costs)
        costs.numpy().argmin(1, out=block_indices.numpy())
    return indices


def k_means(points: Tensor, centers: Tensor, rounds: int) -> Tensor:
    """Move (K, D) centers by Lloyd's algorithm on (N, D) points. One that wins no point stays."""
    for _ in range(rounds):
        owners = nearest(points, centers)
        counts = tallied(owners, len(centers))[:, None]
        sums = torch.zeros_like(centers).index_add_(0, owners, points)
        means = sums / counts.clamp(min=1)
        centers = means.where(counts > 0, centers)
    return centers


def cluster_means(members: Tensor, owners: Tensor, clusters: int) -> tuple[Tensor, Tensor]:
    """Average (N, ...) members by their (N,) owners, which run from 0 to `clusters` - 1.

    Return the (K, ...) means and the (K,) sizes of the clusters that have members, in order.
    """
    sizes = owners.bincount(minlength=clusters)
    sums = members.new_zeros(clusters, *members.shape[1:]).index_add_(0, owners, members)
    has_members = sizes > 0
    sizes = sizes[has_members]
    divisors = sizes.view(-1, *[1] * (members.ndim - 1))
    return sums[has_members] / divisors, sizes
