"""Find the slices of each plane in a folder whose entries are named xy, xz and yz."""

from pathlib import Path
from typing import TypeVar

from texmgrf.io.folders import files_in
from texmgrf.labels.files.slices import PLANES
from texmgrf.support.errors import InputError
from texmgrf.support.progress import log

Images = TypeVar("Images")


def planes_in(folder: object) -> dict[str, Path]:
    """Find a folder's subfolders or files that are named after a plane. Anything else has none."""
    if not isinstance(folder, Path) or not folder.is_dir():
        return {}
    by_plane: dict[str, Path] = {}
    for name in dict.fromkeys(name.partition("/")[0] for name in files_in(folder)):
        path = folder / name
        plane = path.stem.lower()
        if plane in by_plane:
            raise InputError(f"{by_plane[plane]} and {path} are both the plane {plane}; keep one.")
        if plane in PLANES:
            by_plane[plane] = path
    return by_plane


def planes_or_slices(images: Images) -> Images | dict[str, Path]:
    """Return the planes of a folder that has several, or else the images as they are."""
    by_plane = planes_in(images)
    if len(by_plane) < 2 or not isinstance(images, Path):
        return images
    missing = [plane for plane in PLANES if plane not in by_plane]
    if missing:
        raise InputError(
            f"The folder {images} has the planes {' and '.join(by_plane)}, but not {missing[0]}; "
            "add it, or rename the others if the material is alike in all directions."
        )
    of_planes = (path for place in by_plane.values() for path in files_in(place).values())
    others = set(files_in(images).values()).difference(of_planes)
    if others:
        log.warning("Only xy, xz and yz are read from %s, and not %s.", images, min(others))
    return by_plane
