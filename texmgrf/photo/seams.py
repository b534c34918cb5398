"""Finding the least visible boundary between two overlapping pictures, as a minimum cut.

After Kwatra et al., "Graphcut Textures". Each pixel is a node of a graph, and the link between two
neighbors costs more the more the pictures differ there.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

_MEAN_COST = 64  # of a pixel with the mean difference: capacities must be whole numbers
_MOST_COST = 2**12


def cut(differences: np.ndarray, must_be_old: np.ndarray, must_be_new: np.ndarray) -> np.ndarray:
    """Return the (h, w) mask of where to take the new picture.

    `differences` holds the (h, w) distances between the two pictures, and the (h, w) masks say
    where there is no choice.
    """
    free = ~must_be_old & ~must_be_new
    free_count = int(free.sum())
    if free_count == 0 or not must_be_old.any():
        return ~must_be_old

    # All that must be old is one node, and all that must be new another.
    old_node = free_count
    new_node = free_count + 1
    nodes = np.where(must_be_old, old_node, new_node)
    nodes[free] = np.arange(free_count)
    mean_difference = differences[free].mean() + 1e-12
    costs = 1 + np.minimum(_MEAN_COST * differences / mean_difference, _MOST_COST)
    capacities = _neighbor_graph(nodes, costs, free_count)

    # The new side of the cut is all that the new node still reaches after a maximum flow.
    residual = capacities - csgraph.maximum_flow(capacities, new_node, old_node).flow
    residual.eliminate_zeros()
    reached = csgraph.breadth_first_order(residual, new_node, return_predecessors=False)
    is_new = np.zeros(free_count + 2, bool)
    is_new[reached] = True
    return is_new[nodes]


def _neighbor_graph(nodes: np.ndarray, costs: np.ndarray, free_count: int) -> sparse.csr_array:
    """Link each free pixel both ways with its four neighbors, by the sum of their two costs."""
    first, second = _neighbor_pairs(nodes)
    first_costs, second_costs = _neighbor_pairs(costs)
    has_free_end = (first < free_count) | (second < free_count)
    first = first[has_free_end].astype(np.int32)
    second = second[has_free_end].astype(np.int32)
    capacities = (first_costs + second_costs)[has_free_end].astype(np.int32)

    tails = np.concatenate([first, second])
    heads = np.concatenate([second, first])
    node_count = free_count + 2
    return sparse.csr_array((np.tile(capacities, 2), (tails, heads)), (node_count, node_count))


def _neighbor_pairs(plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List a plane's values at the two ends of every vertical and then every horizontal pair."""
    first = np.concatenate([plane[1:].ravel(), plane[:, 1:].ravel()])
    second = np.concatenate([plane[:-1].ravel(), plane[:, :-1].ravel()])
    return first, second
