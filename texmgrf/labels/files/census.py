"""Counting the labels of all slices of a source, of which only some are kept."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from texmgrf.io.examples import fullest_window
from texmgrf.labels.files.agreement import Numbered

_Value = tuple[float, ...]  # as it is stored, and then as it is shown


class Witness(NamedTuple):
    """The slice that has the most of a value."""

    crop: Numbered  # the part of it that has
    number: int  # of the value in that slice
    pixels: int
    row: int  # of the whole slice: that with the most of the value
    column: int


class Census:
    """How many pixels have each value, and where it is best seen.

    Attributes:
        pixels: The count of each value.
        witnesses: For each value, the slice that has the most of it.
    """

    def __init__(self) -> None:
        self.pixels: Counter[_Value] = Counter()
        self.witnesses: dict[_Value, Witness] = {}

    def add(self, found: Numbered, area: int) -> None:
        """Count a slice. If it becomes a witness, up to `area` of its pixels are kept."""
        values = np.concatenate([found.values, found.colors()], 1).tolist()
        for number, value in enumerate(map(tuple, values)):
            has_value = found.numbers == number
            pixels = int(np.count_nonzero(has_value))
            self.pixels[value] += pixels
            if value not in self.witnesses or pixels > self.witnesses[value].pixels:
                row, column = (int(has_value.sum(axis).argmax()) for axis in (1, 0))
                crop = cropped(found, _around(has_value, row), area)
                number_in_crop = crop.values.tolist().index(found.values[number].tolist())
                self.witnesses[value] = Witness(crop, number_in_crop, pixels, row, column)

    def chance_of_unlike(self) -> float:
        """The chance that two pixels from anywhere differ."""
        total = self.pixels.total()
        return 1 - sum((pixels / total) ** 2 for pixels in self.pixels.values())

    def crops(self) -> list[Numbered]:
        """The witnesses' slices."""
        return [witness.crop for witness in self.witnesses.values()]

    def counts(self, crops: Sequence[Tensor], levels: int) -> Tensor:
        """The (Q,) pixels of each level, given the `crops` in the levels of a legend."""
        counts = torch.zeros(levels, dtype=torch.long, device="cpu")
        for (value, witness), crop in zip(self.witnesses.items(), crops, strict=True):
            level = crop.numpy()[witness.crop.numbers == witness.number][0]
            counts[int(level)] += self.pixels[value]
        return counts


def _around(has_value: np.ndarray, row: int) -> np.ndarray:
    """Only one pixel of that row, since the fullest rows and columns may cross where none is."""
    columns = np.flatnonzero(has_value[row])
    only = np.zeros_like(has_value)
    only[row, columns[len(columns) // 2]] = True
    return only


def cropped(found: Numbered, wanted: np.ndarray, area: int) -> Numbered:
    """The part of a slice, of up to `area` pixels, that has the most of an (H, W) mask."""
    if wanted.size <= area:
        return found
    numbers = found.numbers[fullest_window(torch.from_numpy(wanted), area)]
    is_present = np.bincount(numbers.ravel(), minlength=len(found.values) + 1)[:-1] > 0
    new_numbers = np.append(is_present.cumsum() - 1, is_present.sum()).astype(np.uint8)
    return found._replace(values=found.values[is_present], numbers=new_numbers[numbers])
