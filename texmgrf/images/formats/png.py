"""Writing PNG at 8 and 16 bits, and carrying over its text, gamma and other chunks.

The pixels of a PNG file are read by the module `pillow`.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from PIL import Image, PngImagePlugin

from texmgrf.images.metadata import Metadata
from texmgrf.images.picture import Picture

_SIGNATURE_BYTES = 8
_CHUNK_HEADER = struct.Struct(">I4s")  # the length of the data, and the name
_CHECKSUM_BYTES = 4
_HEADER_END = 33  # the signature and the IHDR chunk, which must come first

_COLOR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP")
# These are not copied: `Metadata` has fields for them, or they describe how the pixels were stored.
_REWRITTEN_CHUNKS = b"iCCP eXIf tEXt zTXt iTXt tRNS bKGD sBIT hIST sPLT acTL fcTL fdAT iDOT".split()

# Of more, only runs are compressed. A photograph is then as small, in a fifth of the time.
_LARGE_PIXELS = 2**21

_XMP_KEYWORD = "XML:com.adobe.xmp"
_LONGEST_PLAIN_TEXT = 1024  # characters; longer text is compressed
_METERS_PER_INCH = 0.0254
_UNIT_IS_METER = 1
_LARGEST_INTEGER = 2**31 - 1


def with_chunks(metadata: Metadata, image: PngImagePlugin.PngImageFile, content: bytes) -> Metadata:
    """Add a file's text to its metadata and, as `native`, the chunks to copy as they are."""
    native: dict[str, list[tuple[bytes, bytes]]] = {}
    for name, data in _ancillary_chunks(content):
        if name in _REWRITTEN_CHUNKS or (name == b"pHYs" and metadata.resolution):
            continue
        label = "gamma" if name in _COLOR_CHUNKS else f"{name.decode('latin-1')} chunk"
        native.setdefault(label, []).append((name, data))
    text = {key: value for key, value in image.text.items() if key != _XMP_KEYWORD}
    return replace(metadata, text=text, native=native)


def _ancillary_chunks(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yield the name and data of each optional chunk. Their names begin in lower case."""
    position = _SIGNATURE_BYTES
    while position + _CHUNK_HEADER.size <= len(content):
        length, name = _CHUNK_HEADER.unpack_from(content, position)
        if name == b"IEND":
            return
        data_start = position + _CHUNK_HEADER.size
        if name[:1].islower():
            yield name, content[data_start : data_start + length]
        position = data_start + length + _CHECKSUM_BYTES


def encode(picture: Picture) -> bytes:
    """Return the content of a PNG file, for a picture of uint8 or uint16 samples."""
    return with_metadata(_encoded_pixels(picture), picture.metadata)


def with_metadata(bare_file: bytes, metadata: Metadata) -> bytes:
    """Return the content of a PNG file that had no metadata, with this."""
    return bare_file[:_HEADER_END] + _encoded_metadata(metadata) + bare_file[_HEADER_END:]


def _encoded_metadata(metadata: Metadata) -> bytes:
    info = PngImagePlugin.PngInfo()
    if metadata.profile:
        info.add(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.profile))
    if metadata.resolution:
        across, down = map(_dots_per_meter, metadata.resolution)
        info.add(b"pHYs", struct.pack(">IIB", across, down, _UNIT_IS_METER))
    if metadata.exif:
        info.add(b"eXIf", metadata.exif)
    if metadata.xmp:
        # The zeros end the keyword, and say: no compression, no language, no translated keyword.
        info.add(b"iTXt", _XMP_KEYWORD.encode() + bytes(5) + metadata.xmp)
    for key, value in metadata.text.items():
        info.add_text(key, value, zip=len(value) > _LONGEST_PLAIN_TEXT)
    if metadata.kind == "PNG":
        for chunks in metadata.native.values():
            for name, data in chunks:
                info.add(name, data)

    buffer = io.BytesIO()
    for name, data, _ in info.chunks:
        PngImagePlugin.putchunk(buffer, name, data)
    return buffer.getvalue()


def _dots_per_meter(dots_per_inch: float) -> int:
    return min(round(dots_per_inch / _METERS_PER_INCH), _LARGEST_INTEGER)


def _encoded_pixels(picture: Picture) -> bytes:
    """A whole PNG file, without metadata."""
    samples = picture.interleaved()
    is_large = samples.shape[0] * samples.shape[1] > _LARGE_PIXELS
    if samples.dtype == np.uint8 and not is_large:
        buffer = io.BytesIO()
        Image.fromarray(samples).save(buffer, "PNG")
        return buffer.getvalue()
    import imagecodecs  # Pillow has no 16-bit color

    return bytes(imagecodecs.png_encode(samples, strategy=zlib.Z_RLE if is_large else None))
