"""Reading image files, by their content and not their names."""

import contextlib
import warnings
from pathlib import Path
from typing import BinaryIO

from PIL import Image
from torch import Tensor

from texmgrf.images.formats import cameras, exr, netpbm, pillow
from texmgrf.images.picture import Picture
from texmgrf.support import limits
from texmgrf.support.errors import InputError, pixel_count, whole_number
from texmgrf.support.files import PathLike, as_path, opened
from texmgrf.support.modes import plain_modes
from texmgrf.support.progress import log


def _decode(stream: BinaryIO, path: Path, name: str, page: int) -> tuple[Picture, int]:
    """The page, and how many there are."""
    header = stream.read(64)
    stream.seek(0)
    if not header:
        raise ValueError("it is empty")
    if header.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        from texmgrf.images.formats import tiff

        return tiff.decode(stream, path, name, page)
    if header.startswith(b"v/1\x01"):
        return exr.decode(path, name), 1
    if header.startswith((b"\xff\x0a", b"\0\0\0\x0cJXL ")):
        return cameras.decode_jpeg_xl(stream.read(), name), 1
    if header.startswith(b"#?"):
        return cameras.decode_radiance(stream.read(), name), 1
    if header[8:12] in cameras.HEIC_BRANDS and b"avif" not in header:
        return cameras.decode_heic(stream.read(), name), 1
    if header.startswith(b"P") and (deep := netpbm.decode_deep(stream.read())):
        pixel_count(name, *deep.samples.shape[:2])
        return deep, 1
    stream.seek(0)
    return pillow.decode(stream, name, page)


def read_picture(path: PathLike, page: int | None = None) -> Picture:
    try:
        # Not read whole, since a folder of images may hold a video too.
        with opened(path) as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of large images and odd metadata
            picture, count = _decode(
                stream, as_path(path), str(path), whole_number("page", page or 0, 0)
            )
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
    whole_number(f"The page of {path}", page or 0, 0, count - 1)
    if count > 1 and page is None:
        log.warning("%s has %d pages; reading the first.", path, count)
    if "16-bit depth" in picture.metadata.unread:
        log.warning("%s has 16 bits, of which 8 are read; a TIFF or PNG in RGB keeps all.", path)
    return picture


@plain_modes()
def read_image(path: PathLike, *, page: int | None = None) -> Tensor:
    """The file as upright (C, H, W) floats in [0, 1]: C is 1 if it is gray, even saved as RGB.

    Floats keep their highlights above 1. Alpha is dropped. Of a multi-page file, `page` is read:
    the first by default, with a warning.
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
        return list(range(pillow.frame_count(image)))
    return [0]
