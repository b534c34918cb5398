"""Lowering the energy of a field whose cliques are whole patches, coarse to fine.

A clique's potential is its distance to the nearest patch of the source. Two steps alternate, after
Wexler, Shechtman and Irani, "Space-time completion of video": the matched source patches vote on
each free pixel, and then each patch of that image searches for a nearer match. `matches.py` has
both steps, and this module says where to start and how often to repeat them.
"""

from collections.abc import Callable, Sequence

from torch import Tensor

from texmgrf.ops.geometry import Wraps
from texmgrf.ops.resampling import coarsened
from texmgrf.photo.layout import LEAST_CORE_SIDE, Layout
from texmgrf.photo.matches import Matches
from texmgrf.photo.mixing import Photographs
from texmgrf.photo.octaves import Octave
from texmgrf.photo.places import Places
from texmgrf.support.randomness import Random

_ROUNDS = (2, 3, 5)  # at the finest octave, the next, and the coarser ones, which cost little
_RANDOM_TRIES = (2, 6, 16)  # candidates from anywhere in the source in each round, likewise
_LAYOUTS_PROGRESS = 0.4  # the share of the work that all the layouts count for
_FINEST_PROGRESS = 0.4  # and the finest octave; each coarser one has a quarter of the pixels


def solve(
    source: Sequence[Octave],
    target: Sequence[Octave],
    free: Tensor,
    wraps: Wraps,
    piece_sides: Sequence[float],
    random: Random,
    advance: Callable[[float], object] = lambda _: None,
    photographs: Photographs | None = None,
) -> Matches:
    """Find a source patch for each patch of the target that has a free pixel.

    Several layouts of pieces are tried at the coarsest octave. The one of least energy is then
    refined at each finer octave in turn.

    Args:
        source: The source's octaves, finest first.
        target: As many octaves of the image to fill.
        free: The (H, W) pixels to fill, at the finest octave.
        wraps: The axes along which the target is periodic.
        piece_sides: For each layout to try, the side of its pieces in the finest pixels.
        random: The source of random numbers.
        advance: It is called with each share of the work that gets done.
        photographs: Those that the source is joined from, if they are to take turns.

    Returns:
        The matches at the finest octave.
    """
    coarsest = len(target) - 1
    free_at = [free]
    for _ in range(coarsest):
        free_at.append(coarsened(free_at[-1], 2))

    places = Places(source[coarsest])
    most_core_side = int(places.shape.min()) // 2
    starts = []
    for piece_side in piece_sides:
        core_side = max(round(piece_side / 2**coarsest), LEAST_CORE_SIDE)
        layout = Layout(places, source[0], target, free_at[coarsest], wraps, photographs)
        layout.cover(min(core_side, most_core_side), random)
        start = Matches(source[coarsest], target[coarsest], free_at[coarsest], coarsest, wraps)
        start.follow(layout)
        _improve(start, random)
        starts.append(start)
        advance(_LAYOUTS_PROGRESS / len(piece_sides))

    matches = min(starts, key=Matches.energy)
    for octave in reversed(range(coarsest)):
        finer = Matches(source[octave], target[octave], free_at[octave], octave, wraps)
        finer.inherit(matches)
        _improve(finer, random)
        matches = finer
        advance(_FINEST_PROGRESS / 4**octave)
    return matches


def _improve(matches: Matches, random: Random) -> None:
    """Vote and search for as many rounds as the octave of the matches calls for."""
    effort = min(matches.octave, len(_ROUNDS) - 1)
    for _ in range(_ROUNDS[effort]):
        matches.search(matches.voted_target(), _RANDOM_TRIES[effort], random)
