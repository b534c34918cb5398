"""Refusing slices of three planes that no one volume could have.

Any two planes share an axis, along which their labels must change about equally often.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from texmgrf.labels.octaves import fractions_of
from texmgrf.support.errors import InputError

_AXES = {"xy": "yx", "xz": "zx", "yz": "zy"}  # down, and then across
_LAYOUT = "xy has x across and y down, xz has x across and z down, and yz has y across and z down"
_MOST_RATIO = 1.6  # between two planes' rates of change, beyond what chance explains
_MOST_RATIO_IF_TURNED = 1.2  # the same, if turning a plane would mend it
_MENDED_SHARE = 1 / 3  # of the mismatch, that may be left by then
_MOST_FRACTION_GAP = 0.2
_DEVIATIONS = 2  # that chance explains
_TINY = 1e-9


class _Plane(NamedTuple):
    fractions: Tensor  # (Q,)
    rates: list[float]  # of change, down and across, relative to that between distant pixels
    bodies: float  # roughly how many independent ones the slices show


def require_consistent(by_plane: Mapping[str, Sequence[Tensor]], labels: Tensor) -> None:
    """Refuse the (H, W) levels of "xy", "xz" and "yz" if they differ by more than chance."""
    planes = {name: _measured(by_plane[name], len(labels)) for name in _AXES}
    for pair in itertools.combinations(planes, 2):
        _require_like_fractions({name: planes[name] for name in pair}, labels)

    mismatches = _mismatches(planes)
    (first, second), mismatch = max(mismatches.items(), key=lambda item: item[1])
    beyond_chance = mismatch - _DEVIATIONS * _noise(planes[first], planes[second])
    if_turned = {name: max(_mismatches(_turned(planes, name)).values()) for name in planes}
    culprit = min(if_turned, key=if_turned.__getitem__)
    is_mended = if_turned[culprit] < _MENDED_SHARE * mismatch
    if beyond_chance > math.log(_MOST_RATIO_IF_TURNED if is_mended else _MOST_RATIO):
        advice = "Give slices of one material at one pixel size"
        if is_mended:
            advice = f"Swap the rows and columns of {culprit}, which seems to be turned"
        raise InputError(
            f"The planes {first} and {second} contradict each other: along "
            f"{_shared_axis(first, second)}, the labels change {math.exp(mismatch):.1f} times as "
            f"often in one as in the other. {advice}: {_LAYOUT}."
        )


def _measured(slices: Sequence[Tensor], levels: int) -> _Plane:
    fractions = fractions_of(slices, levels).cpu()
    unlike_by_chance = max(1 - float(fractions.square().sum()), _TINY)
    rates = []
    for axis in (0, 1):
        counts = torch.stack([_unlike_and_all(state.movedim(axis, 0), levels) for state in slices])
        unlike, pairs = counts.sum(0).tolist()
        rates.append((unlike + 1) / (pairs * unlike_by_chance + 1))
    pixels = sum(state.numel() for state in slices)
    return _Plane(fractions, rates, pixels * unlike_by_chance * math.prod(rates) / 2)


def _unlike_and_all(lines: Tensor, levels: int) -> Tensor:
    """The numbers of the known pairs of neighbors along the first axis: unlike ones, and all."""
    are_known = (lines[1:] < levels) & (lines[:-1] < levels)
    return torch.stack([(are_known & (lines[1:] != lines[:-1])).sum(), are_known.sum()])


def _noise(*planes: _Plane) -> float:
    """The relative deviation of a difference between the planes' means."""
    return math.sqrt(sum(1 / max(plane.bodies, 1) for plane in planes))


def _require_like_fractions(pair: Mapping[str, _Plane], labels: Tensor) -> None:
    first, second = (plane.fractions for plane in pair.values())
    gap, level = (first - second).abs().max(0)
    most_deviation = 0.5  # of whether a pixel has a label
    if gap > _MOST_FRACTION_GAP + _DEVIATIONS * most_deviation * _noise(*pair.values()):
        raise InputError(
            f"The planes {' and '.join(pair)} contradict each other: the label "
            f"{int(labels[int(level)])} fills {first[level]:.0%} of one and {second[level]:.0%} of "
            "the other. Give each phase the same label in all, and slices that are typical."
        )


def _shared_axis(first: str, second: str) -> str:
    return next(axis for axis in first if axis in second)


def _mismatches(planes: Mapping[str, _Plane]) -> dict[tuple[str, str], float]:
    """For any two planes, the logarithm of the ratio of their rates along the axis they share."""
    mismatches = {}
    for pair in itertools.combinations(planes, 2):
        axis = _shared_axis(*pair)
        first, second = (planes[name].rates[_AXES[name].index(axis)] for name in pair)
        mismatches[pair] = abs(math.log(first / second))
    return mismatches


def _turned(planes: Mapping[str, _Plane], name: str) -> dict[str, _Plane]:
    return {**planes, name: planes[name]._replace(rates=planes[name].rates[::-1])}
