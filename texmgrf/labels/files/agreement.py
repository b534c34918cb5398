"""Making one legend for several slices, and refusing slices whose labels differ."""

import contextlib
import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from texmgrf.io.palette import OPAQUE, PALETTE_ENTRIES, padded
from texmgrf.io.picture import to_floats, to_samples
from texmgrf.labels.files.counting import MOST_LABELS, listed
from texmgrf.labels.files.pixel_size import PixelSize, voxel_of
from texmgrf.labels.legend import Legend
from texmgrf.ops.tones import is_flat, is_gray
from texmgrf.support.errors import InputError

_Label = tuple[float, ...]  # a value, an index or a color: whatever the slices are compared by
_COMMON_SHARE = 0.1  # of a source; a label that fills less may be missing from another by chance
_COLOR_STEPS = 65_535
_LARGEST_LABEL = 2**63 - 1


class Numbered(NamedTuple):
    """A slice whose values have been found.

    Attributes:
        name: What messages call it.
        source: The name of its image or stack, which may hold other slices too.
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

    def colors(self) -> np.ndarray:
        """The (K, C) values, with a palette's colors in place of its indices."""
        return self.values if self.palette is None else self.palette[self.values[:, 0], :3]


class _Naming(NamedTuple):
    """The (Q, C) own samples of the levels, their palette, and the level of each label."""

    samples: np.ndarray
    palette: np.ndarray | None
    levels: dict[_Label, int]


def agreed(slices: Sequence[Numbered]) -> tuple[Legend, list[Tensor]]:
    """Return the legend of all the slices, and each one's (H, W) levels, with Q where unusable."""
    is_by_color = not (_are_plain_grays(slices) or _share_a_palette(slices))
    labels = [_color_labels(x) if is_by_color else _value_labels(x) for x in slices]
    _require_agreement(slices, labels, is_by_color)
    naming = _named_by_color(slices, labels) if is_by_color else _named_by_value(slices, labels)

    levels = []
    for found, own_labels in zip(slices, labels, strict=True):
        table = [*(naming.levels[label] for label in own_labels), len(naming.samples)]
        levels.append(torch.from_numpy(np.array(table, np.uint8)[found.numbers]))
    return _legend(naming, slices), levels


def _are_plain_grays(slices: Sequence[Numbered]) -> bool:
    return all(x.palette is None and (x.values == x.values[:, :1]).all() for x in slices)


def _share_a_palette(slices: Sequence[Numbered]) -> bool:
    """Whether all have palettes, and the first gives every index in use its own slice's color."""
    first = slices[0].palette
    if first is None or any(found.palette is None for found in slices):
        return False
    return all(np.array_equal(padded(first)[x.values[:, 0], :3], x.colors()) for x in slices)


def _value_labels(found: Numbered) -> list[_Label]:
    return [(value,) for value in found.values[:, 0].tolist()]


def _color_labels(found: Numbered) -> list[_Label]:
    """The slice's colors at 16 bits, so that they compare across types and palettes."""
    colors = found.colors()
    if _are_whole(colors) and colors.dtype.kind == "f" and colors.max() > 1:
        colors = colors.astype(np.int64)
    floats = to_floats(colors, found.name).expand(-1, 3).double()
    labels = [tuple(color) for color in (floats * _COLOR_STEPS).round().tolist()]
    if found.palette is not None and len(set(labels)) < len(labels):
        raise InputError(
            f"{found.name} gives two labels one color, and the other slices do not have its "
            "palette, so their labels cannot be matched; save them all with one palette."
        )
    return labels


def _require_agreement(
    slices: Sequence[Numbered], labels: Sequence[list[_Label]], is_by_color: bool
) -> None:
    """Refuse sources that name their labels differently, and too many labels in all."""
    by_slice: dict[str, Counter[_Label]] = {}
    by_source: dict[str, Counter[_Label]] = defaultdict(Counter)
    for found, own_labels in zip(slices, labels, strict=True):
        counts = np.bincount(found.numbers.ravel()).tolist()
        by_slice[found.name] = Counter(dict(zip(own_labels, counts, strict=False)))
        by_source[found.source].update(by_slice[found.name])

    # Within a stack, slices are likelier to be labeled alike, so only common labels count.
    differing = _renamed(by_source, 2) or _lacking(by_source) or _renamed(by_slice, 0)
    pixels = by_slice | by_source
    if differing is not None:
        scale = OPAQUE / _COLOR_STEPS if is_by_color else 1
        first, second = (listed(np.array(sorted(pixels[name])) * scale) for name in differing)
        noun = "colors" if is_by_color else "labels"
        raise InputError(
            f"The slices' labels differ: {differing[0]} has the {noun} {first}, but "
            f"{differing[1]} has {second}. Give each phase the same label in every slice."
        )
    count = len(set().union(*pixels.values()))
    if count > MOST_LABELS:
        raise InputError(
            f"The slices have {count} distinct labels in all, and at most {MOST_LABELS} can be "
            "learned; merge some, and give each phase the same label in every slice."
        )


def _renamed(pixels: dict[str, Counter[_Label]], leading: int) -> tuple[str, str] | None:
    """Two sources with main labels that no source has together, as 1 and 255 for the pores.

    A source's main labels are the common ones, and its `leading` most frequent.
    """
    main_in: dict[_Label, str] = {}
    together: set[tuple[_Label, _Label]] = set()
    for name, counts in pixels.items():
        together.update(itertools.product(counts, counts))
        for rank, (label, count) in enumerate(counts.most_common()):
            if rank < leading or count >= _COMMON_SHARE * counts.total():
                main_in.setdefault(label, name)
    for first, second in itertools.combinations(main_in, 2):
        if (first, second) not in together:
            return main_in[first], main_in[second]
    return None


