"""What an image file holds besides its pixels: its color profile, resolution, tags and text.

It is carried from an input file to the output, so that a retouched photograph keeps it.
"""

import contextlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from PIL import Image

ORIENTATION = 0x0112  # the code of the EXIF and TIFF tag
UPRIGHT = 1  # the orientation of pixels that are stored as they are shown
TRANSPOSED = (5, 6, 7, 8)  # the orientations that exchange rows and columns
EXIF_HEADER = b"Exif\0\0"

# Entries of `Metadata.unread` that one module writes and another looks for.
UNREAD_DEPTH = "16-bit depth"
UNREAD_FRAMES = "other frames"

# Each pattern captures what precedes the orientation, and then matches its one digit or byte.
_XMP_ORIENTATION = rb"""(tiff:Orientation(=["']|>))\d"""
_BIG_ENDIAN_ORIENTATION = rb"(\x01\x12\0\x03\0\0\0\x01\0)."
_LITTLE_ENDIAN_ORIENTATION = rb"(\x12\x01\x03\0\x01\0\0\0)."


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

    def tags(self) -> Image.Exif:
        """Parse the EXIF block. The result is empty if there is none."""
        tags = Image.Exif()
        with contextlib.suppress(Exception):  # damaged EXIF is no reason to refuse the pixels
            tags.load(self.exif or b"")
        return tags

    def upright(self, is_transposed: bool = False) -> "Metadata":
        """Return the metadata of pixels turned upright, so that a viewer does not turn them again.

        `is_transposed` says that the turn exchanged rows and columns.
        """
        xmp = self.xmp
        if xmp:
            xmp = re.sub(_XMP_ORIENTATION, rb"\g<1>1", xmp)
        resolution = self.resolution
        if resolution and is_transposed:
            resolution = resolution[::-1]
        return replace(self, exif=self._upright_exif(), xmp=xmp, resolution=resolution)

    def _upright_exif(self) -> bytes | None:
        if not self.exif or self.tags().get(ORIENTATION, UPRIGHT) == UPRIGHT:
            return self.exif
        # Patch the bytes if possible: writing them anew breaks the offsets in the maker's notes.
        is_big_endian = self.exif.startswith(b"MM")
        entry = _BIG_ENDIAN_ORIENTATION if is_big_endian else _LITTLE_ENDIAN_ORIENTATION
        patched, found = re.subn(entry, b"\\g<1>\x01", self.exif, flags=re.DOTALL)
        if found:
            return patched
        tags = self.tags()
        tags[ORIENTATION] = UPRIGHT
        return tags.tobytes().removeprefix(EXIF_HEADER)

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


def _as_text(value: bytes | str) -> str:
    if isinstance(value, str):
        return value
    try:
        return value.decode()
    except UnicodeError:
        return value.decode("latin-1")
