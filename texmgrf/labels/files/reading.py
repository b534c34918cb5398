"""Opening whatever a user passes as labels: an array, a PIL image, or a file of any format."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from PIL import Image
from torch import Tensor

from texmgrf.io.formats.pillow import from_pil, open_image, orientation_of
from texmgrf.io.palette import entries_of, padded
from texmgrf.io.picture import Picture
from texmgrf.io.reading import TIFF_SIGNATURES, page_numbers, read_picture
from texmgrf.labels.files.arrays import as_numbers, as_slices
from texmgrf.labels.files.stored import Slice, Stack
from texmgrf.support.errors import InputError, pixel_count
from texmgrf.support.files import PathLike, as_path, opened

_NPY_SIGNATURE = b"\x93NUMPY"
_INDEXED_MODES = ("1", "P", "PA")


def open_stack(source: object, name: str) -> Stack:
    """Open an image or a stack of labels. `name` is what messages call it."""
    values = as_array(source, name)
    if values is not None:
        return Stack.of_array(as_slices(values, name))
    if isinstance(source, str | os.PathLike):
        return _open_file(source, name)
    if isinstance(source, Image.Image):
        pixel_count(name, source.height, source.width)
        only = _indexed(source, from_pil(source))
    elif isinstance(source, Picture):
        only = Slice.of(source)
    else:
        kind = type(source).__name__
        raise InputError(f"{name} is a {kind}; give a tensor, an array, a PIL image or a path.")
    return Stack(1, only.known.size, lambda indices: (only for _ in indices))


def as_array(source: object, name: str) -> np.ndarray | None:
    """Return the numbers of a tensor, an array or a .npy file, or None for any other source.

    A file is mapped and not read, so that its size can be checked before it takes any memory.
    """
    if isinstance(source, Tensor | np.ndarray):
        return as_numbers(source, name)
    if not isinstance(source, str | os.PathLike) or not _begins_with(source, _NPY_SIGNATURE):
        return None
    try:
        values = np.load(as_path(source), mmap_mode="r", allow_pickle=False)
    except Exception as error:  # a damaged header raises many types
        raise InputError(
            f"Cannot read {source}: {str(error).rstrip('.')}. Give a whole .npy file of numbers."
        ) from None
    return as_numbers(values, name)


def _begins_with(path: PathLike, *signatures: bytes) -> bool:
    with opened(path) as stream:
        return stream.read(max(map(len, signatures))).startswith(signatures)


def _open_file(path: PathLike, name: str) -> Stack:
    if _begins_with(path, *TIFF_SIGNATURES):
        from texmgrf.labels.files.tiff_pages import open_tiff

        return open_tiff(as_path(path), name)
    first = _read_frame(path, 0)

    def read(indices: Sequence[int]) -> Iterator[Slice]:
        return (_read_frame(path, index) if index else first for index in indices)

    return Stack(len(page_numbers(path)), first.known.size, read)


def _read_frame(path: PathLike, index: int) -> Slice:
    picture = read_picture(path, index)
    # A format that Pillow does not know has no palette.
    with contextlib.suppress(OSError), opened(path) as stream, open_image(stream) as image:
        image.seek(index or image.tell())
        return _indexed(image, picture)
    return Slice.of(picture)


def _indexed(image: Image.Image, picture: Picture) -> Slice:
    """The slice of the picture that was made of a PIL image, with that image's indices if any."""
    if image.mode not in _INDEXED_MODES:
        return Slice.of(picture)
    indices = np.atleast_3d(np.array(image))[..., :1].astype(np.uint8)
    upright = Picture(indices).turned(orientation_of(image))
    palette = padded(entries_of(image), int(indices.max()) + 1)
    return Slice.of(replace(picture, samples=upright.samples), palette)
