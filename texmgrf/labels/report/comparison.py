"""Measure slices of labels, and an image or a volume that was made from them, in the same way.

Clusters join up in a volume that lie apart in a slice, so a volume is measured by its cuts.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from torch import Tensor

from texmgrf.labels.report.morphology import (
    Curves,
    Floats,
    Levels,
    curves,
    cuts,
    fractions,
    suitable_lag,
)

ANY = "any"  # the plane of an isotropic material's slices, and the direction of its curves
VOLUME_AXES = "zyx"
PLANES = ("xy", "xz", "yz")  # these lie across the axes above, in the same order

_Slices = Mapping[str, Sequence[Levels]]


class CurvePair(NamedTuple):
    """The curves of both along one direction, up to the same lag."""

    source: Curves
    result: Curves


@dataclass(frozen=True)
class LabelComparison:
    """The measures of a source and a result.

    Attributes:
        source_fractions: The (Q,) share of each label in the slices.
        result_fractions: The same in the result.
        by_direction: The curves along "z", "y" or "x", or else along "any" direction.
    """

    source_fractions: Floats
    result_fractions: Floats
    by_direction: Mapping[str, CurvePair]

    @classmethod
    def of(cls, by_plane: Mapping[str, Sequence[Tensor]], result: Tensor, levels: int) -> Self:
        """Measure both.

        Args:
            by_plane: (H, W) slices under the key "any", or under "xy", "xz" and "yz". The axes of
                those are (y, x), (z, x) and (z, y). The level `levels` marks unknown pixels.
            result: (H, W) or (D, H, W) levels. An image lies in the plane "xy".
            levels: The number of labels, Q.
        """
        sources = {
            plane: [as_levels(image) for image in images]
            for plane, images in relevant_slices(by_plane, result).items()
        }
        slices = [image for images in sources.values() for image in images]
        made = as_levels(result)
        if made.ndim == 2:
            by_direction = {
                name: _pair(slices, [made], [axis], levels) for axis, name in enumerate("yx")
            }
        elif ANY in sources:
            planes = _broad(PLANES, made)
            all_cuts = [cut for plane in planes for cut in cuts(made, PLANES.index(plane))]
            by_direction = {ANY: _pair(slices, all_cuts, [0, 1], levels)}
        else:
            by_direction = {name: _along(name, sources, made, levels) for name in VOLUME_AXES}
        return cls(fractions(slices, levels), fractions([made], levels), by_direction)

    def errors(self) -> dict[str, float]:
        """Return how far the result is from the source, in probabilities.

        The fractions' error is the largest of any label. A curve's is the absolute difference,
        summed over the labels, and averaged over the lags and directions.
        """
        misses = np.abs(self.result_fractions - self.source_fractions)
        differences = np.concatenate(
            [np.subtract(*pair) for pair in self.by_direction.values()], axis=-1
        )
        means = np.nanmean(np.abs(differences).sum(1), axis=-1)
        names = [f"{name}_error" for name in Curves._fields]
        return {"fraction_error": float(misses.max())} | dict(
            zip(names, means.tolist(), strict=True)
        )


def relevant_slices(
    by_plane: Mapping[str, Sequence[Tensor]], result: Tensor
) -> Mapping[str, Sequence[Tensor]]:
    """Return the slices that a result should resemble: an image has only the one plane."""
    if result.ndim == 2 and ANY not in by_plane:
        return {"xy": by_plane["xy"]}
    return by_plane


def as_levels(image: Tensor) -> Levels:
    """Return levels as an array, without a copy if they are bytes on the CPU."""
    return image.cpu().numpy().astype(np.uint8, copy=False)


def _pair(
    slices: Sequence[Levels], made: Sequence[Levels], axes: Sequence[int], levels: int
) -> CurvePair:
    lag = min(suitable_lag(slices, axes), suitable_lag(made, axes))
    return CurvePair(curves(slices, axes, levels, lag), curves(made, axes, levels, lag))


def _along(direction: str, sources: _Slices, volume: Levels, levels: int) -> CurvePair:
    """Average the planes that hold a direction, with equal weights in source and result."""
    pairs = []
    for plane in _broad([plane for plane in PLANES if direction in plane], volume):
        axis = 1 - plane.index(direction)  # a plane's name has the columns' axis first
        pairs.append(_pair(sources[plane], cuts(volume, PLANES.index(plane)), [axis], levels))
    lags = min(pair.source.two_point.shape[1] for pair in pairs)
    source, result = np.mean([np.array(pair)[..., :lags] for pair in pairs], axis=0)
    return CurvePair(Curves(*source), Curves(*result))


def _broad(planes: Iterable[str], volume: Levels) -> list[str]:
    """Leave out the planes in which a slab's cuts are strips, which would break its clusters."""
    sides = dict(zip(VOLUME_AXES, volume.shape, strict=True))
    breadths = {plane: min(sides[name] for name in plane) for plane in planes}
    broadest = max(breadths.values())
    return [plane for plane, breadth in breadths.items() if 2 * breadth >= broadest]
