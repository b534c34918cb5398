"""Reading and writing the formats that Pillow knows, and converting PIL images.

Where Pillow would cut the samples to 8 bits, imagecodecs reads them instead.
"""

import contextlib
import io
import struct
from collections.abc import Mapping
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from PIL import Image, JpegImagePlugin, PngImagePlugin

from texmgrf.io.formats import bmp, jpeg, png, png_chunks
from texmgrf.io.formats.depth import short_white, stretched
from texmgrf.io.formats.omissions import omissions
from texmgrf.io.metadata import EXIF_HEADER, UNREAD_FRAMES, UPRIGHT, Metadata
from texmgrf.io.palette import OPAQUE, Palette, entries_of, opaque, padded
from texmgrf.io.picture import Picture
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
_HEADER_BYTES = 148  # enough for that of any format that is not read whole
_SIGNATURE_BYTES = 16
_TGA_COMMENT_BYTES = 255

# Where the headers give the depth of a sample.
_PNG_BITS_OFFSET = 24
_JPEG2000_CODESTREAM = b"\xff\x4f\xff\x51"
_JPEG2000_BITS_OFFSET = 42  # from the start of the codestream
_AVIF_CONFIGURATION = b"av1C"
_AVIF_FLAGS_OFFSET = 6  # from the name of the configuration box
_AVIF_DEPTH_FLAGS = (0x40, 0x20)  # "high bit depth" and "twelve bit", which each add two bits


def open_image(stream: BinaryIO) -> Image.Image:
    """Do as `Image.open` does, but without its warning of sizes that are within our own limit.

    Only the process's warning filters could silence that, and they are not ours to change.
    """
    stream.seek(0)
    signature = stream.read(_SIGNATURE_BYTES)
    if signature.startswith(jpeg.SIGNATURE):
        return jpeg.open_jpeg(signature + stream.read())
    for register_formats in (Image.preinit, Image.init):  # the common ones, and then all
        register_formats()
        for kind in list(Image.ID):
            factory, accepts = Image.OPEN[kind]
            # These errors are how a plugin says that a file is not of its format.
            with contextlib.suppress(SyntaxError, IndexError, TypeError, struct.error):
                verdict = accepts is None or accepts(signature)
                if verdict and not isinstance(verdict, str):  # text says that a codec is missing
                    stream.seek(0)
                    return factory(stream, "")
    raise Image.UnidentifiedImageError


def decode(stream: BinaryIO, name: str, page: int) -> tuple[Picture, int]:
    """Return a page of the file, or its last if it has too few, and the number of pages."""
    with open_image(stream) as image:
        if image.format in _NOT_RASTER:
            raise ValueError(f"{image.format} is a drawing format")
        pixel_count(name, image.height, image.width)  # seeking decodes the frames before
        page_count = frame_count(image)
        frame = min(page, page_count - 1)
        image.seek(frame or image.tell())  # the first frame is not number 0 in every format
        pixel_count(name, image.height, image.width)
        image.load()

        stream.seek(0)
        content = stream.read() if image.format in _DEEP_DECODERS else stream.read(_HEADER_BYTES)
        deep = _deep_picture(image.format, content) if page == 0 else None
        picture = from_pil(image, deep)
        metadata = _with_file_metadata(picture.metadata, image, content, page_count)
        picture = replace(picture, metadata=metadata)
        if image.format == "PNG" and page == 0:
            picture = png.with_depth_and_key(picture)
        return picture, page_count


def frame_count(image: Image.Image) -> int:
    """Count the pages. An MPO's further frames are only previews, and a PSD's are its layers."""
    return 1 if image.format in ("MPO", "PSD") else getattr(image, "n_frames", 1)


