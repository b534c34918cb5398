"""The quantized training image, and the pieces, windows and crops that learning takes from it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from torch import Tensor

from texmgrf.ops.patches import cut, mostly_known, piece_corners, window_grid
from texmgrf.support.errors import InputError
from texmgrf.support.randomness import Random

_LEAST_SPLIT_ROWS = 4  # on each side of the line that holds out part of an image


class Windows(NamedTuple):
    """The places of N windows of one size."""

    corners: Tensor  # (N, 2) top and left
    height: int
    width: int


@dataclass(frozen=True)
class TrainingLevels:
    """The training image as levels, where the level Q marks an unknown pixel.

    Attributes:
        levels: The number of levels, Q.
        state: The (H, W) levels of the whole image.
        pieces: (N, h, w) pieces that stand for the image, with a bounded number of pixels in
            all. A small image is its own single piece.
        periodic: Whether the image is a torus.
        most_windows: The most windows that `windows` returns.
    """

    levels: int
    state: Tensor
    pieces: Tensor
    periodic: bool = False
    most_windows: int = 36

    @classmethod
    def of(cls, state: Tensor, levels: int, random: Random) -> "TrainingLevels":
        """Wrap an (H, W) state, and choose its pieces."""
        corners, height, width = piece_corners(state < levels, random)
        return cls(levels, state, cut(state, corners, height, width))

    def wraps(self, parts: Tensor) -> bool:
        """Return whether (N, h, w) parts are tori: only the whole of a periodic image is one."""
        return self.periodic and parts.shape[1:] == self.state.shape

    def windows(self, side: int, overlap: int) -> Tensor:
        """Cut (N, side, side) overlapping windows. They are smaller in a smaller image."""
        corners, height, width = self.place_windows(side, overlap)
        return cut(self.state, corners, height, width)

    def place_windows(self, side: int, overlap: int) -> Windows:
        """Return where those windows lie: on a grid, and only where most pixels are known."""
        height = min(side, self.state.shape[0])
        width = min(side, self.state.shape[1])
        corners = window_grid(self.state.shape, height, width, side - overlap)
        corners = mostly_known(self.state < self.levels, corners, height, width)
        # The seed is fixed, so that every call names the same windows.
        corners = Random(0).subset(corners, self.most_windows)
        return Windows(corners, height, width)

    def split(self, share: float, random: Random) -> tuple["TrainingLevels", "TrainingLevels"]:
        """Return the top of the image, and the bottom, which has `share` of the usable rows."""
        usable_rows = (self.state < self.levels).any(1).nonzero()
        top_count = int(len(usable_rows) * (1 - share))
        border = int(usable_rows[top_count])
        if min(border, len(self.state) - border) < _LEAST_SPLIT_ROWS:
            raise InputError("image is too small to hold out windows; use stopping=rounds.")
        top = self.of(self.state[:border], self.levels, random)
        bottom = self.of(self.state[border:], self.levels, random)
        return replace(top, most_windows=self.most_windows), bottom

    def crops(self, count: int, side: int, random: Random) -> Tensor:
        """Draw (count, side, side) crops, with noise where the image is unknown or too small."""
        _, height, width = self.pieces.shape
        spare_rows = max(height - side, 0)
        spare_columns = max(width - side, 0)
        crops = random.integers(self.levels, count, side, side).short()
        for crop in crops:
            piece = self.pieces[random.index(len(self.pieces))]
            y = random.index(spare_rows + 1)
            x = random.index(spare_columns + 1)
            source = piece[y : y + side, x : x + side]
            covered = crop[: source.shape[0], : source.shape[1]]
            covered.copy_(source.where(source < self.levels, covered))
        return crops
