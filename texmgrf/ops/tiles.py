"""Working through a large image in tiles, or around its holes, so that memory stays bounded.

A box is a pair of slices, for rows and columns. A window is a box with a margin of context.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from texmgrf.ops.geometry import Wraps
from texmgrf.ops.resampling import coarsened

Box = tuple[slice, slice]
_ALIGNMENT = 8  # of tile edges, so that work on a coarser grid lines up from tile to tile
_EIGHT_NEIGHBORS = [[1, 1, 1], [1, 1, 1], [1, 1, 1]]


def grown(box: Box, margin: int, size: Sequence[int]) -> Box:
    """Widen a box by `margin` on every side, as far as an image of `size` allows."""
    rows, columns = (
        slice(max(span.start - margin, 0), min(span.stop + margin, length))
        for span, length in zip(box, size, strict=True)
    )
    return rows, columns


def within(box: Box, window: Box) -> Box:
    """Express a box in the coordinates of the `window` around it."""
    rows, columns = (
        slice(span.start - outer.start, span.stop - outer.start)
        for span, outer in zip(box, window, strict=True)
    )
    return rows, columns


def bounds(mask: Tensor, window: Box) -> Box:
    """Return the tight box around a window's (h, w) mask, in the whole image's coordinates."""
    rows = _marked_span(mask.any(1), window[0].start)
    columns = _marked_span(mask.any(0), window[1].start)
    return rows, columns


def _marked_span(is_marked: Tensor, origin: int) -> slice:
    places = is_marked.nonzero()
    return slice(origin + int(places[0]), origin + int(places[-1]) + 1)


def edge_band(like: Tensor, wraps: Sequence[bool], width: int) -> Tensor:
    """Return a mask with the shape of `like`, of the sites along the edges that wrap."""
    band = torch.zeros_like(like, dtype=torch.bool)
    for axis, is_periodic in enumerate(wraps):
        if is_periodic:
            lines = band.movedim(axis, 0)
            lines[:width] = True
            lines[-width:] = True
    return band


def split(box: Box, side: int) -> Iterator[Box]:
    """Split a box into tiles of about `side` or less, in reading order."""
    rows, columns = box
    return itertools.product(_split_span(rows, side), _split_span(columns, side))


def _split_span(span: slice, side: int) -> list[slice]:
    length = span.stop - span.start
    count = math.ceil(length / side)
    offsets = [index * length // count for index in range(count)]
    starts = [span.start + offset - offset % _ALIGNMENT for offset in offsets]
    return [slice(start, stop) for start, stop in itertools.pairwise([*starts, span.stop])]


def by_tiles(work: Callable[[Tensor], Tensor], image: Tensor, side: int, margin: int) -> Tensor:
    """Apply a function to an image one tile at a time, and put the results together.

    Args:
        work: A function from a (C, h, w) window to a (..., h, w) result.
        image: The (C, H, W) image.
        side: About the longest side of a tile.
        margin: The pixels of context around a tile that `work` sees. Its result there is dropped.

    Returns:
        The (..., H, W) result.
    """
    size = image.shape[1:]
    whole = (slice(0, size[0]), slice(0, size[1]))
    result = None
    for tile in split(whole, side):
        window = grown(tile, margin, size)
        part = work(image[:, *window])
        if result is None:
            result = torch.empty(*part.shape[:-2], *size, dtype=part.dtype, device=part.device)
        result[..., *tile] = part[..., *within(tile, window)]
    assert result is not None
    return result


def hole_groups(hole: Tensor, gap: int) -> list[tuple[Box, Callable[[Box], Tensor]]]:
    """Sort the holes of an (H, W) mask into groups that are about `gap` pixels apart or more.

    Each group comes as its box, and a function that gives the (h, w) mask of its holes within any
    window. So no group needs a mask as large as the image.
    """
    from scipy import ndimage

    # The image is divided into cells `gap` a side. Touching cells with holes form a group.
    has_hole = coarsened(hole, gap).cpu()
    labels, _ = ndimage.label(has_hole.numpy(), _EIGHT_NEIGHBORS)
    cell_groups = torch.from_numpy(labels).to(hole.device)

    def holes_of(group: int, window: Box) -> Tensor:
        rows, columns = (torch.arange(span.start, span.stop) // gap for span in window)
        return hole[window] & (cell_groups[rows][:, columns] == group)

    groups: list[tuple[Box, Callable[[Box], Tensor]]] = []
    for group, cells in enumerate(ndimage.find_objects(labels), start=1):
        rows, columns = (
            slice(span.start * gap, min(span.stop * gap, length))
            for span, length in zip(cells, hole.shape, strict=True)
        )
        window = (rows, columns)
        box = bounds(holes_of(group, window), window)
        groups.append((box, functools.partial(holes_of, group)))
    return groups


class WrappedWindow(NamedTuple):
    """A window that may run on over the edges of a periodic image.

    Attributes:
        at: Its (h, 1) rows and (w,) columns, with which to index the image.
        closed: The axes along which it spans the whole image, and so is periodic itself.
        inside: The box that it was made around, in the window's own coordinates.
    """

    at: tuple[Tensor, Tensor]
    closed: Wraps
    inside: Box


def wrapped_window(
    box: Box, margin: int, size: Sequence[int], wraps: Wraps, may_close: bool
) -> WrappedWindow:
    """Widen a box like `grown`, but run on over the edges at which the image wraps.

    Args:
        box: The box to widen.
        margin: The pixels to add on every side.
        size: The image's (height, width).
        wraps: The axes along which the image is periodic.
        may_close: Whether a window that would reach all the way around is to be that whole axis
            instead. If not, it shows some lines twice.
    """
    lines = []
    closed = []
    inside = []
    for span, length, is_periodic in zip(box, size, wraps, strict=True):
        start = span.start - margin
        stop = span.stop + margin
        closes = is_periodic and may_close and stop - start >= length
        if closes:
            start = 0
            stop = length
        elif not is_periodic:
            start = max(start, 0)
            stop = min(stop, length)
        lines.append(torch.arange(start, stop) % length)
        closed.append(closes)
        runs_over = closes and span.start < 0  # then all of the closed axis stands for it
        inside.append(
            slice(0, length) if runs_over else slice(span.start - start, span.stop - start)
        )
    rows, columns = lines
    return WrappedWindow((rows[:, None], columns), Wraps(*closed), (inside[0], inside[1]))


class Opening(NamedTuple):
    """A window whose pending pixels are all filled, though only some of them are then kept.

    Attributes:
        window: Where it lies in the image.
        free: Its (h, w) pending pixels.
        kept: Those of them that are its own.
    """

    window: WrappedWindow
    free: Tensor
    kept: Tensor

    def cut_from(self, planes: Tensor) -> Tensor:
        """Return the (..., h, w) window of (..., H, W) planes."""
        return planes[..., *self.window.at]

    def paste(self, filled: Tensor, planes: Tensor) -> None:
        """Put the kept pixels of the filled (..., h, w) window into (..., H, W) planes."""
        kept = self.kept.to(planes.device)
        rows, columns = (lines.to(kept.device).expand_as(kept)[kept] for lines in self.window.at)
        planes[..., rows, columns] = filled.to(planes)[..., kept]


def opening_of(window: WrappedWindow, own: Tensor, pending: Tensor) -> Opening | None:
    """Take on the pending pixels of a window's `inside`, or return None if it has none.

    Args:
        window: The window.
        own: The mask, as large as its `inside`, of the pixels that it is to fill.
        pending: The (H, W) pixels that are still unknown. Those that are taken on are cleared, so
            that the next window sees them as known.
    """
    free = pending[window.at]
    kept = torch.zeros_like(free)
    kept[window.inside] = own & free[window.inside]
    if not kept.any():
        return None
    opening = Opening(window, free, kept)
    opening.paste(torch.zeros_like(free), pending)
    return opening
