"""Writing image files, and refusing beforehand a format that cannot hold a picture.

The suffix of a path names its format, which is called its `kind` here: "PNG", "TIFF" and so on.
"""

import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
from PIL import Image
from torch import Tensor

from texmgrf.io.convert import ImageLike, as_image_and_transparency
from texmgrf.io.formats import codec
from texmgrf.io.palette import OPAQUE, PALETTE_ENTRIES
from texmgrf.io.picture import Picture, to_floats, to_samples
from texmgrf.support.errors import InputError
from texmgrf.support.files import PathLike, as_path, require_writable, write_atomically
from texmgrf.support.modes import plain_modes

_DTYPE_BY_BITS: dict[int, type[np.generic]] = {8: np.uint8, 16: np.uint16, 32: np.float32}


class _Format(NamedTuple):
    """What a file format can store.

    Attributes:
        codec: The module of `texmgrf.io.formats` that writes it.
        holds: Which of "alpha", "palette" and "one bit" it has room for.
        dtypes: The types that its samples may have; None if they may have any.
        longest_side: The most pixels that a side may have.
    """

    codec: str
    holds: tuple[str, ...] = ()
    dtypes: tuple[type[np.generic], ...] | None = (np.uint8,)
    longest_side: float = math.inf


_FORMATS = {
    "PNG": _Format("png", ("alpha", "palette", "one bit"), (np.uint8, np.uint16)),
    "TIFF": _Format("tiff_writing", ("alpha", "palette", "one bit"), dtypes=None),
    "EXR": _Format("exr", ("alpha",), (np.uint8, np.uint16, np.float16, np.float32)),
    "PPM": _Format("netpbm", ("one bit",), (np.uint8, np.uint16)),
    "JPEG": _Format("pillow", longest_side=65_500),
    "WEBP": _Format("pillow", ("alpha",), longest_side=16_383),
    "TGA": _Format("pillow", ("alpha", "palette"), longest_side=65_535),
    "BMP": _Format("pillow", ("palette", "one bit")),
    "GIF": _Format("pillow", ("palette",), longest_side=65_535),
}


@plain_modes()
def write_image(image: ImageLike, path: PathLike, *, bits: int = 8) -> None:
    """Write an image to a file, in the format that the suffix names.

    Only the colors are written, without a file's alpha or metadata. They are clipped to [0, 1],
    except in 32-bit TIFF and OpenEXR, which hold floats.

    Args:
        image: A (C, H, W) image with 1 or 3 channels, or a batch of just one. It may also be a
            NumPy array, a PIL image or a path. Of a map that is a float tensor with 2 or 4
            channels, the last is written as alpha.
        path: The file to write, ending in .png, .tif, .jpg, .webp, .exr, .tga, .bmp, .gif or
            .ppm. A file that exists is replaced.
        bits: The depth of a sample: 8, 16 (PNG, TIFF or PPM) or 32 (TIFF). OpenEXR gets half
            floats for 16, and otherwise 32-bit floats.

    Raises:
        InputError: If the format is unknown, or cannot hold this depth or size.

    Example:
        >>> import tempfile
        >>> import texmgrf
        >>> image = texmgrf.load_texture("brick")[:, :32, :48]
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     texmgrf.write_image(image, f"{folder}/brick.png", bits=16)
        ...     texmgrf.read_image(f"{folder}/brick.png").shape
        torch.Size([1, 32, 48])
    """
    holds_floats = bits == 32 or format_of(path) == "EXR"
    if _is_packed_map(image):
        floats = to_floats(cast(Tensor, image), "image", holds_floats)
    else:
        floats = as_image_and_transparency(image, is_light=holds_floats)[0]
    if floats.ndim == 4 and len(floats) > 1:
        raise InputError(f"image is a batch of {len(floats)}; write one (C, H, W) image at a time.")
    picture = as_picture(floats.reshape(floats.shape[-3:]), bits, path)
    write_picture(picture, path)


def _is_packed_map(image: ImageLike) -> bool:
    is_float_tensor = isinstance(image, Tensor) and image.is_floating_point()
    return is_float_tensor and cast(Tensor, image).shape[:-2] in ((2,), (4,))


