"""The Netpbm formats: PBM, PGM and PPM with any value of white, and PFM, which is only read."""

import re
from dataclasses import replace

import numpy as np

from texmgrf.io.formats.depth import as_stored, packed_rows, short_white, stretched
from texmgrf.io.metadata import UNREAD_FRAMES, Metadata
from texmgrf.io.picture import Picture
from texmgrf.support.errors import pixel_count

_COMMENT = re.compile(rb"#([^\r\n]*)[\r\n]")
_NUMBER = rb"(?:\s|#[^\r\n]*[\r\n])+([-+.\de]+)"  # after white space and comments
_END = rb"(?:#[^\r\n]*)?\s"
# The variant, then the width, the height and, but for a bitmap, the value of white.
_HEADER = re.compile(rb"P([2356Ff])" + _NUMBER * 3 + _END)
_BITMAP_HEADER = re.compile(rb"P([14])" + _NUMBER * 2 + _END)
_COLOR_VARIANTS = (b"3", b"6", b"F")
_TEXT_VARIANTS = (b"2", b"3")
_FLOAT_VARIANTS = (b"F", b"f")
_NEXT_IMAGE = re.compile(rb"\s*P[1-6]\s")


def decode(content: bytes, name: str) -> Picture | None:
    """Decode the first image of a Netpbm file. Return None for any other content."""
    header = _HEADER.match(content) or _BITMAP_HEADER.match(content)
    if not header:
        return None
    variant = header[1]
    height = int(header[3])
    width = int(header[2])
    if min(height, width) < 1:
        raise ValueError("it has no pixels")
    pixel_count(name, height, width)
    channels = 3 if variant in _COLOR_VARIANTS else 1
    shape = (height, width, channels)
    count = height * width * channels
    body = content[header.end() :]

    if variant in _FLOAT_VARIANTS:
        stored_type = "<f4" if float(header[4]) < 0 else ">f4"  # the sign gives the byte order
        floats = np.frombuffer(body, stored_type, count).astype(np.float32)
        return Picture(floats.reshape(shape)[::-1], is_light=True)  # its rows run upward
    is_bitmap = header.re is _BITMAP_HEADER
    white = 1 if is_bitmap else int(header[4])
    if not 1 <= white <= 65535:
        raise ValueError(f"its largest value is {white}")
    if is_bitmap:
        ink, rest = _read_bits(body, height, width, is_text=variant == b"1")
        values = 1 - ink
    else:
        values, rest = _read_values(body, count, white, is_text=variant in _TEXT_VARIANTS)

    comment = b"\n".join(line.strip() for line in _COMMENT.findall(header[0]))
    metadata = replace(
        Metadata.of({"comment": comment}, "PPM"),
        native={"_is_bitmap": is_bitmap},
        unread=(UNREAD_FRAMES,) if _NEXT_IMAGE.match(rest) else (),
    )
    samples = stretched(values.reshape(shape), white)
    return Picture(samples, metadata=metadata, white=short_white(white))


def _read_bits(body: bytes, height: int, width: int, is_text: bool) -> tuple[np.ndarray, bytes]:
    """A bitmap's values, of which 1 is black, and what follows them."""
    if is_text:
        digits = b"".join(_COMMENT.sub(b"", body).split())
        return np.frombuffer(digits, np.uint8, height * width) & 1, b""
    packed = np.frombuffer(body, np.uint8, height * -(-width // 8))
    bits = np.unpackbits(packed.reshape(height, -1), axis=1)
    return bits[:, :width], body[packed.nbytes :]


def _read_values(body: bytes, count: int, white: int, is_text: bool) -> tuple[np.ndarray, bytes]:
    """So many gray or color values, and what follows them."""
    if is_text:
        words = _COMMENT.sub(b" ", body).split(maxsplit=count)
        return np.array(words[:count], int).clip(0, white), b"".join(words[count:])
    values = np.frombuffer(body, ">u2" if white > 255 else "u1", count)
    return values.copy(), body[values.nbytes :]


def encode(picture: Picture) -> bytes:
    """Return the content of a binary PBM, PGM or PPM file, whichever suits the picture."""
    height, width, channels = picture.samples.shape
    values = as_stored(picture.samples, picture.white)
    white = picture.white or np.iinfo(values.dtype).max
    lines = picture.metadata.text.get("Comment", "").splitlines()
    comments = "".join(f"# {line}\n" for line in lines)
    if white == 1 and channels == 1 and picture.metadata.native.get("_is_bitmap", True):
        header = f"P4\n{comments}{width} {height}\n"
        return header.encode() + packed_rows(1 - values[..., 0], 1).tobytes()
    signature = "P5" if channels == 1 else "P6"
    header = f"{signature}\n{comments}{width} {height}\n{white}\n"
    return header.encode() + values.astype(values.dtype.newbyteorder(">")).tobytes()
