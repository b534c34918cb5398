"""How a TIFF page stored a picture, so that a result can be stored likewise."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tifffile import TiffPage

NO_DATA = 42113  # in which GDAL and other programs for maps name the value of a void
_TIE_POINTS = 33922
_TRANSFORMATION = 34264
_CAMERA_MODEL = 50844
_POSITION = (286, 287)
_KEPT_TAGS = (
    *(33550, _TIE_POINTS, _TRANSFORMATION, 34735, 34736, 34737),  # GeoTIFF
    *(42112, NO_DATA, _CAMERA_MODEL),  # GDAL
    *(269, 285, 297, *_POSITION),  # the document's name; the page's name, number and place
    *(318, 319),  # the white point and the primaries
)


class Tag(NamedTuple):
    """A tag's TIFF type, the number of its values, and those values."""

    dtype: int
    length: int
    value: Any


@dataclass(frozen=True)
class TiffOrigin:
    """What only a TIFF can hold of a page. The defaults are for a picture of another format.

    Attributes:
        tags: Georeferencing and the other tags that are copied, by code.
        orientation: The orientation to store the page in again, in which those tags hold.
        resolution: The stored fractions across and down, and their unit, which ImageJ leaves out.
        is_gray: Whether the page calls its bands gray, however many they are.
        is_planar: Whether the bands are stored one after another, and not interleaved.
        alpha_band: The index of the alpha band, if there is one.
        color_map: The (3, N) colors of a palette, or those in which ImageJ shows grays.
        description: The text in which OME, ImageJ or tifffile gives the axes of the whole file.
        source: The file, if it has other pages.
        other_pages: The numbers of those that are copied from it.
        is_whole: Whether no page of the file is left out, so that the description holds.
    """

    tags: Mapping[int, Tag] = field(default_factory=dict)
    orientation: int = 1
    resolution: tuple[Any, Any, int] | None = None
    is_gray: bool = False
    is_planar: bool = False
    alpha_band: int | None = None
    color_map: np.ndarray | None = None
    description: str | None = None
    source: Path | None = None
    other_pages: tuple[int, ...] = ()
    is_whole: bool = False

    def on_canvas(self, left: int, top: int) -> "TiffOrigin":
        """Return the origin of a picture with margins, so many pixels wide before it."""
        tags = {x: tag for x, tag in self.tags.items() if x not in (_CAMERA_MODEL, *_POSITION)}
        for code, move in ((_TIE_POINTS, _moved_tie_points), (_TRANSFORMATION, _moved_matrix)):
            tag = tags.pop(code, None)
            if tag and self.orientation == 1:  # otherwise the margins lie elsewhere in the file
                tags[code] = tag._replace(value=move(np.array(tag.value), left, top).ravel())
        return replace(self, tags=tags, other_pages=(), is_whole=False)


def kept_tags(page: TiffPage) -> dict[int, Tag]:
    """Return those of a page's tags that a result keeps, by code."""
    tags = (tag for tag in page.tags if tag.code in _KEPT_TAGS)
    return {tag.code: Tag(tag.dtype, tag.count, tag.value) for tag in tags}


def _moved_tie_points(points: np.ndarray, left: int, top: int) -> np.ndarray:
    """Each point has a pixel's column, row and slice, and then its place on the map."""
    return points.reshape(-1, 6) + np.array([left, top, 0, 0, 0, 0])


def _moved_matrix(entries: np.ndarray, left: int, top: int) -> np.ndarray:
    """The 4x4 matrix takes a pixel's (column, row, slice, 1) to its place on the map."""
    matrix = entries.reshape(4, 4)
    matrix[:, 3] = matrix @ np.array([-left, -top, 0, 1])
    return matrix
