"""The codes of TIFF's tags, and which tags can be carried from one file to another."""

from typing import NamedTuple

import numpy as np
from PIL import Image
from tifffile import DATATYPE, TiffPage

from texmgrf.images.metadata import ORIENTATION

DESCRIPTION = 270
X_RESOLUTION = 282
Y_RESOLUTION = 283
XMP = 700
PROFILE = 34675

# These point to further directories of tags.
SUB_IMAGES = 330
EXIF = 34665
GPS = 34853
INTEROPERABILITY = 40965

# Description, make, model, software, date, artist and copyright, which EXIF has too.
SHARED_WITH_EXIF = (DESCRIPTION, 271, 272, 305, 306, 315, 33432)

# These are not copied: they describe how the pixels were stored, or `Metadata` has fields for them.
_REWRITTEN = {
    *range(254, 267),  # subfile type, size, depth, compression, color model, fill order
    273,  # strip offsets
    *range(277, 285),  # bands, strips, range of values, resolution, planar configuration
    *range(292, 294),  # options of fax compression
    296,  # resolution unit
    317,  # predictor
    *range(320, 326),  # color map, halftone hints, tiles
    *range(338, 342),  # extra samples, sample format and range
    347,  # JPEG tables
    *range(512, 533),  # old-style JPEG, and YCbCr
    *range(32997, 32999),  # depth of a volume and of its tiles
    ORIENTATION,
    XMP,
    PROFILE,
    SUB_IMAGES,
    EXIF,
    GPS,
}

# What a band beyond the colors holds, in the tag ExtraSamples.
UNSPECIFIED_BAND = 0
PREMULTIPLIED_ALPHA = 1
STRAIGHT_ALPHA = 2


class Tag(NamedTuple):
    """A tag, as tifffile takes it in `extratags`."""

    code: int | str  # a number, or its name
    dtype: int | str  # a TIFF data type, or its letter in the module `struct`
    length: int | None  # the number of values; 0 for text
    value: object
    first_page_only: bool = True


def copyable_tags(page: TiffPage, also: tuple[int, ...] = ()) -> list[Tag]:
    """Return the page's tags that a new file can take as they are, in the page's byte order.

    `also` gives the codes of tags to include although they are usually written anew.
    """
    tags = []
    for tag in page.tags:
        is_wanted = tag.code in also or tag.code not in _REWRITTEN
        # A pointer to a directory would be wrong in another file.
        is_pointer = tag.dtype in (DATATYPE.IFD, DATATYPE.IFD8) or tag.code == INTEROPERABILITY
        if is_wanted and not is_pointer and tag.count:
            tags.append(Tag(*tag.astuple()))
    return tags


def tags_from_exif(exif: Image.Exif) -> list[Tag]:
    """Convert the first directory of another format's EXIF to TIFF tags."""
    tags = []
    for code, value in exif.items():
        if code in _REWRITTEN:
            continue
        if isinstance(value, str):
            tags.append(Tag(code, "s", 0, text_bytes(value)))
        elif isinstance(value, bytes):
            tags.append(Tag(code, "B", len(value), value))
        else:
            numbers = np.atleast_1d(np.array(value, float)).tolist()
            if numbers:
                tags.append(_numeric_tag(code, numbers))
    return tags


def text_bytes(text: str) -> bytes:
    """Return the original bytes of EXIF text, which Pillow has read as Latin-1."""
    return text.encode("latin-1", "replace")


def _numeric_tag(code: int, numbers: list[float]) -> Tag:
    """A tag of 16-bit integers if the numbers fit them, and otherwise of doubles."""
    if all(number.is_integer() and 0 <= number < 2**16 for number in numbers):
        return Tag(code, "H", len(numbers), [int(number) for number in numbers])
    return Tag(code, "d", len(numbers), numbers)