def as_picture(image: Tensor, bits: int = 8, path: PathLike = "") -> Picture:
    """Convert a (c, H, W) image to the samples that a file of this depth and name would hold."""
    if bits not in list(_DTYPE_BY_BITS):  # a list, since a wrong value may not be hashable
        raise InputError(f"bits is {bits!r}; give 8, 16 or 32.")
    dtype: type[np.generic]
    if format_of(path) == "EXR":  # it is written only with floats
        dtype = np.float16 if bits == 16 else np.float32
    else:
        dtype = _DTYPE_BY_BITS[bits]
    return Picture.of(to_samples(image, like=np.zeros(1, dtype)))


def write_picture(picture: Picture, path: PathLike) -> Path:
    """Write a picture with all that the path's format can hold of it, and return the path."""
    kind = require_format(path, picture)
    try:
        content = encode(picture, kind)
    except MemoryError:
        raise
    except Exception as error:  # encoders raise many types on odd metadata
        raise InputError(f"Cannot write {path} as {kind}: {error}. Try another format.") from None
    write_atomically(path, content)
    return as_path(path)


def format_of(path: PathLike) -> str | None:
    """Return the format that the suffix names, or None if it is not one that can be written."""
    suffix = as_path(path).suffix.lower()
    if suffix == ".exr":
        return "EXR"
    if suffix == ".pfm":  # Pillow lists it under PPM, but it is only read here
        return None
    kind = Image.registered_extensions().get(suffix)
    return kind if kind in _FORMATS else None


def require_format(path: PathLike, picture: Picture) -> str:
    """Return the path's format, having checked that the picture can be written there.

    A format is refused if it cannot hold the picture's sample type, transparency or size.
    """
    kind = format_of(path)
    if kind is None:
        raise InputError(
            f"Cannot write {path}: end its name in .png, .tif, .jpg, .webp, .exr, .tga or .bmp."
        )
    file_format = _FORMATS[kind]
    dtype = picture.samples.dtype
    holds_dtype = file_format.dtypes is None or dtype in file_format.dtypes
    if not holds_dtype and picture.metadata.kind != kind:
        raise InputError(
            f"Cannot write {path}: {kind} cannot hold {dtype} samples. Use .tif or .exr."
        )
    holds_alpha = "alpha" in file_format.holds or _keeps_palette(picture, kind)
    if not holds_alpha and _has_transparency(picture):
        raise InputError(f"Cannot write {path}: {kind} would lose transparency. Use .png.")
    if max(picture.samples.shape) > file_format.longest_side:
        raise InputError(f"Cannot write {path}: the image is too long for {kind}. Use .png.")
    require_writable(path)
    return kind


def _has_transparency(picture: Picture) -> bool:
    """Whether any pixel of a picture of integers is less than fully opaque."""
    return picture.alpha is not None and picture.alpha.min() < np.iinfo(picture.samples.dtype).max


def _keeps_palette(picture: Picture, kind: str) -> bool:
    """Whether the picture has a palette that the format can hold, with any transparency."""
    if picture.palette is None or "palette" not in _FORMATS[kind].holds:
        return False
    if kind == "TIFF":  # its writer decides for each page
        return True
    if len(picture.palette.colors) > PALETTE_ENTRIES:
        return False
    if not _has_transparency(picture):
        return True
    if picture.palette.is_opaque():  # the alpha is a band of its own
        return False
    alphas = picture.palette.colors[:, 3]
    return kind == "PNG" or (kind == "GIF" and alphas[alphas < OPAQUE].tolist() == [0])


def encode(picture: Picture, kind: str) -> bytes:
    """Return the content of a file of the format `kind`, with all that it holds of the picture."""
    file_format = _FORMATS[kind]
    if not _keeps_palette(picture, kind):
        picture = picture.in_palette_colors()
    if kind != picture.metadata.kind:
        picture = _in_usual_depth(picture, file_format)
    if kind not in ("TIFF", "EXR"):
        picture = picture.straight()
    if "alpha" not in file_format.holds and picture.palette is None:
        picture = replace(picture, alpha=None)
    return codec(file_format.codec).encode(picture, kind)


def _in_usual_depth(picture: Picture, file_format: _Format) -> Picture:
    """The picture for another format than its own. Few programs read odd depths, but for 1 bit."""
    is_bilevel = picture.white == 1 and picture.samples.shape[2] == 1 and picture.alpha is None
    white = 1 if is_bilevel and "one bit" in file_format.holds else None
    return replace(picture, white=white, is_inverted=False)
