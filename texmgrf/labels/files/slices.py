"""The examples of a model of labels: slices of any source, read once and named by one legend."""

import itertools
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from texmgrf.io.examples import ExampleImage, Examples
from texmgrf.io.folders import is_folder
from texmgrf.io.listing import ImageList
from texmgrf.io.masks import MaskError
from texmgrf.labels.contradictions import require_consistent
from texmgrf.labels.files.agreement import Numbered, common_legend
from texmgrf.labels.files.census import Census, cropped
from texmgrf.labels.files.counting import listed
from texmgrf.labels.files.masks import marked_slices
from texmgrf.labels.files.matching import match
from texmgrf.labels.files.reading import open_stack, with_numbers
from texmgrf.labels.files.scans import LEAST_SCAN_DEPTH, Continuity, sections_of
from texmgrf.labels.files.stored import NotLabelsError, Slice, Stack
from texmgrf.labels.legend import Legend
from texmgrf.labels.octaves import fractions_of
from texmgrf.support import limits
from texmgrf.support.errors import InputError
from texmgrf.support.progress import log
from texmgrf.support.settings import unwrapped

PLANES = ("xy", "xz", "yz")
ANY_PLANE = "any"
SCAN = "scan"
_MOST_PIXELS = 2048**2  # that are kept of each plane's slices together
_MOST_SLICES = 128
_LEAST_SLICES = 16  # however large they are; crops of several show more than one whole slice
_LEAST_SIDE = 8
_LEAST_KEPT_SHARE = 0.5  # of a label's fraction; with less, the slice that has the most is added


