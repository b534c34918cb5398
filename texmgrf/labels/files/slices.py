"""The examples of a model of labels: slices of any source, read once and named by one legend."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from texmgrf.io.convert import ImageLike
from texmgrf.io.examples import ExampleImage, Examples, fullest_window
from texmgrf.io.masks import MaskError, read_mask, split_masks
from texmgrf.io.picture import Picture
from texmgrf.io.reading import page_numbers
from texmgrf.labels.files.agreement import Numbered, agreed
from texmgrf.labels.files.counting import distinct, listed, too_many_values
from texmgrf.labels.files.reading import as_array, open_stack
from texmgrf.labels.files.stored import Slice, Stack
from texmgrf.ops.patches import require_texture
from texmgrf.support.errors import InputError
from texmgrf.support.progress import log
from texmgrf.support.settings import unwrapped

PLANES = ("xy", "xz", "yz")
ANY_PLANE = "any"
_MOST_PIXELS = 2048**2  # that are kept of each plane's slices together
_MOST_SLICES = 128
_LEAST_SLICES = 16  # however large they are; crops of several show more than one whole slice


class _NotLabelsError(InputError):
    """An image has too many values, which is no reason to go on without it."""


class LabelExamples(Examples):
    """Images of labels to learn from. They are read and checked at once, and then kept.

    It iterates over the slices as `Examples` does, in the legend's colors. Of very many slices an
    evenly spaced choice is kept, and of very large ones a crop, with a notice.

    Args:
        images: An image or a stack of labels; a list, batch, dataset or folder of them; or a dict
            with one of those for each of "xy", "xz" and "yz".
        exclude: The pixels to ignore, as for `Examples`. A stack may have a mask for each slice,
            and a dict of planes a dict of masks.
        device: Where to put the slices. By default they stay where they are.

    Attributes:
        legend: The labels of all the slices.
        by_plane: The (H, W) uint8 levels of the slices, with Q where a pixel is not usable. The
            keys are the three planes if they were given, and otherwise just "any".

    Example:
        >>> import torch
        >>> from texmgrf.labels.files.slices import LabelExamples
        >>> examples = LabelExamples(7 * torch.eye(8, dtype=torch.long))
        >>> examples.legend.labels.tolist(), examples.by_plane["any"][0][0, :3].tolist()
        ([0, 7], [1, 0, 0])
    """

    def __init__(
        self, images: object, exclude: object = None, device: str | torch.device | None = None
    ) -> None:
        super().__init__([], None, device)
        slices: list[Numbered] = []
        for plane, (own_images, own_exclude) in _by_plane(images, exclude).items():
            reader = _PlaneReader(own_images, own_exclude, plane)
            slices += reader.slices()
            self.device = self.device or reader.device

        legend, levels = agreed(slices)
        self.legend = legend.to(self.device)
        self.items = [own_levels.to(self.device) for own_levels in levels]
        self.names = [found.name for found in slices]
        self.is_single = len(slices) == 1
        self.by_plane: dict[str, list[Tensor]] = {}
        for found, own_levels in zip(slices, self.items, strict=True):
            self.by_plane.setdefault(found.plane, []).append(own_levels)

    def __iter__(self) -> Iterator[ExampleImage]:
        for name, levels in zip(self.names, self.items, strict=True):
            known = levels < self.legend.levels
            image = self.legend.decode(levels * known)
            mean_color = image[:, known].mean(1)
            yield ExampleImage(name, image.where(known, mean_color[:, None, None]), known)

    def beyond_windows(self) -> list[Tensor]:
        counts = [len(slices) for slices in self.by_plane.values()]
        sides = [side for levels in self.items for side in levels.shape]
        return [torch.tensor(counts + sides), self.legend.labels, *self.items]


def _by_plane(images: object, exclude: object) -> dict[str, tuple[object, object]]:
    """The images of each plane, with their masks."""
    images = unwrapped(images)
    exclude = unwrapped(exclude)
    if not isinstance(images, Mapping):
        if isinstance(exclude, Mapping):
            raise InputError("exclude is a dict, but image is no dict of planes; give one mask.")
        return {ANY_PLANE: (images, exclude)}
    if set(images) != set(PLANES):
        raise InputError(
            f"image has the keys {list(images)}; give slices for each of 'xy', 'xz' and 'yz', or "
            "for an isotropic material just a list of slices."
        )
    masks = exclude if isinstance(exclude, Mapping) else dict.fromkeys(PLANES, exclude)
    if not set(masks) <= set(PLANES):
        raise InputError(f"exclude has the keys {list(masks)}; use 'xy', 'xz' and 'yz'.")
    return {plane: (images[plane], masks.get(plane)) for plane in PLANES}


class _PlaneReader(Examples):
    """Finds one plane's images and masks as `Examples` does, but reads them as labels."""

    def __init__(self, images: object, exclude: object, plane: str) -> None:
        super().__init__(images, exclude)
        self.plane = plane
        self._is_partial = False
        self._reasons: list[str] = []  # for which images were skipped

    def slices(self) -> list[Numbered]:
        """Read as many of the slices as the bounds on memory allow."""
        chosen = self._chosen_images()
        slices: list[Numbered] = []
        for index in chosen:
            try:
                slices += self._slices_of(index, len(chosen))
            except (MaskError, _NotLabelsError):
                raise
            except (InputError, OSError) as error:
                if self.is_single:
                    raise
                self._skip(self._title(index), error)

        of_plane = "" if self.plane == ANY_PLANE else f" of the plane {self.plane}"
        if not slices:
            reason = self._reasons[0] if self._reasons else "There is none; give at least one."
            raise InputError(f"No slice{of_plane} can be learned from. {reason}")
        if self._is_partial or len(chosen) < len(self.names):
            size = "x".join(map(str, slices[0].numbers.shape))
            part = (
                f"a crop of {size}" if len(slices) == 1 else f"{len(slices)} evenly spaced slices"
            )
            pixels = sum(found.numbers.size for found in slices)
            log.warning("Learning from %s%s, %d pixels, and not from all.", part, of_plane, pixels)
        return slices

    def _chosen_images(self) -> list[int]:
        count = len(self.names)
        if count <= _LEAST_SLICES:
            return list(range(count))
        try:
            area = self._open(0)[0].area
        except (InputError, OSError):  # it is named when it is skipped
            area = _MOST_PIXELS
        return _evenly_spaced(count, _slices_that_fit(area))

    def _title(self, index: int) -> str:
        name = self.names[index]
        if self.is_single and not isinstance(self._images.image(0), str | os.PathLike):
            name = "image"
        return name if self.plane == ANY_PLANE else f"{name} of the plane {self.plane}"

    def _open(self, index: int) -> tuple[Stack, object]:
        """An image or a stack, and its mask or masks."""
        item = self._images.image(index)
        mask = self._images.mask(index)
        if isinstance(item, ExampleImage):
            mask = ~item.known
            item = item.image[None]
        elif self._images.is_batch:  # in a batch, a first axis is channels
            item = item[None]
        if isinstance(item, Tensor):
            self.device = self.device or item.device
        return open_stack(item, self._title(index)), mask

    def _slices_of(self, index: int, image_count: int) -> Iterator[Numbered]:
        """Yield the slices of one of so many images, within its share of the memory."""
        source = self._title(index)
        stack, masks = self._open(index)
        chosen = _evenly_spaced(stack.depth, max(_slices_that_fit(stack.area) // image_count, 1))
        area = _MOST_PIXELS // (image_count * len(chosen))
        self._is_partial |= len(chosen) < stack.depth or stack.area > area

        own_masks = _masks_of_slices(masks, stack.depth, chosen, source)
        for depth, found, mask in zip(chosen, stack.read(chosen), own_masks, strict=True):
            name = source if stack.depth == 1 else f"slice {depth} of {source}"
            values, numbers = _numbered(_cropped(_masked(found, mask, name), area), name)
            try:
                _require_labels(values, numbers, name)
            except InputError as error:
                if stack.depth == 1:
                    raise
                self._skip(name, error)
            else:
                yield Numbered(
                    name, source, self.plane, values, numbers, found.palette, found.pixel_size
                )

    def _skip(self, name: str, error: Exception) -> None:
        log.warning("Skipping %s. %s", name, error)
        self._reasons.append(str(error))


def _slices_that_fit(area: int) -> int:
    return min(max(_MOST_PIXELS // area, _LEAST_SLICES), _MOST_SLICES)


def _evenly_spaced(count: int, most: int) -> list[int]:
    """Up to `most` of so many indices, each from the middle of an equal run."""
    runs = min(count, most)
    return [math.floor((run + 0.5) * count / runs) for run in range(runs)]


def _masks_of_slices(
    masks: object, depth: int, chosen: Sequence[int], source: str
) -> Iterator[ImageLike | None]:
    """Yield the mask of each chosen slice of a stack, which has one for all or one for each."""
    try:
        if isinstance(masks, str | os.PathLike):
            array = as_array(masks, "exclude")
            if array is not None:
                masks = array
            elif depth > 1 and len(page_numbers(masks)) > 1:
                yield from _masks_in_pages(open_stack(masks, str(masks)), depth, chosen)
                return
        split = split_masks(masks, depth if depth > 1 else None, "exclude")
    except InputError as error:
        raise MaskError(f"For {source}: {error}") from None
    for index in chosen:
        yield split[index] if isinstance(split, list) else split  # type: ignore[misc]


def _masks_in_pages(pages: Stack, depth: int, chosen: Sequence[int]) -> Iterator[np.ndarray]:
    if pages.depth != depth:
        raise InputError(f"exclude has {pages.depth} pages for {depth} slices; give one for each.")
    for page in pages.read(chosen):
        yield np.asarray(page.samples.any(2))


def _masked(found: Slice, mask: ImageLike | None, name: str) -> Slice:
    if mask is None:
        return found
    try:
        excluded, _ = read_mask(mask, Picture(found.colors()), "exclude")
    except InputError as error:
        raise MaskError(f"For {name}: {error}") from None
    return found.without(excluded.cpu().numpy())


def _cropped(found: Slice, area: int) -> Slice:
    if found.known.size <= area:
        return found
    window = fullest_window(torch.from_numpy(found.known), area)
    return replace(found, samples=found.samples[window], known=found.known[window])


def _numbered(found: Slice, name: str) -> tuple[np.ndarray, np.ndarray]:
    numbered = distinct(found.samples, found.known)
    if numbered is None:
        # A palette's indices are counted, unless its colors alone are too many.
        is_colorful = distinct(found.colors(), found.known) is None
        pixels = (found.colors() if is_colorful else found.samples)[found.known]
        raise _NotLabelsError(str(too_many_values(name, pixels, found.is_lossy)))
    if found.is_lossy:
        log.warning("%s is a JPEG, which may have altered its labels; a PNG keeps them.", name)
    return numbered


def _require_labels(values: np.ndarray, numbers: np.ndarray, name: str) -> None:
    """Refuse a slice that is too small, or has fewer than two labels."""
    if len(values) == 0:
        raise InputError(f"Every pixel of {name} is excluded or transparent; leave some to learn.")
    if len(values) == 1:
        raise InputError(f"{name} has only the label {listed(values)}; give one with 2 or more.")
    image = torch.from_numpy(numbers)
    require_texture(image[None], image < len(values))
