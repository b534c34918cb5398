"""The least visible boundary between two pictures (Kwatra et al., "Graphcut Textures")."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

Plane = NDArray[Any]
_STEPS = 64  # capacities are whole numbers: so many for the mean difference


def cut(differences: Plane, old: Plane, new: Plane) -> Plane:
    """(h, w): where to take the new picture. The masks say where each one must be taken."""
    free = ~old & ~new
    if not (count := int(free.sum())) or not old.any():
        return ~old
    # All that must be old is one node, and all that must be new another.
    nodes = np.where(old, count, count + 1)
    nodes[free] = np.arange(count)
    costs = 1 + np.minimum(_STEPS * differences / (differences[free].mean() + 1e-12), 2**12)
    first, second, sums = (
        np.concatenate([x.ravel() for x in pair])
        for pair in [
            (nodes[1:], nodes[:, 1:]),
            (nodes[:-1], nodes[:, :-1]),
            (costs[1:] + costs[:-1], costs[:, 1:] + costs[:, :-1]),
        ]
    )
    linked = (first < count) | (second < count)
    first, second, sums = first[linked], second[linked], sums[linked].astype(np.int32)
    ends = np.concatenate([first, second]), np.concatenate([second, first])
    graph = sparse.csr_array(
        (np.tile(sums, 2), tuple(x.astype(np.int32) for x in ends)), (count + 2,) * 2
    )
    spare = graph - csgraph.maximum_flow(graph, count + 1, count).flow
    spare.eliminate_zeros()
    is_new = np.zeros(count + 2, bool)
    is_new[csgraph.breadth_first_order(spare, count + 1, return_predecessors=False)] = True
    return is_new[nodes]
