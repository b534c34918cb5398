"""Writing image files."""

import io
import math
import struct
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from torch import Tensor

from texmgrf.images.convert import ImageLike, as_batch
from texmgrf.images.reading import Picture, full_scale
from texmgrf.support.errors import InputError
from texmgrf.support.files import PathLike, as_path, require_writable, write_atomically

_DEPTHS: dict[int, Any] = {8: np.uint8, 16: np.uint16, 32: np.float32}
_MOST_SIDES = {"WEBP": 16_383, "JPEG": 65_500, "GIF": 65_535, "TGA": 65_535}
_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},
}


def _samples(image: Tensor, like: NDArray[Any]) -> NDArray[Any]:
    """(H, W, C) of the type and on the scale of `like`."""
    values = image.detach().permute(1, 2, 0).cpu().numpy()
    if like.dtype.kind == "f":
        return values.astype(like.dtype)
    scaled = (values.clip(0, 1) * full_scale(like, "image")).round()
    return np.minimum(scaled, np.iinfo(like.dtype).max).astype(like.dtype)


def with_pixels(picture: Picture, image: Tensor, mask: Tensor | None = None) -> Picture:
    """The picture with its samples taken from the (C, H, W) image, where `mask` is true."""
    new = np.broadcast_to(_samples(image, picture.samples), picture.samples.shape)
    if mask is not None:
        new = np.where(mask.cpu().numpy()[..., None], new, picture.samples)
    return replace(picture, samples=new)


def require_format(path: PathLike, picture: Picture | None = None) -> str:
    """The format that the path's suffix names, if it can hold the picture and be written."""
    suffix = as_path(path).suffix.lower()
    kind = Image.registered_extensions().get(suffix, "")
    if kind not in ("PNG", "TIFF", "JPEG", "WEBP", "BMP", "TGA", "PPM", "GIF"):
        raise InputError(
            f"Cannot write {path}: end its name in .png, .tif, .jpg, .webp, .tga or .bmp."
        )
    if picture is not None and kind != "TIFF":
        dtype = picture.samples.dtype
        if dtype != np.uint8 and (kind, dtype) != ("PNG", np.uint16):
            raise InputError(f"Cannot write {path}: {kind} cannot hold {dtype} samples. Use .tif.")
        if (
            kind not in ("PNG", "WEBP", "TGA")
            and picture.alpha is not None
            and picture.alpha.min() < 255
        ):
            raise InputError(f"Cannot write {path}: {kind} would lose transparency. Use .png.")
        if max(picture.samples.shape) > _MOST_SIDES.get(kind, math.inf):
            raise InputError(f"Cannot write {path}: the image is too long for {kind}. Use .png.")
    require_writable(path)
    return kind


def _deep_png(samples: NDArray[Any], profile: bytes | None) -> bytes:
    import imagecodecs

    content = bytes(imagecodecs.png_encode(np.ascontiguousarray(samples)))
    if not profile:
        return content
    chunk = b"iCCP" + b"ICC profile\0\0" + zlib.compress(profile)
    chunk = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    header_end = 33
    return content[:header_end] + chunk + content[header_end:]


def encode(picture: Picture, kind: str) -> bytes:
    samples, buffer = picture.samples, io.BytesIO()
    has_alpha = picture.alpha is not None and kind in ("PNG", "TIFF", "WEBP", "TGA")
    if has_alpha:
        samples = np.dstack([samples, np.asarray(picture.alpha)])
    samples = samples[..., 0] if samples.shape[2] == 1 else samples
    if samples.dtype == np.uint8:
        options = _OPTIONS.get(kind, {})
        Image.fromarray(samples).save(buffer, kind, icc_profile=picture.profile, **options)
    elif kind == "PNG":
        return _deep_png(samples, picture.profile)
    else:
        import tifffile

        tifffile.imwrite(
            buffer,
            samples,
            photometric="rgb" if picture.samples.shape[2] == 3 else "minisblack",
            extrasamples=["unassalpha"] if has_alpha else None,
            iccprofile=picture.profile,
            compression="zlib",
        )
    return buffer.getvalue()


def as_picture(image: Tensor, bits: int = 8) -> Picture:
    if bits not in list(_DEPTHS):
        raise InputError(f"bits is {bits!r}; give 8, 16 or 32.")
    return Picture(_samples(image, np.zeros(1, _DEPTHS[bits])))


def write_picture(picture: Picture, path: PathLike) -> Path:
    write_atomically(path, encode(picture, require_format(path, picture)))
    return as_path(path)


def write_image(image: ImageLike, path: PathLike, *, bits: int = 8) -> None:
    """Write a (C, H, W) image in the format that the suffix names.

    `bits` is 8, 16 (PNG or TIFF), or 32 (float TIFF, the only one that is not clipped to [0, 1]).
    """
    path, (batch, _) = as_path(path), as_batch(image)
    if len(batch) > 1:
        raise InputError(f"image is a batch of {len(batch)}; write one (C, H, W) image at a time.")
    write_picture(as_picture(batch[0], bits), path)
