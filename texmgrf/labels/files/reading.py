"""Opening whatever a user passes as labels: an array, a PIL image, or a file of any format."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from PIL import Image
from torch import Tensor

from texmgrf.io.formats.pillow import from_pil
from texmgrf.io.palette import OPAQUE, opaque
from texmgrf.io.picture import Picture
from texmgrf.io.reading import is_tiff, page_numbers, read_picture
from texmgrf.labels.files.arrays import as_numbers, as_slices
from texmgrf.labels.files.stored import Slice, Stack
from texmgrf.support.errors import InputError, pixel_count
from texmgrf.support.files import PathLike, as_path, opened

_NPY_SIGNATURE = b"\x93NUMPY"


def open_stack(source: object, name: str) -> Stack:
    """Open an image or a stack of labels. `name` is what messages call it."""
    values = as_array(source, name)
    if values is not None:
        return Stack.of_array(as_slices(values, name))
    if isinstance(source, str | os.PathLike):
        return _open_file(source, name)
    if isinstance(source, Image.Image):
        pixel_count(name, source.height, source.width)
        only = _indexed(from_pil(source))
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
    if is_tiff(path):
        from texmgrf.labels.files.tiff_pages import open_tiff

        return open_tiff(as_path(path), name)
    first = _read_frame(path, 0)

    def read(indices: Sequence[int]) -> Iterator[Slice]:
        return (_read_frame(path, index) if index else first for index in indices)

    return Stack(len(page_numbers(path)), first.known.size, read)


def _read_frame(path: PathLike, index: int) -> Slice:
    return _indexed(read_picture(path, index))


def _indexed(picture: Picture) -> Slice:
    """The slice of a picture, with its indices if it has any."""
    if picture.palette is not None:
        return Slice.of(replace(picture, samples=picture.stored()), picture.palette.colors)
    if picture.white == 1 and picture.samples.shape[2] == 1:
        black_and_white = opaque(np.array([[0], [OPAQUE]]))
        return Slice.of(replace(picture, samples=picture.samples // OPAQUE), black_and_white)
    return Slice.of(picture)
