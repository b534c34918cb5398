"""The examples of a model of labels: slices of any source, read once and named by one legend."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from texmgrf.io.examples import ExampleImage, Examples, fullest_window
from texmgrf.io.listing import ImageList
from texmgrf.io.masks import MaskError
from texmgrf.labels.files.agreement import Numbered, common_legend
from texmgrf.labels.files.counting import listed
from texmgrf.labels.files.masks import marked_slices
from texmgrf.labels.files.matching import match
from texmgrf.labels.files.reading import open_stack
from texmgrf.labels.files.stored import NotLabelsError, Slice, Stack
from texmgrf.labels.legend import Legend
from texmgrf.support import limits
from texmgrf.support.errors import InputError
from texmgrf.support.progress import log
from texmgrf.support.settings import unwrapped

PLANES = ("xy", "xz", "yz")
ANY_PLANE = "any"
_MOST_PIXELS = 2048**2  # that are kept of each plane's slices together
_MOST_SLICES = 128
_LEAST_SLICES = 16  # however large they are; crops of several show more than one whole slice
_LEAST_SIDE = 8


class LabelExamples(Examples):
    """Images of labels to learn from. They are read and checked at once, and then kept.

    Of very many slices an evenly spaced choice is kept, and of very large ones a crop, with a
    notice. It iterates as `Examples` does, in the legend's colors, but over only the slices that
    show a texture. Those with a single label are in `by_plane` all the same.

    Args:
        images: An image or a stack of labels; a list, batch, dataset or folder of them; or a dict
            with one of those for each of "xy", "xz" and "yz".
        exclude: The pixels to ignore, as for `Examples`. A stack may have a mask for each slice,
            and a dict of planes a dict of masks.
        device: Where to put the slices. By default they stay where they are.

    Attributes:
        legend: The labels of all the slices.
        items: The levels of all the slices, in one list.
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

        legend, levels = common_legend(slices)
        self.legend = legend.to(self.device)
        self.items = [own_levels.to(self.device) for own_levels in levels]
        self.names = [found.name for found in slices]
        self.is_single = len(slices) == 1
        self.by_plane: dict[str, list[Tensor]] = {}
        for found, own_levels in zip(slices, self.items, strict=True):
            self.by_plane.setdefault(found.plane, []).append(own_levels)

    def __iter__(self) -> Iterator[ExampleImage]:
        slices = list(zip(self.names, self.items, strict=True))
        mixed = [(name, levels) for name, levels in slices if self._is_mixed(levels)]
        for name, levels in mixed or slices:
            known = levels < self.legend.levels
            image = self.legend.decode(levels * known)
            mean_color = image[:, known].mean(1)
            yield ExampleImage(name, image.where(known, mean_color[:, None, None]), known)

    def _is_mixed(self, levels: Tensor) -> bool:
        known = levels[levels < self.legend.levels]
        return bool(known.min() < known.max())

    def in_levels_of(self, legend: Legend) -> dict[str, list[Tensor]]:
        """Return `by_plane` in the levels of another legend, such as a saved model's."""
        own = self.legend
        if own is legend:
            return self.by_plane
        # One pixel of each label, and then one that is not known.
        samples = np.pad(own.own_samples(), ((0, 1), (0, 0)))[None]
        known = np.arange(own.levels + 1)[None] < own.levels
        try:
            [matched] = match([Slice(samples, known, own.key().palette)], legend.key(), "")
        except InputError:
            raise InputError(
                f"texture has the labels {listed(own.own_samples())}, which are not among the "
                f"model's {listed(legend.own_samples())}, or not in their colors; give its source."
            ) from None
        table = matched.levels[0]
        return {
            plane: [torch.from_numpy(table[levels.cpu().numpy()]) for levels in slices]
            for plane, slices in self.by_plane.items()
        }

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


