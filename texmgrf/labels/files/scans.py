"""Telling a scan from separate slices, and cutting it along its depth while it is read."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from texmgrf.labels.files.stored import Slice

LEAST_SCAN_DEPTH = 32
_MOST_BLOCK_SIDE = 256
_LEAST_LIKENESS = 0.08  # of neighboring slices: 1 if they are the same, and 0 by chance


class Continuity:
    """Follows slices in their order, to tell whether each goes on from the last.

    Attributes:
        depth: The number of slices.
        shapes: The (H, W, C) shapes of their samples.
    """

    def __init__(self) -> None:
        self.depth = 0
        self.shapes: set[tuple[int, ...]] = set()
        self._last: Slice | None = None
        self._pairs = 0
        self._unlike_pairs = 0

    def add(self, found: Slice) -> None:
        """Compare the next slice with the last."""
        self.depth += 1
        self.shapes.add(found.samples.shape)
        if self._last is not None and self._last.samples.shape == found.samples.shape:
            are_known = found.known & self._last.known
            are_unlike = (found.samples != self._last.samples).any(2) & are_known
            self._pairs += int(np.count_nonzero(are_known))
            self._unlike_pairs += int(np.count_nonzero(are_unlike))
        self._last = found

    def are_related(self, chance_of_unlike: float) -> bool:
        """Whether neighbors in depth differ less often than by that chance, or more often."""
        by_chance = chance_of_unlike * self._pairs
        return abs(self._unlike_pairs - by_chance) > _LEAST_LIKENESS * by_chance


class Sections(NamedTuple):
    """What is kept of a scan, besides its own slices."""

    xz: list[Slice]
    yz: list[Slice]
    block: list[Slice]  # the xy slices of its middle


def sections_of(
    slices: Iterable[Slice], depth: int, rows: Sequence[int], columns: Sequence[int]
) -> Sections:
    """Cut a scan of `depth` slices at some rows and columns. It is never in memory as a whole."""
    at_rows = []
    at_columns = []
    block = []
    depths_of_block = range(depth)[_middle(depth)]
    for z, found in enumerate(slices):
        at_rows.append((found.samples[rows], found.known[rows]))
        at_columns.append((found.samples.swapaxes(0, 1)[columns], found.known.T[columns]))
        if z in depths_of_block:
            window = tuple(map(_middle, found.known.shape))
            samples, known = found.samples[window].copy(), found.known[window].copy()
            block.append(Slice(samples, known, found.palette))
    xz = _upright(at_rows, found, "width")
    yz = _upright(at_columns, found, "height")
    return Sections(xz, yz, block)


def _middle(side: int) -> slice:
    start = max(side - _MOST_BLOCK_SIDE, 0) // 2
    return slice(start, start + _MOST_BLOCK_SIDE)


def _upright(
    lines: Sequence[tuple[np.ndarray, np.ndarray]], like: Slice, across: str
) -> list[Slice]:
    """N sections, from the (N, L, C) samples and (N, L) masks of the lines at each depth.

    `across` names the side of a pixel of `like` along which the lines run.
    """
    size = like.pixel_size
    if size is not None:
        size = size._replace(height=size.spacing or size.width, width=getattr(size, across))
    all_samples, all_known = (np.stack(by_depth, 1) for by_depth in zip(*lines, strict=True))
    return [
        Slice(samples, known, like.palette, pixel_size=size)
        for samples, known in zip(all_samples, all_known, strict=True)
    ]
