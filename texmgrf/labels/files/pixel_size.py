"""The physical size of a pixel, as files state it, and that of a synthesized voxel."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from texmgrf.support.progress import log

_MICRONS = {
    "pm": 1e-6,
    "å": 1e-4,
    "nm": 1e-3,
    "um": 1.0,
    "µm": 1.0,
    "\\u00b5m": 1.0,  # as ImageJ spells it in a file
    "μm": 1.0,  # with the Greek letter in place of the micro sign
    "micron": 1.0,
    "microns": 1.0,
    "mm": 1e3,
    "cm": 1e4,
    "in": 25_400.0,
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
        if any(
            _is_same_length(across, dpi) and _is_same_length(down, dpi) for dpi in _DEFAULT_DPIS
        ):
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


def _is_same_length(first: float, second: float) -> bool:
    """Whether two lengths differ by no more than files round them."""
    return math.isclose(first, second, rel_tol=_TOLERANCE)


def voxel_of(slices: Sequence[tuple[str, str, PixelSize]]) -> tuple[list[float] | None, str]:
    """Return the (depth, height, width) of a synthesized voxel and their unit, if slices agree.

    `slices` has the name, the plane and the pixel size of each slice that states one.
    """
    if not slices:
        return None, ""
    _, first_plane, first = slices[0]
    sides: dict[str, float] = {}
    for name, plane, own_size in slices:
        size = own_size.in_unit(first.unit)
        across, down = list("xy" if plane == "any" else plane)
        if size is None or not (
            _is_same_length(sides.setdefault(across, size.width), size.width)
            and _is_same_length(sides.setdefault(down, size.height), size.height)
        ):
            log.warning(
                "%s has another pixel size than an earlier slice. None is rescaled, so the result "
                "will state no size.",
                name,
            )
            return None, ""

    if first_plane == "any":
        sides["z"] = first.width
        if first.spacing and not _is_same_length(first.spacing, first.width):
            log.warning(
                "The slices are %g %s apart, but a volume's will be %g, a pixel's width: it is "
                "made to look along its depth as the slices do across.",
                first.spacing,
                first.unit,
                first.width,
            )
    return ([sides[axis] for axis in "zyx"], first.unit) if len(sides) == 3 else (None, "")
