"""Several images of one texture, read one at a time."""

import math
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as fn
from torch.utils.data import Dataset, Subset

from texmgrf.images.convert import MaskError, as_example, example_of
from texmgrf.images.patches import fullest, require_texture
from texmgrf.support.errors import InputError, usable_device
from texmgrf.support.files import PathLike, as_path
from texmgrf.support.progress import log
from texmgrf.support.randomness import Random
from texmgrf.support.settings import unwrapped

_LITTER = {
    "thumbs.db",
    "desktop.ini",
    "ehthumbs.db",
    "__macosx",
    "@eadir",
    "$recycle.bin",
    "icon\r",
}
_MOST_WINDOWS = 24  # of so many images a window is kept; more show little that is new
_WINDOW_PIXELS = 24 * 512**2  # in all of them together: 75 MB in color
_GAP = 41  # just over the default reach of a pair


def _visible_files(folder: Path, above: frozenset[Path]) -> Iterator[Path]:
    """Links to folders are followed, but not in a circle."""
    if folder.resolve() in above:
        return
    try:
        entries = sorted(
            path
            for path in folder.iterdir()
            if not path.name.startswith(".") and path.name.lower() not in _LITTER
        )
    except OSError as error:
        log.warning("Skipping the folder %s: %s.", folder, error.strerror)
        return
    for path in entries:
        if path.is_dir():
            yield from _visible_files(path, above | {folder.resolve()})
        elif path.is_file():
            yield path


def files_in(place: PathLike, leaving_out: Path | None = None) -> dict[str, Path]:
    """One file, or all below a folder but hidden ones and litter, by their relative names."""
    root = as_path(place)
    if root.is_file():
        return {root.name: root}
    if not root.is_dir():
        raise InputError(f"{place} is not a file or a folder. Check the path.")
    if leaving_out is not None and root.resolve() == leaving_out.resolve():
        raise InputError(f"output is the input folder {place}; choose another.")
    skipped = leaving_out.resolve() if leaving_out else None
    skipped = None if skipped in root.resolve().parents else skipped
    found = {
        path.relative_to(root).as_posix(): path
        for path in _visible_files(root, frozenset())
        if skipped not in path.resolve().parents
    }
    if not found:
        raise InputError(f"The folder {place} holds no files. Check the path.")
    return found


def is_folder(place: Any) -> bool:
    return isinstance(place, str | os.PathLike) and as_path(place).is_dir()


def is_several(images: Any) -> bool:
    is_batch = getattr(images, "ndim", 0) == 4 and len(images) > 1
    return is_batch or isinstance(images, list | tuple | Dataset) or is_folder(images)


def mask_for(name: str, masks: Any) -> Any:
    """`masks` itself or, of a folder, the file named like the image; None if there is none."""
    if not is_folder(masks):
        return masks
    place, stem = as_path(masks) / Path(name).parent, Path(name).stem
    found = [x for x in place.glob("*") if x.stem in (stem, f"{stem}_mask") and x.is_file()]
    return min(
        found, key=lambda x: (x.stem == stem, x.name != Path(name).name, x.name), default=None
    )


def by_class(dataset: Any) -> dict[str, Dataset]:
    """A dataset of (image, label) pairs as one for each class, named by its `classes` if any."""
    whole, indices = dataset, list(range(len(dataset)))
    while isinstance(whole, Subset):
        indices = [whole.indices[index] for index in indices]
        whole = whole.dataset
    groups, names = defaultdict(list), getattr(whole, "classes", None)
    for index in indices:
        # Where the labels are listed, no image need be read for them.
        item = (None, whole.targets[index]) if names and hasattr(whole, "targets") else whole[index]
        if not isinstance(item, tuple | list) or len(item) < 2:
            raise InputError("The dataset has no labels; give one of (image, label) pairs.")
        groups[item[1] if isinstance(item[1], str) else int(item[1])].append(index)
    return {
        str(names[label] if names and isinstance(label, int) else label): Subset(whole, members)
        for label, members in sorted(groups.items())
    }


class Shot(NamedTuple):
    """An image that has been read and checked."""

    name: str
    image: Tensor  # (C, H, W)
    known: Tensor  # (H, W)


