"""The codes of TIFF's tags, and which tags can be carried from one file to another."""

from dataclasses import replace

from texmgrf.io.formats.directory import (
    EXIF,
    INTEROPERABILITY,
    POINTER_TYPES,
    STRIPS,
    SUB_IMAGES,
    TILES,
    Directory,
    Entry,
)
from texmgrf.io.metadata import MAKER_NOTES, ORIENTATION, UPRIGHT, xmp_orientation
from texmgrf.io.previews import resources_without_previews, without_jpegs, xmp_without_previews

SUBFILE_TYPE = 254
WIDTH = 256
HEIGHT = 257
BITS = 258
COMPRESSION = 259
PHOTOMETRIC = 262
DESCRIPTION = 270
BANDS = 277
ROWS_PER_STRIP = 278
X_RESOLUTION = 282
Y_RESOLUTION = 283
PLANAR_CONFIGURATION = 284
RESOLUTION_UNIT = 296
COLOR_MAP = 320
EXTRA_SAMPLES = 338
SAMPLE_FORMAT = 339
XMP = 700
PROFILE = 34675
NO_DATA = 42113  # in which GDAL and other programs for maps name the value of a gap

RESOLUTION = (X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT)
# Description, make, model, software, date, artist and copyright, which EXIF has too.
SHARED_WITH_EXIF = (DESCRIPTION, 271, 272, 305, 306, 315, 33432)

# These say how the samples are laid out and compressed, so they are written anew with them.
STORAGE = {
    *(WIDTH, HEIGHT, BITS, COMPRESSION, BANDS, ROWS_PER_STRIP, PLANAR_CONFIGURATION),
    *(SAMPLE_FORMAT, *STRIPS, *TILES),
    266,  # fill order
    *range(288, 290),  # free space
    *range(292, 294),  # options of fax compression
    317,  # predictor
    *range(322, 324),  # size of a tile
    347,  # JPEG tables
    *range(512, 522),  # old-style JPEG
    *range(32995, 32999),  # SGI's alpha and sample format, and the depth of a volume and its tiles
    50674,  # options of LERC compression
}
# These say what the samples mean, so they do not hold once the colors have been converted.
COLOR_MODEL = {
    *(PHOTOMETRIC, COLOR_MAP, EXTRA_SAMPLES),
    *range(280, 282),  # range of values
    *range(332, 338),  # inks
    *range(340, 342),  # range of signed or float values
    *range(529, 533),  # YCbCr
}
# These hold the old pixels, or offsets that would be wrong in another file.
_NOT_CARRIED = {
    37724: "Photoshop layers",
    **dict.fromkeys((33560, 33628, 34361, 34412, 65426), "microscope's tags"),
    50740: "maker's notes",
}
_WITHOUT_PREVIEWS = {
    XMP: xmp_without_previews,
    33723: without_jpegs,  # IPTC
    34377: resources_without_previews,  # Photoshop
    MAKER_NOTES: without_jpegs,
}

# What a band beyond the colors holds, in the tag ExtraSamples.
UNSPECIFIED_BAND = 0
PREMULTIPLIED_ALPHA = 1
STRAIGHT_ALPHA = 2


def carried(directory: Directory) -> Directory:
    """Return a directory with the tags that hold in another file too, and without thumbnails."""
    entries = [
        _without_previews(entry)
        for entry in directory.without({*_NOT_CARRIED, SUB_IMAGES, INTEROPERABILITY}).entries
        if entry.type not in POINTER_TYPES
    ]
    children = {code: list(map(carried, below)) for code, below in directory.children.items()}
    return replace(directory, entries=[entry for entry in entries if entry.data], children=children)


def _without_previews(entry: Entry) -> Entry:
    if entry.code not in _WITHOUT_PREVIEWS:
        return entry
    return entry._replace(data=_WITHOUT_PREVIEWS[entry.code](entry.data))


def not_carried(directory: Directory) -> list[str]:
    """Name what `carried` leaves out of a page's directory, but for its thumbnails."""
    names = [name for code, name in _NOT_CARRIED.items() if directory.get(code)]
    others = directory.without([SUB_IMAGES, EXIF]).entries
    if any(entry.type in POINTER_TYPES for entry in others):
        names.append("private tag directories")
    return names


def orientation_of(directory: Directory) -> int:
    """Return a page's orientation: that of its tag, or else that of its XMP."""
    return directory.number(ORIENTATION) or xmp_orientation(directory.data(XMP)) or UPRIGHT
