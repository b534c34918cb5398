"""HEIC, JPEG XL and Radiance, which are only read."""

import re
import struct
from dataclasses import replace
from typing import Any

import numpy as np

from texmgrf.images.metadata import Metadata
from texmgrf.images.picture import Picture, on_16_bits
from texmgrf.support.errors import needing_extra, pixel_count

HEIC_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"mif1", b"msf1")


def decode_heic(content: bytes, name: str) -> Picture:
    with needing_extra("heic", f"Reading {name}"):
        import pillow_heif

    file = pillow_heif.open_heif(content, convert_hdr_to_8bit=False)
    pixel_count(name, *file.size[::-1])
    # The decoder has turned the pixels.
    metadata = replace(
        Metadata.of(file.info, "HEIC").upright(), unread=("other images",) * (len(file) > 1)
    )
    picture = Picture.of(np.array(file)[:, : file.size[0]], metadata)
    return replace(picture, is_premultiplied="a" in file.mode)


def decode_jpeg_xl(content: bytes, name: str) -> Picture:
    import imagecodecs

    samples, info, at = imagecodecs.jpegxl_decode(content, index=0), dict[str, Any](), 0
    pixel_count(name, *samples.shape[:2])
    while content[4:8] == b"JXL " and at + 8 <= len(content):
        length, box = struct.unpack_from(">I4s", content, at)
        data, at = content[at + 8 : at + length], at + length if length >= 8 else len(content)
        if box == b"brob":
            box, data = data[:4], bytes(imagecodecs.brotli_decode(data[4:]))
        if box == b"Exif":
            info["exif"] = data[4 + int.from_bytes(data[:4]) :]
        elif box == b"xml ":
            info["xmp"] = data
    if samples.dtype.kind == "u" and (bits := _jpeg_xl_bits(content)) not in (8, 16):
        samples = on_16_bits(samples, 2**bits - 1)
    picture = Picture.of(samples, Metadata.of(info, "JXL").upright())
    return replace(picture, is_light=samples.dtype.kind == "f")


def _jpeg_xl_bits(content: bytes) -> int:
    """The depth of integer samples, which the decoder does not tell. See ISO 18181-1."""
    box = re.search(rb"jxl(c|p....)(?=\xff\x0a)", content, re.DOTALL)
    start = 2 + (box.end() if box and content[4:8] == b"JXL " else 0)
    rest = int.from_bytes(content[start : start + 64], "little")

    def take(*widths: int) -> int:
        """A field of one width, or of the one of four that two bits choose."""
        nonlocal rest
        width = widths[take(2)] if len(widths) > 1 else widths[0]
        rest, value = divmod(rest, 1 << width)
        return value

    def skip_size(large: tuple[int, ...] = (9, 13, 18, 30), small: tuple[int, ...] = (5,)) -> None:
        take(*(widths := small if take(1) else large))
        if not take(3):  # else the width follows from an aspect ratio
            take(*widths)

    skip_size()
    if take(1):  # all is at its default
        return 8
    if take(1):
        take(3)  # the orientation
        if take(1):  # a size to show it at
            skip_size()
        if take(1):  # a preview
            skip_size((6, 8, 10, 12), (0, 0, 5, 9))
        for widths in [(0, 0, 10, 30), (0, 0, 8, 10), (0, 3, 16, 32), (1,)] * take(1):  # animation
            take(*widths)
    take(1)  # whether samples are floats
    return (8, 10, 12)[choice] if (choice := take(2)) < 3 else take(6) + 1


def decode_radiance(content: bytes, name: str) -> Picture:
    import imagecodecs

    size = content.partition(b"\n\n")[2][:40].split()
    pixel_count(name, int(size[1]), int(size[3]))
    return Picture(imagecodecs.rgbe_decode(content), is_light=True)