def from_pil(image: Image.Image, deep: Picture | None = None) -> Picture:
    """Convert a PIL image to an upright picture, with the samples of `deep` if that is given."""
    image.load()
    metadata = _metadata_of(image)
    if image.mode in ("CMYK", "LAB"):  # its profile does not describe the RGB values made here
        metadata = replace(metadata, profile=None, unread=(f"{image.mode} colors",))
    picture = replace(deep or Picture.of(_samples(image)), metadata=metadata)
    if image.mode == "P":
        picture = replace(picture, palette=Palette.of(entries_of(image), np.array(image)))
    elif image.mode == "1":
        picture = replace(picture, white=1)
    return picture.turned(orientation_of(image))


def _metadata_of(image: Image.Image) -> Metadata:
    kind = "JPEG" if image.format == "MPO" else image.format
    info = {"xmp": image.info.get(png_chunks.XMP_KEYWORD), **image.info}
    return png_chunks.with_raw_profiles(Metadata.of(info, kind or ""), image.info)


def orientation_of(image: Image.Image) -> int:
    """Return the orientation of a loaded image's pixels. Pillow turns a TIFF as it loads it."""
    return UPRIGHT if image.format == "TIFF" else _metadata_of(image).orientation()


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


def _deep_picture(kind: str | None, content: bytes) -> Picture | None:
    """The samples of a file that is deeper than Pillow reads it, or None for any other."""
    if kind not in _DEEP_DECODERS:
        return None
    bits = _bits_per_sample(kind, content)
    if bits <= 8:
        return None
    import imagecodecs

    samples = getattr(imagecodecs, _DEEP_DECODERS[kind])(content)
    if samples.dtype != np.uint16:
        return Picture.of(samples)
    white = 2**bits - 1
    return replace(Picture.of(stretched(samples, white)), white=short_white(white))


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
        metadata = png_chunks.with_chunks(metadata, image.text, content)
    has_other_frames = page_count > 1
    if isinstance(image, JpegImagePlugin.JpegImageFile):
        has_other_frames = jpeg.has_other_images(image)
        if resources := jpeg.resources_of(image):
            metadata = replace(metadata, native={_CAPTIONS: resources})
    elif image.format == "BMP":
        metadata = replace(metadata, native={"_bits": bmp.bits_per_pixel(content)})
    elif image.format == "TGA":
        metadata = replace(metadata, native={"_origin": image.info.get("orientation")})
    unread = [*metadata.unread, *omissions(image.format, content)]
    if has_other_frames:
        unread.append(UNREAD_FRAMES)
    return replace(metadata, unread=tuple(unread))


def encode(picture: Picture, kind: str) -> bytes:
    """Return the content of a file, for an 8-bit picture whose metadata the format can hold."""
    metadata = picture.metadata
    comment = metadata.text.get("Comment", "").encode()
    entries = {
        "icc_profile": metadata.profile,
        "dpi": metadata.resolution,
        "exif": EXIF_HEADER + metadata.exif if metadata.exif else None,
        "xmp": metadata.xmp,
        "comment": comment,
        "id_section": comment[:_TGA_COMMENT_BYTES],
        "extra": jpeg.resource_segments(metadata.native.get(_CAPTIONS, b"")),
        "orientation": metadata.native.get("_origin"),  # whether TGA's rows run up or down
    }
    present = {key: value for key, value in entries.items() if value}
    options = present | _SAVE_OPTIONS.get(kind, {})
    if kind == "BMP" and picture.white == 1:
        is_white = picture.samples[..., 0] > OPAQUE // 2
        black_and_white = opaque(np.array([[0], [OPAQUE]]))
        return bmp.encode_indices(is_white.view(np.uint8), black_and_white, 1, metadata.resolution)
    if picture.palette is not None:
        indices = picture.indices()
        bits = metadata.native.get("_bits", 8)
        if kind == "BMP" and bits < 8 and indices.max() < 2**bits:
            return bmp.encode_indices(indices, picture.palette.colors, bits, metadata.resolution)
        return encode_indices(indices, picture.palette.colors, kind, options)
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
