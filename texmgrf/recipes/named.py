"""Recipes from the files in `conf/`, composed by Hydra for Python and the command line alike."""

import dataclasses
import difflib
import functools
import os
import re
import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from texmgrf.support.errors import InputError, instance, one_of, suggestion
from texmgrf.support.files import PathLike, as_path
from texmgrf.support.given_keys import GivenKeys
from texmgrf.support.progress import log

_PACKAGE = Path(__file__).resolve().parents[1]
# Inside the package once installed from a wheel; beside it in a checkout.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
_RULES = ("quantizer", "objective", "stopping", "step", "calibration", "multiscale", "convergence")
GROUPS = (*_RULES, "selectors", "parts", "recipe")
_FILE_PREFIX = "__file_"
_hydra_state = threading.RLock()


def recipe_option(recipe: PathLike) -> str:
    """Hydra's name for a recipe that is given by name or as a YAML file."""
    if as_path(recipe).suffix.lower() not in (".yaml", ".yml"):
        return os.fspath(recipe)
    from hydra.core.config_store import ConfigStore

    from texmgrf.recipes.own_configs import read_config

    name = _FILE_PREFIX + os.fsencode(recipe).hex()
    node, package = read_config(as_path(recipe), "recipe")
    ConfigStore.instance().store(name, node, group="recipe", package=package)
    return name


def typed_override(override: str) -> str:
    """An override as the user typed it, undoing `recipe_option`."""
    encoded = override.removeprefix(f"recipe={_FILE_PREFIX}")
    return override if encoded == override else "recipe=" + os.fsdecode(bytes.fromhex(encoded))


def compose(config: str, overrides: Sequence[str]) -> Any:
    """Also inside a user's own Hydra program, whose state is put back."""
    import hydra
    from hydra.core.global_hydra import GlobalHydra
    from hydra.core.utils import JobRuntime
    from hydra.version import VersionBase

    with _hydra_state:
        owner, job, version = GlobalHydra.instance(), JobRuntime().conf, VersionBase.instance()
        outer, outer_job, outer_version = owner.hydra, dict(job), version.version_base
        owner.clear()
        try:
            with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
                return hydra.compose(config, list(overrides))
        finally:
            GlobalHydra.instance().hydra, version.version_base = outer, outer_version
            job.update(outer_job)


def _keys(node: Any, prefix: str = "") -> Iterator[str]:
    for key, value in node.items() if isinstance(node, dict) else ():
        yield prefix + key
        yield from _keys(value, f"{prefix}{key}.")


def _known_keys(config: str, overrides: Sequence[str]) -> list[str]:
    from hydra.errors import HydraException
    from omegaconf import OmegaConf

    groups = [o for o in overrides if (CONF / o.partition("=")[0].lstrip("+")).is_dir()]
    try:
        return list(_keys(OmegaConf.to_container(compose(config, groups))))
    except HydraException:
        return []


def _options(group: str) -> list[str]:
    return sorted(path.stem for path in (CONF / group).glob("*.yaml"))


@contextmanager
def plain_errors(config: str, overrides: Sequence[str]) -> Iterator[None]:
    """Turn Hydra's errors into one line, with the nearest valid name."""
    from hydra.errors import HydraException, MissingConfigException, OverrideParseException
    from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

    for key, _, value in (override.partition("=") for override in overrides):
        if "null" in value.split(",") and (CONF / key).is_dir() and key != "experiment":
            one_of(key, "null", _options(key))
    try:
        yield
    except MissingMandatoryValue as error:
        raise InputError(f"{error.full_key} is missing; add {error.full_key}=...") from None
    except (HydraException, OmegaConfBaseException) as error:
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, InputError):
            cause = cause.__cause__
        if cause is not None:
            raise cause from None
        if isinstance(error, OverrideParseException):
            raise InputError(
                f'Cannot parse {error.override!r}; give key=value, and a list as "key=[a,b]".'
            ) from None
        if isinstance(error, MissingConfigException):
            group, _, name = str(error.missing_cfg_file).rpartition("/")
            if group == "hydra/launcher" and name.startswith(("joblib", "submitit")):
                extra = "joblib" if name == "joblib" else "slurm"
                raise InputError(
                    f'This launcher needs an extra: pip install "texmgrf[{extra}]"'
                ) from None
            if options := _options(group):
                one_of(group, name, options)
        if unknown := re.match(r"Could not override '([^']+)'", str(error)):
            known = _known_keys(config, overrides)
            by_leaf = [key for key in known if key.rpartition(".")[2] == unknown[1]]
            hint = f" Did you mean {by_leaf[0]!r}?" if by_leaf else suggestion(unknown[1], known)
            advice = hint or " Add --help or --cfg job to see those that are."
            raise InputError(f"{unknown[1]!r} is not a setting here.{advice}") from None
        if present := re.search(r"already at '([^']+)'", str(error)):
            raise InputError(
                f"{present[1]!r} is a setting; give {present[1]}=... with no '+'."
            ) from None
        if target := re.match(r"Error locating target '([^']+)'", str(error)):
            raise InputError(
                f"Cannot import {target[1]}; check the name, and that its folder is on PYTHONPATH."
            ) from None
        if listed := re.match(r"Ambiguous value for argument '([^']+)'", str(error)):
            raise InputError(
                f'{listed[1]!r} has a comma; write a decimal as 0.5, a list as "key=[a,b]", '
                "or add -m to sweep over the values."
            ) from None
        lines = [line.strip() for line in str(error).splitlines() if "https://" not in line]
        raise InputError(" ".join(filter(None, lines[:3]))) from None


