"""Reading and writing PBM, PGM and PPM with any value of white, by netpbmfile."""

import io
from pathlib import Path

import netpbmfile
import numpy as np

from texmgrf.io.depth import short_white, stretched
from texmgrf.io.metadata import Metadata
from texmgrf.io.picture import Picture, inverted
from texmgrf.support.errors import pixel_count, whole_number


def decode(path: Path, name: str, page: int | None) -> tuple[Picture, int]:
    """Decode the first image of a file."""
    with netpbmfile.NetpbmFile(path) as file:
        pixel_count(name, file.height, file.width)
        white = whole_number(f"The largest value of {name}", file.maxval, 1, 65535)
        stored = file.asarray().reshape(-1, file.height, file.width, file.depth)[0]
    is_bitmap = stored.dtype == bool  # in which 1 is black
    samples = stretched(stored.view(np.uint8) if is_bitmap else stored, white)
    picture = Picture(
        inverted(samples) if is_bitmap else samples,
        metadata=Metadata(kind="PPM"),
        white=short_white(white),
        is_inverted=is_bitmap,
    )
    return picture, 1


def encode(picture: Picture, kind: str) -> bytes:
    """Return the content of a binary PBM, PGM or PPM file, whichever suits the picture."""
    stored = picture.stored()
    white = picture.white or int(np.iinfo(stored.dtype).max)
    is_own_graymap = picture.metadata.kind == kind and not picture.is_inverted
    buffer = io.BytesIO()
    if stored.shape[2] == 3:
        netpbmfile.imwrite(buffer, stored, magicnumber="P6", maxval=white)
    elif white > 1 or is_own_graymap:
        netpbmfile.imwrite(buffer, stored[..., 0], magicnumber="P5", maxval=white)
    else:
        is_black = picture.samples[..., 0] < 128
        netpbmfile.imwrite(buffer, is_black, magicnumber="P4", maxval=1)
    return buffer.getvalue()
