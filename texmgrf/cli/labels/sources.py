"""Find the slices that the keys `texture`, `xy`, `xz` and `yz` name, and their masks."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from omegaconf import DictConfig
from torch import Tensor

from texmgrf.cli.values import paths_of, task_overrides, texture_of
from texmgrf.io.folders import files_in, is_folder
from texmgrf.io.textures import label
from texmgrf.labels.files.slices import PLANES, LabelExamples
from texmgrf.recipes.named import given_keys
from texmgrf.support.errors import InputError
from texmgrf.support.files import as_path
from texmgrf.support.progress import log

_Paths = str | list[str]
_PLANE_KEYS = "xy=FILE xz=FILE yz=FILE"
_DICT_OF_PLANES = re.compile(r"\{?(xy|xz|yz):")  # a shell takes the braces off


@dataclass(frozen=True)
class Sources:
    """The slices of a command, which have not been read yet.

    Attributes:
        images: As `fit` takes them.
        title: What a report calls them.
        files: Those that they are in, which no output may replace.
    """

    images: object
    title: str
    files: list[Path]

    @classmethod
    def of(cls, config: DictConfig) -> Self | None:
        """Return None if the config names no slices."""
        by_plane = {plane: paths_of(config[plane]) for plane in PLANES if config[plane] is not None}
        if by_plane:
            _require_all_planes(by_plane)
            title = ", ".join(f"{plane} {_title(paths)}" for plane, paths in by_plane.items())
            return cls(by_plane, title, _files(*by_plane.values()))
        if config.texture is None:
            return None
        paths = paths_of(config.texture)
        if _DICT_OF_PLANES.match(str(paths)) and not as_path(str(paths)).exists():
            raise InputError(f"texture is {paths!r}; give each plane its own key: {_PLANE_KEYS}.")
        images = paths if isinstance(paths, list) else texture_of(paths)
        if isinstance(images, Tensor):  # a known texture
            return cls(images, _title(paths), [])
        return cls(_planes_or_slices(paths), _title(paths), _files(paths))

    def read(self, device: str, exclude: object = None) -> LabelExamples:
        """Read and check the slices. `exclude` is the value of that key."""
        masks = paths_of(exclude) if exclude else None
        if masks and isinstance(self.images, dict):
            return LabelExamples(self.images, _planes_in(masks) or masks, device)
        return LabelExamples(self.images, masks, device)


def _require_all_planes(by_plane: dict[str, _Paths]) -> None:
    if "texture" in given_keys(task_overrides()):
        raise InputError(f"texture and {next(iter(by_plane))} both name slices; give only one.")
    missing = [plane for plane in PLANES if plane not in by_plane]
    if missing:
        raise InputError(
            f"{missing[0]} is missing; give all of {_PLANE_KEYS}, or for a material that is alike "
            "in all directions, texture=FILE."
        )


def _planes_or_slices(paths: _Paths) -> _Paths | dict[str, str]:
    """The planes of a folder that has several, or else the paths as they are."""
    by_plane = _planes_in(paths)
    if len(by_plane) < 2:
        return paths
    missing = [plane for plane in PLANES if plane not in by_plane]
    if missing:
        raise InputError(
            f"The folder {paths} has the planes {' and '.join(by_plane)}, but not {missing[0]}; "
            "add it, or rename the others if the material is alike in all directions."
        )
    others = set(_files(paths)).difference(_files(*by_plane.values()))
    if others:
        log.warning("Only xy, xz and yz are read from %s, and not %s.", paths, min(others))
    return by_plane


def _planes_in(folder: _Paths) -> dict[str, str]:
    """A folder's subfolders or files that are named after a plane. Anything else has none."""
    if isinstance(folder, list) or not is_folder(folder):
        return {}
    by_plane: dict[str, str] = {}
    for name in dict.fromkeys(name.partition("/")[0] for name in files_in(folder)):
        path = as_path(folder) / name
        plane = path.stem.lower()
        if plane in by_plane:
            raise InputError(f"{by_plane[plane]} and {path} are both the plane {plane}; keep one.")
        if plane in PLANES:
            by_plane[plane] = str(path)
    return by_plane


def _listed(paths: _Paths) -> list[str]:
    return [paths] if isinstance(paths, str) else paths


def _title(paths: _Paths) -> str:
    return ", ".join(map(label, _listed(paths)))


def _files(*all_paths: _Paths) -> list[Path]:
    """A path that does not exist is refused, so that a mistyped slice is not merely skipped."""
    places = [place for paths in all_paths for place in _listed(paths)]
    return [path for place in places for path in files_in(place).values()]
