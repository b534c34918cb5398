"""The terms of a site's energy as blocks of integers, which the sweep kernel takes side by side.

Each kind of term is a (blocks, fields, terms) tensor. A spare term at the end has only zeros, and
adds nothing. Steps are those of the `Storage`, and take three fields.

    neighbor  steps
    pair      steps, the start of its Q + 1 rows; a family of single pixels is a pair with no step
    arm       steps to the origin, steps to the arm, the family, the arm's bit, its two bounds
    tap       steps to the origin, the family, its potentials' start, last bin, shift, the weight
    role      its table's start, its own weight, and then for each member its steps and its weight
"""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texmgrf.sampling.engines.triton.launching import IS_INTERPRETED
from texmgrf.sampling.engines.triton.storage import MOST_AXES, Storage
from texmgrf.sampling.plan import Plan
from texmgrf.support.devices import sent

NEIGHBOR_TERMS = 8
# Fields that have fewer, or none, share one compiled kernel. The interpreter would gain nothing.
_LEAST_ARMS = 1 if IS_INTERPRETED else 8
_LEAST_MEMBERS = 1 if IS_INTERPRETED else 4

_Fields = NDArray[np.int64]


class Blocks(NamedTuple):
    """The blocks of each kind. Each has a spare one at its end, so that no tensor is empty."""

    neighbors: Tensor
    pairs: Tensor
    arms: Tensor
    taps: Tensor
    roles: Tensor


def arms_a_family(plan: Plan) -> int:
    """The arms that each pattern has in the blocks, with the spare ones."""
    return max(_power_of_two(plan.most_arms), _LEAST_ARMS)


def members_a_role(plan: Plan) -> int:
    """The same for the members of the roles; 0 if there are no roles."""
    if not plan.tabled:
        return 0
    return max(_power_of_two(plan.roles.weights.shape[1]), _LEAST_MEMBERS)


def _power_of_two(least: int) -> int:
    return 1 << max(least - 1, 0).bit_length()


def row_entries(plan: Plan) -> _Fields:
    """The entries of the pairs' blocks of Q + 1 rows: first one of zeros, and last the singles'."""
    block = (1, plan.levels + 1, plan.row_length)
    singles = np.broadcast_to(plan.single_entries[:, None], (len(plan.singles), *block[1:]))
    return np.concatenate([np.full(block, plan.total_bins), plan.pair_entries, singles]).ravel()


def term_blocks(plan: Plan, storage: Storage, terms: int, device: torch.device) -> Blocks:
    """The plan's terms, in blocks of `terms`. A block of arms has whole families."""

    def in_blocks(fields: _Fields, width: int, dtype: type = np.int32) -> Tensor:
        blocks = -(-len(fields) // width) + 1
        padded: _Fields = np.zeros((blocks * width, fields.shape[1]), dtype)
        padded[: len(fields)] = fields
        return sent(padded.reshape(blocks, width, -1).swapaxes(1, 2).copy(), device)

    taps = np.hstack([storage.steps(-plan.tap_shifts), plan.tap_tables])
    return Blocks(
        neighbors=in_blocks(storage.steps(plan.neighbors), NEIGHBOR_TERMS),
        pairs=in_blocks(_pairs(plan, storage), terms),
        arms=in_blocks(_arms(plan, storage), max(terms, arms_a_family(plan))),
        taps=in_blocks(taps, terms, np.int64),
        roles=in_blocks(_roles(plan, storage), terms),
    )


def _pairs(plan: Plan, storage: Storage) -> _Fields:
    shifts = np.concatenate([plan.pair_shifts, np.zeros((len(plan.singles), 3), np.int64)])
    row_starts = np.arange(1, len(shifts) + 1) * (plan.levels + 1)
    return np.column_stack([storage.steps(shifts), row_starts])


def _arms(plan: Plan, storage: Storage) -> _Fields:
    families = len(plan.patterns)
    arms = np.arange(arms_a_family(plan))
    by_family = np.zeros((families, len(arms), 3), np.int64)
    by_family[:, : plan.most_arms] = plan.arm_shifts.reshape(families, plan.most_arms, 3)
    shifts = by_family.reshape(-1, 3)
    bits = np.where(arms < plan.arm_counts[:, None], 1 << arms, 0).ravel()
    family = np.arange(families).repeat(len(arms))
    steps = [storage.steps(-shifts), storage.steps(shifts)]
    return np.column_stack([*steps, family, bits, plan.bounds[family]])


def _roles(plan: Plan, storage: Storage) -> _Fields:
    starts, own_weights, shifts, weights = plan.roles
    members = np.zeros((len(starts), members_a_role(plan), MOST_AXES + 1), np.int64)
    members[:, : weights.shape[1], :MOST_AXES] = storage.steps(shifts)
    members[:, : weights.shape[1], MOST_AXES] = weights
    by_role = members.reshape(len(starts), members.shape[1] * members.shape[2])
    return np.column_stack([starts, own_weights, by_role])
