"""Reading and writing the formats that Pillow knows, and converting PIL images."""

import contextlib
import io
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL import BmpImagePlugin, Image, JpegImagePlugin, PngImagePlugin, WebPImagePlugin

from texmgrf.io.depth import as_stored, short_white, stretched
from texmgrf.io.formats import codec
from texmgrf.io.formats.pillow_metadata import metadata_in, save_options
from texmgrf.io.palette import OPAQUE, entries_of, padded
from texmgrf.io.picture import Picture
from texmgrf.support.errors import pixel_count

# Pillow would hand these to Ghostscript or the like, which a texture file has no need of.
_NOT_RASTER = {"EPS", "WMF"}
_GRAY_MODES = ("1", "L", "LA", "La")
_KEYED_MODES = ("1", "L", "I", "I;16", "RGB")  # in which one color may stand for transparency
_PNG_GRAY_WHITES = {"L;2": 3, "L;4": 15}  # by Pillow's names of how samples are stored
_PNG_DEEP_COLORS = ("LA;16B", "RGB;16B", "RGBA;16B")
_DEEP_DECODERS = {"AVIF": "avif_decode", "JPEG2000": "jpeg2k_decode"}  # of imagecodecs
_QUALITY_OPTIONS: dict[str, dict[str, int]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},
}


class _JpegFile(JpegImagePlugin.JpegImageFile):
    """A JPEG whose EXIF is left to `io.exif`, since Pillow warns of any fault in it."""

    def getexif(self) -> Image.Exif:
        return Image.Exif()


# `Image.open` warns of sizes that are within our own limit, so these are opened by their class.
_CLASS_BY_SIGNATURE: dict[bytes, Callable[[BinaryIO], Image.Image]] = {
    b"\x89PNG": PngImagePlugin.PngImageFile,
    b"\xff\xd8\xff": _JpegFile,
    b"RIFF": WebPImagePlugin.WebPImageFile,
    b"BM": BmpImagePlugin.BmpImageFile,
}


@contextlib.contextmanager
def _open_image(path: Path) -> Iterator[Any]:
    with path.open("rb") as stream:
        start = stream.read(4)
        stream.seek(0)
        classes = (x for signature, x in _CLASS_BY_SIGNATURE.items() if start.startswith(signature))
        with next(classes, Image.open)(stream) as image:
            if image.format in _NOT_RASTER:
                raise ValueError(f"{image.format} is a drawing format")
            yield image


def page_numbers(path: Path) -> list[int]:
    """List the frames of a file."""
    with _open_image(path) as image:
        return list(range(_frame_count(image)))


def _frame_count(image: Image.Image) -> int:
    return 1 if image.format == "PSD" else getattr(image, "n_frames", 1)  # a PSD's are its layers


def decode(path: Path, name: str, page: int | None) -> tuple[Picture, int]:
    """Return a frame of the file, and the number of frames."""
    with _open_image(path) as image:
        pixel_count(name, image.height, image.width)  # seeking decodes the frames before
        frame_count = _frame_count(image)
        frame = min(page or 0, frame_count - 1)
        if frame:
            image.seek(frame)
            pixel_count(name, image.height, image.width)
        exact = None if frame else _exact_picture(image, path, name)
        return from_pil(image, exact), frame_count


def _exact_picture(image: Any, path: Path, name: str) -> Picture | None:
    """The first frame in its stored depth, if Pillow would cut or stretch that, or else None."""
    if image.format == "PNG":
        storage = image.tile[0][3]
        if storage in _PNG_GRAY_WHITES:
            return replace(Picture.of(np.array(image)), white=_PNG_GRAY_WHITES[storage])
        if storage in _PNG_DEEP_COLORS:
            import imagecodecs

            return Picture.of(imagecodecs.png_decode(path.read_bytes()))
    if image.format in _DEEP_DECODERS and _frame_count(image) == 1:
        return _deep_picture(image, path)
    if image.format == "SGI":
        return codec("openimageio").decode(path, name, None)[0]
    return None


def _deep_picture(image: Any, path: Path) -> Picture | None:
    import imagecodecs

    stored = getattr(imagecodecs, _DEEP_DECODERS[image.format])(path.read_bytes())
    if stored.itemsize == 1:
        return None
    if stored.dtype != np.uint16:
        return Picture.of(stored)
    white = 2 ** _depth_of(stored, np.array(image)) - 1
    return replace(Picture.of(stretched(stored, white)), white=short_white(white))