class Examples:
    """One image, or a list, batch, dataset or folder of them. Each pass reads them again.

    `exclude` is one mask for all, a list of one each, or a folder of masks named like the images.
    """

    def __init__(self, images: Any, exclude: Any = None, device: Any = None) -> None:
        images, exclude = unwrapped(images), unwrapped(exclude)
        self.device = None if device is None else usable_device(device)
        self.is_single, self.exclude = isinstance(images, Shot) or not is_several(images), exclude
        self.items: Any = [images] if self.is_single else images
        self.names = [
            f"image {index}" for index in range(0 if is_folder(images) else len(self.items))
        ]
        if is_folder(images):
            files = files_in(images)
            self.names, self.items = list(files), list(files.values())
        elif isinstance(self.items, list | tuple):
            self.names = [
                str(x) if isinstance(x, str | os.PathLike) else n
                for x, n in zip(self.items, self.names, strict=True)
            ]
        if isinstance(exclude, list | tuple) and len(exclude) != len(self.names):
            raise InputError(f"exclude has {len(exclude)} masks for {len(self.names)} images.")
        self._skipped: dict[int, Exception] = {}

    def __iter__(self) -> Iterator[Shot]:
        for index, name in enumerate(self.names):
            if index not in self._skipped and (found := self._read(index, name)):
                yield found

    def _read(self, index: int, name: str) -> Shot | None:
        masks = self.exclude
        mask = (
            masks[index]
            if isinstance(masks, list | tuple)
            else mask_for(
                name if is_folder(masks) and not Path(name).is_absolute() else Path(name).name,
                masks,
            )
        )
        try:
            item = self.items[index]
            if isinstance(item, Shot):
                image, known = example_of(item.image, ~item.known)
            else:  # a dataset adds a label
                image, known = as_example(item[0] if isinstance(item, tuple) else item, mask)
            require_texture(image, known)
        except (InputError, OSError) as error:
            # A mask that does not fit is the caller's mistake, and no reason to drop an image.
            if self.is_single or isinstance(error, MaskError):
                raise
            log.warning("Skipping %s. %s", name, error)
            self._skipped[index] = error
            return None
        return Shot(name, image.to(self.device), known.to(self.device))

    def windows(self) -> list[Shot]:
        """A bounded sample: a single image whole, or else the fullest part of some of them."""
        if self.is_single:
            return list(self)
        area, kept, random = (
            _WINDOW_PIXELS // min(max(len(self.names), 1), _MOST_WINDOWS),
            [],
            Random(0),
        )
        for seen, (name, image, known) in enumerate(self):
            height = min(len(known), max(math.isqrt(area), area // known.shape[1]))
            rows, columns = fullest(known.sum(1), height), fullest(known.sum(0), area // height)
            kept.append(Shot(name, image[:, rows, columns].clone(), known[rows, columns].clone()))
            if len(kept) > _MOST_WINDOWS:  # each image is as likely to stay
                kept.pop(min(int(random.integers(seen + 1)), _MOST_WINDOWS))
        if not kept:
            reason = next(iter(self._skipped.values()), "There is none; give at least one.")
            raise InputError(f"No example can be learned from. {reason}")
        channels = max(len(shot.image) for shot in kept)
        return [shot._replace(image=shot.image.expand(channels, -1, -1)) for shot in kept]


def side_by_side(examples: Sequence[tuple[Tensor, Tensor]]) -> tuple[Tensor, Tensor]:
    """One image of them all, with gaps so wide that no clique spans two."""
    height = max(known.shape[0] for _, known in examples)
    paddings = [
        (_GAP * (index > 0), 0, 0, height - len(known)) for index, (_, known) in enumerate(examples)
    ]
    padded = ([*map(fn.pad, parts, paddings)] for parts in zip(*examples, strict=True))
    image, known = (torch.cat(parts, -1) for parts in padded)
    return image, known


def taken_apart(joined: Tensor, sizes: Sequence[Sequence[int]]) -> list[Tensor]:
    """The (..., h, w) parts of those sizes, from what `side_by_side` made of them."""
    parts = []
    left = 0
    for height, width in sizes:
        parts.append(joined[..., :height, left : left + width])
        left += width + _GAP
    return parts
