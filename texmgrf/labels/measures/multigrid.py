"""Solve for the potentials of a network of conductors on a grid, in time linear in its size.

A coarser network has a node for each connected piece of each block of cells, so that pores on two
sides of a wall are never merged. Conjugate gradients run on every network, each with the next as
its preconditioner. That is known as a K-cycle.

Links join only neighboring cells, which have unlike colors on a checkerboard. So the black nodes'
potentials follow from the red ones', and only those are iterated on.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph, linalg

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_MOST_DIRECT_LINKS = 4000  # a network with no more is factorized
_COARSE_STEPS = 2  # with one, the steps on the finest network would grow with its size
_MOST_MERGED_SIDE = 1.5  # of the shortest; along a longer side of a cell, the links are too weak


@dataclass(frozen=True)
class Network:
    """N nodes in the cells of a grid. The R red ones come first, and then the B black ones.

    Attributes:
        cells: The (axes, N) indices of each node's cell.
        links: The (R, B) conductances.
        cell_size: A cell's side along each axis.
    """

    cells: NDArray[np.int32]
    links: sparse.csr_array
    cell_size: Floats

    @classmethod
    def of(cls, mask: Mask, cell_size: Floats) -> Self:
        """Make a node of each cell of a mask, with a conductivity of 1 between them."""
        is_black = np.zeros(mask.shape, bool)
        for indices in np.ix_(*map(np.arange, mask.shape)):
            is_black ^= indices % 2 == 1
        # A margin of empty cells gives every node all its neighbors.
        red = np.flatnonzero(np.pad(mask & ~is_black, 1))
        black = np.flatnonzero(np.pad(mask & is_black, 1))
        numbers = np.full([side + 2 for side in mask.shape], -1, np.int32)
        numbers.flat[black] = np.arange(len(black))

        strides = np.array(numbers.strides) // numbers.itemsize
        offsets = np.concatenate([-strides, strides])
        neighbors = np.stack([numbers.take(red + offset) for offset in offsets], axis=1)
        is_link = neighbors >= 0
        conductances = np.tile(cell_size.prod() / cell_size**2, 2)
        row_starts = np.zeros(len(red) + 1, np.int32)
        np.cumsum(is_link.sum(1), out=row_starts[1:])
        entries = np.broadcast_to(conductances, is_link.shape)[is_link]
        links = sparse.csr_array((entries, neighbors[is_link], row_starts), (len(red), len(black)))

        places = np.concatenate([red, black], dtype=np.int32)
        cells = np.empty((mask.ndim, len(places)), np.int32)
        for axis, stride in enumerate(strides.tolist()):
            cells[axis] = places // stride % numbers.shape[axis] - 1
        return cls(cells, links, cell_size)

    @cached_property
    def degrees(self) -> Floats:
        """The (N,) sum of each node's conductances."""
        return np.concatenate([self.links.sum(1), self.links.sum(0)])

    @cached_property
    def coarsened(self) -> tuple["Network", NDArray[np.int32]]:
        """The next coarser network, and the (N,) node of it that each of these is part of."""
        is_long = self.cells.max(1) > 0
        is_merged = self.cell_size <= _MOST_MERGED_SIDE * self.cell_size[is_long].min()
        blocks = self.cells >> is_merged[:, None].astype(np.int32)
        is_black = np.bitwise_xor.reduce(blocks, 0) & 1 == 1

        count, pieces = csgraph.connected_components(self._links_within(is_black), directed=False)
        members = np.empty(count, np.int32)  # one node of each piece
        members[pieces] = np.arange(len(pieces))
        order = np.argsort(is_black[members], kind="stable")
        parents = np.argsort(order).astype(np.int32)[pieces]

        red_count = count - int(is_black[members].sum())
        merged = self._links_between(parents, count)
        links = merged[:red_count, red_count:] + merged[red_count:, :red_count].T
        cell_size = np.where(is_merged, 2 * self.cell_size, self.cell_size)
        return Network(blocks[:, members[order]], links.tocsr(), cell_size), parents

    def _links_within(self, block_colors: Mask) -> sparse.csr_array:
        """The (N, N) links that stay in a block, since their ends have one of the (N,) colors."""
        red_count, black_count = self.links.shape
        black_ends = self.links.indices + red_count
        red_colors = np.repeat(block_colors[:red_count], np.diff(self.links.indptr))
        is_within = red_colors == block_colors[black_ends]
        row_starts = np.pad(self.links.indptr, (0, black_count), mode="edge")
        graph = sparse.csr_array((is_within, black_ends, row_starts), (len(block_colors),) * 2)
        graph.eliminate_zeros()
        return graph

    def _links_between(self, parents: NDArray[np.int32], count: int) -> sparse.csr_array:
        """The (count, count) sums of the links from one parent's red nodes to another's black."""
        red_parents, black_parents = np.split(parents, [self.links.shape[0]])
        to_parents = (self.links.data, black_parents[self.links.indices], self.links.indptr)
        column_starts = np.arange(len(red_parents) + 1, dtype=np.int32)
        membership = (np.ones(len(red_parents)), red_parents, column_starts)
        summing = sparse.csc_array(membership, (count, len(red_parents))).tocsr()
        return summing @ sparse.csr_array(to_parents, (len(red_parents), count))


