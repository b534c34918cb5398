"""Reading and writing the formats that Pillow knows, and converting PIL images.

Where Pillow would cut the samples to 8 bits, imagecodecs reads them instead.
"""

import io
import struct
from collections.abc import Mapping
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from PIL import Image, PngImagePlugin

from texmgrf.images.formats import png
from texmgrf.images.metadata import (
    EXIF_HEADER,
    ORIENTATION,
    UNREAD_DEPTH,
    UNREAD_FRAMES,
    UPRIGHT,
    Metadata,
)
from texmgrf.images.palette import OPAQUE, Palette, entries_of, padded
from texmgrf.images.picture import Picture, on_16_bits
from texmgrf.support.errors import pixel_count

# Pillow would hand these to Ghostscript or the like, which a texture file has no need of.
_NOT_RASTER = {"EPS", "WMF"}
_GRAY_MODES = ("1", "L", "LA", "La")
# The formats that may be deeper than Pillow reads, and the function of imagecodecs for each.
_DEEP_DECODERS = {"PNG": "png_decode", "JPEG2000": "jpeg2k_decode", "AVIF": "avif_decode"}
_SAVE_OPTIONS: dict[str, dict[str, int]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},
}
_CAPTIONS = "IPTC captions"  # a JPEG's APP13 segments, in `Metadata.native`
_APP13_MARKER = b"\xff\xed"
_TGA_COMMENT_BYTES = 255

# Where the headers give the depth of a sample.
_SGI_BYTES_OFFSET = 3
_PNG_BITS_OFFSET = 24
_JPEG2000_CODESTREAM = b"\xff\x4f\xff\x51"
_JPEG2000_BITS_OFFSET = 42  # from the start of the codestream
_AVIF_CONFIGURATION = b"av1C"
_AVIF_FLAGS_OFFSET = 6  # from the name of the configuration box
_AVIF_DEPTH_FLAGS = (0x40, 0x20)  # "high bit depth" and "twelve bit", which each add two bits


def decode(stream: BinaryIO, name: str, page: int) -> tuple[Picture, int]:
    """Return a page of the file, or its last if it has too few, and the number of pages."""
    with Image.open(stream) as image:
        if image.format in _NOT_RASTER:
            raise ValueError(f"{image.format} is a drawing format")
        page_count = frame_count(image)
        frame = min(page, page_count - 1)
        image.seek(frame or image.tell())  # the first frame is not number 0 in every format
        pixel_count(name, image.height, image.width)
        image.load()

        stream.seek(0)
        may_be_deep = image.format in _DEEP_DECODERS
        content = stream.read() if may_be_deep else stream.read(_SGI_BYTES_OFFSET + 1)
        deep_samples = _deep_samples(image.format, content) if page == 0 else None
        picture = from_pil(image, deep_samples)
        metadata = _with_file_metadata(picture.metadata, image, content, page_count)
        return replace(picture, metadata=metadata), page_count


def frame_count(image: Image.Image) -> int:
    """Count the pages. An MPO's further frames are only previews, and a PSD's are its layers."""
    return 1 if image.format in ("MPO", "PSD") else getattr(image, "n_frames", 1)


def from_pil(image: Image.Image, deep_samples: np.ndarray | None = None) -> Picture:
    """Convert a PIL image to an upright picture, with `deep_samples` in place of its own if any."""
    image.load()
    kind = "JPEG" if image.format == "MPO" else image.format
    metadata = Metadata.of(image.info, kind or "")
    if image.mode in ("CMYK", "LAB"):  # its profile does not describe the RGB values made here
        metadata = replace(metadata, profile=None, unread=(f"{image.mode} colors",))
    samples = _samples(image) if deep_samples is None else deep_samples
    picture = Picture.of(samples, metadata)
    if image.mode == "P":
        picture = replace(picture, palette=Palette.of(entries_of(image), np.array(image)))
    return picture.turned(image.getexif().get(ORIENTATION, UPRIGHT))


def _samples(image: Image.Image) -> np.ndarray:
    """(H, W) or (H, W, C) gray or RGB samples, with any transparency as a last channel."""
    is_deep = image.mode.startswith("I") or image.mode == "F"
    if not is_deep:
        mode = "L" if image.mode in _GRAY_MODES else "RGB"
        if image.has_transparency_data:
            mode += "A"
        return np.array(image.convert(mode))
    samples = np.array(image)
    # Mode I holds any integers, as an int32 array does, unless a 16-bit file filled it.
    if image.mode.startswith("I;16") or (image.mode == "I" and image.format in ("PNG", "PPM")):
        samples = samples.astype(np.uint16)
    transparent_value = image.info.get("transparency")
    if not isinstance(transparent_value, int):
        return samples
    alpha = (samples != transparent_value) * np.uint16(65535)
    return np.dstack([samples, alpha])


