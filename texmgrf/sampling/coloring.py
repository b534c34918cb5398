"""Coloring a lattice so that no two sites of one color interact.

Given all other sites, those of one color are independent, so an engine can update them at once
and still sample exactly. With free borders, the sites take the colors in turn. On a torus that
pattern would not close, so one tile is colored greedily, and repeated.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texmgrf.sampling.lattice import Shifts, Sides
from texmgrf.sampling.plan import Plan
from texmgrf.support.devices import sent

_PADDINGS_TRIED = 8  # of a row; the best of so many needs about a fifth fewer colors than the first
_COLUMNS_A_PADDING = 4  # or a narrow lattice would be mostly padding
_LEAST_TILE = 16  # sites a side; around a smaller tile, too many sites meet


class Turns(NamedTuple):
    """A coloring in which the site at `position` has the color `position . strides % colors`."""

    colors: int
    strides: Sides


def colors_in_turn(interactions: Shifts, choices: Sequence[Sides]) -> Turns:
    """Of several choices of strides, the one that needs the fewest colors.

    Their number must divide no interaction's distance in reading order.
    """
    distances = np.abs(np.array(choices) @ interactions.T)
    is_distance = np.zeros((len(choices), distances.max(initial=0) + 1), bool)
    np.put_along_axis(is_distance, distances, True, 1)
    for colors in itertools.count(1):
        clashes = is_distance[:, colors::colors].any(1)
        if not clashes.all():
            break
    return Turns(colors, choices[int(clashes.argmin())])


def padded_turns(plan: Plan) -> Turns:
    """Color a lattice with free borders, whose rows and slices lie at least its reach apart."""
    _, rows, columns = (plan.reach + plan.lattice.sides).tolist()
    paddings = min(_PADDINGS_TRIED, columns // _COLUMNS_A_PADDING + 1)
    row_strides = range(columns, columns + paddings)
    return colors_in_turn(plan.interactions, [(rows * row, row, 1) for row in row_strides])


def site_colors(plan: Plan, device: torch.device) -> tuple[Tensor, list[int]]:
    """The (sites,) colors in reading order, and how many sites each color has."""
    sides = plan.lattice.sides
    if plan.lattice.periodic:
        tile, places = _colored_tile(plan.interactions.tobytes(), sides)
    else:
        tile, places = _tile_of_turns(padded_turns(plan), sides)
    repeats = functools.reduce(np.multiply.outer, map(np.bincount, places))
    sizes = np.bincount(tile.ravel(), repeats.ravel()).astype(np.int64)
    colors = sent(tile, device)
    for axis, along in enumerate(places):
        colors = colors.index_select(axis, sent(along, device))
    return colors.flatten(), sizes.tolist()


class _Tile(NamedTuple):
    colors: NDArray[np.int32]  # (d, h, w)
    places: list[NDArray[np.int64]]  # along each axis, every site's place in the tile


def _tile_of_turns(turns: Turns, sides: Sides) -> _Tile:
    positions = np.indices([min(side, turns.colors) for side in sides], sparse=True)
    numbers = sum(along * stride for along, stride in zip(positions, turns.strides, strict=True))
    colors = np.asarray(numbers % turns.colors, np.int32)
    return _Tile(colors, [np.arange(side) % turns.colors for side in sides])


@functools.lru_cache(maxsize=32)
def _colored_tile(interactions: bytes, sides: Sides) -> _Tile:
    from texmgrf.sampling.greedy import greedy_colors  # Numba is slow to import

    shifts = np.unique(np.frombuffer(interactions, np.int64).reshape(-1, 3), axis=0)
    reaches = np.abs(shifts).max(0, initial=0).tolist()
    periods = list(map(_period, sides, reaches))
    # Two whole periods, and the rest of the side, meet in every way in which more periods do.
    shortened = [min(x, 3 * period + x % period) for x, period in zip(sides, periods, strict=True)]
    colors = greedy_colors(shifts, list(map(_places, shortened, periods)))
    return _Tile(colors, list(map(_places, sides, periods)))


def _period(side: int, reach: int) -> int:
    """A length beyond the reach after which the colors repeat; if possible, a divisor."""
    least = max(reach + 1, _LEAST_TILE)
    if side < 2 * least:
        return side
    return next((length for length in range(least, 2 * least) if side % length == 0), least)


def _places(side: int, period: int) -> NDArray[np.int64]:
    """Each position's place in the tile. The last period takes up what the periods leave."""
    positions = np.arange(side)
    if side % period == 0:
        return positions % period
    last_start = side - side % period - period
    return np.where(positions < last_start, positions % period, positions - last_start + period)
