"""What an image file holds besides its pixels: its color profile, resolution, tags and text.

It is carried from an input file to the output, so that a retouched photograph keeps it.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from texmgrf.io.formats.directory import EXIF, Directory, DirectoryReader
from texmgrf.io.previews import exif_without_previews, xmp_without_previews

ORIENTATION = 0x0112  # the code of the EXIF and TIFF tag
UPRIGHT = 1  # the orientation of pixels that are stored as they are shown
TRANSPOSED = (5, 6, 7, 8)  # the orientations that exchange rows and columns
MAKER_NOTES = 0x927C
EXIF_HEADER = b"Exif\0\0"

# Entries of `Metadata.unread` that one module writes and another looks for.
UNREAD_DEPTH = "16-bit depth"
UNREAD_FRAMES = "other frames"
UNREAD_NOTES = "maker's notes"
UNREAD_COLORS = "color description"

_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation\s*(?:=\s*["']|>)\s*)(\d)""")
# Notes that begin so count their offsets from their own start, and may therefore be moved.
_MOVABLE_NOTES = (b"Nikon\0\x02", b"OLYMPUS\0", b"OM SYSTEM", b"FUJIFILM", b"Apple iOS", b"PENTAX ")
_RESOLUTIONS = (282, 283)  # the tags of the dots a unit, across and down
_RESOLUTION_UNIT = 296
_INCH = 2
_UNITS_PER_INCH = {_INCH: 1, 3: 2.54, 4: 25.4, 5: 25_400}


@dataclass(frozen=True)
class Metadata:
    """Everything in an image file but its pixels.

    Attributes:
        profile: The ICC color profile.
        resolution: Dots per inch, across and down.
        exif: The EXIF block, without `EXIF_HEADER`.
        xmp: The XMP packet.
        text: Text by keyword. A file's one comment is under "Comment".
        kind: The format of the file, such as "PNG".
        native: What only that format can hold, in whatever form its module keeps it. A key is
            shown to the user if the entry is lost, unless it begins with an underscore.
        unread: The names of what the file had but was not read, which any output therefore loses.
    """

    profile: bytes | None = None
    resolution: tuple[float, float] | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    text: Mapping[str, str] = field(default_factory=dict)
    kind: str = ""
    native: Mapping[str, Any] = field(default_factory=dict)
    unread: tuple[str, ...] = ()

    @classmethod
    def of(cls, info: Mapping[Any, Any], kind: str) -> "Metadata":
        """Collect the metadata in the `info` of a Pillow image, whose format is `kind`."""
        dpi = info.get("dpi")
        exif = info.get("exif") or b""
        xmp = info.get("xmp")
        if isinstance(xmp, str):
            xmp = xmp.encode()
        comment = info.get("comment") or info.get("id_section")  # the second is TGA's
        return cls(
            profile=info.get("icc_profile") or None,
            resolution=(float(dpi[0]), float(dpi[1])) if dpi and min(dpi) > 0 else None,
            exif=exif.removeprefix(EXIF_HEADER) or None,
            xmp=xmp or None,
            text={"Comment": _as_text(comment)} if comment else {},
            kind=kind,
        )

    def tags(self) -> Directory:
        """Parse the EXIF block. The result is empty if there is none."""
        return DirectoryReader(self.exif or b"").first()

    def orientation(self) -> int:
        """Return the orientation that the EXIF gives, or else the XMP."""
        return self.tags().number(ORIENTATION) or xmp_orientation(self.xmp or b"") or UPRIGHT

    def without_previews(self) -> "Metadata":
        """Return the metadata without the thumbnails in its EXIF and XMP."""
        exif = self.exif and exif_without_previews(self.exif)
        xmp = self.xmp and xmp_without_previews(self.xmp)
        return replace(self, exif=exif, xmp=xmp)

    def upright(self, is_transposed: bool = False) -> "Metadata":
        """Return the metadata of pixels turned upright, so that a viewer does not turn them again.

        `is_transposed` says that the turn exchanged rows and columns.
        """
        xmp = self.xmp and upright_xmp(self.xmp)
        resolution = self.resolution
        if resolution and is_transposed:
            resolution = resolution[::-1]
        return replace(self, exif=self._upright_exif(), xmp=xmp, resolution=resolution)

    def _upright_exif(self) -> bytes | None:
        tags = self.tags()
        entry = tags.get(ORIENTATION)
        if not self.exif or entry is None:
            return self.exif
        # The bytes are patched: writing them anew would break the offsets in the maker's notes.
        tags.put(ORIENTATION, entry.type, [UPRIGHT] * len(tags.numbers(ORIENTATION)))
        end = entry.position + len(entry.data)
        return self.exif[: entry.position] + tags.data(ORIENTATION) + self.exif[end:]

    def names(self) -> list[str]:
        """Name what is present, of the things that several formats can hold."""
        text_name = "comment" if set(self.text) == {"Comment"} else "text"
        by_name = {
            "color profile": self.profile,
            "resolution": self.resolution,
            "EXIF": self.exif,
            "XMP": self.xmp,
            text_name: self.text,
        }
        return [name for name, value in by_name.items() if value]


def xmp_orientation(xmp: bytes) -> int | None:
    """Return the orientation in an XMP packet, if it has one."""
    found = _XMP_ORIENTATION.search(xmp)
    return int(found[2]) if found else None


def upright_xmp(xmp: bytes) -> bytes:
    """Return an XMP packet that says that its image is upright."""
    return _XMP_ORIENTATION.sub(rb"\g<1>1", xmp)


def resolution_in(tags: Directory) -> tuple[float, float] | None:
    """Return the dots per inch, across and down, that TIFF's or EXIF's tags give, if any."""
    units_per_inch = _UNITS_PER_INCH.get(tags.number(_RESOLUTION_UNIT, _INCH))
    across = tags.numbers(_RESOLUTIONS[0])
    down = tags.numbers(_RESOLUTIONS[1]) or across
    if not units_per_inch or not across or min(across + down) <= 0:
        return None

    def per_inch(numbers: list[int]) -> float:
        denominator = numbers[1] if len(numbers) > 1 else 1
        return numbers[0] / denominator * units_per_inch

    return per_inch(across), per_inch(down)


def has_fixed_notes(tags: Directory) -> bool:
    """Whether tags hold a maker's notes whose offsets break if the tags are written anew."""
    notes = b"".join(exif.data(MAKER_NOTES) for exif in tags.children.get(EXIF, ()))
    return bool(notes) and not notes.startswith(_MOVABLE_NOTES)


def _as_text(value: bytes | str) -> str:
    if isinstance(value, str):
        return value
    try:
        return value.decode()
    except UnicodeError:
        return value.decode("latin-1")
