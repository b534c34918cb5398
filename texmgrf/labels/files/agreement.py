"""Making one legend for several slices, and refusing slices whose labels differ."""

import contextlib
import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from texmgrf.io.palette import OPAQUE, padded
from texmgrf.io.picture import to_floats
from texmgrf.labels.files.counting import (
    are_labels,
    are_whole,
    distinct,
    labels_for,
    listed,
    too_many_values,
)
from texmgrf.labels.files.matching import require_same_order
from texmgrf.labels.files.pixel_size import PixelSize, voxel_of
from texmgrf.labels.files.stored import Slice
from texmgrf.labels.legend import Legend
from texmgrf.ops.tones import is_flat, is_gray
from texmgrf.support import limits
from texmgrf.support.errors import InputError
from texmgrf.support.progress import log

_Label = tuple[float, ...]  # a value, an index or a color: whatever the slices are compared by


class Numbered(NamedTuple):
    """A slice whose values have been found.

    Attributes:
        name: What messages call it.
        source: The name of its image or stack. The slices of one stack share it, and are in order.
        plane: "xy", "xz", "yz" or "any".
        values: Its (K, C) distinct samples.
        numbers: The (H, W) uint8 index of each pixel's value, or K if it is not usable.
        palette: The (N, 4) colors, if the values are indices.
        pixel_size: The size that its file states, if any.
    """

    name: str
    source: str
    plane: str
    values: np.ndarray
    numbers: np.ndarray
    palette: np.ndarray | None
    pixel_size: PixelSize | None

    @classmethod
    def of(cls, found: Slice, name: str, source: str, plane: str) -> "Numbered":
        """Find the values of a slice, and refuse it if there are too many."""
        numbered = distinct(found.samples, found.known)
        if numbered is None:
            raise too_many_values(name, found.samples[found.known], found.is_lossy)
        if found.is_lossy:
            log.warning("%s is a JPEG, which may have altered its labels; a PNG keeps them.", name)
        return cls(name, source, plane, *numbered, found.palette, found.pixel_size)

    def colors(self) -> np.ndarray:
        """The (K, 3) values as colors, with a palette's in place of its indices."""
        colors = self.values if self.palette is None else self.palette[self.values[:, 0], :3]
        return np.broadcast_to(colors, (len(colors), 3))


def common_legend(slices: Sequence[Numbered]) -> tuple[Legend, list[Tensor]]:
    """Return the legend of all the slices, and each one's (H, W) levels, with Q where unusable.

    The labels are the stored values or, if any slice stores colors, the colors of all.
    """
    stores_colors = any(found.values.shape[1] == 3 for found in slices)
    values = [found.colors() if stores_colors else found.values for found in slices]
    if all((own_values == own_values[:, :1]).all() for own_values in values):
        values = [own_values[:, :1] for own_values in values]  # grays may be saved as RGB
    labels = [list(map(tuple, own_values.tolist())) for own_values in values]
    _require_agreement(slices, labels)

    ordered = sorted(set().union(*labels))
    if not 2 <= len(ordered) <= limits.LABELS:
        found = f"{len(ordered)} distinct labels in all"
        if len(ordered) == 1:
            found = f"only the label {listed(np.array(ordered))}"
        raise InputError(
            f"The slices of {slices[0].source} have {found}; give 2 to {limits.LABELS}, with the "
            "same label for a phase in every slice."
        )
    levels = []
    for numbered, own_labels in zip(slices, labels, strict=True):
        table = np.array([*map(ordered.index, own_labels), len(ordered)], np.uint8)
        levels.append(torch.from_numpy(table[numbered.numbers]))

    samples = np.array(ordered, np.result_type(*(own_values.dtype for own_values in values)))
    palette = None if stores_colors else _common_palette(slices, samples)
    return _legend(samples, palette, slices), levels


def _require_agreement(slices: Sequence[Numbered], labels: Sequence[list[_Label]]) -> None:
    """Refuse sources whose two commonest labels no source has together, as 1 and 255 for pores."""
    by_source: dict[str, Counter[_Label]] = defaultdict(Counter)
    for found, own_labels in zip(slices, labels, strict=True):
        counts = np.bincount(found.numbers.ravel()).tolist()
        by_source[found.source].update(dict(zip(own_labels, counts, strict=False)))

    common_in: dict[_Label, str] = {}
    for source, pixels in by_source.items():
        for label, _ in pixels.most_common(2):
            common_in.setdefault(label, source)
    for pair in itertools.combinations(common_in, 2):
        if not any(set(pair) <= pixels.keys() for pixels in by_source.values()):
            sources = [common_in[label] for label in pair]
            first, second = (listed(np.array(sorted(by_source[x]))) for x in sources)
            raise InputError(
                f"The slices' labels differ: {sources[0]} has the labels {first}, but {sources[1]} "
                f"has {second}. Give each phase the same label in every slice or, if it has, give "
                "the slices as one stack."
            )


def _common_palette(slices: Sequence[Numbered], samples: np.ndarray) -> np.ndarray | None:
    """The first slice's palette, with each label in the color of the first slice that shows it."""
    indexed = [found for found in slices if found.palette is not None]
    if not indexed or samples.dtype != np.uint8:
        return None
    assert indexed[0].palette is not None
    palette = padded(indexed[0].palette, int(samples.max()) + 1)
    seen: set[int] = set()
    for found in indexed:
        assert found.palette is not None
        indices = found.values[:, 0].tolist()
        require_same_order(found.palette, indices, found.name, palette, seen, "an earlier slice")
        new = sorted(set(indices) - seen)
        palette[new] = found.palette[new]
        seen.update(new)
    return palette


def _legend(samples: np.ndarray, palette: np.ndarray | None, slices: Sequence[Numbered]) -> Legend:
    if samples.dtype.itemsize > np.dtype(np.float64).itemsize:
        samples = samples.astype(np.float64)
    labels = labels_for(samples)
    voxel_size, unit = voxel_of([(x.name, x.plane, x.pixel_size) for x in slices if x.pixel_size])
    return Legend(
        centers=_centers(samples if palette is None else _told_apart(palette[labels, :3])),
        labels=torch.from_numpy(labels),
        samples=None if are_labels(samples) else samples.tolist(),
        sample_type=samples.dtype.name,
        palette=None if palette is None else torch.from_numpy(palette),
        voxel_size=voxel_size,
        unit=unit,
    )


def _told_apart(colors: np.ndarray) -> np.ndarray:
    """Move each of (Q, 3) 8-bit colors that repeats an earlier one by the fewest steps of gray."""
    steps = sorted(range(-limits.LABELS, limits.LABELS + 1), key=abs)
    colors = colors.copy()
    for level, color in enumerate(colors.astype(int)):
        if (colors[:level] == color).all(1).any():
            nearby = ((color + step).clip(0, OPAQUE) for step in steps)
            colors[level] = next(x for x in nearby if not (colors == x).all(1).any())
    return colors


def _centers(samples: np.ndarray) -> Tensor:
    """The colors that `read_image` gives (Q, C) samples or, if it has none, evenly spaced grays."""
    readings = [samples, samples.astype(np.int64)] if are_whole(samples) else [samples]
    for reading in readings:
        with contextlib.suppress(InputError):
            centers = to_floats(reading, "labels")
            image = centers.T[:, None]
            is_clear = not is_flat(image, torch.ones_like(image[0], dtype=torch.bool))
            if is_clear and len(centers.unique(dim=0)) == len(centers):
                return centers[:, :1] if is_gray(image) else centers
    return torch.linspace(0, 1, len(samples))[:, None]
