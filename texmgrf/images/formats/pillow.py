"""The formats that Pillow knows. Where it would cut the depth, imagecodecs reads the samples."""

import io
import struct
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from texmgrf.images.formats import png
from texmgrf.images.metadata import EXIF_HEADER, ORIENTATION, Metadata
from texmgrf.images.picture import Picture, on_16_bits
from texmgrf.support.errors import pixel_count

# Pillow would hand these to Ghostscript or the like, which a texture file has no need of.
_NOT_RASTER = {"EPS", "WMF"}
_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},
}


def frame_count(image: Image.Image) -> int:
    """An MPO's further frames are previews, and a PSD's are its layers."""
    return 1 if image.format in ("MPO", "PSD") else getattr(image, "n_frames", 1)


def from_pil(image: Image.Image, deep: NDArray[Any] | None = None) -> Picture:
    """Upright. `deep` is its samples, if they were read elsewhere."""
    image.load()
    metadata = Metadata.of(image.info, "JPEG" if image.format == "MPO" else image.format or "")
    if image.mode in ("CMYK", "LAB"):  # its profile does not describe the RGB values made here
        metadata = replace(metadata, profile=None, unread=(f"{image.mode} colors",))
    picture = Picture.of(_samples(image) if deep is None else deep, metadata)
    return picture.turned(image.getexif().get(ORIENTATION, 1))


def _samples(image: Image.Image) -> NDArray[Any]:
    if not (image.mode.startswith("I") or image.mode == "F"):
        mode = "L" if image.mode in ("1", "L", "LA", "La") else "RGB"
        return np.array(image.convert(mode + "A" * image.has_transparency_data))
    samples, key = np.array(image), image.info.get("transparency")
    # Mode I holds any integers, as an int32 array does, unless a 16-bit file filled it.
    if image.mode.startswith("I;16") or (image.mode == "I" and image.format in ("PNG", "PPM")):
        samples = samples.astype(np.uint16)
    return (
        np.dstack([samples, (samples != key) * np.uint16(65535)])
        if isinstance(key, int)
        else samples
    )


def _deep_samples(kind: str | None, content: bytes) -> NDArray[Any] | None:
    bits, decoder = 8, f"{kind}_decode".lower().replace("2000", "2k")
    if kind == "PNG":
        bits = content[24]
    elif kind == "JPEG2000":
        bits = (content[content.index(b"\xff\x4f\xff\x51") + 42] & 0x7F) + 1
    elif kind == "AVIF":
        flags = content[content.index(b"av1C") + 6]
        bits += 2 * bool(flags & 0x40) + 2 * bool(flags & 0x20)
    if bits <= 8:
        return None
    import imagecodecs

    samples = getattr(imagecodecs, decoder)(content)
    return on_16_bits(samples, 2**bits - 1) if samples.dtype == np.uint16 else samples


def decode(stream: BinaryIO, name: str, page: int) -> tuple[Picture, int]:
    """The page, and how many there are."""
    with Image.open(stream) as image:
        if image.format in _NOT_RASTER:
            raise ValueError(f"{image.format} is a drawing format")
        count = frame_count(image)
        image.seek(min(page, count - 1) or image.tell())
        pixel_count(name, image.height, image.width)
        image.load()
        stream.seek(0)
        content = stream.read(-1 if image.format in ("PNG", "JPEG2000", "AVIF") else 4)
        picture = from_pil(image, None if page else _deep_samples(image.format, content))
        metadata, unread = picture.metadata, [*picture.metadata.unread]
        if image.format == "PNG":
            metadata = png.with_chunks(metadata, image, content)
        if captions := [
            data for marker, data in getattr(image, "applist", []) if marker == "APP13"
        ]:
            metadata = replace(metadata, native={"IPTC captions": captions})
        unread += ["other frames"] * (count > 1 or image.format == "MPO")
        unread += ["16-bit depth"] * (image.format == "SGI" and content[3] == 2)
        return replace(picture, metadata=replace(metadata, unread=tuple(unread))), count


def encode(picture: Picture, kind: str) -> bytes:
    """An 8-bit picture, whose metadata the format can hold."""
    metadata = picture.metadata
    captions = metadata.native.get("IPTC captions", [])
    options = {
        "icc_profile": metadata.profile,
        "dpi": metadata.resolution,
        "exif": metadata.exif and EXIF_HEADER + metadata.exif,
        "xmp": metadata.xmp,
        "comment": metadata.text.get("Comment", "").encode(),
        "id_section": metadata.text.get("Comment", "").encode()[:255],
        "extra": b"".join(b"\xff\xed" + struct.pack(">H", len(x) + 2) + x for x in captions),
    }
    options = {key: value for key, value in options.items() if value} | _OPTIONS.get(kind, {})
    Image.fromarray(picture.interleaved()).save(buffer := io.BytesIO(), kind, **options)
    return buffer.getvalue()
