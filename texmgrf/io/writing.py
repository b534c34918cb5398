"""Writing image files, and telling beforehand what a format would refuse or lose.

The suffix of a path names its format, which is called its `kind` here: "PNG", "TIFF" and so on.
"""

import math
from collections.abc import Sized
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeVar, cast

import numpy as np
from PIL import Image
from torch import Tensor

from texmgrf.io.convert import ImageLike, as_image_and_transparency
from texmgrf.io.formats import exr, netpbm, pillow, png
from texmgrf.io.metadata import UNREAD_NOTES, Metadata, has_fixed_notes
from texmgrf.io.palette import OPAQUE, PALETTE_ENTRIES
from texmgrf.io.picture import Picture, to_floats, to_samples
from texmgrf.support.errors import InputError
from texmgrf.support.files import PathLike, as_path, require_writable, write_atomically
from texmgrf.support.modes import plain_modes

_Entry = TypeVar("_Entry", bound=Sized)

_DTYPE_BY_BITS: dict[int, type[np.generic]] = {8: np.uint8, 16: np.uint16, 32: np.float32}
_BILEVEL_FORMATS = ("PNG", "TIFF", "BMP", "PPM")
_JPEG_SEGMENT_BYTES = 65_500  # only a color profile may span several segments


class _Format(NamedTuple):
    """What a file format can store.

    Attributes:
        holds: What it has room for besides the colors, by the names that `losses` reports.
        dtypes: The types that its samples may have; None if they may have any.
        longest_side: The most pixels that a side may have.
        is_lossy: Whether it changes the values of pixels.
    """

    holds: tuple[str, ...] = ()
    dtypes: tuple[type[np.generic], ...] | None = (np.uint8,)
    longest_side: float = math.inf
    is_lossy: bool = False


_TAGS = ("color profile", "EXIF", "XMP")
_FORMATS = {
    "PNG": _Format(
        holds=("alpha", "palette", "resolution", "text", "comment", *_TAGS),
        dtypes=(np.uint8, np.uint16),
    ),
    "TIFF": _Format(
        holds=("alpha", "palette", "spare channels", "resolution", *_TAGS), dtypes=None
    ),
    "EXR": _Format(
        holds=("alpha", "spare channels"), dtypes=(np.uint8, np.uint16, np.float16, np.float32)
    ),
    "JPEG": _Format(holds=("resolution", "comment", *_TAGS), longest_side=65_500, is_lossy=True),
    "WEBP": _Format(holds=("alpha", *_TAGS), longest_side=16_383),
    "TGA": _Format(holds=("alpha", "palette", "comment"), longest_side=65_535),
    "BMP": _Format(holds=("palette", "resolution")),
    "PPM": _Format(holds=("comment",), dtypes=(np.uint8, np.uint16)),
    "GIF": _Format(holds=("palette", "comment"), longest_side=65_535, is_lossy=True),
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
    if kind == "EXR":
        exr.library()  # raises if the optional package is missing
    require_writable(path)
    return kind


def _has_transparency(picture: Picture) -> bool:
    """Whether any pixel of a picture of integers is less than fully opaque."""
    return picture.alpha is not None and picture.alpha.min() < np.iinfo(picture.samples.dtype).max


def _keeps_palette(picture: Picture, kind: str) -> bool:
    """Whether the picture has a palette that the format can hold, with any transparency."""
    if picture.palette is None or "palette" not in _FORMATS[kind].holds:
        return False
    if len(picture.palette.colors) > PALETTE_ENTRIES:
        return kind == picture.metadata.kind
    if not _has_transparency(picture):
        return True
    if picture.palette.is_opaque():  # the alpha is a band of its own
        return kind == "TIFF"
    if kind == "PNG":
        return True
    alphas = picture.palette.colors[:, 3]
    return kind == "GIF" and alphas[alphas < OPAQUE].tolist() == [0]


def _keeps_depth(picture: Picture, kind: str) -> bool:
    """Whether the format gets the values that the picture's file stored, and not stretched ones.

    Few programs read odd depths, so only a file's own format keeps them, but for one bit.
    """
    if picture.white is None:
        return True
    if kind == picture.metadata.kind:
        return kind in _BILEVEL_FORMATS
    is_bilevel = picture.white == 1 and picture.samples.shape[2] == 1 and picture.alpha is None
    return is_bilevel and kind in _BILEVEL_FORMATS


def losses(picture: Picture, kind: str) -> list[str]:
    """Name what the picture's own file had, and a file of the format `kind` would lack."""
    file_format = _FORMATS[kind]
    had = picture.metadata
    kept = _storable_metadata(had, kind)
    lost = [name for name in had.names() if name not in kept.names()]
    lost += [name for name in had.native if name not in kept.native and not name.startswith("_")]
    if picture.spare and "spare channels" not in file_format.holds:
        lost.append("spare channels")
    lost += had.unread
    if kind == "TIFF" and has_fixed_notes(had.tags()):
        lost.append(UNREAD_NOTES)
    if not _keeps_depth(picture, kind):
        lost.append(f"stored depth (values from 0 to {picture.white} are rescaled)")
    keeps_palette = _keeps_palette(picture, kind)
    if picture.palette is not None and not keeps_palette:
        lost.append("palette indices")
    if file_format.is_lossy and not keeps_palette:
        lost.append("exact pixel values (it is lossy)")
    return list(dict.fromkeys(lost))


def encode(picture: Picture, kind: str) -> bytes:
    """Return the content of a file of the format `kind`, with all that it holds of the picture."""
    metadata = _storable_metadata(picture.metadata, kind).without_previews()
    white = picture.white if _keeps_depth(picture, kind) else None
    picture = replace(picture, metadata=metadata, white=white)
    if white is not None and picture.palette is not None:
        # Labels come with a palette of the file's own grays, which it stores as they are.
        grays = picture.in_palette_colors()
        picture = replace(grays, samples=grays.samples[..., :1])
    elif not _keeps_palette(picture, kind):
        picture = picture.in_palette_colors()
    if kind == "TIFF":
        from texmgrf.io.formats import tiff

        return tiff.encode(picture)
    if kind == "EXR":
        return exr.encode(picture)
    picture = picture.straight()
    if "alpha" not in _FORMATS[kind].holds and picture.palette is None:
        picture = replace(picture, alpha=None)
    if kind == "PNG":
        return png.encode(picture)
    if kind == "PPM":
        return netpbm.encode(picture)
    return pillow.encode(picture, kind)


def _storable_metadata(metadata: Metadata, kind: str) -> Metadata:
    """The metadata without what the format has no room for."""

    def kept(name: str, entry: _Entry | None) -> _Entry | None:
        if entry is None or name not in _FORMATS[kind].holds:
            return None
        needs_one_segment = kind == "JPEG" and name != "color profile"
        if needs_one_segment and len(entry) > _JPEG_SEGMENT_BYTES:
            return None
        return entry

    text = kept("text", metadata.text)
    if not text:
        comment = kept("comment", metadata.text.get("Comment"))
        text = {"Comment": comment} if comment else {}
    return Metadata(
        profile=kept("color profile", metadata.profile),
        resolution=kept("resolution", metadata.resolution),
        exif=kept("EXIF", metadata.exif),
        xmp=kept("XMP", metadata.xmp),
        text=text,
        kind=metadata.kind,
        native=metadata.native if kind == metadata.kind else {},
    )
