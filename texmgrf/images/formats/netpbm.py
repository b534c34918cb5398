"""PGM, PPM and PFM of more than 8 bits, which Pillow would cut or refuse."""

import re

import numpy as np

from texmgrf.images.picture import Picture, on_16_bits

_HEADER = re.compile(rb"P([2356Ff])" + rb"(?:\s|#[^\n]*\n)+([-+.\de]+)" * 3 + rb"\s")


def decode_deep(content: bytes) -> Picture | None:
    if not (header := _HEADER.match(content)):
        return None
    kind, white, body = header[1], float(header[4]), content[header.end() :]
    shape = int(header[3]), int(header[2]), 3 if kind in b"36F" else 1
    count = shape[0] * shape[1] * shape[2]
    if kind in b"Ff":  # the sign gives the byte order, and rows run upward
        floats = np.frombuffer(body, "<f4" if white < 0 else ">f4", count).astype(np.float32)
        return Picture(floats.reshape(shape)[::-1], is_light=True)
    if white <= 255:
        return None
    values = (
        np.array(body.split()[:count], int) if kind in b"23" else np.frombuffer(body, ">u2", count)
    )
    return Picture(on_16_bits(values.reshape(shape), int(white)))


def encode(picture: Picture) -> bytes:
    (height, width, channels), dtype = picture.samples.shape, picture.samples.dtype
    header = f"P{5 if channels == 1 else 6}\n{width} {height}\n{np.iinfo(dtype).max}\n"
    return header.encode() + picture.samples.astype(dtype.newbyteorder(">")).tobytes()
