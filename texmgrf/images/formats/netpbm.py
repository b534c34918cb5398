"""The Netpbm formats: PGM, PPM and PFM.

Files of more than 8 bits are read here, since Pillow would cut their depth or refuse them. PGM and
PPM are written here at either depth.
"""

import re

import numpy as np

from texmgrf.images.picture import Picture, on_16_bits

_NUMBER = rb"(?:\s|#[^\n]*\n)+([-+.\de]+)"  # after white space and comments
# The variant, then the width, the height and the value of white.
_HEADER = re.compile(rb"P([2356Ff])" + _NUMBER * 3 + rb"\s")
_COLOR_VARIANTS = (b"3", b"6", b"F")
_TEXT_VARIANTS = (b"2", b"3")
_FLOAT_VARIANTS = (b"F", b"f")


def decode_deep(content: bytes) -> Picture | None:
    """Decode a Netpbm file of more than 8 bits a sample. Return None for any other content."""
    header = _HEADER.match(content)
    if not header:
        return None
    variant = header[1]
    white = float(header[4])
    height = int(header[3])
    width = int(header[2])
    channels = 3 if variant in _COLOR_VARIANTS else 1
    shape = (height, width, channels)
    count = height * width * channels
    body = content[header.end() :]

    if variant in _FLOAT_VARIANTS:
        stored_type = "<f4" if white < 0 else ">f4"  # in PFM, the sign gives the byte order
        floats = np.frombuffer(body, stored_type, count).astype(np.float32)
        return Picture(floats.reshape(shape)[::-1], is_light=True)  # its rows run upward
    if white <= 255:
        return None
    if variant in _TEXT_VARIANTS:
        values = np.array(body.split()[:count], int)
    else:
        values = np.frombuffer(body, ">u2", count)
    return Picture(on_16_bits(values.reshape(shape), int(white)))


def encode(picture: Picture) -> bytes:
    """Return the content of a binary PGM file for a gray picture, or of a PPM file for color."""
    height, width, channels = picture.samples.shape
    dtype = picture.samples.dtype
    signature = "P5" if channels == 1 else "P6"
    header = f"{signature}\n{width} {height}\n{np.iinfo(dtype).max}\n"
    return header.encode() + picture.samples.astype(dtype.newbyteorder(">")).tobytes()
