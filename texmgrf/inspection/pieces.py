"""Cutting too few good images into pieces, which stand in for whole images."""

import itertools
import math
from collections.abc import Sequence

from torch import Tensor

from texmgrf.io.examples import ExampleImage
from texmgrf.ops.patches import fullest_square, interior
from texmgrf.ops.tiles import Box, bounds
from texmgrf.support.errors import InputError

_PIECES = 8  # at least so many are cut from all the images together
_LEAST_USABLE_PIECES = 3  # of one image
_USABLE_RADIUS = 3  # a piece is usable if it has a known square of this radius
_LEAST_SIDE = 32  # of an example: its pieces must hold the two finest octaves' patches
_CORNERS_FROM = 256  # the side of the square whose corners are taken
_CORNER_SHARE = 0.67  # of that side
_LEAST_CORNER = 56  # scores rise steeply in smaller ones
_LEAST_USABLE_SHARE = 0.5  # of a corner


def as_pieces(shots: Sequence[ExampleImage]) -> list[ExampleImage]:
    """Cut too few images into some eight pieces in all, which stand in for whole images."""
    count = math.ceil(_PIECES / len(shots))
    return [piece for shot in shots for piece in _usable_pieces(shot, count)]


def corner_pieces(image: Tensor, known: Tensor) -> list[ExampleImage] | None:
    """Cut four large, overlapping pieces from a (C, H, W) image; None if it has too little.

    Small pieces of a small image would not show how a whole one scores.
    """
    image, known = fullest_square(image, known, _CORNERS_FROM)
    sides = [
        min(length, max(round(_CORNER_SHARE * length), _LEAST_CORNER)) for length in known.shape
    ]
    ends = [(slice(0, side), slice(-side, None)) for side in sides]
    pieces = [
        ExampleImage(str(box), image[:, *box], known[box]) for box in itertools.product(*ends)
    ]
    are_usable = all(piece.known.float().mean() >= _LEAST_USABLE_SHARE for piece in pieces)
    return pieces if are_usable and min(sides) >= _LEAST_CORNER else None


def _usable_pieces(shot: ExampleImage, count: int) -> list[ExampleImage]:
    """Halve an image's known area until there are `count` pieces or more; keep the usable ones."""
    name, image, known, _ = shot
    boxes = [bounds(known, whole_box(known))]
    while len(boxes) < count:
        boxes = [half for box in boxes for half in _halves(box)]
    pieces = [
        ExampleImage(f"{name} {box}", image[:, *box], known[box])
        for box in boxes
        if known[box].numel() > 0 and interior(known[box], _USABLE_RADIUS).any()
    ]
    if len(pieces) < _LEAST_USABLE_PIECES or min(known.shape) < _LEAST_SIDE:
        raise InputError(f"{name} has too few usable pixels to learn from; give 64x64 or more.")
    return pieces


def _halves(box: Box) -> list[Box]:
    """Cut a box in two across its longer side."""
    rows, columns = box
    if rows.stop - rows.start < columns.stop - columns.start:
        return [(rows, half) for half in _half_spans(columns)]
    return [(half, columns) for half in _half_spans(rows)]


def _half_spans(span: slice) -> tuple[slice, slice]:
    middle = (span.start + span.stop) // 2
    return slice(span.start, middle), slice(middle, span.stop)


def whole_box(mask: Tensor) -> Box:
    height, width = mask.shape
    return slice(0, height), slice(0, width)
