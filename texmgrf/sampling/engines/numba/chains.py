"""What the chains of the three compiled kernels share, and how they pass their arrays."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.sampling.chains import Chains, Tables
from texmgrf.sampling.codes import MOST_CODES
from texmgrf.sampling.counter import Counter
from texmgrf.sampling.engines.numba.arguments import Conditions, Potentials, Structure
from texmgrf.sampling.engines.numba.counter import fastest_counter
from texmgrf.sampling.engines.numba.products import product_rows
from texmgrf.support.compiled.vectors import Lanes
from texmgrf.support.randomness import Random


class NumbaChains(Chains):
    """Chains on the CPU. A subclass supplies `_store` in place of `_load`."""

    _has_levels = False

    def _load(self, volumes: Tensor, seed: int) -> None:
        self._random = Random(seed)
        # In a loop of calls the chains already hold this state, and their caches are right.
        if not (self._has_levels and np.array_equal(self._volumes.numpy(), volumes.numpy())):
            self._store(volumes)
            self._has_levels = True

    @abstractmethod
    def _store(self, volumes: Tensor) -> None:
        """Copy (B, D, H, W) levels, and work out their caches."""

    def _keys(self, sweeps: int) -> NDArray[np.int64]:
        return np.array([self._random.key() for _ in range(sweeps)])

    def _conditions(self, sums: Tensor | None) -> Conditions:
        return Conditions(
            free=np.zeros(0, np.uint8) if self.free is None else flat(self.free).view(np.uint8),
            coldness=np.ones(self.count, np.float32)
            if self.coldness is None
            else flat(self.coldness),
            external=flat(self.external),
            sums=flat(sums),
        )

    @cached_property
    def _counter(self) -> Counter:
        if len(self.plan.lattice.shape) == 3:  # the kernel counts in images only
            return Counter(self.plan.features, self.plan.planes)
        return fastest_counter(self.plan.features, self.plan.planes, MOST_CODES)


class VectorChains(NumbaChains):
    """Chains of the scan or the strip kernel, which hold a row of levels in whole vectors."""

    def add_external(self, energies: Tensor) -> None:
        super().add_external(energies)
        assert self.external is not None
        rows = fn.pad(self.external, (0, self.plan.row_length - self.plan.levels))
        self.external = rows.expand(self.count, -1, -1).contiguous()

    @property
    def _lanes(self) -> Lanes:
        return (0,) * self.plan.row_length

    @cached_property
    def _structure(self) -> Structure:
        plan = self.plan
        shifts, layers, group_sizes = plan.accesses()
        *_, first_tap, first_member, first_neighbor, _ = np.cumsum(group_sizes).tolist()
        families, _, _, fraction_bits, weights = plan.tap_tables.T
        ends = np.searchsorted(families, np.arange(len(plan.linears)), side="right")
        of_linears = [(family.start, family.feature.bins - 1) for family in plan.linears]
        return Structure(
            levels=plan.levels,
            partners=len(plan.pair_shifts),
            most_arms=plan.most_arms,
            first_tap=first_tap,
            first_member=first_member,
            first_neighbor=first_neighbor,
            dz=shifts[:, 0].copy(),
            dy=shifts[:, 1].copy(),
            dx=shifts[:, 2].copy(),
            layers=layers,
            arm_counts=plan.arm_counts,
            bit_as_arm=flat(plan.bit_as_arm),
            bit_as_origin=flat(plan.bit_as_origin),
            tap_weights=weights / 2.0**fraction_bits,
            linears=np.c_[ends, np.reshape(of_linears, (-1, 2))].astype(np.int64).ravel(),
            role_starts=plan.roles.starts,
            own_weights=plan.roles.own_weights,
            member_weights=plan.roles.weights.ravel(),
            products=product_rows(plan.general),
        )


def as_arrays(tables: Tables) -> Potentials:
    return Potentials(*map(flat, tables))


def flat(tensor: Tensor | None) -> NDArray[Any]:
    """A flat array, which is empty for None.

    It is a view if the tensor is contiguous, as all those are that the kernels write to.
    """
    if tensor is None:
        tensor = torch.zeros(0, dtype=torch.float32)
    return tensor.numpy().ravel()
