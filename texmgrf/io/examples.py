"""Several images of one texture: reading them one at a time, and choosing windows of them.

A user may give one image, or a list, batch, dataset or folder of them. `Examples` hides the
difference, and never needs all of them in memory at once.
"""

import copy
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple, Self, cast

import numpy as np
import torch
from torch import Tensor

from texmgrf.io.convert import ImageLike, as_image_and_transparency, as_picture_if_file, example_of
from texmgrf.io.copies import Originals
from texmgrf.io.listing import ImageList
from texmgrf.io.masks import MaskError, as_image_with_hole
from texmgrf.io.materials import without_cutout
from texmgrf.io.palette import Palette
from texmgrf.io.picture import Picture
from texmgrf.ops.patches import fullest, require_texture
from texmgrf.support.errors import InputError, usable_device
from texmgrf.support.progress import log
from texmgrf.support.randomness import Random

_MOST_WINDOWS = 24  # each from another image; more show little that is new
_WINDOW_PIXELS = 24 * 512**2  # in all of them together: 75 MB in color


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
        self._images = ImageList(images, exclude, image_types=(ExampleImage,))
        self.names = self._images.names
        self.is_single = self._images.is_single
        self.cutout = cutout
        self.device = None if device is None else usable_device(device)
        self._skipped: dict[int, Exception] = {}
        self._copies: set[int] = set()
        self._sizes: dict[int, torch.Size] = {}  # of the images that have been read
        self._palettes: dict[int, Palette | None] = {}  # likewise
        self._masks: list[Tensor] = []  # the first two that differ, which tell that not all agree
        self.bits: int | None = None  # a sample, in the deepest of those that are files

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

    def note_storage(self, index: int, source: object, excluded: Tensor | None = None) -> None:
        """Remember the depth of a file, and how it uses its palette outside an (H, W) mask."""
        self._palettes[index] = None
        if isinstance(source, Picture):
            self._palettes[index] = _palette_outside(source, excluded)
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
        return any(mask.any() for mask in self._masks)

    def shared_exclude(self) -> Tensor | None:
        """Return the (H, W) pixels to ignore, if the images that were read all had the same."""
        return self._masks[0] if len(self._masks) == 1 and self.has_masks() else None

    def _note_mask(self, excluded: Tensor | None) -> None:
        is_empty = excluded is None or not excluded.any()
        mask = torch.zeros(0, 0, dtype=torch.bool) if is_empty else cast(Tensor, excluded).cpu()
        if len(self._masks) < 2 and not any(mask.equal(earlier) for earlier in self._masks):
            self._masks.append(mask.clone())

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

    def _read(self, index: int, name: str) -> ExampleImage | None:
        """Read and check one image. Return None if it is to be skipped."""
        mask = self._images.mask(index)
        excluded = None
        try:
            item = self._images.image(index)
            if isinstance(item, ExampleImage):
                image, known = example_of(item.image, ~item.known)
                opacity = item.opacity
            else:
                source = as_picture_if_file(item, name)
                colors, opacity = without_cutout(source, self.cutout, name)
                image, known, excluded = _read_example(colors, mask)
                self.note_storage(index, source, excluded)
                if opacity is not None and excluded is not None:
                    opacity = opacity.masked_fill(excluded.cpu(), 1)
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
        self._note_mask(excluded)
        opacity = None if opacity is None else opacity.to(self.device)
        return ExampleImage(name, image.to(self.device), known.to(self.device), opacity)


def as_example(source: ImageLike, exclude: ImageLike | None = None) -> tuple[Tensor, Tensor]:
    """Do as `example_of` does for any source, without its transparent and excluded pixels."""
    return _read_example(source, exclude)[:2]


def _read_example(
    source: ImageLike, exclude: ImageLike | None
) -> tuple[Tensor, Tensor, Tensor | None]:
    """The image, its usable pixels, and those that `exclude` marks."""
    if exclude is None:
        return *example_of(*as_image_and_transparency(source)), None
    image, transparent, excluded = as_image_with_hole(source, exclude, "exclude")
    return *example_of(image, transparent, excluded), excluded


def _palette_outside(picture: Picture, excluded: Tensor | None) -> Palette | None:
    """A picture's palette without its indices. Excluded pixels do not count as uses of it."""
    palette = picture.palette
    if palette is None:
        return None
    uses = palette.uses
    if excluded is not None:
        counted = picture.indices()[~excluded.cpu().numpy() & ~picture.voids()]
        uses = np.bincount(counted, minlength=len(palette.colors))
    return Palette(palette.colors, uses)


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