class LabelExamples(Examples):
    """Images of labels to learn from. They are read and checked at once, and then kept.

    One stack or folder of 32 or more slices is a scan, and is also cut along its depth, unless
    neighboring slices are unrelated. Of very many slices an evenly spaced choice is kept, and of
    very large ones a crop, with a notice. All are counted, and a label that those would miss brings
    its own slice. It iterates as `Examples` does, in the legend's colors, but over only the slices
    that show a texture. Those with a single label are in `by_plane` all the same.

    Args:
        images: An image or a stack of labels; a list, batch, dataset or folder of them; or a dict
            with one of those for each of "xy", "xz" and "yz", or for "scan".
        exclude: The pixels to ignore, as for `Examples`. A stack may have a mask for each slice,
            and a dict of planes a dict of masks.
        device: Where to put the slices. By default they stay where they are.

    Attributes:
        legend: The labels of all the slices.
        items: The levels of all the slices, in one list.
        by_plane: The (H, W) uint8 levels of the slices, with Q where a pixel is not usable. The
            keys are the three planes if they were given or cut from a scan, and otherwise "any".
        fractions: The (Q,) share of each label in the whole source.
        scan: The (D, H, W) levels of a scan, or of its middle 256 voxels a side, on the CPU. It is
            None for slices.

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
        samples: dict[str, _Sample] = {}
        block: list[Numbered] = []
        for plane, (own_images, own_exclude) in _by_plane(images, exclude).items():
            reader = _Reader(own_images, own_exclude, plane)
            own_samples, block = reader.read()
            samples |= own_samples
            self.device = self.device or reader.device

        groups = [x for sample in samples.values() for x in (sample.kept, sample.census.crops())]
        legend, levels = common_legend([*itertools.chain(*groups), *block])
        in_turn = iter(levels)
        self.legend = legend.to(self.device)
        self.by_plane: dict[str, list[Tensor]] = {}
        self.names = []
        counts = torch.zeros_like(legend.labels, device="cpu")
        for plane, sample in samples.items():
            kept = [(found.name, next(in_turn)) for found in sample.kept]
            spare = [(found.name, next(in_turn)) for found in sample.census.crops()]
            if plane == "xy" or not block:  # a scan's other planes are only a part of it
                own_counts = sample.census.counts([crop for _, crop in spare], legend.levels)
                counts += own_counts
            kept += _for_rare_labels(kept, spare, own_counts / own_counts.sum())
            self.names += [name for name, _ in kept]
            self.by_plane[plane] = [own_levels.to(self.device) for _, own_levels in kept]

        self.items = list(itertools.chain(*self.by_plane.values()))
        self.is_single = len(self.items) == 1
        self.fractions = (counts / counts.sum()).to(self.device)
        self.scan = torch.stack(list(in_turn)) if block else None
        if self.scan is None and ANY_PLANE not in self.by_plane:
            require_consistent(self.by_plane, self.legend.labels)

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
        if legend is self.legend:
            return self.by_plane
        table = self._table_to(legend)
        return {
            plane: [torch.from_numpy(table[levels.cpu().numpy()]) for levels in slices]
            for plane, slices in self.by_plane.items()
        }

    def scan_in_levels_of(self, legend: Legend) -> Tensor | None:
        """Return `scan` in the levels of another legend."""
        if self.scan is None or legend is self.legend:
            return self.scan
        return torch.from_numpy(self._table_to(legend)[self.scan.numpy()])

    def _table_to(self, legend: Legend) -> np.ndarray:
        """The (Q + 1,) levels that another legend has for these."""
        own = self.legend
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
        return matched.levels[0]

    def beyond_windows(self) -> list[Tensor]:
        counts = [len(slices) for slices in self.by_plane.values()]
        sides = [side for levels in self.items for side in levels.shape]
        return [torch.tensor(counts + sides), self.legend.labels, *self.items]


def _for_rare_labels(
    kept: Sequence[tuple[str, Tensor]], spare: Sequence[tuple[str, Tensor]], fractions: Tensor
) -> list[tuple[str, Tensor]]:
    """The spare slices that have the most of each label of which the kept ones have too little."""
    levels = len(fractions)
    is_lacking = fractions_of([x for _, x in kept], levels) < _LEAST_KEPT_SHARE * fractions
    shares = torch.stack([fractions_of([x], levels) for _, x in spare])
    return [spare[index] for index in shares.argmax(0)[is_lacking].unique().tolist()]


def _by_plane(images: object, exclude: object) -> dict[str, tuple[object, object]]:
    """The images of each plane, with their masks."""
    images = unwrapped(images)
    exclude = unwrapped(exclude)
    if not isinstance(images, Mapping) or list(images) == [SCAN]:
        if isinstance(exclude, Mapping):
            raise InputError("exclude is a dict, but image is no dict of planes; give one mask.")
        if isinstance(images, Mapping):
            return {SCAN: (images[SCAN], exclude)}
        return {ANY_PLANE: (images, exclude)}
    if set(images) != set(PLANES):
        raise InputError(
            f"image has the keys {list(images)}; give slices for each of 'xy', 'xz' and 'yz', or "
            "only 'scan', or for an isotropic material just a list of slices."
        )
    masks = exclude if isinstance(exclude, Mapping) else dict.fromkeys(PLANES, exclude)
    if not set(masks) <= set(PLANES):
        raise InputError(f"exclude has the keys {list(masks)}; use 'xy', 'xz' and 'yz'.")
    return {plane: (images[plane], masks.get(plane)) for plane in PLANES}


class _Sample(NamedTuple):
    """The slices of a plane that are kept, and the census of all that were seen."""

    kept: list[Numbered]
    census: Census

    def add(self, found: Numbered, area: int, is_chosen: bool) -> None:
        """Count a slice and, if it is chosen, keep up to `area` of its pixels."""
        self.census.add(found, area)
        if is_chosen:
            self.kept.append(cropped(found, found.numbers < len(found.values), area))

    def on(self, plane: str) -> "_Sample":
        """The same, as slices of another plane."""
        for value, witness in self.census.witnesses.items():
            self.census.witnesses[value] = witness._replace(crop=witness.crop._replace(plane=plane))
        return self._replace(kept=[found._replace(plane=plane) for found in self.kept])


class _Reader:
    """Reads all slices of a plane or a scan, and keeps as many as the bounds on memory allow."""

    def __init__(self, images: object, exclude: object, plane: str) -> None:
        self._images = ImageList(images, exclude, image_types=(ExampleImage,))
        self._order = list(range(len(self._images)))
        self._is_folder = is_folder(unwrapped(images))
        if self._is_folder:
            self._order.sort(key=lambda index: with_numbers(self._images.names[index]))
        self._must_be_scan = plane == SCAN
        self._plane = ANY_PLANE if plane == SCAN else plane
        self._of_plane = f" of the plane {plane}" if plane in PLANES else ""
        self._sample = _Sample([], Census())
        self._continuity = Continuity()
        self._is_partial = False
        self.device: torch.device | None = None  # that of the first tensor

    def read(self) -> tuple[dict[str, _Sample], list[Numbered]]:
        """Return the sample of each plane and, for a scan, the slices of its middle."""
        self._read_slices()
        if self._is_scan():
            return self._cut_scan()
        if self._is_partial:
            self._announce_part(self._sample.kept)
        return {self._plane: self._sample}, []

    def _read_slices(self) -> None:
        """Fill the sample. Of several images, one that cannot be read is skipped."""
        chosen = {self._order[place] for place in self._chosen_places()}
        reasons = []
        for index in self._order.copy():
            try:
                self._read_image(index, len(chosen), index in chosen)
            except MaskError as error:
                raise MaskError(f"For {self._title(index)}: {error}") from None
            except (InputError, OSError) as error:
                if self._images.is_single or isinstance(error, NotLabelsError):
                    raise
                log.warning("Skipping %s. %s", self._title(index), error)
                reasons.append(str(error))
                self._order.remove(index)
        if not self._sample.kept:
            reason = reasons[0] if reasons else "There is none; give at least one."
            raise InputError(f"No slice{self._of_plane} can be learned from. {reason}")

    def _is_scan(self) -> bool:
        depth = self._continuity.depth
        is_one_size = len(self._continuity.shapes) == 1
        if self._must_be_scan:
            if depth < _LEAST_SIDE or not is_one_size:
                raise InputError(
                    f"scan has {depth} slices of {len(self._continuity.shapes)} sizes or kinds; "
                    f"give at least {_LEAST_SIDE} that are all of one."
                )
            return True
        is_one_source = self._images.is_single or (self._is_folder and depth == len(self._order))
        if self._plane != ANY_PLANE or not is_one_source or depth < LEAST_SCAN_DEPTH:
            return False
        are_related = self._continuity.are_related(self._sample.census.chance_of_unlike())
        if are_related and not is_one_size:
            log.warning("The slices differ in size or kind, and so are not taken for a scan.")
        elif not are_related and self._images.is_single:
            log.warning(
                "Neighboring slices of %s are unrelated, and so are taken as separate ones. If it "
                "is a scan, give it under the key scan.",
                self._title(0),
            )
        return are_related and is_one_size

    def _cut_scan(self) -> tuple[dict[str, _Sample], list[Numbered]]:
        """Read the slices again, for the two other planes. Each is also cut through every label."""
        depth = self._continuity.depth
        [(height, width, _)] = self._continuity.shapes
        witnesses = self._sample.census.witnesses.values()
        even_rows = _evenly_spaced(height, _slices_that_fit(depth * width))
        even_columns = _evenly_spaced(width, _slices_that_fit(depth * height))
        rows = sorted({*even_rows, *(witness.row for witness in witnesses)})
        columns = sorted({*even_columns, *(witness.column for witness in witnesses)})
        slices = (x for index in self._order for x in self._usable_parts(index, self._open(index)))
        sections = sections_of(slices, depth, rows, columns)

        source = self._sample.kept[0].source
        samples = {
            "xy": self._sample.on("xy"),
            "xz": _sample_of(dict(zip(rows, sections.xz, strict=True)), even_rows, source, "xz"),
            "yz": _sample_of(
                dict(zip(columns, sections.yz, strict=True)), even_columns, source, "yz"
            ),
        }
        log.info("Learning a scan of %dx%dx%d on three planes.", depth, height, width)
        return samples, [Numbered.of(found, source, source, "xy") for found in sections.block]

    def _announce_part(self, slices: Sequence[Numbered]) -> None:
        size = "x".join(map(str, slices[0].numbers.shape))
        part = f"a crop of {size}" if len(slices) == 1 else f"{len(slices)} evenly spaced slices"
        pixels = sum(found.numbers.size for found in slices)
        log.warning(
            "Learning from %s, %d pixels, with the labels and fractions of all.",
            part + self._of_plane,
            pixels,
        )

    def _chosen_places(self) -> list[int]:
        count = len(self._images)
        if count <= _LEAST_SLICES:
            return list(range(count))
        try:
            area = self._open(self._order[0]).area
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

    def _usable_parts(self, index: int, stack: Stack) -> Iterator[Slice]:
        """Every slice of an image or a stack, without what is excluded."""
        marked = marked_slices(stack, range(stack.depth), self._images.mask(index), "exclude")
        return (whole.without(marks.marked) for whole, marks in marked)

    def _read_image(self, index: int, image_count: int, is_chosen: bool) -> None:
        """Add one of so many images or stacks to the sample, within its share of the memory."""
        source = self._title(index)
        stack = self._open(index)
        is_volume = stack.is_volume and stack.depth >= _LEAST_SIDE and self._images.is_single
        self._must_be_scan |= is_volume and self._plane == ANY_PLANE
        chosen = _evenly_spaced(stack.depth, max(_slices_that_fit(stack.area) // image_count, 1))
        area = _MOST_PIXELS // (image_count * len(chosen))
        self._is_partial |= not is_chosen or len(chosen) < stack.depth or stack.area > area

        kept_before = len(self._sample.kept)
        has_usable = False
        for depth, found in enumerate(self._usable_parts(index, stack)):
            name = source if stack.depth == 1 else f"slice {depth} of {source}"
            if _is_usable(found):
                is_kept = is_chosen and depth in chosen
                self._sample.add(Numbered.of(found, name, source, self._plane), area, is_kept)
                has_usable = True
            if has_usable or stack.depth > 1:
                self._continuity.add(found)
        if not has_usable:
            height, width = found.known.shape
            raise InputError(
                f"{source} is {height}x{width} with {found.known.sum()} usable pixels; "
                f"give at least {_LEAST_SIDE}x{_LEAST_SIDE} that are not excluded or void."
            )
        kept = self._sample.kept[kept_before:]
        _refuse_one_hot(kept, has_all=len(kept) == stack.depth)


def _sample_of(
    sections: Mapping[int, Slice], chosen: Sequence[int], source: str, plane: str
) -> _Sample:
    """The sample of a scan's sections on one plane, which are given by their places."""
    sample = _Sample([], Census())
    for place, found in sections.items():
        if _is_usable(found):
            numbered = Numbered.of(found, f"{plane} slice {place} of {source}", source, plane)
            sample.add(numbered, _MOST_PIXELS // len(chosen), place in chosen)
    if not sample.kept:
        raise InputError(
            f"{source} has too few usable pixels on the plane {plane} for a scan; exclude fewer, "
            "or give its slices as a list."
        )
    return sample


def _is_usable(found: Slice) -> bool:
    return int(found.known.sum()) >= _LEAST_SIDE**2 and min(found.known.shape) >= _LEAST_SIDE


def _slices_that_fit(area: int) -> int:
    return min(max(_MOST_PIXELS // area, _LEAST_SLICES), _MOST_SLICES)


def _evenly_spaced(count: int, most: int) -> list[int]:
    """Up to `most` of so many indices, each from the middle of an equal run."""
    runs = min(count, most)
    return [math.floor((run + 0.5) * count / runs) for run in range(runs)]


def _refuse_one_hot(slices: Sequence[Numbered], has_all: bool) -> None:
    """Refuse a stack with exactly one site set along its first or last axis, as no scan has.

    The first can be judged only if the list `has_all` the stack's slices.
    """
    if len(slices) <= 1 or len({x.numbers.shape for x in slices}) > 1:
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
