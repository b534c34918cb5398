"""Turn a command's config into a frozen dataclass of checked settings.

Each field is named after a key, and its type says how the key is read. The types here read what
people type; a number or a word carries its bounds or choices, as in `support/settings.py`.
"""

import re
import typing
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, Self, TypeVar, cast

import torch
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf
from torch import Tensor

from texmgrf.io.folders import files_in, is_folder
from texmgrf.io.textures import find_texture, is_known, label
from texmgrf.ops.geometry import Size
from texmgrf.recipes.composing import read_conf
from texmgrf.recipes.named import build_recipe
from texmgrf.support.errors import InputError, real_number, usable_device
from texmgrf.support.files import as_path
from texmgrf.support.progress import log
from texmgrf.support.settings import Between, check_setting, hints_of, unwrapped

AnySettings = TypeVar("AnySettings")
_SIDES = re.compile(r"\d+(x\d+){0,2}")
_AXES = re.compile("[xyz]+")


def read_settings(kind: type[AnySettings], config: DictConfig) -> AnySettings:
    """Read and check the keys that a dataclass has fields for.

    A field that is no key of this command keeps its default. The field `recipe` gets the recipe
    that all the config's groups describe.
    """
    hints = hints_of(cast(type, kind))
    values = {}
    for name in filter(hints.__contains__, map(str, config)):
        if name == "recipe":
            values[name] = build_recipe(config)
        else:
            values[name] = _read(name, unwrapped(config[name]), hints[name])
    return kind(**values)


def _read(name: str, value: object, hint: Any) -> Any:
    if NoneType in typing.get_args(hint):
        return None if value is None else _read(name, value, typing.get_args(hint)[0])
    annotations = getattr(hint, "__metadata__", ())
    reader = next(filter(callable, annotations), None) or _READERS.get(hint)
    if reader is not None:
        return reader(name, value)
    check_setting(name, value, hint)
    return value


def task_overrides() -> list[str]:
    """Return the running job's overrides, unresolved so that an escaped "${" stays escaped."""
    return cast(list[str], OmegaConf.to_container(HydraConfig.get().overrides.task))


def typed_keys(*names: str) -> list[str]:
    """List the keys of the command line that have one of these names, or lie under one."""
    keys = (override.partition("=")[0].lstrip("+") for override in task_overrides())
    return [key for key in keys if key.partition(".")[0] in names]


def announce_idle(names: Iterable[str], reason: str) -> None:
    """Give a notice for each of these keys that was typed, since it has no effect."""
    for key in typed_keys(*names):
        log.warning("The setting %s has no effect %s.", key, reason)


@dataclass(frozen=True)
class Output:
    """The value of a key that says where to write an image.

    Attributes:
        path: The file, or for some commands a folder.
        is_typed: Whether the user gave it, so that it is not merely the default.
        is_folder: Whether it can only be a folder.
    """

    path: Path
    is_typed: bool
    is_folder: bool

    @classmethod
    def read(cls, name: str, value: object) -> Self:
        """Read the value of the key of this name."""
        path = _path(name, value)
        default = read_conf(str(HydraConfig.get().job.config_name))[name]
        is_typed = bool(typed_keys(name)) or path.name != default  # a config file may name it too
        is_folder = str(value).endswith(("/", "\\")) or not path.suffix
        return cls(path, is_typed, is_folder or (is_typed and path.is_dir()))

    @property
    def named(self) -> str | None:
        """The name of the file that the user allows to be replaced, if any."""
        return self.path.name if self.is_typed and not self.is_folder else None

    def file(self, suffix: str) -> Path:
        """Return the file. A default one gets this suffix, of a format that holds the result."""
        return self.path if self.is_typed else self.path.with_suffix(suffix)


@dataclass(frozen=True)
class Source:
    """The value of a key such as `texture`: a file, a folder or a known texture, or a list of them.

    Attributes:
        names: Each of them, as it was typed.
        is_list: Whether they were given as a list, if only of one.
    """

    names: tuple[str, ...]
    is_list: bool

    @classmethod
    def read(cls, name: str, value: object) -> Self:
        """Read the value of the key of this name."""
        return cls(tuple(map(str, _items(name, value))), isinstance(value, list))

    @property
    def title(self) -> str:
        """What a report calls them."""
        return ", ".join(map(label, self.names))

    def places(self) -> list[Path]:
        """List those that are files or folders."""
        return [as_path(name) for name in self.names if _is_place(name)]

    def images(self) -> Path | Tensor | list[Path | Tensor]:
        """Return them as `fit` takes them. A name that stands for nothing is refused."""
        found = [as_path(x) if _is_place(x) else find_texture(x)[0] for x in self.names]
        if not self.is_list:
            return found[0]
        images: list[Path | Tensor] = []
        for item in found:
            images += files_in(item).values() if isinstance(item, Path) else [item]
        return images


