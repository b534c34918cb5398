"""The Python side of the compiled engine for volumes: it lays out the arrays for the kernel."""

import itertools
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texmgrf.sampling.engines.numba.schedule import band_edges
from texmgrf.sampling.engines.numba.volume_sweep import (
    COUNT,
    DRAW,
    LANES,
    PROPOSE,
    Box,
    Roles,
    Visit,
    volume_sweep,
)
from texmgrf.sampling.volume_chains import VolumeChains
from texmgrf.sampling.volume_plan import Shift, VolumePlan
from texmgrf.support.compiled import runtime

_LEAST_BAND = 8  # slices or rows


class NumbaVolumeChains(VolumeChains):
    """Volumes that the kernel visits in reading order, in blocks that the threads share."""

    def __init__(self, plan: VolumePlan, state: Tensor, seed: int) -> None:
        super().__init__(plan, state, seed)
        volumes = state.to(torch.int16).reshape(-1, *plan.size).numpy()
        halos = plan.reach.tolist()
        self._voxels = np.pad(volumes, [(0, 0), *((halo, halo) for halo in halos)], "wrap")
        self._voxels = np.ascontiguousarray(self._voxels)
        self._box = Box(*plan.size, *halos)
        self._roles = _grouped_roles(plan, self._voxels.shape)
        self._blocks, self._turn_ends = _blocks(plan, len(state))
        no_table = torch.zeros(0, dtype=torch.float32)
        self._counts = self._visit(COUNT, no_table, key=0) // plan.repeats

    @property
    def _volumes(self) -> Tensor:
        ends = zip(self.plan.reach.tolist(), self.plan.size, strict=True)
        inside = [slice(halo, halo + side) for halo, side in ends]
        return torch.from_numpy(self._voxels)[:, *inside]

    def _sweep(self, table: Tensor, key: int, blind_share: float | None) -> None:
        if blind_share is None:
            self._counts += self._visit(DRAW, table, key)
        else:
            self._counts += self._visit(PROPOSE, table, key, blind_share)

    def _code_counts(self) -> Tensor:
        return self._counts

    def _visit(self, rule: int, table: Tensor, key: int, blind_share: float = 1.0) -> Tensor:
        """Apply the rule at all sites, and return the (codes,) changes of the counts."""
        free = np.zeros(0, bool) if self.free is None else self.free.numpy()
        external = np.zeros(0, np.float32) if self.external is None else self.external.numpy()
        visit = Visit(
            rule=rule,
            key=key,
            blind_share=blind_share,
            table=table.numpy(),
            voxels=self._voxels.ravel(),
            free=free.view(np.uint8),
            external=external.ravel(),
        )
        counts = np.zeros((torch.get_num_threads(), len(self.plan.entries)), np.int32)
        runtime.run(
            volume_sweep, self._box, self._roles, visit, self._blocks, self._turn_ends, counts
        )
        return torch.from_numpy(counts.sum(0))


def _grouped_roles(plan: VolumePlan, stored_shape: Sequence[int]) -> Roles:
    *_, rows, columns = stored_shape

    def steps_of(shifts: Sequence[Shift]) -> NDArray[np.int64]:
        return np.array([(dz * rows + dy) * columns + dx for dz, dy, dx in shifts], np.int64)

    shifts: list[Shift] = []
    weights = []
    group_ends = []
    for first in range(0, len(plan.roles), LANES):
        group = plan.roles[first : first + LANES]
        read = sorted(set().union(*(role.others for role in group)))
        if len(read) % 2:
            read.append((0, 0, 0))  # which has no weight in any role
        for shift in read:
            shifts.append(shift)
            weights.append(_in_whole_groups([role.others.get(shift, 0) for role in group]))
        group_ends.append(len(shifts))
    # Torch aligns its tensors, so that no vector straddles two lines of the cache.
    aligned_weights = torch.from_numpy(np.array(weights, np.int32)).to(torch.int16)
    return Roles(
        levels=plan.levels,
        used=len(plan.roles),
        starts=_in_whole_groups([role.start for role in plan.roles]),
        own_weights=_in_whole_groups([role.own_weight for role in plan.roles]),
        group_ends=np.array(group_ends, np.int64),
        steps=steps_of(shifts),
        weights=aligned_weights.numpy().ravel(),
        neighbor_steps=steps_of(plan.neighbors),
    )


def _in_whole_groups(values: list[int]) -> NDArray[np.int32]:
    return np.array(values + [0] * (-len(values) % LANES), np.int32)


def _blocks(plan: VolumePlan, chains: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Cut the chains into (N, 5) blocks, sorted by turn, and say where each turn's blocks end.

    Slices and rows are both cut into bands so wide that only adjacent ones interact. A turn takes
    the even or the odd ones of each.
    """
    slices, rows = (
        list(itertools.pairwise(band_edges(side, max(reach, _LEAST_BAND))))
        for side, reach in zip(plan.size[:2], plan.reach[:2].tolist(), strict=True)
    )
    blocks: list[tuple[int, ...]] = []
    turn_ends = set()
    for slice_parity, row_parity in itertools.product(range(2), repeat=2):
        turn = itertools.product(range(chains), slices[slice_parity::2], rows[row_parity::2])
        blocks += [(chain, *slice_band, *row_band) for chain, slice_band, row_band in turn]
        turn_ends.add(len(blocks))
    return np.array(blocks, np.int64), np.array(sorted(turn_ends), np.int64)
