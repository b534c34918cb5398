"""Joining images of any sizes into one row, and taking it apart again."""

import itertools
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as fn

_GAP = 41  # pixels between joined images: just over the default reach of a pair


def side_by_side(examples: Sequence[tuple[Tensor, Tensor]]) -> tuple[Tensor, Tensor]:
    """Join pairs of a (C, h, w) image and its (h, w) usable pixels into one such pair.

    The gaps between the images are unusable, and so wide that no clique spans two images.
    """
    images, masks = zip(*examples, strict=True)
    return in_a_row(images), in_a_row(masks)


def in_a_row(parts: Sequence[Tensor], gap: int = 0) -> Tensor:
    """Join (..., h, w) parts from left to right, with `gap` between them and below short ones."""
    height = max(part.shape[-2] for part in parts)
    padded = []
    for index, part in enumerate(parts):
        left = _GAP if index > 0 else 0
        below = height - part.shape[-2]
        padded.append(fn.pad(part, (left, 0, 0, below), value=gap))
    return torch.cat(padded, -1)


def taken_apart(joined: Tensor, sizes: Sequence[Sequence[int]]) -> list[Tensor]:
    """Undo `side_by_side`: return the (..., h, w) parts of those sizes."""
    lefts = lefts_in_a_row([width for _, width in sizes])
    return [
        joined[..., :height, left : left + width]
        for left, (height, width) in zip(lefts, sizes, strict=True)
    ]


def lefts_in_a_row(widths: Sequence[int]) -> list[int]:
    """Return the first column of each part that `in_a_row` joins."""
    return list(itertools.accumulate((width + _GAP for width in widths[:-1]), initial=0))
