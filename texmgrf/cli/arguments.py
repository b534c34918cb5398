"""Letting paths through Hydra's override grammar as they were typed."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from hydra.core.override_parser.types import Quote, QuotedString

from texmgrf.recipes.composing import hydra_override, recipe_option
from texmgrf.support.errors import InputError
from texmgrf.support.files import as_path

_PATH_KEYS = {
    *("texture", "exclude", "checkpoint", "model", "image", "mask", "output"),
    *("classes", "classifier", "source", "good", "sweep", "hydra.run.dir", "hydra.sweep.dir"),
}
_HYDRA_FLAGS = (
    *("--help", "--hydra-help", "--version", "--cfg", "--resolve", "--package", "--info", "--run"),
    *("--multirun", "--shell-completion", "--config-path", "--config-name", "--experimental-rerun"),
)
# Hydra takes these for text as they are, and the report shows them without a nest of quotes.
_PLAIN_NAME = re.compile(r"(?!(true|false|null|inf|nan)$)[a-z/][\w/.-]*", re.IGNORECASE | re.ASCII)
_SWEEP_FUNCTION = re.compile(r"(choice|range|glob|sort|shuffle|tag)\(")


def _quoted(text: str) -> str:
    if _PLAIN_NAME.fullmatch(text):
        return text
    if os.path.lexists(text):
        text = text.replace("${", r"\${")  # part of the name, not an interpolation
    return QuotedString(text, Quote.single).with_quotes()


def _as_typed(value: str, is_sweep: bool) -> str:
    if os.path.lexists(value):
        return _quoted(value)
    if value == "null" or value.startswith(("'", '"')) or _SWEEP_FUNCTION.match(value):
        return value
    return ",".join(map(_quoted, value.split(",") if is_sweep else [value]))


def _own_key(command: str, argument: str, is_sweep: bool) -> str:
    """One command's name for a setting means the same to the others."""
    key, has_value, value = argument.partition("=")
    names = (
        {"image": "texture"}
        if command in ("train", "synthesize", "order")
        else {"texture": "image"}
    )
    if command == "train":
        names["output"] = "hydra.sweep.dir" if is_sweep else "hydra.run.dir"
    return (
        f"{names[key.lstrip('+')]}={value}" if has_value and key.lstrip("+") in names else argument
    )


def for_hydra(command: str, arguments: Sequence[str]) -> tuple[list[str], list[Path]]:
    """The arguments with paths quoted, and the user's folders of configs."""
    is_sweep = bool({"-m", "--multirun"} & set(arguments))
    is_sweep |= any(argument.startswith("experiment=") for argument in arguments)
    result: list[str] = []
    folders, remaining = [], (_own_key(command, x, is_sweep) for x in arguments)
    for argument in remaining:
        key, has_value, value = argument.partition("=")
        is_flag_value = bool(result) and result[-1].startswith("-") and result[-1] != "-m"
        if key in ("output", "image", "mask") and has_value and not value:
            raise InputError(f"{key} is empty; give {key}=FILE.")
        if key == "size" and not is_sweep and re.fullmatch(r"\d+,\d+", value):
            result.append(argument.replace(",", "x"))
        elif (
            not has_value and not is_flag_value and (argument == "-o" or os.path.lexists(argument))
        ):
            raise InputError(
                f"{argument} needs a key, as in image=FILE; see texmgrf {command} --help."
            )
        elif key in ("--config-dir", "-cd", "config_dir"):
            folder = value if has_value else next(remaining, "")
            if not os.path.lexists(folder):
                folder = folder.strip("'")  # as the report shows it
            folders.append(as_path(folder))
            result.append(f"config_dir={_quoted(folder)}")  # so that the report repeats it
        elif key == "recipe" and has_value and not _SWEEP_FUNCTION.match(value):
            names = value.split(",") if is_sweep and not os.path.lexists(value) else [value]
            result.append("recipe=" + ",".join(map(recipe_option, names)))
        elif key.lstrip("+") in _PATH_KEYS and has_value:
            is_listed = is_sweep and not key.startswith("hydra.")
            result.append(f"{key}={_as_typed(value, is_listed)}")
        elif key.lstrip("+") == "maps" and has_value and not re.search("['\"]", value):
            names = value.removeprefix("[").removesuffix("]").split(",")
            listed = [value] if os.path.lexists(value) else [x.strip() for x in names if x.strip()]
            result.append(f"{key}=[{','.join(map(_quoted, listed))}]")
        elif key.startswith("--") and not any(flag.startswith(key) for flag in _HYDRA_FLAGS):
            raise InputError(f"{key} is not a flag; give settings as {key[2:]}=VALUE.")
        else:
            result.append(hydra_override(argument))
    # Hydra's parser takes no override after a flag that follows another override.
    return sorted(result, key=lambda argument: argument not in ("-m", "--multirun")), folders
