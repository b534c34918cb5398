"""Images of labels that are to be filled: in a model's colors, and back as they were stored."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import torch
from torch import Tensor

from texmgrf.io.convert import ImageLike, open_source
from texmgrf.io.masks import ImageWithHole, MasksLike, hole_in
from texmgrf.io.palette import PALETTE_ENTRIES, Palette, padded
from texmgrf.io.picture import Picture, full_scale
from texmgrf.io.reading import companion_files
from texmgrf.io.writing import format_of, require_format, write_picture
from texmgrf.labels.files.arrays import as_numbers, slice_of_array, stack_view
from texmgrf.labels.files.counting import listed
from texmgrf.labels.files.gslib import is_gslib
from texmgrf.labels.files.masks import marked_slices
from texmgrf.labels.files.matching import Match, match
from texmgrf.labels.files.reading import as_array, open_stack
from texmgrf.labels.files.stacks import require_label_format, write_npy, write_tiff
from texmgrf.labels.files.stored import Slice, Stack
from texmgrf.labels.legend import Legend
from texmgrf.support.errors import InputError
from texmgrf.support.files import PathLike, as_path, write_atomically


@dataclass(frozen=True)
class LabelFile:
    """A file of labels in any format, with all its slices.

    Attributes:
        path: The file.
        slices: What it stores.
        array: The values of a .npy file in their own shape; None for any other.
        encode: That of its `Stack`, which only a TIFF has.
    """

    path: Path
    slices: list[Slice]
    array: np.ndarray | None
    encode: Callable[[Sequence[Picture]], bytes] | None

    @classmethod
    def read(cls, path: PathLike) -> Self:
        """Read an image, a stack or a .npy file."""
        if is_gslib(path):
            raise InputError(
                f"{path} is a GSLIB grid, which is filled as a whole: set its holes to -999, and "
                "give it to synthesize as known."
            )
        name = str(path)
        if others := companion_files(path):
            raise InputError(
                f"{path} is part of an OME-TIFF of several files, such as {others[0].name}, which "
                "one result cannot replace; save the stack as a single file."
            )
        stack = open_stack(path, name, is_one_of_many=True)
        return cls(as_path(path), stack.read_all(name), as_array(path, name), stack.encode)

    @property
    def shape(self) -> tuple[int, ...]:
        """The (D, H, W) of the slices. D is 1 for an image."""
        return (len(self.slices), *self.slices[0].known.shape)

    @property
    def suffix(self) -> str:
        """That of a format which holds these labels as they are."""
        if self.array is not None:
            return ".npy"
        if len(self.slices) > 1 or self.encode is not None:
            return ".tif"
        return ".png" if self.slices[0].samples.dtype in (np.uint8, np.uint16) else ".tif"

    def examples(self) -> Stack:
        """Return the slices to learn a fill from. It makes no voxel, so they state no size."""
        return Stack.of([replace(found, pixel_size=None) for found in self.slices])

    def require_output(self, path: PathLike) -> None:
        """Refuse a path at which the filled labels cannot be written. Call it before slow work."""
        shape = self.shape if len(self.slices) > 1 else self.shape[1:]
        require_label_format(path, shape, legend=None)
        if self._is_written_as_picture(path):
            require_format(path, self._picture_of(0, self.slices[0], path))
        if len({found.samples.shape[2] for found in self.slices}) > 1:
            raise InputError(
                f"The slices of {self.path} differ in their channels; save them alike."
            )

    def holes(self, mask: MasksLike | None, invert: bool | None = None) -> tuple[Tensor, str]:
        """Return the (D, H, W) bools to fill, and a phrase that says how the mask was read.

        The mask is one for all slices or a stack of them, and `invert` is as in `read_mask`.
        Without a mask, the holes are whatever is void or transparent.
        """
        if mask is not None:
            return self._read_masks(mask, "mask", invert, white_marks=False)
        holes = np.stack([~found.known | found.hidden for found in self.slices])
        if not holes.any():
            raise InputError(
                f"mask is missing; add mask=FILE. {self.path} has no transparent part to fill."
            )
        return torch.from_numpy(holes), "the image's transparent part"

    def marks(self, mask: MasksLike, name: str) -> Tensor:
        """Return the (D, H, W) bools of the mask called `name`, in which white marks."""
        return self._read_masks(mask, name, None, white_marks=True)[0]

    def images(self, legend: Legend, holes: Tensor) -> tuple[Tensor, Tensor]:
        """Return the (D, C, H, W) slices in a legend's colors, and the (D, H, W) pixels to fill.

        Those are the holes, and the voids of a slice that has any, which say nothing of its labels.
        """
        levels = np.stack([matched.levels for matched in self._matches(legend, holes)])
        has_hole = holes.cpu().flatten(1).any(1)[:, None, None]
        return _painted(levels, legend), torch.from_numpy(levels == legend.levels) & has_hole

    def write(self, filled: Tensor, holes: Tensor, legend: Legend, path: PathLike) -> Path:
        """Write the file with the labels of (D, C, H, W) filled images in its (D, H, W) holes."""
        levels = legend.nearest(filled).cpu().numpy()
        is_new = holes.cpu().numpy()
        slices = [
            _with_levels(self.slices[index], matched, levels[index], is_new[index], legend)
            for index, matched in enumerate(self._matches(legend, holes))
        ]
        if self.encode is not None and format_of(path) == "TIFF":
            pictures = [self._picture_of(index, found, path) for index, found in enumerate(slices)]
            write_atomically(path, self.encode(pictures))
            return as_path(path)
        if self._is_written_as_picture(path):
            return write_picture(self._picture_of(0, slices[0], path), path)
        if as_path(path).suffix.lower() == ".npy":
            return write_npy(self._array_of(slices), path)
        return _write_stack(slices, path)

    def _read_masks(
        self, mask: MasksLike, name: str, invert: bool | None, white_marks: bool
    ) -> tuple[Tensor, str]:
        stack = Stack.of(self.slices)
        every = range(stack.depth)
        marked = marked_slices(stack, every, mask, name, invert, white_marks=white_marks)
        readings = [marks for _, marks in marked]
        return torch.from_numpy(np.stack([marks.marked for marks in readings])), readings[0].how

    def _matches(self, legend: Legend, holes: Tensor) -> list[Match]:
        outside = list(map(Slice.without, self.slices, holes.cpu().numpy()))
        return match(outside, legend.key(), str(self.path))

    def _is_written_as_picture(self, path: PathLike) -> bool:
        return len(self.slices) == 1 and format_of(path) is not None

    def _picture_of(self, index: int, found: Slice, path: PathLike) -> Picture:
        """One slice's picture with the values of `found`, and no longer void where it is known."""
        old = self.slices[index]
        samples = found.samples.astype(np.uint8) if found.samples.dtype == bool else found.samples
        picture = old.picture if old.picture and self.array is None else Picture(samples)
        if picture.is_keyed and picture.palette is None:  # as a channel, it would void a label
            picture = replace(picture, alpha=None, is_keyed=False)
        if format_of(path) != picture.metadata.kind:
            picture = _in_plain_form(picture, samples, found)
        if picture.palette is not None and found.palette is not None:
            picture = replace(picture, palette=Palette.of(found.palette, samples[..., 0]))
        picture = replace(picture.with_stored(samples), is_void=picture.voids() & ~found.known)
        if picture.alpha is None or picture.is_keyed:
            return picture
        was_filled = found.known & ~old.known
        full = picture.alpha.dtype.type(full_scale(picture.alpha, "alpha"))
        return replace(picture, alpha=np.where(was_filled, full, picture.alpha))

    def _array_of(self, slices: Sequence[Slice]) -> np.ndarray:
        samples = np.stack([found.samples for found in slices])
        if self.array is None:
            return samples.squeeze(tuple(axis for axis in (0, 3) if samples.shape[axis] == 1))
        array = np.array(self.array)
        stack_view(array, str(self.path))[..., : samples.shape[3]] = samples
        return array


