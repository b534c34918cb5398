"""Several images of one texture: finding them, reading them one at a time, and joining them.

A user may give one image, or a list, batch, dataset or folder of them. `Examples` hides the
difference, and never needs all of them in memory at once.
"""

import copy
import itertools
import math
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as fn
from torch.utils.data import Dataset, Subset

from texmgrf.io.convert import (
    ImageLike,
    MaskError,
    as_example,
    as_mask,
    as_picture_if_file,
    example_of,
)
from texmgrf.io.copies import Originals
from texmgrf.io.folders import announce_unmatched, files_in, is_folder, mask_for, without_inputs
from texmgrf.io.masks.batches import split_masks
from texmgrf.io.materials import without_cutout
from texmgrf.io.palette import Palette
from texmgrf.io.picture import Picture
from texmgrf.ops.patches import fullest, require_texture
from texmgrf.support.errors import InputError, usable_device
from texmgrf.support.progress import log
from texmgrf.support.randomness import Random
from texmgrf.support.settings import unwrapped

_MOST_WINDOWS = 24  # each from another image; more show little that is new
_WINDOW_PIXELS = 24 * 512**2  # in all of them together: 75 MB in color
_GAP = 41  # pixels between joined images: just over the default reach of a pair


def is_several(images: Any) -> bool:
    """Whether an argument is a list, tuple, dataset or folder of images, or a batch of over one."""
    is_batch = getattr(images, "ndim", 0) == 4 and len(images) > 1
    return is_batch or isinstance(images, list | tuple | Dataset) or is_folder(images)


def by_class(dataset: Any) -> dict[str, Dataset]:
    """Split a dataset of (image, label) pairs into one for each class.

    A class is named after its entry in the dataset's `classes`, or else after its label.
    """
    whole = dataset
    indices = list(range(len(dataset)))
    while isinstance(whole, Subset):
        indices = [whole.indices[index] for index in indices]
        whole = whole.dataset

    class_names = getattr(whole, "classes", None)
    if class_names is not None:
        class_names = list(class_names)  # an array has no truth value
    members = defaultdict(list)
    for index in indices:
        if class_names and hasattr(whole, "targets"):
            label = whole.targets[index]  # which saves reading the image
        else:
            label = _label_of(whole[index])
        members[label if isinstance(label, str) else int(label)].append(index)

    classes: dict[str, Dataset] = {}
    for label in sorted(members):
        name = class_names[label] if class_names and isinstance(label, int) else label
        classes[str(name)] = Subset(whole, members[label])
    return classes


def _label_of(item: object) -> Any:
    if not isinstance(item, tuple | list) or len(item) < 2:
        raise InputError("The dataset has no labels; give one of (image, label) pairs.")
    return item[1]


class ExampleImage(NamedTuple):
    """An image that has been read and checked.

    Attributes:
        name: What messages call it.
        image: The (C, H, W) pixels.
        known: The (H, W) mask of those that are usable.
        opacity: The (1, H, W) alpha of a cutout, whose clear pixels are usable too.
    """

    name: str
    image: Tensor
    known: Tensor
    opacity: Tensor | None = None


