"""The rest of a TIFF file: pages that are copied, and overviews of the first, which are remade."""

import contextlib
from typing import NamedTuple, cast

import numpy as np
from PIL import Image
from tifffile import FILETYPE, PHOTOMETRIC, TiffFile, TiffPage

from texmgrf.io.formats.directory import SUB_IMAGES, Directory, DirectoryReader
from texmgrf.io.formats.tiff import tags
from texmgrf.io.formats.tiff.pages import Layout, copy_of, with_samples
from texmgrf.io.metadata import ORIENTATION

_LEAST_LIKENESS = 0.9  # the correlation of an unmarked thumbnail with its page, made as small
_COMPARED_SIDE = 32  # any way of shrinking a page gives about the same image at this size


class Rest(NamedTuple):
    """What a file holds besides its first page.

    Attributes:
        pages: The later pages that are kept.
        sub_images: The first page's sub-images that are kept, which are all overviews.
        overviews: The offsets of those among both that show the first page.
        lost: The names of what is not kept.
    """

    pages: list[TiffPage]
    sub_images: list[TiffPage]
    overviews: set[int]
    lost: list[str]

    @classmethod
    def of(cls, file: TiffFile) -> "Rest":
        """Sort a file's pages. Only those that may be unmarked thumbnails are read."""
        later = [file.pages[index].aspage() for index in range(1, len(file.pages))]
        below = _sub_images(file.pages.first)
        sub_images = [page for page in below if _is_reduced(page)]
        lost = ["sub-images"] if len(sub_images) < len(file.pages.first.subifds or ()) else []

        # An overview follows its image. If none follows the first, any later one may yet show it.
        leading = set()
        for page in later:
            if _is_reduced(page):
                leading.add(page.offset)
            elif not page.subfiletype & FILETYPE.MASK:
                break
        overviews = leading | _pyramid_levels(file, later) | {page.offset for page in sub_images}
        overviews |= _unmarked_thumbnails(file, [x for x in later if x.offset not in overviews])
        doubtful = set() if overviews else {page.offset for page in later if _is_reduced(page)}
        if doubtful:
            lost.append("overviews")
        pages = [page for page in later if page.offset not in doubtful]
        return cls(pages, sub_images, overviews, lost)

    def following(
        self, first: Directory, samples: np.ndarray, layout: Layout, reader: DirectoryReader
    ) -> list[Directory]:
        """Return all pages of a new file, given its first and that page's stored samples."""

        def rewritten(page: TiffPage) -> Directory:
            if page.offset in self.overviews:
                return _overview(page, reader, first, samples, layout)
            copies = [copy_of(image, reader) for image in _sub_images(page)]
            return _with_sub_images(copy_of(page, reader), copies)

        whole_first = _with_sub_images(first, list(map(rewritten, self.sub_images)))
        return [whole_first, *map(rewritten, self.pages)]


def _sub_images(page: TiffPage) -> list[TiffPage]:
    with contextlib.suppress(Exception):  # damaged ones are no reason to refuse the pixels
        return [image.aspage() for image in page.pages or ()]
    return []


def _with_sub_images(page: Directory, images: list[Directory]) -> Directory:
    parent = page.without([SUB_IMAGES])
    if images:
        parent.children[SUB_IMAGES] = images
    return parent


def _is_reduced(page: TiffPage) -> bool:
    return bool(page.is_reduced) and not page.subfiletype & FILETYPE.MASK


def _pyramid_levels(file: TiffFile, later: list[TiffPage]) -> set[int]:
    """The offsets of the overviews that tifffile knows by a format's own rules, as in a slide."""
    width = file.pages.first.imagewidth
    if any(page.imagewidth < width for page in later):
        with contextlib.suppress(Exception):  # a description may be damaged
            thumbnails = [series for series in file.series if series.name == "Thumbnail"]
            levels = [*file.series[0].levels[1:], *thumbnails]
            return {cast(TiffPage, level.pages[0]).offset for level in levels}
    return set()


def _unmarked_thumbnails(file: TiffFile, pages: list[TiffPage]) -> set[int]:
    """The offsets of the pages that are smaller copies of the first, though no tag says so."""
    first = file.pages.first
    smaller = [page for page in pages if _has_smaller_outline(page, first)]
    if smaller:
        with contextlib.suppress(Exception):  # a page that cannot be decoded is still copied
            look = _look_of(first)
            return {x.offset for x in smaller if abs(look @ _look_of(x)) >= _LEAST_LIKENESS}
    return set()


def _has_smaller_outline(page: TiffPage, first: TiffPage) -> bool:
    scale = page.imagewidth / first.imagewidth
    is_similar = abs(page.imagelength - scale * first.imagelength) <= 2
    return scale < 1 and is_similar and not page.subfiletype & FILETYPE.MASK


def _look_of(page: TiffPage) -> np.ndarray:
    """A page's coarse tones, as a vector whose product with another is their correlation."""
    tones = page.asarray(squeeze=False).mean((0, 1, 4), dtype=np.float32)
    coarse = _reduced(tones[..., None], _COMPARED_SIDE, _COMPARED_SIDE, can_average=True).ravel()
    centered = coarse - coarse.mean()
    return centered / (np.linalg.norm(centered) or 1)


def _overview(
    old: TiffPage, reader: DirectoryReader, first: Directory, samples: np.ndarray, layout: Layout
) -> Directory:
    """A page with the size and tags of an old overview, which shows the new first page."""
    inherited = {*tags.COLOR_MODEL, ORIENTATION}
    directory = tags.carried(reader.read(old.offset)).without(inherited)
    directory.entries += first.only(inherited).entries
    if old.samplesperpixel != samples.shape[2]:
        directory = directory.without([tags.DESCRIPTION, tags.PROFILE])
    has_indices = first.number(tags.PHOTOMETRIC) == PHOTOMETRIC.PALETTE
    can_average = not has_indices and first.get(tags.NO_DATA) is None
    reduced = _reduced(samples, old.imagelength, old.imagewidth, can_average)
    return with_samples(directory, reduced, layout)


def _reduced(samples: np.ndarray, height: int, width: int, can_average: bool) -> np.ndarray:
    """Shrink (H, W, bands) samples by averaging them, or else by choosing among them."""
    is_float = samples.dtype.kind == "f"
    if not can_average or (samples.itemsize > 2 and not is_float):
        rows = np.arange(height) * samples.shape[0] // height
        columns = np.arange(width) * samples.shape[1] // width
        return samples[rows[:, None], columns]
    bands = [Image.fromarray(band.astype(np.float32)) for band in np.moveaxis(samples, 2, 0)]
    means = np.dstack([np.array(x.resize((width, height), Image.Resampling.BOX)) for x in bands])
    return (means if is_float else means.round()).astype(samples.dtype)