def _depth_of(stored: np.ndarray, scaled: np.ndarray) -> int:
    """The bits of stored samples, given the same on the full scale of their type by Pillow.

    Neither library tells the depth, but the brightest sample in both shows it.
    """
    stored = np.atleast_3d(stored)
    row, column, channel = np.unravel_index(stored.argmax(), stored.shape)
    pixel = np.atleast_1d(scaled[row, column])
    is_last = channel == stored.shape[2] - 1  # Pillow may give a gray as three colors
    share = pixel[-1 if is_last else channel] / 256**scaled.itemsize

    def mismatch(bits: int) -> float:
        difference = stored[row, column, channel] / 2**bits - share
        return min(abs(difference), abs(difference - 1))  # Pillow may round white up to 0

    least = max(int(stored.max()).bit_length(), 9)
    return min(reversed(range(least, 17)), key=mismatch)


def from_pil(image: Image.Image, exact: Picture | None = None) -> Picture:
    """Convert a PIL image to an upright picture, with the samples of `exact` if that is given."""
    image.load()
    kind = "JPEG" if image.format == "MPO" else image.format or ""
    metadata, orientation = metadata_in(image.info, kind)
    if image.mode in ("CMYK", "LAB"):  # its profile does not describe the RGB values made here
        metadata = replace(metadata, profile=None)
    picture = replace(exact or _pixels_of(image), metadata=metadata)
    if image.mode in _KEYED_MODES and "transparency" in image.info:
        picture = _with_color_key(picture, image.info["transparency"])
    # Pillow turns a TIFF as it loads it.
    return picture if kind == "TIFF" else picture.turned(orientation)


def _pixels_of(image: Image.Image) -> Picture:
    if image.mode == "P":
        return Picture.of_indices(np.array(image), entries_of(image))
    if image.mode == "PA":
        indices, alpha = np.moveaxis(np.array(image), 2, 0)
        return replace(Picture.of_indices(indices, entries_of(image)), alpha=alpha, is_keyed=False)
    # Mode I holds any integers, as an int32 array does, unless a 16-bit file filled it.
    if image.mode.startswith("I;16") or (image.mode == "I" and image.format in ("PNG", "PPM")):
        return Picture.of(np.array(image).astype(np.uint16, copy=False))
    if image.mode in ("I", "F"):
        return Picture.of(np.array(image))
    mode = "L" if image.mode in _GRAY_MODES else "RGB"
    if image.mode not in _KEYED_MODES and image.has_transparency_data:
        mode += "A"
    picture = Picture.of(np.array(image if image.mode == mode else image.convert(mode)))
    return replace(picture, white=1) if image.mode == "1" else picture


def _with_color_key(picture: Picture, key: int | tuple[int, ...]) -> Picture:
    """Make the pixels transparent that hold this stored value, or the lowest bits of it."""
    full = np.iinfo(picture.samples.dtype).max
    is_opaque = (picture.stored() != np.array(key) & (picture.white or full)).any(2)
    return replace(picture, alpha=is_opaque * picture.samples.dtype.type(full), is_keyed=True)


def encode(picture: Picture, kind: str) -> bytes:
    """Return the content of a file, for an 8-bit picture that the format can hold."""
    options = save_options(picture.metadata, kind) | _QUALITY_OPTIONS.get(kind, {})
    if picture.palette is not None:
        colors = picture.palette.colors
        if kind == "BMP":  # Pillow takes a palette of only black and white for one of 1 bit
            colors = padded(colors)
        image = Image.fromarray(picture.indices().astype(np.uint8, copy=False))
        image.putpalette(colors[:, :3].tobytes())
        options |= _palette_options(colors[:, 3], kind)
    elif picture.white == 1 and picture.alpha is None:
        image = Image.fromarray(as_stored(picture.interleaved(), 1).astype(bool))
    else:
        image = Image.fromarray(picture.interleaved())
    buffer = io.BytesIO()
    image.save(buffer, kind, **options)
    return buffer.getvalue()


def _palette_options(alphas: np.ndarray, kind: str) -> dict[str, Any]:
    options: dict[str, Any] = {"optimize": False}  # which would number a GIF's colors anew
    if kind == "PNG" and alphas.min() < OPAQUE:
        options["transparency"] = alphas.tobytes()
    elif kind == "GIF" and alphas.min() == 0:
        options["transparency"] = int(alphas.argmin())
    return options
