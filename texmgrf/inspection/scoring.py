"""Scoring the cells of one image, as a plain surface or as a whole part."""

import math
from collections.abc import Iterator, Sequence

from torch import Tensor
from torch.nn import functional as fn

from texmgrf.inspection.cues import CUES
from texmgrf.inspection.descriptions import describe
from texmgrf.inspection.grids import CELL
from texmgrf.inspection.pieces import whole_box
from texmgrf.inspection.places import Places
from texmgrf.inspection.reference import Reference
from texmgrf.ops.resampling import coarsened
from texmgrf.ops.tiles import Box, grown, split, within

_TILE = 1280  # each tile is compared with its own medians, and bounds the memory
_MARGIN = 64  # the reach of the widest cue
_FULL_SHARE = 0.6  # of its place's strongest cues, at which a cell gets the place's whole score
_LEAST_SHARE = 0.6  # of that score, which every cell of the place gets
_TINY = 1e-9


def surface_scores(reference: Reference, image: Tensor, known: Tensor) -> tuple[Tensor, Tensor]:
    """Return two (h, w) maps by cell: the scores, and the unlikeness of each cell's tile."""
    scores = image.new_zeros(_size_in_cells(known))
    unlikeness = image.new_zeros(scores.shape)
    for cells, inside, cues, tile_unlikeness in _tiles(reference, image, known):
        scores[cells] = reference.scores(cues)[inside]
        unlikeness[cells] = tile_unlikeness
    return scores * coarsened(known, CELL), unlikeness


def part_scores(
    reference: Reference, places: Places, image: Tensor, known: Tensor
) -> tuple[Tensor, Tensor]:
    """Do as `surface_scores` does, but by what is usual at each place."""
    places.require_size(known.shape)
    cues, unlikeness = _cues(reference, image, known)
    known_cells = coarsened(known, CELL)
    known_places = _by_place(known_cells.float(), places.grid) > 0
    by_place = places(describe(cues, image, known, places.grid), known_places)

    # A place may hold many cells, and the cues tell which of them are to blame.
    strengths = reference.scores(cues)
    strongest = _by_cell(_by_place(strengths, places.grid), strengths.shape)
    shares = strengths / (_FULL_SHARE * strongest).clamp(min=_TINY)
    scores = _by_cell(by_place, strengths.shape) * shares.clamp(_LEAST_SHARE, 1)
    return with_peak(scores * known_cells, by_place[known_places].max()), unlikeness


def with_peak(scores: Tensor, peak: Tensor) -> Tensor:
    """Scale a map in place to a peak, which resampling has lowered."""
    return scores.mul_(peak / scores.max().clamp(min=_TINY))


def part_description(
    reference: Reference, image: Tensor, known: Tensor, grid: Sequence[int]
) -> tuple[Tensor, float]:
    """Return an image's description on a grid of places, and its greatest unlikeness."""
    cues, unlikeness = _cues(reference, image, known)
    return describe(cues, image, known, grid), float(unlikeness.max())


def _cues(reference: Reference, image: Tensor, known: Tensor) -> tuple[Tensor, Tensor]:
    """The (CUES, h, w) cues of the whole image, and the (h, w) unlikeness of each cell's tile."""
    cues = image.new_zeros(CUES, *_size_in_cells(known))
    unlikeness = image.new_zeros(cues.shape[1:])
    for cells, inside, tile_cues, tile_unlikeness in _tiles(reference, image, known):
        cues[:, *cells] = tile_cues[:, *inside]
        unlikeness[cells] = tile_unlikeness
    return cues, unlikeness


def _tiles(
    reference: Reference, image: Tensor, known: Tensor
) -> Iterator[tuple[Box, Box, Tensor, Tensor]]:
    """For each tile: its cells in the image, those in its window, and what `reference` gives."""
    for tile in split(whole_box(known), _TILE):
        if known[tile].any():
            window = grown(tile, _MARGIN, known.shape)
            cues, unlikeness = reference(image[:, *window], known[window])
            yield _in_cells(tile), _in_cells(within(tile, window)), cues, unlikeness


def _size_in_cells(known: Tensor) -> list[int]:
    return [math.ceil(side / CELL) for side in known.shape]


def _in_cells(box: Box) -> Box:
    """Return the box of the cells that a box of pixels touches."""
    rows, columns = (slice(span.start // CELL, math.ceil(span.stop / CELL)) for span in box)
    return rows, columns


def _by_place(cells: Tensor, grid: Sequence[int]) -> Tensor:
    return fn.adaptive_max_pool2d(cells[None], list(grid))[0]


def _by_cell(places: Tensor, size: Sequence[int]) -> Tensor:
    return fn.interpolate(places[None, None], tuple(size), mode="nearest-exact")[0, 0]
