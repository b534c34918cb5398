"""Reading a whole image or volume, to be measured or followed rather than learned from."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
from torch import Tensor

from texmgrf.io.convert import ImageLike
from texmgrf.labels.files.arrays import MOST_CHANNELS
from texmgrf.labels.files.counting import distinct, labels_for, too_many_values
from texmgrf.labels.files.pixel_size import PixelSize
from texmgrf.labels.files.placement import Placement
from texmgrf.labels.files.reading import as_array, open_stack
from texmgrf.labels.files.stored import Slice
from texmgrf.support import limits
from texmgrf.support.errors import InputError
from texmgrf.support.files import PathLike
from texmgrf.support.progress import log


@dataclass(frozen=True)
class Grid:
    """An image or a volume, with the values that its source stores.

    Attributes:
        name: What messages call it.
        sites: All of it, as one slice with two or three axes.
    """

    name: str
    sites: Slice

    def numbered(self) -> tuple[np.ndarray, list[int]]:
        """Return the uint8 levels, with Q where a site is void, and the Q labels in their order."""
        sites = self.sites
        found = distinct(sites.samples, sites.known)
        if found is None:
            raise too_many_values(self.name, sites.samples[sites.known], sites.is_lossy)
        values, numbers = found
        if not len(values):
            raise InputError(f"{self.name} is void everywhere; give some labels.")
        if (values == values[:, :1]).all():
            values = values[:, :1]  # grays may be saved as RGB
        ordered, ranks = np.unique(values, axis=0, return_inverse=True)
        levels = np.append(ranks, len(ordered)).astype(np.uint8)[numbers]
        return levels, labels_for(ordered).tolist()

    def placement(self) -> Placement:
        """Return the voxel size that the file states."""
        return _placement_of(self.sites.pixel_size, self.sites.known.ndim, self.name)


class Extent(NamedTuple):
    """The (H, W) or (D, H, W) of a file, and the voxel size that it states."""

    sides: tuple[int, ...]
    placement: Placement

    def sides_in(self, other: Placement) -> tuple[int, ...] | None:
        """Count the other's voxels along each side, if both have sizes that can be compared."""
        own_size = self.placement.pixel_size()
        converted = own_size and own_size.in_unit(other.unit)
        if own_size is None or converted is None or other.voxel_size is None:
            return None
        axes = len(self.sides)
        ratios = np.divide(self.placement.sides(axes), other.sides(axes))
        counts = np.multiply(self.sides, ratios) * converted.width / own_size.width
        return tuple(round(count) for count in counts.tolist())

    def divided_into(self, sides: Sequence[int]) -> Placement:
        """Return the voxel size of a grid that has the same lengths, and these sides."""
        if self.placement.voxel_size is None:
            return self.placement
        lengths = np.multiply(self.sides, self.placement.sides(len(sides)))
        return Placement().resized((lengths / sides).tolist(), self.placement.unit, len(sides))


def extent_of(path: PathLike, name: str) -> Extent:
    """Read the size of an image or a stack from its first slice."""
    name = titled(path, name)
    stack = open_stack(path, name)
    [first] = stack.read([0])
    sides = (stack.depth, *first.known.shape) if stack.depth > 1 else first.known.shape
    return Extent(sides, _placement_of(first.pixel_size, len(sides), name))


def _placement_of(size: PixelSize | None, axes: int, name: str) -> Placement:
    if size is None:
        return Placement()
    if size.spacing is None and axes == 3:
        log.warning("%s states no spacing, so its voxels are taken to be as deep as wide.", name)
    return Placement((size.spacing or size.width, size.height, size.width), size.unit)


def read_grid(source: ImageLike, name: str) -> Grid:
    """Read an image or a volume. `name` is what messages call it."""
    name = titled(source, name)
    if _is_image_of_tones(source):
        slices = open_stack(source, name).read_all(name)
    else:
        slices = read_sites(source, name)
    sites = slices[0]
    if len(slices) > 1:
        samples = np.stack(np.broadcast_arrays(*(found.samples for found in slices)))
        known = np.stack([found.known for found in slices])
        sites = Slice(samples, known, sites.palette, pixel_size=sites.pixel_size)
    if sites.known.ndim not in (2, 3):
        raise InputError(f"{name} has shape {sites.known.shape}; give (H, W) or (D, H, W) values.")
    return Grid(name, sites)


def _is_image_of_tones(source: object) -> bool:
    """Whether a source is a (C, H, W) tensor such as `read_image` gives, and so no volume."""
    is_float = isinstance(source, Tensor) and source.is_floating_point()
    return is_float and cast(Tensor, source).shape[:-2] in ((1,), (3,))


def titled(source: object, name: str) -> str:
    """Return the name of an argument, with its path if it is one."""
    return f"{name} ({source})" if isinstance(source, str | os.PathLike) else name


def read_sites(source: ImageLike, name: str) -> list[Slice]:
    """Read all slices of a file, or an array without channels as one slice of all its axes."""
    array = as_array(source, name)
    if array is not None:
        return [_sites_of_array(array, name)]
    stack = open_stack(source, name)
    _require_size(name, stack.depth * stack.area)
    return stack.read_all(name)


def _sites_of_array(values: np.ndarray, name: str) -> Slice:
    _require_size(name, values.size)
    if values.ndim == 0:
        raise InputError(f"{name} is one number; give a value for each site.")
    if values.ndim == 3 and values.shape[2] <= MOST_CHANNELS < min(values.shape[:2]):
        raise InputError(
            f"{name} has shape {values.shape}, so it may be an image with channels or a narrow "
            "volume. Give an image as (H, W) labels, a PIL image or an image file, and a volume "
            "with its short axis first, or as a TIFF's pages."
        )
    numbers = np.asarray(values)
    return Slice(numbers[..., None], ~(np.isnan(numbers) | np.ma.getmaskarray(values)))


def _require_size(name: str, sites: int) -> None:
    if not 0 < sites <= limits.IMAGE_PIXELS:
        raise InputError(f"{name} has {sites:,} sites; give 1 to {limits.IMAGE_PIXELS:,}.")
