"""Reading image files. The format is recognized by the file's first bytes, never by its name."""

import contextlib
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from PIL import Image
from torch import Tensor

from texmgrf.io.formats import RAW_ADVICE, codec
from texmgrf.io.muting import muted
from texmgrf.io.picture import Picture
from texmgrf.support import limits
from texmgrf.support.errors import InputError, whole_number
from texmgrf.support.files import PathLike, as_path, opened
from texmgrf.support.modes import plain_modes
from texmgrf.support.progress import log

_HEADER_BYTES = 64
# How the files begin that each module of `formats` reads. Pillow is given all others.
_SIGNATURES = {
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "exr": rb"v/1\x01",
    "openimageio": rb"\xff\x0a|\0\0\0\x0cJXL |#\?|P[Ff]\s",  # JPEG XL, Radiance and PFM
    "netpbm": rb"P[1-6]\s",
    "heic": rb"....ftyp(hei[cxms]|hev[cx]|m[is]f1)(?!.*avif)",
}
# Of these, a decoder would find only a preview, or nothing: CR2 and IIQ; CR3; RAF; ORF and RW2.
_RAW_SIGNATURE = rb"II\*\0....(CR\x02|IIIICwaR)|....ftypcrx |FUJIFILMCCD|IIR[OS]|MMOR|IIU\0"


@plain_modes()
def read_image(path: PathLike, *, page: int | None = None) -> Tensor:
    """Read an image file as an upright tensor of floats in [0, 1].

    Alpha is dropped, and no color profile or gamma is applied. A file of floats keeps its
    highlights above 1.

    Args:
        path: The file, in any format that docs/files.md lists. Its suffix does not matter.
        page: Which page or frame of a multi-page file to read, from 0. By default the first is
            read, with a warning if there are more.

    Returns:
        A (C, H, W) float32 image. C is 1 if the image is gray, even if it was saved as RGB, and
        otherwise 3.

    Raises:
        InputError: If the file is missing, damaged or too large, has no such page, or holds NaN
            or floats on another scale, such as 0 to 255.

    Example:
        >>> import tempfile
        >>> from PIL import Image
        >>> import texmgrf
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     Image.new("RGB", (48, 32), "orange").save(f"{folder}/orange.png")
        ...     image = texmgrf.read_image(f"{folder}/orange.png")
        >>> image.shape
        torch.Size([3, 32, 48])
    """
    return read_picture(path, page).image(str(path))


def read_picture(path: PathLike, page: int | None = None) -> Picture:
    """Read a file as `read_image` does, but keep its sample type, other channels and metadata."""
    if page is not None:
        whole_number("page", page, 0)
    with decoding(path):
        picture, page_count = _codec_for(path).decode(as_path(path), str(path), page)
    whole_number(f"The page of {path}", page or 0, 0, page_count - 1)
    if page_count > 1 and page is None:
        log.warning("%s has %d pages; reading the first.", path, page_count)
    return picture


def page_numbers(path: PathLike) -> list[int]:
    """List a file's pages or frames, without thumbnails and masks. An unreadable one has page 0."""
    with contextlib.suppress(InputError), decoding(path):
        module = _codec_for(path)
        if hasattr(module, "page_numbers"):
            return module.page_numbers(as_path(path))
    return [0]


def companion_files(path: PathLike) -> list[Path]:
    """List the other files that reading this one opens, as an OME-TIFF does for its slices.

    Anything else has none, and so has whatever cannot be read.
    """
    with contextlib.suppress(InputError), decoding(path):
        if is_tiff(path):
            return codec("tiff").companion_files(as_path(path))
    return []


@contextlib.contextmanager
def decoding(path: PathLike) -> Iterator[None]:
    """Turn whatever a decoder raises in the block into an `InputError` that names the file.

    A decoder's remarks on odd tags are muted. Its errors are not, since they tell of lost pages.
    """
    try:
        with muted(up_to=logging.WARNING):
            yield
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(f"{path} has over {limits.IMAGE_PIXELS:,} pixels; crop it.") from None
    except MemoryError:
        raise InputError(f"Cannot read {path}: it does not fit in the free memory.") from None
    except Exception as error:  # decoders raise many types on damaged files
        is_unknown = isinstance(error, Image.UnidentifiedImageError)
        first_line = str(error).partition("\n")[0].rstrip(".:")
        reason = "its format is unknown" if is_unknown else first_line
        raise InputError(
            f"Cannot read {path} as an image: {reason}. Give a whole PNG, JPEG, TIFF or the like."
        ) from None


def is_tiff(path: PathLike) -> bool:
    """Whether a file begins as a TIFF does."""
    return _codec_name(path) == "tiff"


def _codec_for(path: PathLike) -> ModuleType:
    return codec(_codec_name(path))


def _codec_name(path: PathLike) -> str:
    with opened(path) as stream:  # not read whole, since a folder of images may hold a video too
        header = stream.read(_HEADER_BYTES)
    if not header:
        raise InputError(f"Cannot read {path} as an image: it is empty.")
    if re.match(_RAW_SIGNATURE, header, re.DOTALL):
        raise InputError(f"{path} {RAW_ADVICE}")
    matches = (name for name, start in _SIGNATURES.items() if re.match(start, header, re.DOTALL))
    return next(matches, "pillow")
