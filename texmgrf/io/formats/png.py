"""PNG of any depth, with its palette or color key, and with its text, gamma and other chunks.

The pixels of a PNG file are read by the module `pillow`.
"""

import io
import struct
import zlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from PIL import Image, PngImagePlugin

from texmgrf.io.formats.depth import as_stored, packed_rows
from texmgrf.io.formats.png_chunks import LAYOUT_CHUNKS, SIGNATURE, XMP_KEYWORD, Chunk
from texmgrf.io.metadata import Metadata
from texmgrf.io.palette import OPAQUE
from texmgrf.io.picture import Picture

_HEADER = struct.Struct(">IIBB3x")  # the width, height, depth and color type
_HEADER_START = 16
_HEADER_END = 33  # the signature and the IHDR chunk, which must come first
_DEPTH = 8  # offsets in the header
_COLOR_TYPE = 9
_GRAY = 0
_RGB = 2
_INDEXED = 3
_INDEX_DEPTHS = (1, 2, 4, 8)

# Of more, only runs are compressed. A photograph is then as small, in a fifth of the time.
_LARGE_PIXELS = 2**21

_LONGEST_PLAIN_TEXT = 1024  # characters; longer text is compressed
_METERS_PER_INCH = 0.0254
_UNIT_IS_METER = 1
_LARGEST_INTEGER = 2**31 - 1

_Layout = Mapping[bytes, bytes]  # the data of the header and of the `LAYOUT_CHUNKS`, by name


def with_depth_and_key(picture: Picture) -> Picture:
    """Give the picture of a PNG file its stored depth, and the alpha of its color key if any."""
    layout = picture.metadata.native["_layout"]
    depth = layout[b"IHDR"][_DEPTH]
    if layout[b"IHDR"][_COLOR_TYPE] == _GRAY and depth < 8:
        picture = replace(picture, white=2**depth - 1)
    key = _color_key(layout, picture)
    if key is None:
        return picture
    is_opaque = (as_stored(picture.samples, picture.white) != key).any(2)
    dtype = picture.samples.dtype
    return replace(picture, alpha=is_opaque.astype(dtype) * dtype.type(np.iinfo(dtype).max))


def _color_key(layout: _Layout, picture: Picture) -> np.ndarray | None:
    """The stored color that stands for transparency, if the file has one."""
    key = layout.get(b"tRNS", b"")
    if len(key) != 2 * picture.samples.shape[2] or layout[b"IHDR"][_COLOR_TYPE] > _RGB:
        return None
    largest = 2 ** layout[b"IHDR"][_DEPTH] - 1
    return (np.frombuffer(key, ">u2") & largest).astype(picture.samples.dtype)


def encode(picture: Picture) -> bytes:
    """Return the content of a PNG file, for a picture of uint8 or uint16 samples."""
    metadata = picture.metadata
    old_layout = metadata.native.get("_layout", {}) if metadata.kind == "PNG" else {}
    if picture.palette is None:
        bare_file, layout = _with_intensities(picture, old_layout)
    else:
        bare_file, layout = _with_indices(picture, old_layout)

    header = bare_file[_HEADER_START:_HEADER_END]
    depth_and_type = slice(_DEPTH, _COLOR_TYPE + 1)
    if header[depth_and_type] == old_layout.get(b"IHDR", b"")[depth_and_type]:
        still_true = {name: data for name, data in old_layout.items() if name != b"tRNS"}
        if len(layout.get(b"PLTE", b"")) not in (0, len(old_layout.get(b"PLTE", b""))):
            still_true.pop(b"hIST", None)  # it has a count for each entry
        layout = {**still_true, **layout}
    chunks = _metadata_chunks(metadata)
    chunks += [(name, layout[name]) for name in LAYOUT_CHUNKS if name in layout]
    return bare_file[:_HEADER_END] + _encoded(chunks) + bare_file[_HEADER_END:]


def _with_intensities(picture: Picture, old_layout: _Layout) -> tuple[bytes, _Layout]:
    """A file of the pixels alone, and the chunk of its color key if it needs one."""
    key = None if picture.alpha is None else _color_key(old_layout, picture)
    if picture.alpha is not None and key is None:
        return _encoded_pixels(picture), {}
    stored = as_stored(picture.samples, picture.white)
    layout = {}
    if key is not None:
        stored = stored.copy()
        stored[(stored == key).all(2), -1] ^= 1  # no opaque pixel may have the key's color
        stored[picture.opacity().numpy() < 0.5] = key
        layout[b"tRNS"] = old_layout[b"tRNS"]
    if picture.white is None:
        return _encoded_pixels(Picture(stored)), layout
    return _packed_file(stored[..., 0], picture.white.bit_length(), _GRAY), layout


def _with_indices(picture: Picture, old_layout: _Layout) -> tuple[bytes, _Layout]:
    """A file of the indices alone, in their old depth if they fit it, and their palette."""
    assert picture.palette is not None
    colors = picture.palette.colors
    indices = picture.indices()
    if b"PLTE" in old_layout and old_layout[b"IHDR"][_COLOR_TYPE] == _INDEXED:
        colors = colors[: max(len(old_layout[b"PLTE"]) // 3, int(indices.max()) + 1)]
        least_depth = old_layout[b"IHDR"][_DEPTH]
    else:
        least_depth = 1
    depth = next(x for x in _INDEX_DEPTHS if x >= least_depth and len(colors) <= 2**x)
    layout = {b"PLTE": colors[:, :3].tobytes()}
    if alphas := colors[:, 3].tobytes().rstrip(bytes([OPAQUE])):
        layout[b"tRNS"] = alphas
    return _packed_file(indices, depth, _INDEXED), layout


def _packed_file(values: np.ndarray, depth: int, color_type: int) -> bytes:
    """A file of (H, W) values of up to 8 bits. Neither library writes grays of 2 or 4."""
    height, width = values.shape
    rows = np.pad(packed_rows(values, depth), [(0, 0), (1, 0)])  # a first 0 means "not filtered"
    header = _HEADER.pack(width, height, depth, color_type)
    pixels = zlib.compress(rows.tobytes())
    return SIGNATURE + _encoded([(b"IHDR", header), (b"IDAT", pixels), (b"IEND", b"")])


def _metadata_chunks(metadata: Metadata) -> list[Chunk]:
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
        info.add(b"iTXt", XMP_KEYWORD.encode() + bytes(5) + metadata.xmp)
    for key, value in metadata.text.items():
        info.add_text(key, value, zip=len(value) > _LONGEST_PLAIN_TEXT)
    chunks = [(name, data) for name, data, _ in info.chunks]
    if metadata.kind == "PNG":
        for label, copied in metadata.native.items():
            if not label.startswith("_"):
                chunks += copied
    return chunks


def _encoded(chunks: list[Chunk]) -> bytes:
    buffer = io.BytesIO()
    for name, data in chunks:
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
