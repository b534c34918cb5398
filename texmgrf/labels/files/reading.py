"""Opening whatever a user passes as labels: an array, a PIL image, a file or a folder."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from torch import Tensor

from texmgrf.io.convert import ImageLike, as_picture_if_file
from texmgrf.io.folders import files_in, is_folder
from texmgrf.io.picture import Picture
from texmgrf.io.reading import is_tiff, page_numbers, read_picture
from texmgrf.labels.files.arrays import as_numbers, open_array
from texmgrf.labels.files.gslib import is_gslib, open_gslib
from texmgrf.labels.files.stored import Slice, Stack
from texmgrf.labels.files.volumes import RAW, VTK
from texmgrf.support.errors import InputError
from texmgrf.support.files import PathLike, as_path, opened


def open_stack(source: ImageLike | Stack, name: str, *, is_one_of_many: bool = False) -> Stack:
    """Open an image or a stack of labels.

    Args:
        source: The labels. The files of a folder are its slices, in the order of their names.
        name: What messages call them.
        is_one_of_many: Whether other files are read too, so that an OME-TIFF is to give only its
            own slices, and not those of the files that it names.
    """
    if isinstance(source, Stack):
        return source
    if isinstance(source, Tensor | np.ndarray):
        return open_array(source, name)
    if isinstance(source, str | os.PathLike):
        if is_folder(source):
            return _open_folder(source, name)
        return _open_file(source, name, is_one_of_many)
    picture = as_picture_if_file(source, name)
    if not isinstance(picture, Picture):
        kind = type(source).__name__
        raise InputError(f"{name} is a {kind}; give a tensor, an array, a PIL image or a path.")
    return Stack.of([Slice.of(picture)])


def as_array(source: object, name: str) -> np.ndarray | None:
    """Return the numbers of a tensor, an array or a .npy file, or None for any other source.

    A file is mapped and not read, so that its size can be checked before it takes any memory.
    """
    if isinstance(source, Tensor | np.ndarray):
        return as_numbers(source, name)
    if not isinstance(source, str | os.PathLike) or is_folder(source) or not _is_npy(source):
        return None
    try:
        values = np.load(as_path(source), mmap_mode="r", allow_pickle=False)
    except Exception as error:  # a damaged header raises many types
        raise InputError(
            f"Cannot read {source}: {str(error).rstrip('.')}. Give a whole .npy file of numbers."
        ) from None
    return as_numbers(values, name)


def _is_npy(path: PathLike) -> bool:
    with opened(path) as stream:
        return stream.read(len(np.lib.format.MAGIC_PREFIX)) == np.lib.format.MAGIC_PREFIX


def with_numbers(name: str) -> list[str | int]:
    """Return a key by which "slice2" comes before "slice10"."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def _open_folder(folder: PathLike, name: str) -> Stack:
    files = files_in(folder)
    paths = [files[own_name] for own_name in sorted(files, key=with_numbers)]

    def read_slice(index: int) -> Slice:
        stack = _open_file(paths[index], str(paths[index]), is_one_of_many=True)
        if stack.depth > 1:
            raise InputError(
                f"{name} is a folder of slices, but {paths[index].name} is a stack; give that "
                "file, or move it out."
            )
        return next(stack.read([0]))

    return Stack(len(paths), read_slice(0).known.size, lambda indices: map(read_slice, indices))


def _open_file(path: PathLike, name: str, is_one_of_many: bool) -> Stack:
    values = as_array(path, name)
    if values is not None:
        return open_array(values, name)
    if is_tiff(path):
        from texmgrf.labels.files.tiff_pages import open_pages  # which imports tifffile

        return open_pages(as_path(path), name, is_one_of_many)
    if is_gslib(path):
        return open_gslib(path, name)
    if as_path(path).suffix.lower() in (VTK, RAW):
        raise InputError(
            f"Cannot read {path}: .vti and .raw are only written, for other programs. Give the "
            "labels as .tif, .npy or .gslib."
        )
    depth = len(page_numbers(path))
    first = _read_frame(path, 0, depth)

    def read(indices: Sequence[int]) -> Iterator[Slice]:
        return (_read_frame(path, index, depth) if index else first for index in indices)

    return Stack(depth, first.known.size, read)


def _read_frame(path: PathLike, index: int, depth: int) -> Slice:
    picture = read_picture(path, index)
    if picture.metadata.kind == "GIF" and depth > 1:
        # Each frame may have its own palette, and Pillow gives the indices of only the first.
        picture = replace(picture, palette=None, is_keyed=picture.alpha is not None)
    return Slice.of(picture)
