"""Growing a sample outward from a seed, so that a lattice comes out as one crystal."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from texmgrf.field import MGRF
from texmgrf.sampling.annealing import Annealing
from texmgrf.sampling.coloring import Size
from texmgrf.sampling.gibbs import start_chains
from texmgrf.sampling.histograms import Histograms
from texmgrf.support.randomness import Random

SWEEPS_A_RING = 10  # later rings sweep it again
_WINDOW = 160  # sites: enough to have a source's histograms, and too few to drift apart
_RIM = 24  # of a window: it stays fixed, and ties the window to what lies around it

Grown = tuple[bool, bool]  # whether a ring added rows, and whether it added columns


def grow(
    seed: Tensor,
    size: Size,
    levels: int,
    ring: int,
    settle: Callable[[Tensor, Grown], Tensor],
    random: Random,
) -> Tensor:
    """A (1, H, W) state, grown around the (h, w) seed by rings of noise that are `ring` wide.

    `settle` takes the state with its new ring, and returns it after some sweeps.
    """
    state = seed[None, : size[0], : size[1]]
    while state.shape[1:] != size:
        height, width = state.shape[1:]
        new_rows = min(size[0] - height, 2 * ring)
        new_columns = min(size[1] - width, 2 * ring)
        top, left = new_rows // 2, new_columns // 2
        larger = random.integers(levels, 1, height + new_rows, width + new_columns)
        larger[:, top : top + height, left : left + width] = state
        state = settle(larger, (new_rows > 0, new_columns > 0))
    return state


def for_a_ring(annealing: Annealing) -> Annealing:
    """The same steering, cut down to the few sweeps that one ring gets."""
    return replace(annealing, steps=SWEEPS_A_RING, sweeps_per_step=1, keep_best=False)


class WindowedAnnealing:
    """Anneals a state one window at a time, and carries the potentials from each to the next.

    Steered as a whole, a large state meets its targets on average only: its old middle drifts one
    way, and its new rings make up for that. Here every window has to meet them.
    """

    def __init__(self, field: MGRF, targets: Tensor, annealing: Annealing, random: Random) -> None:
        self.features = list(field.features)
        self.histograms = Histograms(self.features)
        self.potentials = field.flat_potentials()
        self.targets = targets
        self.annealing = annealing
        self.random = random

    def settle_ring(self, state: Tensor, grown: Grown) -> Tensor:
        """The (1, H, W) state, briefly annealed along the borders at which it has grown."""
        brief = for_a_ring(self.annealing)
        for window in _windows(state):
            spans = zip(window, state.shape[1:], grown, strict=True)
            if any(has_grown and _is_at_border(span, side) for span, side, has_grown in spans):
                self._anneal(state, window, brief)
        return state

    def settle_all(self, state: Tensor) -> Tensor:
        """The (1, H, W) state, annealed everywhere."""
        state = state.clone()
        for window in _windows(state):
            self._anneal(state, window, self.annealing)
        return state

    def _anneal(self, state: Tensor, window: tuple[slice, slice], annealing: Annealing) -> None:
        rows, columns = window
        chains = start_chains(self.features, state[:, rows, columns], self.random.seed())
        chains.free_sites(
            _is_free(rows, state.shape[1])[:, None] & _is_free(columns, state.shape[2])
        )
        annealed = annealing.run(chains, self.histograms, self.potentials, lambda _: self.targets)
        self.potentials = annealed.potentials
        state[:, rows, columns] = annealed.state


def _windows(state: Tensor) -> list[tuple[slice, slice]]:
    """Windows of one size, whose free parts cover the state."""
    return list(itertools.product(_spans(state.shape[1]), _spans(state.shape[2])))


def _spans(side: int) -> list[slice]:
    room = max(side - _WINDOW, 0)
    gaps = math.ceil(room / (_WINDOW - 2 * _RIM))
    starts = [room * index // max(gaps, 1) for index in range(gaps + 1)]
    return [slice(start, min(start + _WINDOW, side)) for start in starts]


def _is_at_border(span: slice, side: int) -> bool:
    return span.start == 0 or span.stop == side


def _is_free(span: slice, side: int) -> Tensor:
    """Along one axis of a window: all but the rims that face the rest of the state."""
    is_free = torch.ones(span.stop - span.start, dtype=torch.bool)
    if span.start > 0:
        is_free[:_RIM] = False
    if span.stop < side:
        is_free[-_RIM:] = False
    return is_free
