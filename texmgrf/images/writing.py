"""Writing image files, and knowing beforehand what a format would lose."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image
from torch import Tensor

from texmgrf.images.convert import ImageLike, with_transparency
from texmgrf.images.formats import exr, netpbm, pillow, png
from texmgrf.images.metadata import Metadata
from texmgrf.images.picture import Picture, to_samples
from texmgrf.support.errors import InputError
from texmgrf.support.files import PathLike, as_path, require_writable, write_atomically
from texmgrf.support.modes import plain_modes

_DEPTHS: dict[int, Any] = {8: np.uint8, 16: np.uint16, 32: np.float32}
_TAGS = ("color profile", "EXIF", "XMP")
_JPEG_SEGMENT = 65_500  # bytes


class _Format(NamedTuple):
    holds: tuple[str, ...] = ()
    depths: tuple[Any, ...] = (np.uint8,)  # none stands for any
    longest_side: float = math.inf
    is_lossy: bool = False


_FORMATS = {
    "PNG": _Format(("alpha", "resolution", "text", "comment", *_TAGS), (np.uint8, np.uint16)),
    "TIFF": _Format(("alpha", "spare channels", "resolution", *_TAGS), ()),
    "EXR": _Format(("alpha", "spare channels"), (np.uint8, np.uint16, np.float16, np.float32)),
    "JPEG": _Format(("resolution", "comment", *_TAGS), longest_side=65_500, is_lossy=True),
    "WEBP": _Format(("alpha", *_TAGS), longest_side=16_383),
    "TGA": _Format(("alpha", "comment"), longest_side=65_535),
    "BMP": _Format(("resolution",)),
    "PPM": _Format(depths=(np.uint8, np.uint16)),
    "GIF": _Format(("comment",), longest_side=65_535, is_lossy=True),
}


def format_of(path: PathLike) -> str | None:
    """The format that the suffix names, if it is one that can be written."""
    suffix = as_path(path).suffix.lower()
    kind = {".exr": "EXR", ".pfm": None}.get(suffix, Image.registered_extensions().get(suffix))
    return kind if kind in _FORMATS else None


def require_format(path: PathLike, picture: Picture) -> str:
    """The path's format, if it can hold the picture's samples and be written."""
    if not (kind := format_of(path)):
        raise InputError(
            f"Cannot write {path}: end its name in .png, .tif, .jpg, .webp, .exr, .tga or .bmp."
        )
    limits, dtype = _FORMATS[kind], picture.samples.dtype
    if limits.depths and dtype not in limits.depths and picture.metadata.kind != kind:
        raise InputError(
            f"Cannot write {path}: {kind} cannot hold {dtype} samples. Use .tif or .exr."
        )
    if (
        "alpha" not in limits.holds
        and picture.alpha is not None
        and picture.alpha.min() < np.iinfo(dtype).max
    ):
        raise InputError(f"Cannot write {path}: {kind} would lose transparency. Use .png.")
    if max(picture.samples.shape) > limits.longest_side:
        raise InputError(f"Cannot write {path}: the image is too long for {kind}. Use .png.")
    if kind == "EXR":
        exr.library()
    require_writable(path)
    return kind


def _fitted(metadata: Metadata, kind: str) -> Metadata:
    """Without what the format has no room for."""
    holds = _FORMATS[kind].holds

    def kept(name: str, value: Any) -> Any:
        is_long = kind == "JPEG" and name != "color profile" and len(value or ()) > _JPEG_SEGMENT
        return value if name in holds and not is_long else None

    comment = kept("comment", metadata.text.get("Comment"))
    return Metadata(
        kept("color profile", metadata.profile),
        kept("resolution", metadata.resolution),
        kept("EXIF", metadata.exif),
        kept("XMP", metadata.xmp),
        kept("text", metadata.text) or ({"Comment": comment} if comment else {}),
        kind=metadata.kind,
        native=metadata.native if kind == metadata.kind else {},
    )


def losses(picture: Picture, kind: str) -> list[str]:
    """What the picture's file had, and one of this format would lack."""
    had, kept = picture.metadata, _fitted(picture.metadata, kind)
    lost = [name for name in had.names() if name not in kept.names()]
    lost += [name for name in had.native if name not in kept.native and not name.startswith("_")]
    lost += ["spare channels"] * (
        bool(picture.spare) and "spare channels" not in _FORMATS[kind].holds
    )
    return [*lost, *had.unread, *["exact pixel values (it is lossy)"] * _FORMATS[kind].is_lossy]


def encode(picture: Picture, kind: str) -> bytes:
    picture = replace(picture, metadata=_fitted(picture.metadata, kind))
    if kind == "TIFF":
        from texmgrf.images.formats import tiff

        return tiff.encode(picture)
    if kind == "EXR":
        return exr.encode(picture)
    picture = picture.straight()
    picture = picture if "alpha" in _FORMATS[kind].holds else replace(picture, alpha=None)
    own = {"PNG": png.encode, "PPM": netpbm.encode}.get(kind)
    return own(picture) if own else pillow.encode(picture, kind)


def as_picture(image: Tensor, bits: int = 8, path: PathLike = "") -> Picture:
    """For a file of this name. OpenEXR has only floats: half ones for 16 bits."""
    if bits not in list(_DEPTHS):
        raise InputError(f"bits is {bits!r}; give 8, 16 or 32.")
    dtype = (
        (np.float16 if bits == 16 else np.float32) if format_of(path) == "EXR" else _DEPTHS[bits]
    )
    return Picture(to_samples(image, np.zeros(1, dtype)))


def write_picture(picture: Picture, path: PathLike) -> Path:
    kind = require_format(path, picture)
    try:
        content = encode(picture, kind)
    except Exception as error:  # encoders raise many types on odd metadata
        raise InputError(f"Cannot write {path} as {kind}: {error}. Try another format.") from None
    write_atomically(path, content)
    return as_path(path)


@plain_modes()
def write_image(image: ImageLike, path: PathLike, *, bits: int = 8) -> None:
    """Write a (C, H, W) image in the format that the suffix names.

    `bits` is 8, 16 (PNG, TIFF or PPM), or 32 (TIFF). Only 32-bit TIFF and OpenEXR hold floats,
    which are not clipped to [0, 1].
    """
    given = with_transparency(image, is_light=bits == 32 or format_of(path) == "EXR")[0]
    if given.ndim == 4 and len(given) > 1:
        raise InputError(f"image is a batch of {len(given)}; write one (C, H, W) image at a time.")
    write_picture(as_picture(given.reshape(given.shape[-3:]), bits, path), path)