def _in_plain_form(picture: Picture, samples: np.ndarray, found: Slice) -> Picture:
    """A picture whose values another format stores as they are, and not as they are shown."""
    metadata = replace(picture.metadata, resolution=found.pixel_size and found.pixel_size.dpi())
    if found.palette is not None and (picture.alpha is None or picture.is_keyed):
        return Picture.of_indices(samples[..., 0], found.palette, metadata)
    return Picture(samples, None if picture.is_keyed else picture.alpha, metadata)


def _with_levels(
    found: Slice, matched: Match, levels: np.ndarray, hole: np.ndarray, legend: Legend
) -> Slice:
    """The slice with new (H, W) levels in an (H, W) hole, as values of its own."""
    table = matched.table.astype(float) if matched.is_by_color else matched.table
    palette = found.palette
    if palette is not None and matched.is_by_color:
        is_entry = (palette[:, :3] == table[:, None]).all(2)
        table = np.where(is_entry.any(1), is_entry.argmax(1), np.nan)[:, None]
    elif palette is not None and len(palette) <= table.max() < PALETTE_ENTRIES:
        palette = _with_colors_of(legend, palette)

    samples = found.samples.copy()
    new_levels = levels[hole]
    with np.errstate(all="ignore"):
        held = table[:, : samples.shape[2]].astype(samples.dtype)
    fits = (held == table).all(1)
    if palette is not None:
        fits &= held[:, 0] < len(palette)
    lost = np.unique(new_levels[~fits[new_levels]])
    if len(lost):
        raise InputError(
            f"The fill has the label {listed(legend.own_samples()[lost[:1]])}, which the image's "
            "type or palette cannot hold; save the image as the model's source was saved."
        )
    samples[hole] = held[new_levels]
    return replace(found, samples=samples, known=found.known | hole, palette=palette)


