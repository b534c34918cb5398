"""What an image file holds besides its pixels."""

import contextlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from PIL import Image

ORIENTATION = 0x0112
EXIF_HEADER = b"Exif\0\0"


@dataclass(frozen=True)
class Metadata:
    """`native` is what only the format `kind` can hold, as its module keeps it, by its name.

    `unread` names what the file had and this picture has not, which any output therefore loses.
    """

    profile: bytes | None = None
    resolution: tuple[float, float] | None = None  # dots an inch, across and down
    exif: bytes | None = None  # without its header
    xmp: bytes | None = None
    text: Mapping[str, str] = field(default_factory=dict)
    kind: str = ""
    native: Mapping[str, Any] = field(default_factory=dict)
    unread: tuple[str, ...] = ()

    @classmethod
    def of(cls, info: Mapping[Any, Any], kind: str) -> "Metadata":
        """From the `info` of a Pillow image."""
        dpi, xmp, comment = (
            info.get("dpi"),
            info.get("xmp"),
            info.get("comment") or info.get("id_section"),
        )
        return cls(
            info.get("icc_profile") or None,
            (float(dpi[0]), float(dpi[1])) if dpi and min(dpi) > 0 else None,
            (info.get("exif") or b"").removeprefix(EXIF_HEADER) or None,
            (xmp.encode() if isinstance(xmp, str) else xmp) or None,
            {"Comment": as_text(comment)} if comment else {},
            kind,
        )

    def tags(self) -> Image.Exif:
        exif = Image.Exif()
        with contextlib.suppress(Exception):  # damaged EXIF is no reason to refuse the pixels
            exif.load(self.exif or b"")
        return exif

    def upright(self, is_transposed: bool = False) -> "Metadata":
        """For pixels that have been turned, so that a viewer does not turn them again."""
        xmp = self.xmp and re.sub(rb"""(tiff:Orientation(=["']|>))\d""", rb"\g<1>1", self.xmp)
        exif = self.exif
        if exif and self.tags().get(ORIENTATION, 1) != 1:
            # In place: written anew, a maker's notes would lose their offsets.
            big = exif.startswith(b"MM")
            entry = rb"(\x01\x12\0\x03\0\0\0\x01\0)." if big else rb"(\x12\x01\x03\0\x01\0\0\0)."
            exif, found = re.subn(entry, b"\\g<1>\x01", exif, flags=re.DOTALL)
            if not found:
                (tags := self.tags())[ORIENTATION] = 1
                exif = tags.tobytes().removeprefix(EXIF_HEADER)
        turned = self.resolution[::-1] if self.resolution and is_transposed else self.resolution
        return replace(self, exif=exif, xmp=xmp, resolution=turned)

    def names(self) -> list[str]:
        """Of the things that it has and that several formats can hold."""
        text = "comment" if set(self.text) == {"Comment"} else "text"
        held = {"color profile": self.profile, "resolution": self.resolution, "EXIF": self.exif}
        return [
            name for name, value in (held | {"XMP": self.xmp, text: self.text}).items() if value
        ]


def as_text(value: bytes | str) -> str:
    try:
        return value if isinstance(value, str) else value.decode()
    except UnicodeError:
        return value.decode("latin-1")  # type: ignore[union-attr]
