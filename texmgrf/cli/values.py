"""Read the settings that several commands share, in the forms in which people type them."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import cast

from hydra.core.hydra_config import HydraConfig
from omegaconf import ListConfig, OmegaConf

from texmgrf.sampling.coloring import Size
from texmgrf.support.errors import InputError
from texmgrf.support.files import as_path
from texmgrf.tasks.synthesis import as_size

# One number, or two with an x, a multiplication sign or a star between them.
_TYPED_SIZE = re.compile(r"\s*(\d+)\s*(?:[x\u00d7*]\s*(\d+))?\s*", re.IGNORECASE)
_TRUE_WORDS = ("true", "yes", "on", "1")
_FALSE_WORDS = ("false", "no", "off", "0")
_AXES = ("x", "y")


def task_overrides() -> list[str]:
    """Return the running job's overrides, unresolved so that an escaped "${" stays escaped."""
    return cast(list[str], OmegaConf.to_container(HydraConfig.get().overrides.task))


def optional_text(value: str | None) -> str | None:
    """Return a path as text, even if Hydra read it as a number. An unset value is passed on."""
    return str(value) if value else value


def size_of(value: object) -> Size:
    """Read a size that is given as 512, 512x384 or [512,384]. The height comes first."""
    typed = _TYPED_SIZE.fullmatch(str(value))
    if typed:
        height, width = typed.groups()
        return as_size((int(height), int(width or height)))
    if isinstance(value, ListConfig) and len(value) == 2:
        return as_size(cast(Size, value))
    raise InputError(f"size is {value!r}; give size=512, or height and width as size=512x384.")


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
