"""What an image file holds besides its pixels: its color profile, resolution, tags and text.

It is carried from an input file to the output, so that a retouched photograph keeps it. Only what
is named here, in `exif.py` and in `xmp.py` is carried, so no thumbnail of the old pixels can be.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

_RESOLUTION_TOLERANCE = 0.001


class Origin(Protocol):
    """How a TIFF or OpenEXR file stored a picture, which only that format can do again."""

    def on_canvas(self, left: int, top: int) -> "Origin":
        """Return what still holds once the picture has margins, so wide before it."""


@dataclass(frozen=True)
class Metadata:
    """Everything in an image file but its pixels.

    Attributes:
        profile: The ICC color profile.
        resolution: Dots per inch, across and down.
        exif: EXIF's tags by their codes, with those of the camera and of GPS as nested mappings.
        xmp: The XMP packet.
        text: Text by PNG's keywords. A file's one comment is under "Comment".
        tone_curve: What a PNG gives in place of a profile, as the data of its chunks by name.
        kind: The format of the file, such as "PNG".
        origin: What only a file of that format can hold, such as georeferencing.
    """

    profile: bytes | None = None
    resolution: tuple[float, float] | None = None
    exif: Mapping[int, Any] = field(default_factory=dict)
    xmp: bytes | None = None
    text: Mapping[str, str] = field(default_factory=dict)
    tone_curve: Mapping[bytes, bytes] = field(default_factory=dict)
    kind: str = ""
    origin: Origin | None = None

    def transposed(self) -> "Metadata":
        """Return the metadata of pixels whose rows and columns have been exchanged."""
        return replace(self, resolution=self.resolution and self.resolution[::-1])

    def on_canvas(self, left: int, top: int) -> "Metadata":
        """Return the metadata of a picture that has got margins, so many pixels wide before it."""
        return replace(self, origin=self.origin and self.origin.on_canvas(left, top))

    def enlarged(self, factor: int) -> "Metadata":
        """Return the metadata of the same view with so many times the pixels a side.

        Its origin no longer holds, since georeferencing and other pages count the old pixels.
        """
        across, down = self.resolution or (0, 0)
        resolution = self.resolution and (factor * across, factor * down)
        return replace(self, resolution=resolution, origin=None)

    def for_new_pixels(self, has_same_channels: bool) -> "Metadata":
        """Return what holds for a synthesis too: the scale, and what the colors mean.

        A profile is for grays or for colors, so it needs the same channels as the source has.
        """
        profile = self.profile if has_same_channels else None
        return Metadata(profile, self.resolution, tone_curve=self.tone_curve)

    def whole_resolution(self, inches: float, most: int) -> tuple[float, float] | None:
        """Return the resolution, unless a format would state another.

        The format counts whole dots, up to `most`, in a unit that is so many `inches` long.
        """
        if self.resolution is None:
            return None
        counts = [dots * inches for dots in self.resolution]
        is_exact = all(math.isclose(x, round(x), rel_tol=_RESOLUTION_TOLERANCE) for x in counts)
        return self.resolution if is_exact and max(counts) <= most else None