def _with_colors_of(legend: Legend, palette: np.ndarray) -> np.ndarray:
    """The palette with the legend's color for each label that lies beyond its end."""
    labels = legend.labels.cpu().numpy()
    colors = (legend.centers.cpu().expand(-1, 3) * 255).round().numpy()
    is_beyond = labels >= len(palette)
    longer = padded(palette, int(labels.max()) + 1)
    longer[labels[is_beyond], :3] = colors[is_beyond]
    return longer


def _write_stack(slices: Sequence[Slice], path: PathLike) -> Path:
    """Write slices that come from no TIFF as one, in which only NaN can mark a void."""
    first = slices[0]
    samples = np.stack([found.samples for found in slices])
    is_void = ~np.stack([found.known for found in slices])
    if np.isfinite(samples[is_void]).all(1).any():
        raise InputError(
            f"{path} could not declare the voids that are left in the stack; add them to the mask."
        )
    values = samples[..., 0] if samples.shape[3] == 1 else samples
    return write_tiff(values, "ZYX", path, palette=first.palette, pixel_size=first.pixel_size)


def _painted(levels: np.ndarray, legend: Legend) -> Tensor:
    """(..., H, W) levels in the legend's colors, with the first where they are not known."""
    known_levels = torch.from_numpy(levels * (levels < legend.levels))
    return legend.decode(known_levels.to(legend.centers.device))


def as_labels_with_hole(source: ImageLike, mask: MasksLike | None, legend: Legend) -> ImageWithHole:
    """Do as `as_image_with_hole` does, but give values and indices the colors of their labels.

    A file with several slices becomes a batch.
    """
    if isinstance(source, str | os.PathLike):
        file = LabelFile.read(source)
        holes = file.holes(mask)[0]
        images, unknown = file.images(legend, holes)
        voids = (unknown & ~holes).any(0)
        return ImageWithHole(images.cpu().squeeze(0), voids, holes.squeeze(0))

    opened, name = open_source(source, "image")
    hole = hole_in(opened, name, mask, "mask", white_marks=False)
    if isinstance(opened, Picture):
        slices = [Slice.of(opened)]
        shape: tuple[int, ...] = (-1, *hole.shape)
    else:
        values = as_numbers(opened, name)
        batch = values.reshape(-1, *values.shape[-3:])
        slices = [slice_of_array(np.moveaxis(image, 0, -1)) for image in batch]
        channels = max(values.shape[-3], legend.centers.shape[1])
        shape = (*values.shape[:-3], channels, *values.shape[-2:])

    outside = list(map(Slice.without, slices, hole.cpu().expand(len(slices), -1, -1).numpy()))
    are_floats = slices[0].samples.dtype.kind == "f"  # which are colors, as in every other task
    matches = match(outside, legend.key(), name, colors_first=are_floats)
    levels = np.stack([matched.levels for matched in matches])
    images = _painted(levels, legend)
    device = opened.device if isinstance(opened, Tensor) else torch.device("cpu")
    images = (images if len(shape) == 4 else images[0]).expand(shape).to(device)
    hole = hole.to(device)
    unknown = torch.from_numpy(levels == legend.levels).to(device)
    return ImageWithHole(images, (unknown & ~hole).any(0), hole)
