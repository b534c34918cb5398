"""Writing PNG. Pillow has no 16-bit color, so imagecodecs compresses all but a palette's pixels."""

import io
import zlib

import imagecodecs
import numpy as np
from PIL import Image, PngImagePlugin

from texmgrf.io.formats import pillow
from texmgrf.io.formats.pillow_metadata import save_options
from texmgrf.io.metadata import Metadata
from texmgrf.io.palette import OPAQUE, opaque
from texmgrf.io.picture import Picture

_HEADER_BYTES = 33  # the signature and the IHDR chunk, which every file begins with
_PIXEL_CHUNKS = (b"IHDR", b"IDAT", b"IEND")
# Of more, only runs are compressed. A photograph is then as small, in a fifth of the time.
_LARGE_PIXELS = 2**21


def encode(picture: Picture, kind: str) -> bytes:
    """Return the content of a PNG file, for a picture of uint8 or uint16 samples."""
    white = picture.white if picture.alpha is None else None
    if picture.palette is not None or white == 1:
        return pillow.encode(picture, kind)
    if white is not None:  # no library writes grays of 2 or 4 bits, but a palette keeps both
        grays = opaque(np.arange(white + 1)[:, None] * (OPAQUE // white))
        indexed = Picture.of_indices(picture.stored()[..., 0], grays, picture.metadata)
        return pillow.encode(indexed, kind)
    samples = picture.interleaved()
    is_large = samples.shape[0] * samples.shape[1] > _LARGE_PIXELS
    bare = imagecodecs.png_encode(samples, strategy=zlib.Z_RLE if is_large else None)
    return b"".join([bare[:_HEADER_BYTES], _chunks_of(picture.metadata), bare[_HEADER_BYTES:]])


def _chunks_of(metadata: Metadata) -> bytes:
    """The chunks in which Pillow would store the metadata."""
    buffer = io.BytesIO()
    options = save_options(metadata, "PNG")
    for name, data, _ in PngImagePlugin.getchunks(Image.new("L", (1, 1)), **options):
        if name not in _PIXEL_CHUNKS:
            PngImagePlugin.putchunk(buffer, name, data)
    return buffer.getvalue()
