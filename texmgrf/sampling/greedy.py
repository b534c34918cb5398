"""Coloring the tile of a torus greedily, which is sequential work, and so compiled."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from texmgrf.sampling.lattice import Shifts
from texmgrf.support.compiled import runtime
from texmgrf.support.compiled.vectors import Array

_NO_COLOR = -1


def greedy_colors(shifts: Shifts, places: Sequence[NDArray[np.int64]]) -> NDArray[np.int32]:
    """Give each place of a tile in turn the first color that none of its neighbors has.

    Args:
        shifts: The (N, 3) shifts between sites that must differ.
        places: Along each axis of a torus, every site's place in the tile.

    Returns:
        The tile's (d, h, w) colors.
    """
    along_z, along_y, along_x = map(_places_met, places, shifts.T)
    colors = np.full((len(along_z), len(along_y), len(along_x)), _NO_COLOR, np.int32)
    runtime.run(_color_tile, along_z, along_y, along_x, colors)
    return colors


def _places_met(places: NDArray[np.int64], steps: NDArray[np.int64]) -> NDArray[np.int32]:
    """(places, N, 2): the one or two places that each step leads to, from the sites of a place."""
    reached = places[(np.arange(len(places))[:, None] + steps) % len(places)]
    by_place = [reached[places == place] for place in range(places.max() + 1)]
    return np.array([np.stack([met.min(0), met.max(0)], 1) for met in by_place], np.int32)


def _color_places(along_z: Array, along_y: Array, along_x: Array, colors: Array) -> None:
    # For each color, the last place that found it on a neighbor. The spare is that of no color.
    taken_at = np.full(colors.size + 1, -1)
    for turn, (z, y, x) in enumerate(np.ndindex(colors.shape)):
        for shift in range(along_z.shape[1]):
            for met_z in _distinct(along_z[z, shift, 0], along_z[z, shift, 1]):
                for met_y in _distinct(along_y[y, shift, 0], along_y[y, shift, 1]):
                    for met_x in _distinct(along_x[x, shift, 0], along_x[x, shift, 1]):
                        taken_at[colors[met_z, met_y, met_x]] = turn
        color = 0
        while taken_at[color] == turn:
            color += 1
        colors[z, y, x] = color


@runtime.helper
def _distinct(lower: int, upper: int) -> range:
    return range(lower, upper + 1, max(upper - lower, 1))


_color_tile = runtime.kernel(_color_places, parallel=False)
