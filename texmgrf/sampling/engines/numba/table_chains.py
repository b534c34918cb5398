"""The Python side of the table kernel, which runs a torus whose families are all tables."""

import itertools
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texmgrf.sampling.chains import Tables, blind_share
from texmgrf.sampling.codes import code_count
from texmgrf.sampling.counter import Counter
from texmgrf.sampling.engines.numba.chains import NumbaChains
from texmgrf.sampling.engines.numba.schedule import LEAST_BAND, band_edges
from texmgrf.sampling.engines.numba.table_sweep import COUNT, LANES, Box, Roles, Visit, table_sweep
from texmgrf.sampling.plan import Plan
from texmgrf.support.compiled import runtime


class TableChains(NumbaChains):
    """Chains that the kernel visits in reading order, in blocks that the threads share."""

    def _prepare(self) -> None:
        plan = self.plan
        self._halos = plan.reach.tolist()
        self._box = Box(*plan.lattice.sides, *self._halos)
        self._roles = _grouped_roles(plan, stored_sides=(2 * plan.reach + plan.lattice.sides))
        self._blocks, self._turn_ends = blocks_by_turn(plan, self.count)
        self._code_entries = torch.from_numpy(plan.code_entries)

    def _store(self, volumes: Tensor) -> None:
        margins = [(0, 0), *((halo, halo) for halo in self._halos)]
        self._voxels = np.ascontiguousarray(np.pad(volumes.short().numpy(), margins, "wrap"))
        # Each clique is seen by as many sites as its family has roles.
        _, role_counts = np.unique(self.plan.roles.starts, return_counts=True)
        repeats = role_counts.repeat([code_count(feature) for feature in self.plan.features])
        no_table = torch.zeros(0, dtype=torch.float32)
        self._counts = self._run(no_table, key=0, rule=COUNT, sums=None) // repeats

    @property
    def _volumes(self) -> Tensor:
        ends = zip(self._halos, self.plan.lattice.sides, strict=True)
        return torch.from_numpy(self._voxels)[:, *(slice(halo, halo + side) for halo, side in ends)]

    @cached_property
    def _counter(self) -> Counter:
        return Counter(self.plan.features, self.plan.planes)  # for its bins: the kernel counts

    def frequencies(self) -> Tensor:
        counts = torch.from_numpy(self._counts).float()
        by_bin = counts.new_zeros(self.plan.total_bins).index_add_(0, self._code_entries, counts)
        return self.bins.normalized(by_bin)

    def _tables(self, potentials: Tensor) -> Tables:
        flat = potentials.detach().to(self.device, torch.float32)
        nothing = flat[:0]
        return Tables(flat, nothing, nothing, nothing, flat.take(self._code_entries))

    def _visit(self, tables: Tables, sweeps: int, rule: int, sums: Tensor | None) -> None:
        for key in self._keys(sweeps).tolist():
            self._counts += self._run(tables.codes, key, rule, sums)

    def _run(self, table: Tensor, key: int, rule: int, sums: Tensor | None) -> NDArray[np.int64]:
        """Apply the rule at all sites, and return the (codes,) changes of the counts."""
        visit = Visit(
            rule=rule,
            key=key,
            blind_share=blind_share(rule),
            table=table.numpy(),
            voxels=self._voxels.ravel(),
            row_length=self.plan.row_length,
            **self._conditions(sums)._asdict(),
        )
        counts = np.zeros((torch.get_num_threads(), len(self._code_entries)), np.int32)
        runtime.run(
            table_sweep, self._box, self._roles, visit, self._blocks, self._turn_ends, counts
        )
        return counts.sum(0)


def _grouped_roles(plan: Plan, stored_sides: Sequence[int]) -> Roles:
    _, rows, columns = stored_sides
    strides = np.array([rows * columns, columns, 1])
    steps = []
    weights = []
    for first in range(0, len(plan.roles.starts), LANES):
        member_weights = plan.roles.weights[first : first + LANES]
        lanes, members = member_weights.nonzero()
        member_steps = plan.roles.shifts[first + lanes, members] @ strides
        read, which = np.unique(member_steps, return_inverse=True)
        read = np.pad(read, (0, len(read) % 2))  # with the site itself, which has no weight
        by_step = np.zeros((len(read), LANES), np.int32)
        by_step[which, lanes] = member_weights[lanes, members]
        steps.append(read)
        weights.append(by_step)
    # Torch aligns its tensors, so that no vector straddles two lines of the cache.
    aligned_weights = torch.from_numpy(np.concatenate(weights)).to(torch.int16)
    return Roles(
        levels=plan.levels,
        used=len(plan.roles.starts),
        starts=_in_whole_groups(plan.roles.starts),
        own_weights=_in_whole_groups(plan.roles.own_weights),
        group_ends=np.cumsum([len(read) for read in steps]),
        steps=np.concatenate(steps),
        weights=aligned_weights.numpy().ravel(),
        neighbor_steps=plan.neighbors @ strides,
    )


def _in_whole_groups(values: NDArray[np.int64]) -> NDArray[np.int32]:
    return np.pad(values, (0, -len(values) % LANES)).astype(np.int32)


def blocks_by_turn(plan: Plan, chains: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Cut the chains into (N, 5) blocks, sorted by turn, and say where each turn's blocks end.

    Slices and rows are both cut into bands so wide that only adjacent ones interact. A turn takes
    the even or the odd ones of each.
    """
    slices, rows = (
        list(itertools.pairwise(band_edges(side, max(reach, LEAST_BAND))))
        for side, reach in zip(plan.lattice.sides[:2], plan.reach[:2].tolist(), strict=True)
    )
    blocks: list[tuple[int, ...]] = []
    turn_ends = set()
    for slice_parity, row_parity in itertools.product(range(2), repeat=2):
        turn = itertools.product(range(chains), slices[slice_parity::2], rows[row_parity::2])
        blocks += [(chain, *slice_band, *row_band) for chain, slice_band, row_band in turn]
        turn_ends.add(len(blocks))
    return np.array(blocks, np.int64), np.array(sorted(turn_ends), np.int64)
