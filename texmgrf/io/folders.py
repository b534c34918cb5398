"""Listing the images of a folder, and finding the mask that goes with each."""

import contextlib
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import TypeVar, cast

from texmgrf.support.errors import InputError
from texmgrf.support.files import PathLike, as_path
from texmgrf.support.progress import log

Mask = TypeVar("Mask")
# What operating systems and file servers leave in a folder, in lowercase.
_LITTER = {
    "thumbs.db",
    "desktop.ini",
    "ehthumbs.db",
    "__macosx",
    "@eadir",
    "$recycle.bin",
    "icon\r",
}
_SIDECAR = re.compile(r"\.(ovr|msk|aux\.xml)$", re.IGNORECASE)  # GDAL adds one to an image's name
_ignored: ContextVar[frozenset[Path]] = ContextVar("ignored", default=frozenset())


@contextlib.contextmanager
def ignoring(paths: Iterable[Path]) -> Iterator[None]:
    """Within the block, `files_in` finds these files in no folder. They can still be named."""
    token = _ignored.set(_ignored.get() | {path.resolve() for path in paths})
    try:
        yield
    finally:
        _ignored.reset(token)


def files_in(place: PathLike, leaving_out: Path | None = None) -> dict[str, Path]:
    """Find the files that a path stands for.

    Args:
        place: One file, or a folder to search at any depth. Hidden files, an operating
            system's litter and GDAL's sidecars are ignored.
        leaving_out: An output folder. If it lies within `place`, its files are ignored too.

    Returns:
        Each file's path, by its name relative to the folder.
    """
    root = as_path(place)
    if root.is_file():
        return {root.name: root}
    if not root.is_dir():
        raise InputError(f"{place} is not a file or a folder. Check the path.")
    output = None if leaving_out is None else leaving_out.resolve()
    if output == root.resolve():
        raise InputError(f"output is the input folder {place}; choose another.")
    if output in root.resolve().parents:
        output = None  # leaving it out would leave out every file
    found = {
        path.relative_to(root).as_posix(): path
        for path in _visible_files(root, ancestors=frozenset())
        if output not in path.resolve().parents and path.resolve() not in _ignored.get()
    }
    if not found:
        raise InputError(f"The folder {place} holds no files. Check the path.")
    return found


def _visible_files(folder: Path, ancestors: frozenset[Path]) -> Iterator[Path]:
    """Walk a folder in order. Links to folders are followed, unless they lead to an ancestor."""
    if folder.resolve() in ancestors:
        return
    try:
        entries = sorted(
            path
            for path in folder.iterdir()
            if not path.name.startswith(".") and path.name.lower() not in _LITTER
        )
    except OSError as error:
        log.warning("Skipping the folder %s: %s.", folder, error.strerror)
        return
    for path in entries:
        if path.is_dir():
            yield from _visible_files(path, ancestors | {folder.resolve()})
        elif path.is_file() and not _is_sidecar(path):
            yield path


def _is_sidecar(path: Path) -> bool:
    """Whether a file holds the overviews, the mask or the statistics of an image beside it."""
    suffix = _SIDECAR.search(path.name)
    return suffix is not None and path.with_name(path.name[: suffix.start()]).is_file()


def without_inputs(
    files: Mapping[str, Path], folder: PathLike, inputs: Iterable[PathLike]
) -> dict[str, Path]:
    """Take a run's other files and folders, such as its masks, out of what `files_in` found.

    If the folder is itself among those, it holds each image's mask, with `_mask` in its name.
    """
    root = as_path(folder).resolve()
    others = {as_path(place).resolve() for place in inputs}

    def is_input(name: str, path: Path) -> bool:
        resolved = path.resolve()
        subfolders = resolved.parents[: name.count("/")]
        is_mask = root in others and path.stem.endswith("_mask")
        return is_mask or not (others - {root}).isdisjoint([resolved, *subfolders])

    return {name: path for name, path in files.items() if not is_input(name, path)}


def is_folder(place: object) -> bool:
    """Whether an argument of any type is the path of a folder."""
    return isinstance(place, str | os.PathLike) and as_path(place).is_dir()


def mask_for(name: str, masks: Mask) -> Mask | Path | None:
    """Return the mask for the image with that relative name.

    If `masks` is a folder, the mask of `a/b.png` is the first that it holds of `a/b_mask.*`,
    `a/b.png` and `a/b.*`, or else None. Any other `masks` serves every image, and is returned.
    """
    if not is_folder(masks):
        return masks
    image = Path(name)
    folder = as_path(cast(PathLike, masks)) / image.parent
    stems = (f"{image.stem}_mask", image.stem)

    def rank(path: Path) -> tuple[int, bool, str]:
        return stems.index(path.stem), path.name != image.name, path.name

    candidates = [path for path in folder.glob("*") if path.stem in stems and path.is_file()]
    return min(candidates, key=rank, default=None)


def announce_unmatched(names: Collection[str], exclude: object) -> None:
    """Give a notice if `exclude` is a folder that has a mask for none of the images so named."""
    if names and is_folder(exclude) and not any(mask_for(name, exclude) for name in names):
        first = Path(next(iter(names)))
        log.warning(
            "exclude has no effect: no mask in %s is named like an image, as %s would be.",
            exclude,
            first.with_name(f"{first.stem}_mask.png"),
        )
