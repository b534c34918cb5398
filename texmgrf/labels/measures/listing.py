"""List the measures one number at a time, for a table or for `metrics.json`."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from texmgrf.labels.measures.measuring import Measures


class Figure(NamedTuple):
    """One number of the measures.

    Attributes:
        measure: Its key.
        labels: The label, the two labels or none that it is of.
        axis: "z", "y" or "x", or "" if it has no direction.
        value: The number.
        unit: Its unit, or "" if it has none.
    """

    measure: str
    labels: tuple[int, ...]
    axis: str
    value: float
    unit: str

    @property
    def name(self) -> str:
        """What `metrics.json` calls it, such as "diffusivity_1_z"."""
        return "_".join([self.measure, *map(str, self.labels), *self.axis])

    @property
    def finite_value(self) -> float | None:
        """The value, or None for infinity, which JSON and spreadsheets do not have."""
        return self.value if math.isfinite(self.value) else None


def figures_of(measures: Measures) -> Iterator[Figure]:
    """Yield the figures of each label, then those of each pair, and then that of them all."""
    unit = measures["unit"]
    axes = "zyx"[-len(measures["voxel_size"]) :]
    for label, fraction in measures["fraction"].items():
        yield Figure("fraction", (label,), "", fraction, "")
        surface = measures["specific_surface"][label]
        yield Figure("specific_surface", (label,), "", surface, f"1/{unit}")
        for measure in ("connected_share", "diffusivity", "tortuosity"):
            for axis, value in zip(axes, measures[measure][label], strict=True):
                yield Figure(measure, (label,), axis, value, "")
        yield Figure("euler_number", (label,), "", measures["euler_number"][label], "")
    for (first, second), area in measures["interface_area"].items():
        if first < second:
            yield Figure("interface_area", (first, second), "", area, f"1/{unit}")
    if len(measures["fraction"]) > 2:
        yield Figure(
            "triple_phase_boundary", (), "", measures["triple_phase_boundary"], f"1/{unit}^2"
        )
