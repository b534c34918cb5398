"""Where a grid lies in space: the size of its voxels, and its origin."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from torch import Tensor

from texmgrf.labels.files.pixel_size import PixelSize
from texmgrf.labels.legend import Legend
from texmgrf.support.errors import InputError, instance, real_number

UNNAMED_UNIT = "unit"  # as ImageJ calls it


class Placement(NamedTuple):
    """The size and the place of a grid. An image is one layer of voxels.

    Attributes:
        voxel_size: A voxel's sides along z, y and x, if they are known.
        unit: Their unit.
        origin: The z, y and x of the first voxel's outer corner, if they are known.
    """

    voxel_size: tuple[float, ...] | None = None
    unit: str = ""
    origin: tuple[float, ...] | None = None

    @classmethod
    def of(cls, legend: Legend) -> "Placement":
        """The size that a model's source stated."""
        return cls() if legend.voxel_size is None else cls(tuple(legend.voxel_size), legend.unit)

    def sides(self, axes: int = 3) -> tuple[float, ...]:
        """Return a voxel's sides along the last so many axes, which are 1 if none is known."""
        return (self.voxel_size or (1.0, 1.0, 1.0))[-axes:]

    def corner(self) -> tuple[float, ...]:
        """Return the origin, which is at 0 if none is known."""
        return self.origin or (0.0, 0.0, 0.0)

    def pixel_size(self) -> PixelSize | None:
        """Return the size as an image file states it."""
        depth, height, width = self.sides()
        return None if self.voxel_size is None else PixelSize(height, width, self.unit, depth)

    def resized(
        self, voxel_size: float | Sequence[float] | None, unit: str | None, axes: int
    ) -> "Placement":
        """Check a user's size for a grid of so many axes, and put it in place of this one's."""
        if voxel_size is None:
            if unit is not None:
                raise InputError("unit names the unit of voxel_size; give that too.")
            return self
        given = voxel_size.tolist() if isinstance(voxel_size, Tensor | np.ndarray) else voxel_size
        listed = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
        sides = [real_number("voxel_size", side, 0) for side in listed]
        if len(sides) not in (1, axes) or min(sides) == 0:
            order = "depth, height and width" if axes == 3 else "height and width"
            raise InputError(f"voxel_size is {given}; give one side above 0, or the {order}.")
        all_sides = (sides[-1],) * (3 - len(sides)) + tuple(sides)
        named = UNNAMED_UNIT if unit is None else instance("unit", unit, str)
        return self._replace(voxel_size=all_sides, unit=named)
