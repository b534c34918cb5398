"""Working through a large image in tiles, or around its holes, so that memory stays bounded."""

import itertools
from collections.abc import Callable, Iterator, Sequence

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.resampling import Wraps

Box = tuple[slice, slice]


def grown(box: Box, margin: int, size: Sequence[int]) -> Box:
    rows, columns = (
        slice(max(part.start - margin, 0), min(part.stop + margin, length))
        for part, length in zip(box, size, strict=True)
    )
    return rows, columns


def within(box: Box, window: Box) -> Box:
    """`box` in the coordinates of the `window` around it."""
    rows, columns = (
        slice(part.start - outer.start, part.stop - outer.start)
        for part, outer in zip(box, window, strict=True)
    )
    return rows, columns


def split(box: Box, side: int) -> Iterator[Box]:
    """Tiles of about `side` or less, in reading order."""
    axes = []
    for part in box:
        length = part.stop - part.start
        count = -(-length // side)
        # On multiples of 8, so that work on a coarser grid lines up from tile to tile.
        edges = [part.start + index * length // count // 8 * 8 for index in range(count)]
        edges.append(part.stop)
        axes.append([slice(*ends) for ends in itertools.pairwise(edges)])
    return itertools.product(axes[0], axes[1])


def by_tiles(work: Callable[[Tensor], Tensor], image: Tensor, side: int, margin: int) -> Tensor:
    """Apply `work`, from (C, h, w) to (..., h, w), to a (C, H, W) image."""
    size, result = image.shape[1:], None
    for box in split((slice(0, size[0]), slice(0, size[1])), side):
        window = grown(box, margin, size)
        part = work(image[:, *window])
        if result is None:
            result = torch.empty(*part.shape[:-2], *size, dtype=part.dtype, device=part.device)
        result[..., *box] = part[..., *within(box, window)]
    assert result is not None
    return result


def hole_groups(hole: Tensor, gap: int) -> list[tuple[Box, Callable[[Box], Tensor]]]:
    """Groups of holes about `gap` apart or more: each one's box, and its mask within a window."""
    from scipy import ndimage

    cells = fn.max_pool2d(hole[None].cpu().view(torch.uint8), gap, ceil_mode=True)[0].numpy()
    labels, _ = ndimage.label(cells, [[1] * 3] * 3)
    numbers = torch.from_numpy(labels).to(hole.device)
    groups: list[tuple[Box, Callable[[Box], Tensor]]] = []
    for number, rough in enumerate(ndimage.find_objects(labels), 1):

        def members(window: Box, number: int = number) -> Tensor:
            rows, columns = (torch.arange(part.start, part.stop) // gap for part in window)
            return hole[window] & (numbers[rows][:, columns] == number)

        rows, columns = (slice(part.start * gap, part.stop * gap) for part in rough)
        around = grown((rows, columns), 0, hole.shape)
        groups.append((bounds(members(around), around), members))
    return groups


def bounds(mask: Tensor, window: Box) -> Box:
    """The box of a window's (h, w) mask, in the coordinates of the window's image."""
    rows, columns = (
        slice(part.start + int(places[0]), part.start + int(places[-1]) + 1)
        for part, places in zip(window, (mask.any(1).nonzero(), mask.any(0).nonzero()), strict=True)
    )
    return rows, columns


def wrapped_window(
    box: Box, margin: int, size: Sequence[int], wraps: Wraps, may_close: bool
) -> tuple[tuple[Tensor, Tensor], Wraps, Box]:
    """The index of a window around `box`, the axes on which it is a whole torus, and the box in it.

    It runs on over an edge that `wraps`. Unless it `may_close`, it then shows some lines twice.
    """
    lines, closed, inside = [], [], []
    for part, cut, length, does in zip(box, grown(box, margin, size), size, wraps, strict=True):
        first, last = (part.start - margin, part.stop + margin) if does else (cut.start, cut.stop)
        closed.append(does and may_close and last - first >= length)
        first, last = (0, length) if closed[-1] else (first, last)
        lines.append(torch.arange(first, last) % length)
        inside.append(slice(part.start - first, part.stop - first))
    return (lines[0][:, None], lines[1]), Wraps(*closed), (inside[0], inside[1])
