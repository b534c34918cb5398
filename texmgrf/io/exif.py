"""The EXIF tags that a result keeps.

They are read by tifffile, since an EXIF block is a TIFF without pixels, and written by Pillow,
whose own reader would warn of each damaged block. Text and numbers are kept. Binary data, in which
thumbnails and makers' notes lie, is not.
"""

import contextlib
import io
import logging
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from PIL import Image
from PIL.ExifTags import GPS, IFD, Base
from PIL.TiffImagePlugin import IFDRational, ImageFileDirectory_v2

from texmgrf.io.metadata import Metadata
from texmgrf.io.muting import muted

if TYPE_CHECKING:
    from tifffile import TiffPage

Tags = dict[int, Any]  # values by code, as tifffile gives them

SUB_DIRECTORIES = (IFD.Exif, IFD.GPSInfo)
_HEADER = b"Exif\0\0"
_MAIN_TEXTS = (
    Base.ImageDescription,
    Base.Make,
    Base.Model,
    Base.Software,
    Base.DateTime,
    Base.Artist,
    Base.Copyright,
)
_MOST_STARS = 5
_READ_TAGS = (
    *_MAIN_TEXTS,
    Base.Rating,
    *SUB_DIRECTORIES,
    Base.Orientation,
    Base.XResolution,
    Base.YResolution,
    Base.ResolutionUnit,
)
# These describe the old canvas, or the old file.
_OUTDATED = (
    Base.ExifImageWidth,
    Base.ExifImageHeight,
    Base.SubjectLocation,
    0x9214,  # the subject's area
    Base.ExifInteroperabilityOffset,
)
_SHORT_BYTES = 4  # versions and flags are binary, but no longer than this
_WHOLE_NUMBERS = (Base.ISOSpeedRatings, Base.CompositeImageCount)  # other pairs are fractions
_VERSIONS = (Base.ExifVersion, Base.FlashPixVersion)
_INCH = 2
_UNITS_PER_INCH = {_INCH: 1, 3: 2.54, 4: 25.4, 5: 25_400}


def tags_in(block: bytes | None) -> Tags:
    """Return the main tags of an EXIF block. A damaged block gives as many as can be read."""
    if not block:
        return {}
    import tifffile

    stream = io.BytesIO(block.removeprefix(_HEADER))
    with muted(logging.ERROR), contextlib.suppress(Exception), tifffile.TiffFile(stream) as file:
        return tags_of(file.pages.first)
    return {}


def tags_of(page: "TiffPage") -> Tags:
    """Return the tags of a TIFF page that an EXIF block may have too, but for damaged ones."""
    with muted(logging.ERROR):
        values = {code: page.tags.valueof(code) for code in _READ_TAGS}
    return {code: value for code, value in values.items() if value is not None}


def resolution_in(tags: Tags) -> tuple[float, float] | None:
    """Return the dots per inch, across and down, that TIFF's or EXIF's tags give, if any."""
    units_per_inch = _UNITS_PER_INCH.get(tags.get(Base.ResolutionUnit, _INCH), 0)
    across = _number(tags.get(Base.XResolution, 0)) * units_per_inch
    down = _number(tags.get(Base.YResolution, 0)) * units_per_inch or across
    return (across, down) if 0 < across < math.inf and 0 < down < math.inf else None


def _number(value: float | tuple[int, int]) -> float:
    return float(IFDRational(*value[:2])) if isinstance(value, tuple) else value


def kept_tags(tags: Tags) -> dict[int, Any]:
    """Return those of a block's or a TIFF page's tags that are kept, as `Metadata.exif`."""
    kept: dict[int, Any] = {x: tags[x] for x in _MAIN_TEXTS if isinstance(tags.get(x), str)}
    if tags.get(Base.Rating) in range(_MOST_STARS + 1):
        kept[Base.Rating] = int(tags[Base.Rating])
    for pointer in SUB_DIRECTORIES:
        by_name = tags.get(pointer)
        if isinstance(by_name, dict) and (below := _kept_below(pointer, by_name)):
            kept[pointer] = below
    return kept


def _kept_below(pointer: int, by_name: Mapping[str, Any]) -> dict[int, Any]:
    """The standard tags of the camera or of GPS, by code, with their values for Pillow."""
    from tifffile import TIFF

    codes, standard = (TIFF.EXIF_TAGS, Base) if pointer == IFD.Exif else (TIFF.GPS_TAGS, GPS)
    standard_codes = set(standard) - set(_OUTDATED)
    values = {codes.get(name, -1): value for name, value in by_name.items()}
    converted = {x: _for_pillow(x, value) for x, value in values.items() if x in standard_codes}
    return {code: value for code, value in converted.items() if value is not None}


def _for_pillow(code: int, value: object) -> object:
    """A value that tifffile read, as Pillow takes it, or None if it is not kept."""
    if isinstance(value, str):
        if code == Base.UserComment:  # it begins with the name of its encoding
            return b"ASCII\0\0\0" + value.encode()
        return value if value.isascii() and code not in _VERSIONS else value.encode()
    if isinstance(value, bytes):
        return value if len(value) <= _SHORT_BYTES else None
    if isinstance(value, tuple) and code not in _WHOLE_NUMBERS:
        return tuple(map(IFDRational, value[::2], value[1::2])) or None
    return value if isinstance(value, int | float | tuple) else None


def writable(tags: Mapping[int, Any]) -> dict[int, Any]:
    """Return `Metadata.exif` without any tag to which a camera gave a type that Pillow refuses."""
    kept = dict(tags)
    for pointer in set(SUB_DIRECTORIES) & set(tags):
        kept[pointer] = {}
        for code, value in tags[pointer].items():
            with contextlib.suppress(Exception):  # its encoders raise many types
                trial = ImageFileDirectory_v2(group=pointer)
                trial[code] = value
                trial.tobytes()
                kept[pointer][code] = value
    return kept


def block_of(metadata: Metadata) -> bytes:
    """Return the EXIF block of upright pixels, with its header; empty if there are no tags."""
    if not metadata.exif:
        return b""
    exif = Image.Exif()
    for code, value in writable(metadata.exif).items():
        exif[code] = value.encode() if isinstance(value, str) else value
    exif[Base.Orientation] = 1
    if metadata.resolution:
        exif[Base.XResolution], exif[Base.YResolution] = metadata.resolution
        exif[Base.ResolutionUnit] = _INCH
    return exif.tobytes()
