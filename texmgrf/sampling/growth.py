"""Growing a sample outward from a small piece, its seed, by rings of noise.

Each ring settles against what is already there, so a regular texture comes out as one crystal.
"""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from texmgrf.field import MGRF
from texmgrf.ops.geometry import Size
from texmgrf.sampling.annealing import Annealing
from texmgrf.sampling.chains import Chains
from texmgrf.sampling.start import start_chains
from texmgrf.support import graphs
from texmgrf.support.devices import sent
from texmgrf.support.randomness import Random

SWEEPS_PER_RING = 10  # a few are enough, since later rings sweep it again
# A window has enough sites a side to show a source's histograms, and too few to drift apart.
_WINDOW_SIDE = 160
# So many sites at a window's edge stay fixed, and tie the window to what lies around it.
_RIM = 24

Grown = tuple[bool, bool]  # whether a ring added rows, and whether it added columns


def grow(
    seed: Tensor,
    size: Size,
    levels: int,
    ring: int,
    settle: Callable[[Tensor, Grown], Tensor],
    random: Random,
) -> Tensor:
    """Grow a state around a seed, one ring at a time.

    Args:
        seed: The (h, w) levels in the middle. They are cropped if they exceed `size`.
        size: The (H, W) to reach.
        levels: The number of levels, from which each ring's noise is drawn.
        ring: The width of a ring, in sites.
        settle: Takes the state with its new ring, and along which axes it has grown, and returns
            the state after some sweeps.
        random: The source of the noise.

    Returns:
        The (1, H, W) state.
    """
    state = seed[None, : size[0], : size[1]]
    while state.shape[1:] != size:
        height, width = state.shape[1:]
        new_rows = min(size[0] - height, 2 * ring)
        new_columns = min(size[1] - width, 2 * ring)
        top = new_rows // 2
        left = new_columns // 2
        larger = random.integers(levels, 1, height + new_rows, width + new_columns)
        larger[:, top : top + height, left : left + width] = state
        state = settle(larger, (new_rows > 0, new_columns > 0))
    return state


def for_a_ring(annealing: Annealing) -> Annealing:
    """The same annealing, cut down to the few sweeps that one ring gets."""
    return replace(annealing, steps=SWEEPS_PER_RING, sweeps_per_step=1, keep_best=False)


class WindowedAnnealing:
    """Anneals a state one window at a time, and carries the potentials from each to the next.

    Steered as a whole, a large state meets its targets on average only: its old middle drifts one
    way, and its new rings make up for that. Here every window has to meet them.
    """

    def __init__(self, field: MGRF, targets: Tensor, annealing: Annealing, random: Random) -> None:
        self.features = list(field.features)
        self.potentials = field.flat_potentials()
        self.targets = targets
        self.annealing = annealing
        self._brief = for_a_ring(annealing)
        self.random = random
        self._chains: Chains | None = None  # the last window's, to be recycled
        self._runs: dict[int, graphs.Replayed] = {}  # on those chains, by their annealing's id

    def settle_ring(self, state: Tensor, grown: Grown) -> Tensor:
        """Briefly anneal a (1, H, W) state, in place, along the borders at which it has grown."""
        _, height, width = state.shape
        has_new_rows, has_new_columns = grown
        for rows, columns in _windows(state):
            holds_new_rows = has_new_rows and _is_at_border(rows, height)
            holds_new_columns = has_new_columns and _is_at_border(columns, width)
            if holds_new_rows or holds_new_columns:
                self._anneal(state, rows, columns, self._brief)
        return state

    def settle_all(self, state: Tensor) -> Tensor:
        """Anneal a copy of a (1, H, W) state everywhere."""
        state = state.clone()
        for rows, columns in _windows(state):
            self._anneal(state, rows, columns, self.annealing)
        return state

    def _anneal(self, state: Tensor, rows: slice, columns: slice, annealing: Annealing) -> None:
        """Anneal one window of the state in place."""
        _, height, width = state.shape
        window = state[:, rows, columns]
        chains = start_chains(
            self.features,
            window,
            self.random.seed(),
            update=annealing.update,
            recycled=self._chains,
        )
        if chains is not self._chains:
            self._chains = chains
            self._runs = {}
        if id(annealing) not in self._runs:
            run = functools.partial(_annealed, annealing, chains, self.targets)
            self._runs[id(annealing)] = graphs.Replayed(run, annealing.can_replay_runs(chains))
        is_free = _is_free(rows, height)[:, None] & _is_free(columns, width)
        self.potentials, settled = self._runs[id(annealing)](
            self.potentials, sent(is_free, state.device)
        )
        state[:, rows, columns] = settled


def _annealed(
    annealing: Annealing, chains: Chains, targets: Tensor, potentials: Tensor, is_free: Tensor
) -> list[Tensor]:
    """The potentials and the state after a whole run, which a GPU replays for each window."""
    chains.free_sites(is_free)
    annealed = annealing.run(chains, potentials, targets)
    return [annealed.potentials, annealed.state]


def _windows(state: Tensor) -> list[tuple[slice, slice]]:
    """The rows and columns of windows of one size, whose free parts cover the state."""
    return list(itertools.product(_spans(state.shape[1]), _spans(state.shape[2])))


def _spans(side: int) -> list[slice]:
    """Evenly spaced windows along one axis, which overlap by at least their two rims."""
    last_start = max(side - _WINDOW_SIDE, 0)
    free_side = _WINDOW_SIDE - 2 * _RIM
    moves = math.ceil(last_start / free_side)
    starts = [last_start * index // max(moves, 1) for index in range(moves + 1)]
    return [slice(start, min(start + _WINDOW_SIDE, side)) for start in starts]


def _is_at_border(span: slice, side: int) -> bool:
    return span.start == 0 or span.stop == side


def _is_free(span: slice, side: int) -> Tensor:
    """Which sites along one axis of a window may change: all but the rims inside the state."""
    is_free = torch.ones(span.stop - span.start, dtype=torch.bool)
    if span.start > 0:
        is_free[:_RIM] = False
    if span.stop < side:
        is_free[-_RIM:] = False
    return is_free
