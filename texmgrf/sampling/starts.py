"""Starting states for synthesis."""

from collections.abc import Sequence
from dataclasses import replace

from torch import Tensor

from texmgrf.features.base import Feature
from texmgrf.randomness import Random
from texmgrf.sampling.annealing import Annealing
from texmgrf.sampling.coloring import Size
from texmgrf.sampling.gibbs import start_chains
from texmgrf.sampling.histograms import Histograms

_RING, _FRONT, _SWEEPS = 6, 24, 10
_STEERED_PIXELS = 384 * 384


def grow(
    piece: Tensor,
    size: Size,
    features: Sequence[Feature],
    potentials: Tensor,
    targets: Tensor,
    annealing: Annealing,
    random: Random,
) -> tuple[Tensor, Tensor]:
    """A (1, H, W) state grown ring by ring around the (h, w) piece, and the steered potentials.

    Each ring settles against what is already there, so a lattice stays one crystal.
    """
    state, histograms = piece[None, : size[0], : size[1]], Histograms(features)
    steering = replace(annealing, steps=_SWEEPS, sweeps_per_step=1)
    while state.shape[1:] != size:
        height, width = state.shape[1:]
        rows, columns = min(size[0] - height, 2 * _RING), min(size[1] - width, 2 * _RING)
        top, left = rows // 2, columns // 2
        larger = random.integers(features[0].levels, 1, height + rows, width + columns)
        larger[:, top : top + height, left : left + width] = state
        chains = start_chains(features, larger, random.seed())
        if larger.numel() <= _STEERED_PIXELS:
            potentials, _ = steering.run(chains, histograms, potentials, lambda _: targets)
        else:  # sweeping everything for each ring would cost more than the area
            front = larger[0] >= 0
            inset_y, inset_x = (_FRONT if added else 0 for added in (rows, columns))
            front[inset_y : len(front) - inset_y, inset_x : front.shape[1] - inset_x] = False
            chains.free_sites(front)
            chains.sweep(potentials, _SWEEPS, annealing.update)
        state = chains.state
    return state, potentials