def announce_unread(config: Any, known: Collection[str], *others: Any) -> None:
    """A key of the user's own is read only if one of the configs refers to it."""
    from omegaconf import OmegaConf

    text = "".join(str(OmegaConf.to_container(x)) for x in (config, *others))
    for key in sorted(set(map(str, config)) - set(known)):
        if near := difflib.get_close_matches(
            key, set(GROUPS).intersection(known) - {"parts"}, 1, 0.8
        ):
            raise InputError(f"{key!r} is not a setting. Did you mean {near[0]!r}?")
        if not re.search(rf"\$\{{[^}}]*\b{re.escape(key)}\b", text):
            log.warning(
                "Nothing reads the key %r, so it has no effect.%s", key, suggestion(key, known)
            )


def given_keys(overrides: Sequence[str]) -> GivenKeys:
    """The keys that the overrides set, and those that a user's own recipe file does."""
    from omegaconf import OmegaConf

    from texmgrf.recipes.own_configs import read_config

    keys = []
    for override in overrides:
        key, _, value = override.partition("=")
        keys.append(key.lstrip("+"))
        name = value.strip("'")
        if key == "recipe" and name.startswith(_FILE_PREFIX):
            path = typed_override(f"recipe={name}").removeprefix("recipe=")
            content = OmegaConf.to_container(read_config(as_path(path), "recipe")[0])
            dotted = list(_keys(content))
            keys += [x for x in dotted if not any(y.startswith(f"{x}.") for y in dotted)]
    return GivenKeys(keys)


def build_recipe(config: Any, overrides: Sequence[str] = ()) -> Any:
    """The recipe that a composed config describes: `recipe`, with the groups as its parts."""
    from hydra.utils import instantiate
    from omegaconf import OmegaConf

    if not OmegaConf.select(config, "recipe._target_"):
        raise InputError("The recipe has no base; start its file like 'defaults: [paper, _self_]'.")
    for key in GROUPS:
        if config.get(key) and not OmegaConf.is_dict(config[key]):
            raise InputError(
                f"{key} is {config[key]!r}; give indented 'key: value' lines under it."
            )
    parts = {key: instantiate(config[key], _convert_="all") for key in _RULES if config.get(key)}
    if config.get("selectors"):
        parts["selectors"] = [instantiate(s, _convert_="all") for s in config.selectors.values()]
    if config.get("parts"):
        parts["parts"] = OmegaConf.to_container(config.parts, resolve=True)
    # Bound afterward: Hydra would turn dataclass arguments back into configs.
    make = instantiate(config.recipe, _convert_="all", _partial_=True)
    try:
        recipe = make(**parts)
    except TypeError as error:
        raise InputError(f"The recipe has a setting that it cannot use: {error}.") from None
    if not hasattr(recipe, "given_keys"):  # `fit` will say what it is
        return recipe
    given = given_keys(overrides)
    given.selectors = list(config.get("selectors") or ())
    return dataclasses.replace(recipe, given_keys=given)


def load_recipe(name: PathLike = "default", *overrides: str) -> Any:
    """The recipe of a name in `conf/recipe/`, or of a YAML file, with command-line overrides.

    For example `load_recipe("paper", "selectors=[gld,filters]", "quantizer.levels=16")`.
    """
    from texmgrf.recipes.own_configs import searching

    arguments, folders = [f"recipe='{recipe_option(name)}'"], []
    for override in overrides:
        key, _, value = instance("An override", override, str).partition("=")
        if key == "config_dir":
            folders.append(as_path(value))
        else:
            arguments.append(override)
    with searching(folders), plain_errors("learn", arguments):
        announce_unread(config := compose("learn", arguments), GROUPS)
        return build_recipe(config, arguments)


def as_recipe(recipe: Any) -> Any:
    """A recipe object, from one or from what `load_recipe` takes."""
    if isinstance(recipe, str) and recipe in _options("recipe"):
        return _built_in(recipe)
    return load_recipe(recipe) if isinstance(recipe, str | os.PathLike) else recipe


_built_in = functools.cache(load_recipe)  # composing one takes a tenth of a fit
