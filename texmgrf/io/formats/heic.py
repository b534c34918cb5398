"""Reading HEIC at its full depth, with the optional package pillow_heif."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from texmgrf.io.formats.pillow_metadata import metadata_in
from texmgrf.io.picture import Picture
from texmgrf.support.errors import needing_extra, pixel_count


def decode(path: Path, name: str, page: int | None) -> tuple[Picture, int]:
    """Decode the primary image of a HEIC file, which the library turns upright."""
    with needing_extra("heic", f"Reading {name}"):
        import pillow_heif

    file = pillow_heif.open_heif(path.read_bytes(), convert_hdr_to_8bit=False)
    pixel_count(name, height=file.size[1], width=file.size[0])
    metadata, _ = metadata_in(file.info, "HEIC")
    samples = np.array(file)[:, : file.size[0]]  # rows may be padded
    return replace(Picture.of(samples, metadata), is_premultiplied="a" in file.mode), 1
