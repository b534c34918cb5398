"""The physical size of a pixel, as files state it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

_MICRONS = {
    "nm": 1e-3,
    "um": 1.0,
    "µm": 1.0,
    "\\u00b5m": 1.0,  # as ImageJ spells it in a file
    "micron": 1.0,
    "microns": 1.0,
    "mm": 1e3,
    "cm": 1e4,
    "inch": 25_400.0,
    "m": 1e6,
    "meter": 1e6,
    "km": 1e9,
}
_DEFAULT_DPIS = (1, 72, 96)  # what programs write when they know no size
_TOLERANCE = 0.002  # a PNG rounds its resolution to whole dots a meter


class PixelSize(NamedTuple):
    """The height and width of a pixel, and the distance between a stack's slices if it has one."""

    height: float
    width: float
    unit: str
    spacing: float | None = None

    @classmethod
    def of_dpi(cls, resolution: Sequence[float] | None) -> "PixelSize | None":
        """The size at so many dots an inch across and down, unless they are a mere default."""
        if resolution is None or not all(0 < dots < math.inf for dots in resolution):
            return None
        across, down = resolution
        if any(is_same_length(across, dpi) and is_same_length(down, dpi) for dpi in _DEFAULT_DPIS):
            return None
        return cls(_MICRONS["inch"] / down, _MICRONS["inch"] / across, "um")

    def in_unit(self, unit: str) -> "PixelSize | None":
        """The same height and width in another unit, or None if either unit is not known."""
        if unit == self.unit:
            return self
        if not {unit.lower(), self.unit.lower()} <= _MICRONS.keys():
            return None
        factor = _MICRONS[self.unit.lower()] / _MICRONS[unit.lower()]
        return PixelSize(self.height * factor, self.width * factor, unit)

    def dpi(self) -> tuple[float, float] | None:
        """The dots an inch across and down, or None if the unit is not known."""
        inches = self.in_unit("inch")
        return None if inches is None else (1 / inches.width, 1 / inches.height)

    def matches(self, other: "PixelSize") -> bool:
        """Whether the two have the same height and width."""
        size = other.in_unit(self.unit)
        return size is not None and all(map(is_same_length, self[:2], size[:2]))


def is_same_length(first: float, second: float) -> bool:
    """Whether two lengths differ by no more than files round them."""
    return math.isclose(first, second, rel_tol=_TOLERANCE)
