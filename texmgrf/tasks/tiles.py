"""Working through a large image in overlapping tiles, so that memory stays bounded."""

import itertools
from collections.abc import Callable, Iterator, Sequence

import torch
from torch import Tensor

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
