"""Read the settings that several commands share, in the forms in which people type them."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import cast

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, ListConfig, OmegaConf
from torch import Tensor

from texmgrf.io.folders import files_in, is_folder
from texmgrf.io.textures import find_texture, is_known
from texmgrf.ops.geometry import Size
from texmgrf.support.errors import InputError
from texmgrf.support.files import as_path
from texmgrf.tasks.synthesis import as_size

# Up to three numbers, with an x, a multiplication sign or a star between them.
_TYPED_SIZE = re.compile(r"\s*\d+\s*(?:[x\u00d7*]\s*\d+\s*){0,2}", re.IGNORECASE)
_TRUE_WORDS = ("true", "yes", "on", "1")
_FALSE_WORDS = ("false", "no", "off", "0")
_AXES = ("x", "y")


def task_overrides() -> list[str]:
    """Return the running job's overrides, unresolved so that an escaped "${" stays escaped."""
    return cast(list[str], OmegaConf.to_container(HydraConfig.get().overrides.task))


def optional_text(value: str | None) -> str | None:
    """Return a path as text, even if Hydra read it as a number. An unset value is passed on."""
    return str(value) if value else value


def paths_of(value: object) -> str | list[str]:
    """Read a key that is one path or a list of them."""
    if not isinstance(value, ListConfig):
        return str(value)
    if not value:
        raise InputError("A list of files is empty; give at least one, as [a.tif,b.tif].")
    return [str(item) for item in value]


def texture_of(value: object) -> str | list[str | Tensor] | Tensor:
    """Read the key `texture`: the path of a file or folder, a known texture, or a list of those."""
    names = paths_of(value)
    if isinstance(names, str):
        return _path_or_texture(names)
    images: list[str | Tensor] = []
    for texture in map(_path_or_texture, names):
        images += map(str, files_in(texture).values()) if isinstance(texture, str) else [texture]
    return images


def _path_or_texture(name: str) -> str | Tensor:
    # A known texture comes before a folder that happens to have its name.
    is_path = as_path(name).is_file() or (is_folder(name) and not is_known(name))
    return name if is_path else find_texture(name)[0]


def places_of(*values: object) -> list[Path]:
    """List the files and folders that some keys name, each with a path or a list, or unset."""
    names = [paths_of(value) for value in values if value]
    places = [place for paths in names for place in ([paths] if isinstance(paths, str) else paths)]
    return [path for path in map(as_path, places) if path.exists()]


def texture_places(config: DictConfig) -> list[Path]:
    """List the files and folders to learn from. A known texture comes before a folder."""
    places = places_of(config.texture, config.xy, config.xz, config.yz)
    return [place for place in places if place.is_file() or not is_known(str(place))]


def files_of(*values: object) -> list[Path]:
    """Do as `places_of`, with each folder's files in its place."""
    return files_at(places_of(*values))


def files_at(places: Iterable[Path]) -> list[Path]:
    """List some files, and those of some folders."""
    return [path for place in places for path in files_in(place).values()]


def typed_sides(value: object) -> list[int]:
    """Read a size that is given as 512, 512x384, [512,384] or 64x512x384, but do not check it."""
    if _TYPED_SIZE.fullmatch(str(value)):
        sides = [int(side) for side in re.findall(r"\d+", str(value))]
        return 2 * sides if len(sides) == 1 else sides
    if isinstance(value, ListConfig) and len(value) in (2, 3):
        return list(value)
    raise InputError(
        f"size is {value!r}; give size=512, or height and width as size=512x384, "
        "or for a volume of labels size=64x512x384."
    )


def size_of(value: object) -> Size:
    """Read the size of a synthesis, and check it against the limits."""
    return as_size(sides_of_picture(value))


def sides_of_picture(value: object) -> Size:
    """Read the size of a picture. The height comes first."""
    sides = typed_sides(value)
    if len(sides) == 3:
        raise InputError(
            f"size is {value}, a volume, which only recipe=labels and its models make; "
            "use that, or give height and width as size=512x384."
        )
    return sides[0], sides[1]


def refuse_keys_of_labels(config: DictConfig, keys: Sequence[str]) -> None:
    """Refuse any of these keys that is set, since the recipe or the model is not one of labels."""
    for key in keys:
        if config[key] is not None:
            raise InputError(
                f"{key} needs recipe=labels, or a model of it; use one, or omit {key}."
            )


def switch(name: str, value: object, other_choices: Sequence[str] = ()) -> bool:
    """Read any usual word for true or false. A refusal also lists the key's `other_choices`."""
    word = str(value).lower()
    if word in _TRUE_WORDS:
        return True
    if word in _FALSE_WORDS:
        return False
    forms = " or ".join(f"{name}={choice}" for choice in ("true", "false", *other_choices))
    raise InputError(f"{name} is {value!r}; give {forms}.")


def wraps_of(value: object) -> bool | str:
    """Read the key `tileable` as True, False, "x" or "y"."""
    word = str(value).lower()
    return word if word in _AXES else switch("tileable", value, _AXES)


def cutout_of(value: object) -> bool | str:
    """Read the key `cutout` as True, False or "auto"."""
    return "auto" if value == "auto" else switch("cutout", value, ("auto",))


def map_files(value: object) -> dict[str, Path]:
    """Read the key `maps`, a path or a list, and name each file by its name without the suffix."""
    if isinstance(value, ListConfig):
        paths = [as_path(str(item)) for item in value]
    else:
        paths = [as_path(str(value))] if value else []
    named = {path.stem: path for path in paths}
    if len(named) < len(paths) or "image" in named:
        raise InputError("maps has two files of one name, or one named 'image'; rename one.")
    return named
