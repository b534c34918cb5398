"""PNG at 8 and 16 bits, with its text, gamma and other chunks."""

import io
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import Image, PngImagePlugin

from texmgrf.images.metadata import Metadata
from texmgrf.images.picture import Picture

_XMP = "XML:com.adobe.xmp"
_HEADER_END = 33
_COLOR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP")
# Those that `Metadata` has fields for, and those that describe how the pixels were stored.
_REWRITTEN = b"iCCP eXIf tEXt zTXt iTXt tRNS bKGD sBIT hIST sPLT acTL fcTL fdAT iDOT"


def _chunks(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    at, name = 8, b""
    while name != b"IEND" and at + 8 <= len(content):
        length, name = struct.unpack_from(">I4s", content, at)
        if name[:1].islower():
            yield name, content[at + 8 : at + 8 + length]
        at += length + 12


def with_chunks(metadata: Metadata, image: Any, content: bytes) -> Metadata:
    native: dict[str, list[tuple[bytes, bytes]]] = {}
    for name, data in _chunks(content):
        if name not in _REWRITTEN.split() and not (name == b"pHYs" and metadata.resolution):
            label = "gamma" if name in _COLOR_CHUNKS else f"{name.decode('latin-1')} chunk"
            native.setdefault(label, []).append((name, data))
    text = {key: value for key, value in image.text.items() if key != _XMP}
    return replace(metadata, text=text, native=native)


def encode(picture: Picture) -> bytes:
    metadata, chunks = picture.metadata, PngImagePlugin.PngInfo()
    if metadata.profile:
        chunks.add(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.profile))
    if metadata.resolution:
        a_meter = (min(round(dots / 0.0254), 2**31 - 1) for dots in metadata.resolution)
        chunks.add(b"pHYs", struct.pack(">IIB", *a_meter, 1))
    if metadata.exif:
        chunks.add(b"eXIf", metadata.exif)
    if metadata.xmp:
        chunks.add(b"iTXt", _XMP.encode() + bytes(5) + metadata.xmp)
    for key, value in metadata.text.items():
        chunks.add_text(key, value, zip=len(value) > 1024)
    for group in metadata.native.values() if metadata.kind == "PNG" else ():
        for name, data in group:
            chunks.add(name, data)
    pixels, buffer = _encoded_pixels(picture), io.BytesIO()
    for name, data, _ in chunks.chunks:
        PngImagePlugin.putchunk(buffer, name, data)
    return pixels[:_HEADER_END] + buffer.getvalue() + pixels[_HEADER_END:]


def _encoded_pixels(picture: Picture) -> bytes:
    samples = picture.interleaved()
    if samples.dtype == np.uint8:
        Image.fromarray(samples).save(buffer := io.BytesIO(), "PNG")
        return buffer.getvalue()
    import imagecodecs  # Pillow has no 16-bit color

    return bytes(imagecodecs.png_encode(samples))