def _is_place(name: str) -> bool:
    # A known texture comes before a folder that happens to have its name.
    return as_path(name).is_file() or (is_folder(name) and not is_known(name))


def picture_size(sides: tuple[int, ...]) -> Size:
    """Return the height and width of a `size` that must not be a volume's."""
    if len(sides) == 3:
        raise InputError(
            f"size is {'x'.join(map(str, sides))}, a volume, and those are made only of labels. "
            "Segment a gray image first, and give it to recipe=labels; or for a picture of its "
            "tones, give height and width as size=512x384."
        )
    return sides[0], sides[1]


def _path(name: str, value: object) -> Path:
    if value is None or value == "":
        raise InputError(f"{name} is empty; give {name}=FILE.")
    return as_path(str(value))  # Hydra may have read it as a number


def _items(name: str, value: object) -> list[object]:
    """The items of a list, or the one value that stands in its place."""
    if value == []:
        raise InputError(f"{name} is an empty list; give at least one item.")
    return value if isinstance(value, list) else [value]


def _masks(name: str, value: object) -> Path | list[Path]:
    paths = _paths(name, value)
    return paths if isinstance(value, list) else paths[0]


def _maps(name: str, value: object) -> dict[str, Path]:
    paths = _paths(name, value) if value else []
    by_stem = {path.stem: path for path in paths}
    if len(by_stem) < len(paths) or "image" in by_stem:
        raise InputError(f"{name} has two files of one name, or one named 'image'; rename one.")
    return by_stem


def _words(name: str, value: object) -> list[str]:
    return [str(item) for item in _items(name, value)]


def _sides(name: str, value: object) -> tuple[int, ...]:
    if _SIDES.fullmatch(str(value)):
        sides = tuple(map(int, str(value).split("x")))
        return 2 * sides if len(sides) == 1 else sides
    if isinstance(value, list) and len(value) in (2, 3):
        return tuple(value)
    raise InputError(
        f"{name} is {value!r}; give size=512, or height and width as size=512x384, "
        "or for a volume of labels size=64x512x384."
    )


def _lengths(name: str, value: object) -> list[float]:
    parts = value.split("x") if isinstance(value, str) else _items(name, value)
    try:
        return [float(str(part)) for part in parts]
    except ValueError:
        raise InputError(
            f"{name} is {value!r}; give {name}=2.5, or depth, height and width as "
            f"{name}=10x2.5x2.5, and their unit as unit=um."
        ) from None


def _origin(name: str, value: object) -> tuple[float, ...]:
    """Read {x:..,y:..,z:..} as (z, y, x). The axes are named, since sizes have the other order."""
    if not isinstance(value, dict) or set(value) not in ({"x", "y"}, {"x", "y", "z"}):
        raise InputError(
            f"{name} is {value!r}; give the least coordinates of the grid, as "
            f'"{name}={{x:1000,y:2000,z:0}}".'
        )
    return tuple(real_number(f"{name}.{axis}", value.get(axis, 0)) for axis in "zyx")


def _paths(name: str, value: object) -> list[Path]:
    return [_path(name, item) for item in _items(name, value)]


def _numbers(name: str, value: object) -> list[float]:
    return [real_number(name, item) for item in _items(name, value)]


def switch(name: str, value: object, *other_choices: str) -> bool:
    """Require true or false. A refusal also lists the key's `other_choices`."""
    if not isinstance(value, bool):
        forms = " or ".join(f"{name}={choice}" for choice in ("true", "false", *other_choices))
        raise InputError(f"{name} is {value!r}; give {forms}.")
    return value


def _tileable(name: str, value: object) -> bool | str:
    return str(value) if _AXES.fullmatch(str(value)) else switch(name, value, "x", "y")


def _cutout(name: str, value: object) -> bool | str:
    return "auto" if value == "auto" else switch(name, value, "auto")


_READERS: dict[object, Callable[[str, Any], object]] = {
    bool: switch,
    Path: _path,
    Output: Output.read,
    Source: Source.read,
    torch.device: lambda _, value: usable_device(value),
}

Seed = Annotated[int, Between(0)]
Sides = Annotated[tuple[int, ...], _sides]  # 512, 512x384, [512,384] or 64x512x384
Lengths = Annotated[list[float], _lengths]  # 2.5, 10x2.5x2.5 or [10,2.5,2.5]
Origin = Annotated[tuple[float, ...], _origin]
Numbers = Annotated[list[float], _numbers]  # a list, or one number
Paths = Annotated[list[Path], _paths]  # a list, or one path
ByLabel = Annotated[Any, lambda _, value: value]  # checked once the labels are known
Tileable = Annotated[bool | str, _tileable]  # true, false, or some of the axes "xyz"
Cutout = Annotated[bool | str, _cutout]  # true, false or "auto"
Masks = Annotated[Path | list[Path], _masks]  # one for all images, or one for each
Maps = Annotated[dict[str, Path], _maps]  # by their names without the suffix
Words = Annotated[list[str], _words]  # a list, or one word
