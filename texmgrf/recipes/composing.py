"""Composing a config from the files in `conf/` with Hydra, for Python and the commands alike.

Nothing here imports torch, so that a command can refuse a mistyped key without waiting for it.
"""

import difflib
import os
import re
import threading
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from texmgrf.support.errors import InputError, suggestion
from texmgrf.support.progress import log

if TYPE_CHECKING:
    from omegaconf import DictConfig

_PACKAGE = Path(__file__).resolve().parents[1]
# Inside the package once installed from a wheel; beside it in a checkout.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
# The groups that each describe one object of a recipe.
OBJECT_GROUPS = ("quantizer", "objective", "stopping", "step", "calibration", "convergence")
GROUPS = (*OBJECT_GROUPS, "selectors", "parts", "recipe")

# A user's `true` or `false` for a part is composed under this key. In the place of the part's
# settings it would replace those that the recipe states.
SWITCH = "enabled"

FILE_PREFIX = "__file_"  # of the name under which Hydra is given a user's recipe file
_PART_SETTING = re.compile(r"\+{0,2}(parts\.\w+\.\w+=.*)", re.DOTALL)
_PART_SWITCH = re.compile(r"\+{0,2}(parts\.\w+)=((?:,?(?:true|false))+)", re.IGNORECASE)
_LEAST_LIKENESS = 0.8  # of a key to a group's name, for it to count as a typo
_hydra_state = threading.RLock()


def options_of(group: str) -> list[str]:
    """The names of a group's built-in files."""
    return sorted(path.stem for path in (CONF / group).glob("*.yaml"))


def read_conf(name: str) -> dict[str, Any]:
    """The content of one built-in file, such as a command's, without composing it."""
    return yaml.safe_load((CONF / f"{name}.yaml").read_bytes())


def recipe_file(override: str) -> str | None:
    """The path of the user's file, if the override is a `recipe=` from `recipe_option`."""
    key, _, value = override.partition("=")
    name = value.strip("'")
    if key != "recipe" or not name.startswith(FILE_PREFIX):
        return None
    return os.fsdecode(bytes.fromhex(name.removeprefix(FILE_PREFIX)))


def hydra_override(override: str) -> str:
    """Let a part be set or switched with or without a `+`, whether or not a file lists it."""
    if switch := _PART_SWITCH.fullmatch(override):
        return f"++{switch[1]}.{SWITCH}={switch[2]}"
    setting = _PART_SETTING.fullmatch(override)
    return f"++{setting[1]}" if setting else override


def typed_override(override: str) -> str:
    """An override as a user would type it, undoing `recipe_option` and `hydra_override`."""
    if path := recipe_file(override):
        return f"recipe={path}"
    setting = _PART_SETTING.fullmatch(override)
    return setting[1].replace(f".{SWITCH}=", "=", 1) if setting else override


def compose(config: str, overrides: Sequence[str]) -> "DictConfig":
    """The named config, overridden. Inside a user's own Hydra program, its state is put back."""
    import hydra
    from hydra.core.global_hydra import GlobalHydra
    from hydra.core.utils import JobRuntime
    from hydra.version import VersionBase

    with _hydra_state:
        job = JobRuntime().conf
        outer_hydra = GlobalHydra.instance().hydra
        outer_job = dict(job)
        outer_version = VersionBase.instance().version_base
        GlobalHydra.instance().clear()
        try:
            with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
                return hydra.compose(config, list(overrides))
        finally:
            GlobalHydra.instance().hydra = outer_hydra
            VersionBase.instance().version_base = outer_version
            job.update(outer_job)


def dotted_keys(node: object, prefix: str = "") -> Iterator[str]:
    """Every key of nested dicts, as in `recipe` and `recipe.steps`."""
    if isinstance(node, dict):
        for key, value in node.items():
            yield prefix + key
            yield from dotted_keys(value, f"{prefix}{key}.")


def announce_unread(config: "DictConfig", known: Collection[str], *others: object) -> None:
    """Give a notice for a key of the user's own, unless one of the configs refers to it."""
    from omegaconf import OmegaConf

    text = "".join(str(OmegaConf.to_container(x)) for x in (config, *others))
    groups = set(GROUPS).intersection(known) - {"parts"}
    for key in sorted(set(map(str, config)) - set(known)):
        if near := difflib.get_close_matches(key, groups, 1, _LEAST_LIKENESS):
            raise InputError(f"{key!r} is not a setting. Did you mean {near[0]!r}?")
        is_interpolated = re.search(rf"\$\{{[^}}]*\b{re.escape(key)}\b", text)
        if not is_interpolated:
            advice = suggestion(key, known)
            log.warning("Nothing reads the key %r, so it has no effect.%s", key, advice)
