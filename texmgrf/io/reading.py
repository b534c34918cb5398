"""Reading image files. The format is recognized by the file's first bytes, never by its name."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from PIL import Image
from torch import Tensor

from texmgrf.io.formats import exr, heic, jpeg_xl, netpbm, pillow, radiance, raw
from texmgrf.io.metadata import UNREAD_DEPTH
from texmgrf.io.picture import Picture
from texmgrf.support import limits
from texmgrf.support.errors import InputError, whole_number
from texmgrf.support.files import PathLike, as_path, opened
from texmgrf.support.modes import plain_modes
from texmgrf.support.progress import log

_HEADER_BYTES = 64
TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")  # TIFF and BigTIFF, in each byte order
_EXR_SIGNATURE = b"v/1\x01"
_JPEG_XL_SIGNATURES = (b"\xff\x0a", b"\0\0\0\x0cJXL ")  # a bare codestream, and a container
_RADIANCE_SIGNATURE = b"#?"
_NETPBM_SIGNATURE = b"P"
_HEIC_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"mif1", b"msf1")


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
    # The file is not read whole, since a folder of images may hold a video too.
    with decoding(path), opened(path) as stream:
        index = whole_number("page", page or 0, 0)
        picture, page_count = _decode(stream, as_path(path), str(path), index)
    whole_number(f"The page of {path}", page or 0, 0, page_count - 1)
    if page_count > 1 and page is None:
        log.warning("%s has %d pages; reading the first.", path, page_count)
    if UNREAD_DEPTH in picture.metadata.unread:
        log.warning("%s has 16 bits, of which 8 are read; a TIFF or PNG in RGB keeps all.", path)
    return picture


@contextlib.contextmanager
def decoding(path: PathLike) -> Iterator[None]:
    """Turn whatever a decoder raises in the block into an `InputError` that names the file."""
    try:
        yield
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(f"{path} has over {limits.IMAGE_PIXELS:,} pixels; crop it.") from None
    except MemoryError:
        raise InputError(f"Cannot read {path}: it does not fit in the free memory.") from None
    except Exception as error:  # decoders raise many types on damaged files
        is_unknown = isinstance(error, Image.UnidentifiedImageError)
        reason = "its format is unknown" if is_unknown else error
        raise InputError(
            f"Cannot read {path} as an image: {reason}. Give a whole PNG, JPEG, TIFF or the like."
        ) from None


def _decode(stream: BinaryIO, path: Path, name: str, page: int) -> tuple[Picture, int]:
    """Return the page, decoded by the module for its format, and the number of pages."""
    header = stream.read(_HEADER_BYTES)
    stream.seek(0)
    if not header:
        raise ValueError("it is empty")
    raw.refuse_by_header(header, name)
    if header.startswith(TIFF_SIGNATURES):
        from texmgrf.io.formats import tiff

        raw.refuse_by_tags(stream, name)
        return tiff.decode(stream, path, name, page)
    if header.startswith(_EXR_SIGNATURE):
        return exr.decode(path, name), 1
    if header.startswith(_JPEG_XL_SIGNATURES):
        return jpeg_xl.decode(stream.read(), name), 1
    if header.startswith(_RADIANCE_SIGNATURE):
        return radiance.decode(stream.read(), name), 1
    if header[8:12] in _HEIC_BRANDS and b"avif" not in header:
        return heic.decode(stream.read(), name), 1
    if header.startswith(_NETPBM_SIGNATURE):
        picture = netpbm.decode(stream.read(), name)
        if picture is not None:
            return picture, 1
    return pillow.decode(stream, name, page)


def page_numbers(path: PathLike) -> list[int]:
    """List a file's pages or frames, without its thumbnails. An unreadable file has page 0."""
    import tifffile

    with contextlib.suppress(Exception), tifffile.TiffFile(as_path(path)) as file:
        numbers = [0]
        for number, page in enumerate(file.pages):
            if number > 0 and not getattr(page, "is_reduced", False):
                numbers.append(number)
        return numbers
    with contextlib.suppress(Exception), opened(path) as stream, pillow.open_image(stream) as image:
        return list(range(pillow.frame_count(image)))
    return [0]
