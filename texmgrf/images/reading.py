"""Reading image files."""

import contextlib
import math
import warnings
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np
import torch
from numpy.typing import NDArray
from PIL import Image, ImageOps
from torch import Tensor

from texmgrf.support import limits
from texmgrf.support.errors import InputError, pixel_count, whole_number
from texmgrf.support.files import PathLike, as_path, opened
from texmgrf.support.progress import log

_ORIENTATION = 0x0112
# Pillow would hand these to Ghostscript or the like, which a texture file has no need of.
_NOT_RASTER = {"EPS", "WMF"}


@dataclass(frozen=True)
class Picture:
    """An upright image as its file stores it: (H, W, C) samples, and (H, W) alpha, of one dtype."""

    samples: NDArray[Any]
    alpha: NDArray[Any] | None = None
    profile: bytes | None = None

    def image(self, name: str) -> Tensor:
        """(C, H, W) floats; one channel if the three are equal."""
        image = to_floats(self.samples, name).permute(2, 0, 1)
        return (image[:1] if is_gray(image) else image).contiguous()

    def transparent(self) -> Tensor | None:
        """(H, W), true where the picture is less than half opaque; None if nowhere."""
        if self.alpha is None:
            return None
        mask = to_floats(self.alpha, "alpha") < 0.5
        return mask if mask.any() else None


def is_gray(image: Tensor) -> bool:
    return image.shape[-3] == 1 or bool((image == image[..., :1, :, :]).all())


def is_flat(image: Tensor, known: Tensor) -> bool:
    """Whether a (C, H, W) image has one color, on its (H, W) usable pixels."""
    low, high = image[:, known].aminmax(dim=1)
    return bool((high - low).max() < 1e-5)


def to_floats(values: NDArray[Any] | Tensor, name: str) -> Tensor:
    """Integers over their type's full scale, and floats as they are if their range is plausible."""
    if isinstance(values, Tensor) and values.is_floating_point():
        floats = values if values.dtype == torch.float64 else values.float()
    else:
        array = values.cpu().numpy() if isinstance(values, Tensor) else values
        floats = torch.from_numpy(array.astype(np.float32) / np.float32(full_scale(array, name)))
        floats = floats.to(values.device) if isinstance(values, Tensor) else floats
    if floats.is_meta:
        return floats
    low, high = (float(end) for end in floats.detach().aminmax())
    if not math.isfinite(low + high):
        raise InputError(f"{name} holds NaN or infinity; replace those pixels, and mask them.")
    if low < -2 or high > 3:
        raise InputError(
            f"{name} holds floats from {low:.4g} to {high:.4g}; scale them to [0, 1] "
            "(divide 8-bit values by 255)."
        )
    return floats


def full_scale(array: NDArray[Any], name: str) -> int:
    """The value of white. Signed and wide integers are taken for 8- or 16-bit data."""
    if array.dtype.kind in "bf":
        return 1
    if array.dtype.kind == "u" and array.itemsize <= 2:
        return int(np.iinfo(array.dtype).max)
    if array.dtype.kind not in "iu" or array.min() < 0 or array.max() > 65535:
        raise InputError(
            f"{name} holds {array.dtype} values that are not 8- or 16-bit intensities; "
            "convert them to floats in [0, 1]."
        )
    return 255 if array.max() <= 255 else 65535


def from_pil(image: Image.Image) -> Picture:
    profile = image.info.get("icc_profile")
    image = ImageOps.exif_transpose(image)
    if image.mode.startswith("I") or image.mode == "F":
        samples = np.array(image)
        if image.mode != "F" and samples.min() >= 0 and samples.max() <= 65535:
            samples = samples.astype(np.uint16)
        return _keyed(Picture(samples[..., None], None, profile), image.info.get("transparency"))
    if image.mode in ("CMYK", "LAB"):
        profile = None  # it does not describe the RGB values made here
    mode = "L" if image.mode in ("1", "L", "LA", "La") else "RGB"
    return _split(np.array(image.convert(mode + "A" * image.has_transparency_data)), profile)


def _keyed(picture: Picture, key: Any) -> Picture:
    if not isinstance(key, int):
        return picture
    return replace(picture, alpha=(picture.samples[..., 0] != key) * np.uint16(65535))


def _split(samples: NDArray[Any], profile: bytes | None) -> Picture:
    samples = np.atleast_3d(samples)
    if samples.ndim != 3 or samples.shape[2] > 4:
        raise ValueError(f"its samples have shape {samples.shape}")
    if samples.shape[2] in (2, 4):
        return Picture(samples[..., :-1], samples[..., -1], profile)
    return Picture(samples, None, profile)