def _lacking(pixels: dict[str, Counter[_Label]]) -> tuple[str, str] | None:
    """A source with a label, and one without, if half or more have it and it is common in each."""
    for label in sorted(set().union(*pixels.values())):
        having = [name for name, counts in pixels.items() if label in counts]
        lacking = [name for name in pixels if name not in having]
        is_common = all(pixels[x][label] >= _COMMON_SHARE * pixels[x].total() for x in having)
        if is_common and 0 < len(lacking) <= len(having):
            return having[0], lacking[0]
    return None


def _named_by_value(slices: Sequence[Numbered], labels: Sequence[list[_Label]]) -> _Naming:
    ordered = sorted(set().union(*labels))
    sample_type = np.result_type(*(found.values.dtype for found in slices))
    levels = {label: level for level, label in enumerate(ordered)}
    palette = slices[0].palette
    if palette is not None:
        palette = padded(palette, int(ordered[-1][0]) + 1)
    return _Naming(np.array(ordered, sample_type), palette, levels)


def _named_by_color(slices: Sequence[Numbered], labels: Sequence[list[_Label]]) -> _Naming:
    palettes = [found.palette for found in slices if found.palette is not None]
    if palettes:
        return _named_by_index(_indices(slices, labels), palettes[0])
    ordered = sorted(set().union(*labels))
    sample_type = np.result_type(*(found.values.dtype for found in slices))
    colors = torch.tensor(ordered).T[:, None] / _COLOR_STEPS
    samples = to_samples(colors, like=np.zeros(1, sample_type))[0]
    return _Naming(samples, None, {label: level for level, label in enumerate(ordered)})


def _indices(slices: Sequence[Numbered], labels: Sequence[list[_Label]]) -> dict[_Label, int]:
    """Give each color its index in the first palette that uses it or, if that is taken, another."""
    indices: dict[_Label, int] = {}
    for found, own_labels in sorted(
        zip(slices, labels, strict=True), key=lambda x: x[0].palette is None
    ):
        own_indices = found.values[:, 0].tolist()
        for label, own_index in zip(own_labels, own_indices, strict=True):
            wanted = [] if found.palette is None else [own_index]
            candidates = itertools.chain(wanted, range(PALETTE_ENTRIES))
            indices.setdefault(label, next(x for x in candidates if x not in indices.values()))
    return indices


def _named_by_index(indices: dict[_Label, int], palette: np.ndarray) -> _Naming:
    ordered = sorted(indices.values())
    palette = padded(palette, ordered[-1] + 1)
    for color, index in indices.items():
        own_color = (np.array(color) * OPAQUE / _COLOR_STEPS).round().clip(0, OPAQUE)
        if (palette[index, :3] != own_color).any() or palette[index, 3] <= OPAQUE // 2:
            palette[index] = (*own_color, OPAQUE)
    levels = {color: ordered.index(index) for color, index in indices.items()}
    return _Naming(np.array(ordered, np.uint8)[:, None], palette, levels)


def _legend(naming: _Naming, slices: Sequence[Numbered]) -> Legend:
    samples, palette, _ = naming
    if samples.dtype.itemsize > np.dtype(np.float64).itemsize:
        samples = samples.astype(np.float64)
    are_labels = samples.shape[1] == 1 and _are_whole(samples)
    labels = samples[:, 0].astype(np.int64) if are_labels else np.arange(len(samples))
    voxel_size, unit = voxel_of([(x.name, x.plane, x.pixel_size) for x in slices if x.pixel_size])
    return Legend(
        centers=_centers(samples if palette is None else _told_apart(palette[labels, :3])),
        labels=torch.from_numpy(labels),
        samples=None if are_labels else samples.tolist(),
        sample_type=samples.dtype.name,
        palette=None if palette is None else torch.from_numpy(palette),
        voxel_size=voxel_size,
        unit=unit,
    )


def _are_whole(values: np.ndarray) -> bool:
    return all(x == int(x) and abs(x) <= _LARGEST_LABEL for x in values.ravel().tolist())


def _told_apart(colors: np.ndarray) -> np.ndarray:
    """Move each of (Q, 3) 8-bit colors that repeats an earlier one by the fewest steps of gray."""
    steps = sorted(range(-MOST_LABELS, MOST_LABELS + 1), key=abs)
    colors = colors.copy()
    for level, color in enumerate(colors.astype(int)):
        if (colors[:level] == color).all(1).any():
            nearby = ((color + step).clip(0, OPAQUE) for step in steps)
            colors[level] = next(x for x in nearby if not (colors == x).all(1).any())
    return colors


def _centers(samples: np.ndarray) -> Tensor:
    """The colors that `read_image` gives (Q, C) samples or, if it has none, evenly spaced grays."""
    readings = [samples, samples.astype(np.int64)] if _are_whole(samples) else [samples]
    for reading in readings:
        with contextlib.suppress(InputError):
            centers = to_floats(reading, "labels")
            image = centers.T[:, None]
            is_clear = not is_flat(image, torch.ones_like(image[0], dtype=torch.bool))
            if is_clear and len(centers.unique(dim=0)) == len(centers):
                return centers[:, :1] if is_gray(image) else centers
    return torch.linspace(0, 1, len(samples))[:, None]