def _deep_samples(kind: str | None, content: bytes) -> np.ndarray | None:
    """The samples of a file that is deeper than Pillow reads it, or None for any other."""
    if kind not in _DEEP_DECODERS:
        return None
    bits = _bits_per_sample(kind, content)
    if bits <= 8:
        return None
    import imagecodecs

    samples = getattr(imagecodecs, _DEEP_DECODERS[kind])(content)
    return on_16_bits(samples, 2**bits - 1) if samples.dtype == np.uint16 else samples


def _bits_per_sample(kind: str, content: bytes) -> int:
    """The depth that the header of a PNG, JPEG 2000 or AVIF file declares."""
    if kind == "PNG":
        return content[_PNG_BITS_OFFSET]
    if kind == "JPEG2000":
        sign_and_depth = content[content.index(_JPEG2000_CODESTREAM) + _JPEG2000_BITS_OFFSET]
        return (sign_and_depth & 0x7F) + 1
    flags = content[content.index(_AVIF_CONFIGURATION) + _AVIF_FLAGS_OFFSET]
    return 8 + sum(2 for flag in _AVIF_DEPTH_FLAGS if flags & flag)


def _with_file_metadata(
    metadata: Metadata, image: Image.Image, content: bytes, page_count: int
) -> Metadata:
    """Add what only the image's format holds, and the names of what was not read."""
    if isinstance(image, PngImagePlugin.PngImageFile):
        metadata = png.with_chunks(metadata, image, content)
    segments = getattr(image, "applist", [])
    captions = [data for marker, data in segments if marker == "APP13"]
    if captions:
        metadata = replace(metadata, native={_CAPTIONS: captions})
    unread = list(metadata.unread)
    if page_count > 1 or image.format == "MPO":
        unread.append(UNREAD_FRAMES)
    if image.format == "SGI" and content[_SGI_BYTES_OFFSET] == 2:
        unread.append(UNREAD_DEPTH)
    return replace(metadata, unread=tuple(unread))


def encode(picture: Picture, kind: str) -> bytes:
    """Return the content of a file, for an 8-bit picture whose metadata the format can hold."""
    metadata = picture.metadata
    comment = metadata.text.get("Comment", "").encode()
    captions = metadata.native.get(_CAPTIONS, [])
    entries = {
        "icc_profile": metadata.profile,
        "dpi": metadata.resolution,
        "exif": EXIF_HEADER + metadata.exif if metadata.exif else None,
        "xmp": metadata.xmp,
        "comment": comment,
        "id_section": comment[:_TGA_COMMENT_BYTES],
        "extra": b"".join(_app13_segment(caption) for caption in captions),
    }
    present = {key: value for key, value in entries.items() if value}
    options = present | _SAVE_OPTIONS.get(kind, {})
    if picture.palette is not None:
        return encode_indices(picture.indices(), picture.palette.colors, kind, options)
    buffer = io.BytesIO()
    Image.fromarray(picture.interleaved()).save(buffer, kind, **options)
    return buffer.getvalue()


def encode_indices(
    indices: np.ndarray, palette: np.ndarray, kind: str, options: Mapping[str, object]
) -> bytes:
    """Return the content of a file with (H, W) indices into an (N, 4) palette."""
    image = Image.fromarray(indices)
    if kind == "BMP":  # Pillow takes one with only black and white for a file of one bit
        palette = padded(palette)
    image.putpalette(palette[:, :3].tobytes())
    options = {**options, "optimize": False}  # which would number a GIF's colors anew
    alphas = palette[:, 3]
    if kind == "PNG" and alphas.min() < OPAQUE:
        options["transparency"] = alphas.tobytes()
    elif kind == "GIF" and alphas.min() == 0:
        options["transparency"] = int(alphas.argmin())
    buffer = io.BytesIO()
    image.save(buffer, kind, **options)
    return buffer.getvalue()


def _app13_segment(data: bytes) -> bytes:
    length = struct.pack(">H", len(data) + 2)  # it counts its own two bytes
    return _APP13_MARKER + length + data
