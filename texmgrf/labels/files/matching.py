"""Matching a whole image to a model's legend, and putting levels back as that image stores them."""

import contextlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from texmgrf.io.convert import ImageLike, open_source
from texmgrf.io.masks import ImageWithHole, MasksLike, as_image_with_hole, hole_in
from texmgrf.io.palette import OPAQUE, PALETTE_ENTRIES, padded
from texmgrf.io.picture import Picture
from texmgrf.labels.files.arrays import as_numbers
from texmgrf.labels.files.counting import listed
from texmgrf.labels.files.points import matched_image
from texmgrf.labels.files.reading import open_stack
from texmgrf.labels.files.slices import LabelExamples
from texmgrf.labels.files.stored import Slice
from texmgrf.labels.legend import Legend
from texmgrf.support.errors import InputError

_ROUNDING = 0.01  # floats that are colors may stray so far from [0, 1]


@dataclass(frozen=True)
class MatchedImage:
    """An image whose known pixels all have one of a legend's labels.

    Attributes:
        stored: The image.
        legend: The labels.
        levels: The (H, W) uint8 levels, with Q where a pixel is not known.
        table: The (Q, C) values that the levels have in this image, or with a palette, either
            their indices or their colors.
        is_by_color: Whether the table has colors.
    """

    stored: Slice
    legend: Legend
    levels: Tensor
    table: np.ndarray
    is_by_color: bool

    @classmethod
    def of(cls, stored: Slice, legend: Legend, name: str) -> Self:
        """Match an image by its values or else its colors. `name` is what an error calls it."""
        levels, table, is_by_color = matched_image(stored, name, legend.key())
        return cls(stored, legend, torch.from_numpy(levels), table, is_by_color)

    def painted(self) -> Tensor:
        """The (C, H, W) image in the legend's colors, with the first where it is not known."""
        levels = self.levels.to(self.legend.centers.device)
        return self.legend.decode(levels * (levels < self.legend.levels))

    def with_levels(self, levels: Tensor, hole: Tensor) -> Slice:
        """Return the image with new (H, W) levels in an (H, W) hole, in its own values."""
        table = self.table
        palette = self.stored.palette
        if palette is not None and self.is_by_color:
            table, palette = self._indices(palette)
        elif palette is not None:
            palette = self._widened(palette)
        samples = self.stored.samples.copy()
        is_new = hole.cpu().numpy()
        wanted = table[levels.cpu().numpy()[is_new]]
        _require_room(wanted, samples)
        samples[is_new] = wanted[:, : samples.shape[2]]
        return replace(self.stored, samples=samples, palette=palette)

    def _indices(self, palette: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (Q, 1) index of each level's color, and the palette with any that it lacked."""
        in_use = np.unique(self.stored.samples[self.stored.known]).tolist()
        indices: list[int] = []
        for color in self.table:
            is_same = (palette[:, :3] == color).all(1) & (palette[:, 3] > OPAQUE // 2)
            candidates = [*in_use, *indices, *range(len(palette))]
            index = next((index for index in candidates if is_same[index]), None)
            if index is None:
                taken = {*np.unique(self.stored.samples).tolist(), *indices}
                spare = [*range(len(palette), PALETTE_ENTRIES), *range(len(palette))]
                index = next((index for index in spare if index not in taken), spare[0])
                palette = padded(palette, index + 1)
                palette[index] = (*np.broadcast_to(color, 3), OPAQUE)
            indices.append(index)
        return np.array(indices)[:, None], palette

    def _widened(self, palette: np.ndarray) -> np.ndarray:
        """The palette with the legend's color for each label that lies beyond its end."""
        colors = (self.legend.centers.cpu().expand(-1, 3) * OPAQUE).round().numpy()
        entries = len(palette)
        for label, color in zip(self.legend.labels.tolist(), colors, strict=True):
            if entries <= label < PALETTE_ENTRIES:
                palette = padded(palette, label + 1)
                palette[label, :3] = color
        return palette


def _require_room(wanted: np.ndarray, samples: np.ndarray) -> None:
    """Refuse (N, c) values that (H, W, C) samples cannot hold, in their type or their channels."""
    with np.errstate(all="ignore"):
        held = wanted[:, : samples.shape[2]].astype(samples.dtype)
    is_lost = ~(held == wanted).all(1)
    if is_lost.any():
        raise InputError(
            f"The fill has the label {listed(wanted[is_lost][:1])}, which the image's type cannot "
            "hold; save the image in the type of the model's source."
        )


def first_slice(source: object, name: str) -> Slice:
    """Read an image, or the first page of a file, with its own values and palette."""
    return next(open_stack(source, name).read([0]))


def slices_in_levels_of(legend: Legend, examples: LabelExamples) -> dict[str, list[Tensor]]:
    """Return the slices of each plane in the levels of a legend, which may be another's."""
    own = examples.legend
    if own is legend:
        return examples.by_plane
    # One pixel of each label, and then one that is not known.
    samples = np.pad(own.own_samples(), ((0, 1), (0, 0)))[None]
    known = np.arange(own.levels + 1)[None] < own.levels
    try:
        table = MatchedImage.of(Slice(samples, known, own.key().palette), legend, "").levels[0]
    except InputError:
        raise InputError(
            f"texture has the labels {listed(own.own_samples())}, which are not among the model's "
            f"{listed(legend.own_samples())}, or not in their colors; give the model's source."
        ) from None
    return {
        plane: [table[levels.cpu().long()] for levels in slices]
        for plane, slices in examples.by_plane.items()
    }


def as_labels_with_hole(source: ImageLike, mask: MasksLike | None, legend: Legend) -> ImageWithHole:
    """Do as `as_image_with_hole` does, but give values and indices the colors of their labels.

    The scale of integers follows from their type, so the same labels may read as other colors.
    """
    opened, name = open_source(source, "image")
    hole = hole_in(opened, name, mask, "mask", white_marks=False)
    if isinstance(opened, Picture):
        slices = [first_slice(opened if isinstance(source, np.ndarray | Tensor) else source, name)]
        shape: tuple[int, ...] = ()
    else:
        values = as_numbers(opened, name)
        batch = values.reshape(-1, *values.shape[-3:])
        slices = [Slice.of_array(np.moveaxis(image, 0, -1)) for image in batch]
        shape = values.shape[:-3]
    holes = hole.cpu().expand(len(slices), -1, -1).numpy()
    slices = [stored.without(own) for stored, own in zip(slices, holes, strict=True)]
    if not isinstance(opened, Picture) and all(map(_has_float_colors, slices)):
        return as_image_with_hole(opened, hole, "mask")

    device = opened.device if isinstance(opened, Tensor) else torch.device("cpu")
    images = torch.stack([MatchedImage.of(x, legend, name).painted() for x in slices]).to(device)
    images = images.reshape(*shape, *images.shape[1:])
    unknown = torch.from_numpy(np.stack([~stored.known for stored in slices])).to(device)
    with contextlib.suppress(InputError):  # the values may be no colors at all
        plain = as_image_with_hole(opened, hole, "mask")
        is_same = ((plain.image == images).all(-3) | unknown).all()
        if is_same and plain.image.shape[-3] >= images.shape[-3]:
            return plain
    hole = hole.to(device)
    return ImageWithHole(images, (unknown & ~hole).any(0), hole)


def _has_float_colors(stored: Slice) -> bool:
    if stored.samples.dtype.kind != "f":
        return False
    values = stored.samples[stored.known]
    return bool(((values >= -_ROUNDING) & (values <= 1 + _ROUNDING)).all())
