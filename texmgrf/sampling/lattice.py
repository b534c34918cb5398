"""The sites of an image or a volume, and the planes on which features lie among them.

A feature's cliques are flat. In a volume they lie on the planes of one direction, so that its
histogram is that of the volume's slices. To the engines, an image is a volume one voxel deep.
Only on the plane `FOLDED` do cliques fill three dimensions, and only around a torus.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from texmgrf.features.base import Offset

Sides = tuple[int, int, int]  # (depth, height, width)
Shifts = NDArray[np.int64]  # (..., 3): each is the (dz, dy, dx) from one site to another

# The axes of a volume along which the rows and the columns of each kind of slice run.
PLANES = {"xy": (1, 2), "xz": (0, 2), "yz": (0, 1), "zx": (2, 0)}
# An xy plane that is folded into the depth: each `FOLD` rows of an offset are one slice.
FOLDED = "folded"
FOLD = 64


class Lattice(NamedTuple):
    """The sites of one chain.

    Attributes:
        shape: The (H, W) of an image, or the (D, H, W) of a volume.
        periodic: Whether it is a torus. Otherwise only the cliques that lie inside it count.
    """

    shape: tuple[int, ...]
    periodic: bool

    @property
    def sides(self) -> Sides:
        depth, height, width = (1, *self.shape)[-3:]
        return depth, height, width

    @property
    def sites(self) -> int:
        return math.prod(self.shape)

    def shortest(self, shifts: Shifts) -> Shifts:
        """On a torus, the shortest shifts that lead to the same sites; otherwise the same ones."""
        if not self.periodic:
            return shifts
        sides = np.array(self.sides)
        return (shifts + sides // 2) % sides - sides // 2

    def neighbors(self) -> Shifts:
        """The (N, 3) shifts to a site's nearest neighbors. A lone site has none."""
        axes = np.eye(3, dtype=np.int64)[np.array(self.sides) > 1]
        return self.shortest(np.stack([axes, -axes], 1).reshape(-1, 3))


def laid_on(plane: str, offsets: Sequence[Offset]) -> Shifts:
    """The (N, 3) shifts that N offsets make on one of the `PLANES`, or on `FOLDED`."""
    shifts = np.zeros((len(offsets), 3), np.int64)
    shifts[:, PLANES["xy" if plane == FOLDED else plane]] = offsets
    if plane == FOLDED:
        shifts[:, 0], shifts[:, 1] = np.divmod(shifts[:, 1], FOLD)
    return shifts


def as_slices(volumes: Tensor, plane: str) -> Tensor:
    """View (..., D, H, W) volumes as their (..., N, h, w) slices on one of the `PLANES`."""
    rows, columns = PLANES[plane]
    return volumes.movedim((rows - 3, columns - 3), (-2, -1))


def slices_of(state: Tensor, plane: str) -> Tensor:
    """The (N, h, w) slices of one (D, H, W) volume. An (H, W) image is a single xy slice."""
    return as_slices(state if state.ndim == 3 else state[None], plane)