class _PlaneReader:
    """Reads as many of one plane's slices as the bounds on memory allow."""

    def __init__(self, images: object, exclude: object, plane: str) -> None:
        self._images = ImageList(images, exclude, image_types=(ExampleImage,))
        self._plane = plane
        self._of_plane = "" if plane == ANY_PLANE else f" of the plane {plane}"
        self._is_partial = False
        self.device: torch.device | None = None  # that of the first tensor

    def slices(self) -> list[Numbered]:
        """Return the slices. Of several images, one that cannot be read is skipped."""
        chosen = self._chosen_images()
        slices: list[Numbered] = []
        reasons = []
        for index in chosen:
            try:
                slices += self._slices_of(index, len(chosen))
            except MaskError as error:
                raise MaskError(f"For {self._title(index)}: {error}") from None
            except (InputError, OSError) as error:
                if self._images.is_single or isinstance(error, NotLabelsError):
                    raise
                log.warning("Skipping %s. %s", self._title(index), error)
                reasons.append(str(error))

        if not slices:
            reason = reasons[0] if reasons else "There is none; give at least one."
            raise InputError(f"No slice{self._of_plane} can be learned from. {reason}")
        if self._is_partial or len(chosen) < len(self._images):
            self._announce_part(slices)
        return slices

    def _announce_part(self, slices: Sequence[Numbered]) -> None:
        size = "x".join(map(str, slices[0].numbers.shape))
        part = f"a crop of {size}" if len(slices) == 1 else f"{len(slices)} evenly spaced slices"
        pixels = sum(found.numbers.size for found in slices)
        log.warning("Learning from %s, %d pixels, and not from all.", part + self._of_plane, pixels)

    def _chosen_images(self) -> list[int]:
        count = len(self._images)
        if count <= _LEAST_SLICES:
            return list(range(count))
        try:
            area = self._open(0).area
        except (InputError, OSError):  # it is named when it is skipped
            area = _MOST_PIXELS
        return _evenly_spaced(count, _slices_that_fit(area))

    def _title(self, index: int) -> str:
        name = self._images.names[index]
        if self._images.is_single and not isinstance(self._images.image(0), str | os.PathLike):
            name = "image"
        return name + self._of_plane

    def _open(self, index: int) -> Stack:
        item = self._images.image(index)
        if isinstance(item, ExampleImage):
            self.device = self.device or item.image.device
            item = item.image.masked_fill(~item.known, torch.nan)[None]
        elif self._images.is_batch:
            item = item[None]
        if isinstance(item, Tensor):
            self.device = self.device or item.device
        return open_stack(item, self._title(index), is_one_of_many=not self._images.is_single)

    def _slices_of(self, index: int, image_count: int) -> list[Numbered]:
        """The slices of one of so many images or stacks, within its share of the memory."""
        source = self._title(index)
        stack = self._open(index)
        chosen = _evenly_spaced(stack.depth, max(_slices_that_fit(stack.area) // image_count, 1))
        area = _MOST_PIXELS // (image_count * len(chosen))
        self._is_partial |= len(chosen) < stack.depth or stack.area > area

        slices = []
        marked = marked_slices(stack, chosen, self._images.mask(index), "exclude")
        for depth, (whole, marks) in zip(chosen, marked, strict=True):
            name = source if stack.depth == 1 else f"slice {depth} of {source}"
            found = _cropped(whole.without(marks.marked), area)
            if found.known.sum() >= _LEAST_SIDE**2 and min(found.known.shape) >= _LEAST_SIDE:
                slices.append(Numbered.of(found, name, source, self._plane))
        if not slices:
            height, width = found.known.shape
            raise InputError(
                f"{source} is {height}x{width} with {found.known.sum()} usable pixels; "
                f"give at least {_LEAST_SIDE}x{_LEAST_SIDE} that are not excluded or void."
            )
        _refuse_one_hot(slices, has_all=len(slices) == stack.depth)
        return slices


def _slices_that_fit(area: int) -> int:
    return min(max(_MOST_PIXELS // area, _LEAST_SLICES), _MOST_SLICES)


def _evenly_spaced(count: int, most: int) -> list[int]:
    """Up to `most` of so many indices, each from the middle of an equal run."""
    runs = min(count, most)
    return [math.floor((run + 0.5) * count / runs) for run in range(runs)]


def _cropped(found: Slice, area: int) -> Slice:
    if found.known.size <= area:
        return found
    window = fullest_window(torch.from_numpy(found.known), area)
    return replace(found, samples=found.samples[window], known=found.known[window], hidden=False)


def _refuse_one_hot(slices: Sequence[Numbered], has_all: bool) -> None:
    """Refuse a stack with exactly one site set along its first or last axis, as no scan has.

    The first can be judged only if the list `has_all` the stack's slices.
    """
    if len(slices) == 1 or len({x.numbers.shape for x in slices}) > 1:
        return
    is_set = np.stack([np.append(x.values.any(1), False)[x.numbers] for x in slices])
    is_known = np.stack([x.numbers < len(x.values) for x in slices])
    axes = {"first": 0, "last": 2} if has_all and len(slices) <= limits.LABELS else {"last": 2}
    for which, axis in axes.items():
        lines = np.moveaxis(is_set, axis, -1)[is_known.all(axis)]
        if (lines.sum(1) == 1).all() and lines.any(0).sum() > 1:
            raise NotLabelsError(
                f"{slices[0].source} has a plane for each label (one-hot), and no slices; give one "
                f"(H, W) image of labels, such as the argmax along its {which} axis."
            )
