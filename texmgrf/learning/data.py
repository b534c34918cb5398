"""The training image as pieces and windows of levels."""

from dataclasses import dataclass, replace

from torch import Tensor

from texmgrf.images.patches import cut, mostly_known, piece_corners, window_grid
from texmgrf.support.errors import InputError
from texmgrf.support.randomness import Random


@dataclass(frozen=True)
class TrainingLevels:
    """An (H, W) state in which the level Q marks unknown pixels, and (N, h, w) pieces of it."""

    levels: int
    state: Tensor
    pieces: Tensor
    periodic: bool = False
    most_windows: int = 36

    def wraps(self, parts: Tensor) -> bool:
        """Whether (N, h, w) parts are tori: only the whole of a periodic image is one."""
        return self.periodic and parts.shape[1:] == self.state.shape

    @classmethod
    def of(cls, state: Tensor, levels: int, random: Random) -> "TrainingLevels":
        return cls(levels, state, cut(state, *piece_corners(state < levels, random)))

    def windows(self, side: int, overlap: int) -> Tensor:
        """(N, side, side) overlapping windows; smaller in a smaller image."""
        return cut(self.state, *self.window_corners(side, overlap))

    def window_corners(self, side: int, overlap: int) -> tuple[Tensor, int, int]:
        """The (N, 2) top left corners of those windows, and their height and width."""
        height, width = min(side, self.state.shape[0]), min(side, self.state.shape[1])
        corners = window_grid(self.state.shape, height, width, side - overlap)
        corners = mostly_known(self.state < self.levels, corners, height, width)
        return Random(0).subset(corners, self.most_windows), height, width

    def split(self, share: float, random: Random) -> tuple["TrainingLevels", "TrainingLevels"]:
        """The top of the image, and the `share` of its rows below."""
        rows = (self.state < self.levels).any(1).nonzero()
        row = int(rows[int(len(rows) * (1 - share))])
        if min(row, len(self.state) - row) < 4:
            raise InputError("image is too small to hold out windows; use stopping=rounds.")
        top, bottom = (self.of(x, self.levels, random) for x in self.state.tensor_split([row]))
        return replace(top, most_windows=self.most_windows), bottom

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
