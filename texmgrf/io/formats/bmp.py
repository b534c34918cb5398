"""Writing BMP with 1 or 4 bits an index, where Pillow would write 8."""

import struct

import numpy as np

from texmgrf.io.formats.depth import packed_rows

_FILE_HEADER = struct.Struct("<2sI4xI")  # the signature, the file's size, the offset of the pixels
# Its own size, the width, height, planes, bits, compression, bytes of pixels, two resolutions,
# entries of the palette, and important entries.
_INFO_HEADER = struct.Struct("<IiiHHIIiiII")
_CORE_HEADER_BYTES = 12  # of the oldest variant, whose width and height have 16 bits
_ROW_ALIGNMENT = 4
_METERS_PER_INCH = 0.0254


def bits_per_pixel(header: bytes) -> int:
    """Return the depth that a file's first 30 bytes declare."""
    offset = 24 if header[_FILE_HEADER.size] == _CORE_HEADER_BYTES else 28
    return header[offset]


def encode_indices(
    indices: np.ndarray, palette: np.ndarray, bits: int, resolution: tuple[float, float] | None
) -> bytes:
    """Return the content of a file with (H, W) indices of this depth into an (N, 4) palette."""
    rows = packed_rows(indices[::-1], bits)  # they run upward
    pixels = np.pad(rows, [(0, 0), (0, -rows.shape[1] % _ROW_ALIGNMENT)]).tobytes()
    entries = np.pad(palette[: 2**bits, 2::-1], [(0, 0), (0, 1)])  # blue, green, red and zero
    height, width = indices.shape
    per_meter = [round(dots / _METERS_PER_INCH) for dots in resolution or (0, 0)]
    info = _INFO_HEADER.pack(
        _INFO_HEADER.size, width, height, 1, bits, 0, len(pixels), *per_meter, len(entries), 0
    )
    offset = _FILE_HEADER.size + len(info) + entries.nbytes
    header = _FILE_HEADER.pack(b"BM", offset + len(pixels), offset)
    return header + info + entries.tobytes() + pixels
