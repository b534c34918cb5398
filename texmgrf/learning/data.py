"""The training image as pieces and windows of levels."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.errors import InputError
from texmgrf.images.reading import is_flat
from texmgrf.randomness import Random

MOST_PIXELS = 640 * 640
_LEAST_SIDE, _LEAST_PIXELS = 8, 64
_PIECE_SIDE = 160
_MOST_WINDOWS = 36


def require_texture(image: Tensor, known: Tensor) -> None:
    height, width = known.shape
    if min(height, width) < _LEAST_SIDE or known.sum() < _LEAST_PIXELS:
        raise InputError(
            f"image is {height}x{width} with {int(known.sum())} usable pixels; "
            f"give at least {_LEAST_SIDE}x{_LEAST_SIDE}, and best several periods of the texture."
        )
    if is_flat(image, known):
        raise InputError("image is flat: it has one color, so no texture to learn. Give another.")


def interior(known: Tensor, radius: int) -> Tensor:
    """(H, W): the sites whose square of that radius holds only known pixels."""
    gaps = fn.pad((~known).float(), (radius,) * 4, value=1)[None]
    for window in ((2 * radius + 1, 1), (1, 2 * radius + 1)):
        gaps = fn.max_pool2d(gaps, window, 1)
    return gaps[0] == 0


def cut(image: Tensor, corners: Tensor, height: int, width: int) -> Tensor:
    """(..., H, W) and (N, 2) top left corners -> (N, ..., height, width)."""
    return torch.stack([image[..., y : y + height, x : x + width] for y, x in corners.tolist()])


def _grid(shape: torch.Size, height: int, width: int, stride: int) -> Tensor:
    """(N, 2) corners of windows that span the image, about `stride` apart."""
    axes = [
        torch.linspace(0, room, math.ceil(room / stride - 0.25) + 1).round().long()
        for room in (shape[-2] - height, shape[-1] - width)
    ]
    return torch.cartesian_prod(*axes)


def _mostly_known(known: Tensor, corners: Tensor, height: int, width: int) -> Tensor:
    shares = torch.stack(
        [known[y : y + height, x : x + width].float().mean() for y, x in corners.tolist()]
    ).cpu()
    return corners[shares >= 0.7 * shares.max()]


def piece_corners(
    known: Tensor, random: Random, most: int = MOST_PIXELS
) -> tuple[Tensor, int, int]:
    """Corners and size of pieces of at most `most` pixels in all; a small image is one piece."""
    height, width = known.shape
    if height * width <= most:
        return torch.zeros(1, 2, dtype=torch.long), height, width
    height, width = min(height, _PIECE_SIDE), min(width, _PIECE_SIDE)
    corners = _mostly_known(known, _grid(known.shape, height, width, _PIECE_SIDE), height, width)
    return random.subset(corners, max(most // (height * width), 1)), height, width


def pieces_of(image: Tensor, known: Tensor, random: Random) -> tuple[Tensor, Tensor]:
    """A bounded part of a (C, H, W) image: (N, C, h, w) pieces, and their usable pixels."""
    corners = piece_corners(known, random)
    return cut(image, *corners), cut(known, *corners)


@dataclass(frozen=True)
class TrainingLevels:
    """An (H, W) state in which the level Q marks unknown pixels, and (N, h, w) pieces of it."""

    levels: int
    state: Tensor
    pieces: Tensor

    @classmethod
    def of(cls, state: Tensor, levels: int, random: Random) -> "TrainingLevels":
        return cls(levels, state, cut(state, *piece_corners(state < levels, random)))

    def windows(self, side: int, overlap: int) -> Tensor:
        """(N, side, side) overlapping windows; smaller in a smaller image."""
        height, width = min(side, self.state.shape[0]), min(side, self.state.shape[1])
        corners = _grid(self.state.shape, height, width, side - overlap)
        corners = _mostly_known(self.state < self.levels, corners, height, width)
        return cut(self.state, Random(0).subset(corners, _MOST_WINDOWS), height, width)

    def split(self, share: float, random: Random) -> tuple["TrainingLevels", "TrainingLevels"]:
        """The top of the image, and the `share` of its rows below."""
        rows = (self.state < self.levels).any(1).nonzero()
        row = int(rows[int(len(rows) * (1 - share))])
        if min(row, len(self.state) - row) < 4:
            raise InputError("image is too small to hold out windows; use stopping=rounds.")
        return (
            self.of(self.state[:row], self.levels, random),
            self.of(self.state[row:], self.levels, random),
        )

    def crops(self, count: int, side: int, random: Random) -> Tensor:
        """(count, side, side) random crops, with noise where the image is unknown or too small."""
        _, height, width = self.pieces.shape
        crops = random.integers(self.levels, count, side, side).short()
        for crop in crops:
            piece = self.pieces[int(random.integers(len(self.pieces)))]
            y, x = (int(random.integers(max(room - side, 0) + 1)) for room in (height, width))
            part = piece[y : y + side, x : x + side]
            corner = crop[: part.shape[0], : part.shape[1]]
            corner.copy_(part.where(part < self.levels, corner))
        return crops
