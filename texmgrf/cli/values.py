"""Settings as people type them."""

import re
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import OmegaConf

from texmgrf.sampling.coloring import Size
from texmgrf.support.errors import InputError
from texmgrf.support.files import as_path
from texmgrf.tasks.synthesis import as_size


def task_overrides() -> list[str]:
    """Those of the running job. Unresolved, so that an escaped "${" stays escaped."""
    return list(OmegaConf.to_container(HydraConfig.get().overrides.task))  # type: ignore[arg-type]


def size_of(value: Any) -> Size:
    """512, 512x384 or [512,384]: the height comes first."""
    if typed := re.fullmatch(r"\s*(\d+)\s*(?:[x\u00d7*]\s*(\d+))?\s*", str(value), re.IGNORECASE):
        value = int(typed[1]), int(typed[2] or typed[1])
    elif not OmegaConf.is_list(value) or len(value) != 2:
        raise InputError(f"size is {value!r}; give size=512, or height and width as size=512x384.")
    return as_size(value)


def switch(name: str, value: Any, *others: str) -> Any:
    """True or False from any usual word for them, or else one of the `others`."""
    words = dict.fromkeys(["true", "yes", "on", "1"], True) | dict.fromkeys(
        ["false", "no", "off", "0"], False
    )
    words |= {other: other for other in others}  # type: ignore[misc]
    if str(value).lower() not in words:
        forms = " or ".join(f"{name}={word}" for word in ("true", "false", *others))
        raise InputError(f"{name} is {value!r}; give {forms}.")
    return words[str(value).lower()]


def wraps_of(value: Any) -> bool | str:
    return switch("tileable", value, "x", "y")


def map_files(listed: Any) -> dict[str, Path]:
    """A material's maps, each by its file's name without the suffix."""
    paths = [
        as_path(str(x)) for x in (listed if OmegaConf.is_list(listed) else [listed] * bool(listed))
    ]
    named = {path.stem: path for path in paths}
    if len(named) < len(paths) or "image" in named:
        raise InputError("maps has two files of one name, or one named 'image'; rename one.")
    return named