def _upright(samples: NDArray[Any], orientation: int) -> NDArray[Any]:
    """Undo an EXIF orientation, 1 to 8."""
    samples = samples.swapaxes(0, 1) if orientation > 4 else samples
    samples = samples[:, ::-1] if orientation in (2, 3, 6, 7) else samples
    return samples[::-1] if orientation in (3, 4, 7, 8) else samples


def _announce_pages(name: str, count: int, page: int | None) -> None:
    whole_number(f"The page of {name}", page or 0, 0, count - 1)
    if count > 1 and page is None:
        log.warning("%s has %d pages; reading the first.", name, count)


def _decode_deep_tiff(stream: BinaryIO, name: str, page: int | None) -> Picture | None:
    """Pillow cuts 16-bit color to 8 bits, and cannot read float color."""
    import tifffile

    with tifffile.TiffFile(stream, offset=0) as file:
        if (page or 0) >= len(file.pages):
            return None
        chosen: Any = file.pages[page or 0]
        if np.max(chosen.bitspersample) <= 8 or chosen.photometric not in (0, 1, 2):
            return None
        _announce_pages(name, len(file.pages), page)
        pixel_count(name, chosen.imagelength * chosen.imagedepth, chosen.imagewidth)
        whole_number(f"The number of channels of {name}", chosen.samplesperpixel, 1, 4)
        samples = chosen.asarray()
        samples = np.moveaxis(samples, 0, -1) if chosen.axes.startswith("S") else samples
        if chosen.photometric == 0:  # zero is white
            samples = ~samples if samples.dtype.kind == "u" else 1 - samples
        samples = _upright(samples, int(chosen.tags.valueof(_ORIENTATION, 1)))
        return _split(samples, chosen.tags.valueof("InterColorProfile"))


def _decode(stream: BinaryIO, name: str, page: int | None) -> Picture:
    header = stream.read(25)
    if not header:
        raise ValueError("it is empty")
    is_tiff = header[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
    if is_tiff and (deep := _decode_deep_tiff(stream, name, page)):
        return deep
    with Image.open(stream) as image:
        if image.format in _NOT_RASTER:
            raise ValueError(f"{image.format} is a drawing format")
        _announce_pages(name, 1 if image.format == "MPO" else getattr(image, "n_frames", 1), page)
        image.seek(page or image.tell())
        pixel_count(name, image.height, image.width)
        if image.format == "PNG" and header[24] == 16:
            import imagecodecs

            stream.seek(0)
            samples = imagecodecs.png_decode(stream.read())
            samples = _upright(samples, image.getexif().get(_ORIENTATION, 1))
            return _split(samples, image.info.get("icc_profile"))
        image.load()
        return from_pil(image)


def read_picture(path: PathLike, page: int | None = None) -> Picture:
    try:
        # Not read whole, since a folder of images may hold a video too.
        with opened(path) as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of large images and odd metadata
            return _decode(stream, str(path), page)
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(f"{path} has over {limits.IMAGE_PIXELS:,} pixels; crop it.") from None
    except Exception as error:  # decoders raise many types on damaged files
        unknown = isinstance(error, Image.UnidentifiedImageError)
        reason = "its format is unknown" if unknown else error
        raise InputError(
            f"Cannot read {path} as an image: {reason}. Give a whole PNG, JPEG, TIFF or the like."
        ) from None


def read_image(path: PathLike, *, page: int | None = None) -> Tensor:
    """The file as upright (C, H, W) floats in [0, 1]: C is 1 if it is gray, even saved as RGB.

    Alpha is dropped. Of a multi-page file, `page` is read: the first by default, with a warning.
    """
    return read_picture(path, page).image(str(path))


def page_numbers(path: PathLike) -> list[int]:
    """Of a file's pages or frames, less its thumbnails. A file that cannot say has one."""
    import tifffile

    with contextlib.suppress(Exception), tifffile.TiffFile(as_path(path)) as file:
        return [
            n for n, page in enumerate(file.pages) if not (n and getattr(page, "is_reduced", False))
        ] or [0]
    with contextlib.suppress(Exception), Image.open(as_path(path)) as image:
        return list(range(1 if image.format in ("MPO", "PSD") else getattr(image, "n_frames", 1)))
    return [0]