class Circuit:
    """A network whose nodes also have conductances to the ground.

    Args:
        network: The nodes and their links.
        grounding: The (N,) conductances. Each cluster of nodes needs one above 0.
    """

    def __init__(self, network: Network, grounding: Floats) -> None:
        self._links = network.links
        self._back_links = network.links.T
        self._red_count = network.links.shape[0]
        self._red_totals, self._black_totals = self._by_color(network.degrees + grounding)
        self._factors = None
        if network.links.nnz <= _MOST_DIRECT_LINKS:
            by_black = self._links @ sparse.diags_array(1 / self._black_totals) @ self._back_links
            self._factors = linalg.splu((sparse.diags_array(self._red_totals) - by_black).tocsc())
        else:
            coarse, parents = network.coarsened
            self._coarse_count = coarse.cells.shape[1]
            self._coarse = Circuit(coarse, _sums(grounding, parents, self._coarse_count))
            # A network that is halved along only one axis is too large to be visited twice.
            merged_axes = np.count_nonzero(coarse.cell_size > network.cell_size)
            self._coarse_steps = _COARSE_STEPS if merged_axes > 1 else 1
            self._red_parents = parents[: self._red_count].astype(np.intp)

    def powers(self, currents: Floats, guess: Floats) -> Iterator[float]:
        """Yield estimates of the power that it takes to feed in (N,) currents.

        They rise toward the true one, from that of a `guess` of the (N,) potentials.
        """
        black_currents = currents[self._red_count :]
        potentials = guess[: self._red_count]
        reduced = self._reduced(currents)
        residual = reduced - self._outflow(potentials)
        black_power = black_currents @ (black_currents / self._black_totals)
        power = black_power + potentials @ (reduced + residual)
        yield float(power)
        for _, gain in self._steps(residual):
            power += gain
            yield float(power)

    def potentials(self, currents: Floats, steps: int) -> Floats:
        """Return roughly the (N,) potentials that (N,) currents bring about, in a few steps."""
        red = np.zeros(self._red_count)
        for change, _ in itertools.islice(self._steps(self._reduced(currents)), steps):
            red += change
        black = (currents[self._red_count :] + self._back_links @ red) / self._black_totals
        return np.concatenate([red, black])

    def _by_color(self, values: Floats) -> Sequence[Floats]:
        return values[: self._red_count], values[self._red_count :]

    def _reduced(self, currents: Floats) -> Floats:
        """The (R,) currents that reach the red nodes, if all of those are held at 0."""
        red, black = self._by_color(currents)
        return red + self._links @ (black / self._black_totals)

    def _outflow(self, potentials: Floats) -> Floats:
        """The (R,) currents that keep the red nodes at these potentials."""
        black = self._back_links @ potentials
        black /= self._black_totals
        outflow = self._red_totals * potentials
        outflow -= self._links @ black
        return outflow

    def _steps(self, residual: Floats) -> Iterator[tuple[Floats, float]]:
        """Run flexible conjugate gradients on the (R,) currents that are not yet accounted for.

        Yields each change of the red potentials, and the power that it adds.
        """
        if self._factors is not None:
            change = self._factors.solve(residual)
            yield change, float(change @ residual)
            return
        direction = self._preconditioned(residual)
        while True:
            outflow = self._outflow(direction)
            curvature = direction @ outflow
            if curvature <= 0:  # nothing is left to solve
                return
            length = direction @ residual / curvature
            yield length * direction, float(length**2 * curvature)
            residual = residual - length * outflow
            proposal = self._preconditioned(residual)
            direction = proposal - (proposal @ outflow / curvature) * direction

    def _preconditioned(self, residual: Floats) -> Floats:
        """Relax each node, correct by the coarser network, and relax again."""
        potentials = residual / self._red_totals
        left = residual - self._outflow(potentials)
        currents = _sums(left, self._red_parents, self._coarse_count)
        potentials += self._coarse.potentials(currents, self._coarse_steps)[self._red_parents]
        potentials += (residual - self._outflow(potentials)) / self._red_totals
        return potentials


def _sums(values: Floats, parents: np.ndarray, parent_count: int) -> Floats:
    """Add up the values of the nodes that have one parent."""
    return np.asarray(np.bincount(parents, values, parent_count), np.float64)