class Examples:
    """The images to learn from, as an iterable of `ExampleImage`s. Each pass reads them again.

    Of several images, one that is unreadable or shows no texture is skipped with a warning.

    Args:
        images: One image or `ExampleImage`, or a list, batch, dataset or folder of them.
        exclude: The pixels to ignore: one mask for all images, a list or a stack with one for each,
            or a folder of masks that are named like the images.
        device: Where to move the images. By default they stay where they are.
        cutout: Whether an image's alpha is part of its texture; "auto" for an alpha that looks so.
            Otherwise its transparent pixels are not usable.
    """

    def __init__(
        self,
        images: Any,
        exclude: Any = None,
        device: str | torch.device | None = None,
        cutout: bool | str = False,
    ) -> None:
        images = unwrapped(images)
        self.cutout = cutout
        self.device = None if device is None else usable_device(device)
        self.is_single = isinstance(images, ExampleImage) or not is_several(images)

        if is_folder(images):
            masks = [exclude] if isinstance(exclude, str | os.PathLike) else []
            files = without_inputs(files_in(images), images, masks)
            self.items: Any = list(files.values())
            self.names = list(files)
        else:
            self.items = [images] if self.is_single else images
            self.names = [self._name(index) for index in range(len(self.items))]

        self.exclude = self._masks_by_image(exclude)
        announce_unmatched([_mask_name(name) for name in self.names], exclude)
        self._skipped: dict[int, Exception] = {}
        self._copies: set[int] = set()
        self._sizes: dict[int, torch.Size] = {}  # of the images that have been read
        self._palettes: dict[int, Palette | None] = {}  # likewise
        self.bits: int | None = None  # a sample, in the deepest of those that are files

    def _masks_by_image(self, exclude: Any) -> Any:
        return split_masks(exclude, None if self.is_single else len(self.names), "exclude")

    def __iter__(self) -> Iterator[ExampleImage]:
        return (shot for _, shot in self._numbered_shots())

    def _numbered_shots(self) -> Iterator[tuple[int, ExampleImage]]:
        for index, name in enumerate(self.names):
            if index in self._skipped or index in self._copies:
                continue
            shot = self._read(index, name)
            if shot is not None:
                self._sizes[index] = shot.known.shape
                yield index, shot

    def _without_copies(self) -> Iterator[ExampleImage]:
        """Yield each image that copies no earlier one. Later passes skip the copies too."""
        originals = Originals()
        copies_of = defaultdict(list)
        for index, shot in self._numbered_shots():
            original = originals.original_of(shot.name, shot.image, shot.known)
            if original is None:
                yield shot
            else:
                self._copies.add(index)
                copies_of[original].append(shot.name)
        for original, names in copies_of.items():
            log.warning(
                "%s has %d copies or near-copies, such as %s. They count as one image.",
                original,
                len(names),
                names[0],
            )

    def count(self) -> int:
        """Return how many images a pass yields, as far as the passes so far have shown."""
        return len(self.names) - len(self._skipped) - len(self._copies)

    def most_pixels(self) -> int:
        """Return the area of the largest image that has been read."""
        return max((size.numel() for size in self._sizes.values()), default=0)

    def on_the_cpu(self) -> Self:
        """Return the same images, which later passes yield on the CPU."""
        moved = copy.copy(self)
        moved.device = torch.device("cpu")
        return moved

    def note_storage(self, index: int, source: object) -> None:
        """Remember the palette and the depth of an image, if it came from a file."""
        self._palettes[index] = None
        if isinstance(source, Picture):
            self._palettes[index] = source.palette and replace(source.palette, indices=None)
            dtype = source.samples.dtype
            bits = 32 if dtype.kind == "f" else min(8 * dtype.itemsize, 16)
            self.bits = max(self.bits or bits, bits)

    def shared_palette(self) -> Palette | None:
        """Return the palette of the images that were read, if they all have the same."""
        palettes = [palette for palette in self._palettes.values() if palette is not None]
        if not palettes or len(palettes) < len(self._palettes):
            return None
        colors = palettes[0].colors
        if not all(np.array_equal(palette.colors, colors) for palette in palettes):
            return None
        return Palette(colors, np.sum([palette.uses for palette in palettes], 0))

    def has_masks(self) -> bool:
        """Whether `exclude` marks any pixel of an image that has been read."""
        return any(mask is not None and mask.any() for mask in self._distinct_masks())

    def shared_exclude(self) -> Tensor | None:
        """Return the (H, W) pixels to ignore, if the images that were read all had the same."""
        masks = self._distinct_masks()
        first = next(masks, None)
        if first is None or not first.any():
            return None
        return first if all(mask is not None and mask.equal(first) for mask in masks) else None

    def _distinct_masks(self) -> Iterator[Tensor | None]:
        """Yield the read images' masks on the CPU. One that serves several in a row comes once."""
        previous: object = self  # which is no mask
        for index, size in self._sizes.items():
            mask = self._mask(index, self.names[index])
            if mask is None:
                yield None
            elif mask is not previous:
                yield as_mask(mask, torch.empty(1, *size), "exclude").reshape(size).clone()
            previous = mask

    def windows(self, *, distinct: bool = False) -> list[ExampleImage]:
        """Return a sample of the images that fits in memory, all with the same channels.

        A single image is returned whole. Of several, up to `_MOST_WINDOWS` are chosen at random,
        and each is cropped to where it has the most usable pixels. If they are to be
        `distinct`, copies of an image are left out from now on, with a notice.
        """
        if self.is_single:
            return list(self)
        count = min(max(len(self.names), 1), _MOST_WINDOWS)
        area = _WINDOW_PIXELS // count
        random = Random(0)
        kept = []
        for seen, shot in enumerate(self._without_copies() if distinct else self):
            kept.append(_cropped(shot, area))
            if len(kept) > _MOST_WINDOWS:
                # Reservoir sampling, which makes each image as likely to stay.
                drawn = random.index(seen + 1)
                kept.pop(min(drawn, _MOST_WINDOWS))
        if not kept:
            reason = next(iter(self._skipped.values()), "There is none; give at least one.")
            raise InputError(f"No example can be learned from. {reason}")
        channels = max(len(shot.image) for shot in kept)
        return [shot._replace(image=shot.image.expand(channels, -1, -1)) for shot in kept]

    def beyond_windows(self) -> list[Tensor]:
        """Return what a nested field learns from besides the windows, for a checkpoint to match."""
        return []

    def _name(self, index: int) -> str:
        is_listed = isinstance(self.items, list | tuple)  # indexing a dataset would read the image
        if is_listed and isinstance(self.items[index], str | os.PathLike):
            return str(self.items[index])
        return f"image {index}"

    def _mask(self, index: int, name: str) -> ImageLike | None:
        if isinstance(self.exclude, list):
            return self.exclude[index]
        return mask_for(_mask_name(name), self.exclude)

    def _is_labeled(self, item: object) -> bool:
        """Whether it is an (image, label). A list in a list may be of images, so it is not."""
        is_from_dataset = isinstance(self.items, Dataset)
        return isinstance(item, tuple) or (is_from_dataset and isinstance(item, list))

    def _read(self, index: int, name: str) -> ExampleImage | None:
        """Read and check one image. Return None if it is to be skipped."""
        mask = self._mask(index, name)
        try:
            item = self.items[index]
            if isinstance(item, ExampleImage):
                image, known = example_of(item.image, ~item.known)
                opacity = item.opacity
            else:
                source = as_picture_if_file(item[0] if self._is_labeled(item) else item, name)
                colors, opacity = without_cutout(source, self.cutout, name)
                image, known = as_example(colors, mask)
                self.note_storage(index, source)
            require_texture(image if opacity is None else torch.cat([image, opacity]), known)
        except (InputError, OSError) as error:
            if self.is_single:
                raise
            # A mask that does not fit is the caller's mistake, and no reason to drop an image.
            if isinstance(error, MaskError):
                raise MaskError(f"For {name}: {error}") from None
            log.warning("Skipping %s. %s", name, error)
            self._skipped[index] = error
            return None
        opacity = None if opacity is None else opacity.to(self.device)
        return ExampleImage(name, image.to(self.device), known.to(self.device), opacity)


