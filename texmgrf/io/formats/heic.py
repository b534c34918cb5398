"""Reading HEIC at its full depth, with the optional package pillow_heif."""

from dataclasses import replace

import numpy as np

from texmgrf.io.formats.omissions import omissions
from texmgrf.io.metadata import Metadata
from texmgrf.io.picture import Picture
from texmgrf.support.errors import needing_extra, pixel_count


def decode(content: bytes, name: str) -> Picture:
    """Decode the primary image of a HEIC file."""
    with needing_extra("heic", f"Reading {name}"):
        import pillow_heif

    file = pillow_heif.open_heif(content, convert_hdr_to_8bit=False)
    pixel_count(name, height=file.size[1], width=file.size[0])
    metadata = Metadata.of(file.info, "HEIC").upright()  # the decoder turns the pixels itself
    unread = omissions("HEIC", content)
    if len(file) > 1:
        unread.append("other images")
    metadata = replace(metadata, unread=tuple(unread))
    samples = np.array(file)[:, : file.size[0]]  # rows may be padded
    picture = Picture.of(samples, metadata)
    return replace(picture, is_premultiplied="a" in file.mode)
