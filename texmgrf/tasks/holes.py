"""Finding the groups of holes in a mask."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.tasks.tiles import Box, grown


def hole_groups(hole: Tensor, gap: int) -> list[tuple[Box, Callable[[Box], Tensor]]]:
    """Groups of holes about `gap` apart or more: each one's box, and its mask within a window."""
    from scipy import ndimage

    cells = fn.max_pool2d(hole[None].float(), gap, ceil_mode=True)[0].cpu().numpy()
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