def _mask_name(name: str) -> str:
    """The name by which an image's mask is sought in a folder."""
    return Path(name).name if Path(name).is_absolute() else name


def fullest_window(known: Tensor, area: int) -> tuple[slice, slice]:
    """The rows and columns of the most usable `area` pixels. They are a square if there is room."""
    height, width = known.shape
    window_height = min(height, max(math.isqrt(area), area // width))
    return fullest(known.sum(1), window_height), fullest(known.sum(0), area // window_height)


def _cropped(shot: ExampleImage, area: int) -> ExampleImage:
    """Copy the part of up to `area` pixels that is most usable."""
    rows, columns = fullest_window(shot.known, area)
    # A view would keep the whole image in memory.
    image = shot.image[:, rows, columns].clone()
    known = shot.known[rows, columns].clone()
    opacity = None if shot.opacity is None else shot.opacity[:, rows, columns].clone()
    return ExampleImage(shot.name, image, known, opacity)


def side_by_side(examples: Sequence[tuple[Tensor, Tensor]]) -> tuple[Tensor, Tensor]:
    """Join pairs of a (C, h, w) image and its (h, w) usable pixels into one such pair.

    The gaps between the images are unusable, and so wide that no clique spans two images.
    """
    images, masks = zip(*examples, strict=True)
    return in_a_row(images), in_a_row(masks)


def in_a_row(parts: Sequence[Tensor], gap: int = 0) -> Tensor:
    """Join (..., h, w) parts from left to right, with `gap` between them and below short ones."""
    height = max(part.shape[-2] for part in parts)
    padded = []
    for index, part in enumerate(parts):
        left = _GAP if index > 0 else 0
        below = height - part.shape[-2]
        padded.append(fn.pad(part, (left, 0, 0, below), value=gap))
    return torch.cat(padded, -1)


def taken_apart(joined: Tensor, sizes: Sequence[Sequence[int]]) -> list[Tensor]:
    """Undo `side_by_side`: return the (..., h, w) parts of those sizes."""
    lefts = lefts_in_a_row([width for _, width in sizes])
    return [
        joined[..., :height, left : left + width]
        for left, (height, width) in zip(lefts, sizes, strict=True)
    ]


def lefts_in_a_row(widths: Sequence[int]) -> list[int]:
    """Return the first column of each part that `in_a_row` joins."""
    return list(itertools.accumulate((width + _GAP for width in widths[:-1]), initial=0))
