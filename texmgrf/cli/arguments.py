"""Translate the arguments that a user types into overrides that Hydra reads as they were meant.

Hydra's grammar gives a meaning to commas, brackets and other characters that file names may hold,
so paths are quoted here. Common slips are refused with a hint before Hydra sees them.
"""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from hydra.core.override_parser.types import Quote, QuotedString

from texmgrf.recipes.composing import hydra_override
from texmgrf.recipes.own_configs import recipe_option
from texmgrf.support.errors import InputError
from texmgrf.support.files import as_path

_FOLDER_KEYS = ("hydra.run.dir", "hydra.sweep.dir")
_PATH_KEYS = {
    "bad",
    "checkpoint",
    "classes",
    "classifier",
    "coarse",
    "exclude",
    "good",
    "guide",
    "marks",
    *_FOLDER_KEYS,
    "image",
    "known",
    "mask",
    "model",
    "output",
    "report",
    "scan",
    "soft",
    "source",
    "sweep",
    "texture",
    "unit",  # no path, but Hydra reads the µ of µm only in quotes too
    "xy",
    "xz",
    "yz",
}
# These may be lists of paths.
_LIST_KEYS = ("exclude", "model", "scan", "texture", "trusted", "xy", "xz", "yz")
_HYDRA_FLAGS = (
    "--cfg",
    "--config-name",
    "--config-path",
    "--experimental-rerun",
    "--help",
    "--hydra-help",
    "--info",
    "--multirun",
    "--package",
    "--resolve",
    "--run",
    "--shell-completion",
    "--version",
)
_SWEEP_FLAGS = ("-m", "--multirun")
_CONFIG_FOLDER_KEYS = ("--config-dir", "-cd", "config_dir")
_TEXTURE_COMMANDS = ("train", "synthesize", "order")  # the others call their input `image`

# Hydra reads such a name as text without quotes, which keeps the report's command line readable.
_PLAIN_NAME = re.compile(r"(?!(true|false|null|inf|nan)$)[a-z/][\w/.-]*", re.IGNORECASE | re.ASCII)
_LISTS = re.compile(r"\[.*\]")  # one, or in a sweep several between commas
_SWEEP_FUNCTION = re.compile(r"(choice|range|glob|sort|shuffle|tag)\(")


def for_hydra(command: str, arguments: Sequence[str]) -> tuple[list[str], list[Path]]:
    """Return a command's arguments as Hydra needs them, and the user's own folders of configs."""
    is_sweep = any(map(_may_start_a_sweep, arguments))
    overrides: list[str] = []
    config_folders = []
    remaining = iter(arguments)
    for argument in remaining:
        previous = overrides[-1] if overrides else ""
        _require_key_and_value(command, argument, previous)
        _require_own_input_key(command, argument)
        key, has_value, value = argument.partition("=")
        if key in _CONFIG_FOLDER_KEYS:
            folder = value if has_value else next(remaining, "")
            if not os.path.lexists(folder):
                folder = folder.strip("'")  # it may be copied from a report, which quotes it
            config_folders.append(as_path(folder))
            overrides.append(f"config_dir={_quoted(folder)}")  # so that the report repeats it
        elif command == "train" and key.lstrip("+") == "output" and has_value:
            # Its folder is Hydra's own, which has one key for a run and another for a sweep.
            overrides += [f"{own}={_quoted_paths(value, False)}" for own in _FOLDER_KEYS]
        else:
            overrides.append(_translated(argument, is_sweep))

    # Hydra's parser takes no override after a flag that follows another override.
    sweep_flags = [override for override in overrides if override in _SWEEP_FLAGS]
    others = [override for override in overrides if override not in _SWEEP_FLAGS]
    if sweep_flags and "--cfg" in others:
        raise InputError("--cfg shows one job; give it without -m, and one value for each key.")
    return sweep_flags + others, config_folders


def _may_start_a_sweep(argument: str) -> bool:
    return argument in _SWEEP_FLAGS or argument.startswith(("experiment=", "hydra.mode=MULTIRUN"))


def _require_own_input_key(command: str, argument: str) -> None:
    """Refuse the key by which other commands take their input. With a '+', it would be ignored."""
    own, other = ("texture", "image") if command in _TEXTURE_COMMANDS else ("image", "texture")
    if argument.lstrip("+").startswith(f"{other}="):
        raise InputError(f"{other!r} is not a setting of {command}. Did you mean {own!r}?")


def _require_key_and_value(command: str, argument: str, previous: str) -> None:
    """Refuse a key that lacks its file, and a file that lacks its key."""
    key, has_value, value = argument.partition("=")
    if has_value:
        if key in ("output", "image", "good", "bad", "mask", "known", "report") and not value:
            raise InputError(f"{key} is empty; give {key}=FILE.")
        return
    is_flag_value = previous.startswith("-") and previous not in _SWEEP_FLAGS
    if not is_flag_value and (argument == "-o" or os.path.lexists(argument)):
        raise InputError(f"{argument} needs a key, as in image=FILE; see texmgrf {command} --help.")


def _translated(argument: str, is_sweep: bool) -> str:
    """Put one argument into Hydra's grammar. In a sweep, commas separate the values to try."""
    key, has_value, value = argument.partition("=")
    if key == "recipe" and has_value and not _SWEEP_FUNCTION.match(value):
        names = value.split(",") if is_sweep and not os.path.lexists(value) else [value]
        return "recipe=" + ",".join(map(recipe_option, names))
    if key.lstrip("+") in _LIST_KEYS and _LISTS.fullmatch(value) and not os.path.lexists(value):
        return argument if re.search("['\"]", value) else f"{key}={_quoted_lists(value)}"
    if key.lstrip("+") in _PATH_KEYS and has_value:
        may_be_several = is_sweep and not key.startswith("hydra.")
        return f"{key}={_quoted_paths(value, may_be_several)}"
    if key.lstrip("+") == "maps" and has_value and not re.search("['\"]", value):
        return f"{key}={_quoted_list(value)}"
    # Hydra also takes the first letters of a flag for the whole.
    if key.startswith("--") and not any(flag.startswith(key) for flag in _HYDRA_FLAGS):
        raise InputError(f"{key} is not a flag; give settings as {key[2:]}=VALUE.")
    return hydra_override(argument)


def _quoted_paths(value: str, may_be_several: bool) -> str:
    """Quote a path, or each of several between commas, unless it is in Hydra's grammar already."""
    if os.path.lexists(value):
        return _quoted(value)
    if value == "null" or value.startswith(("'", '"')) or _SWEEP_FUNCTION.match(value):
        return value
    paths = value.split(",") if may_be_several else [value]
    return ",".join(map(_quoted, paths))


def _quoted_lists(value: str) -> str:
    return ",".join(map(_quoted_list, re.split(r"(?<=\]),(?=\[)", value)))


def _quoted_list(value: str) -> str:
    """Make a list of quoted paths from one path, or from several with or without brackets."""
    if os.path.lexists(value):
        paths = [value]
    else:
        items = value.removeprefix("[").removesuffix("]").split(",")
        paths = [item.strip() for item in items if item.strip()]
    return "[" + ",".join(map(_quoted, paths)) + "]"


def _quoted(path: str) -> str:
    if _PLAIN_NAME.fullmatch(path):
        return path
    if os.path.lexists(path):
        path = path.replace("${", r"\${")  # it belongs to the name, and starts no interpolation
    return QuotedString(path, Quote.single).with_quotes()
