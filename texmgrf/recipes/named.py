"""Building a recipe from its name or its YAML file, with overrides."""

import dataclasses
import functools
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

from texmgrf.recipes import composing
from texmgrf.recipes.flat_keys import SYNONYMS, flat_fields
from texmgrf.recipes.hydra_errors import plain_errors
from texmgrf.recipes.recipe import PartRecipe
from texmgrf.support.errors import InputError, instance
from texmgrf.support.files import PathLike, as_path
from texmgrf.support.given_keys import GivenKeys

if TYPE_CHECKING:
    from omegaconf import DictConfig  # Hydra is imported late, as loading a model needs none


def load_recipe(name: PathLike = "default", *overrides: str) -> PartRecipe:
    """Compose a recipe for `fit`, as the command line would.

    Args:
        name: A file of `conf/recipe/` without its suffix, or the path of your own YAML file.
        *overrides: Settings as on the command line; see docs/configuration.md. Among them,
            `config_dir=FOLDER` adds a folder of your own groups.

    Returns:
        A frozen dataclass: a `Recipe`, a `NonparametricRecipe`, or for "photo" and "inspection"
        one with just a `name` and `parts`.

    Example:
        >>> import texmgrf
        >>> recipe = texmgrf.load_recipe("paper", "selectors=[gld,filters]", "quantizer.levels=16")
        >>> [selector.name for selector in recipe.selectors], recipe.quantizer.levels
        (['Pairs', 'Filters'], 16)
    """
    from texmgrf.recipes.own_configs import searching

    arguments = [f"recipe='{composing.recipe_option(name)}'"]
    folders = []
    for override in overrides:
        key, _, value = instance("An override", override, str).partition("=")
        if key == "config_dir":
            folders.append(as_path(value))
        else:
            arguments.append(composing.hydra_override(override))
    with searching(folders), plain_errors("learn", arguments):
        config = composing.compose("learn", arguments)
        composing.announce_unread(config, composing.GROUPS)
        return build_recipe(config, arguments)


_built_in = functools.cache(load_recipe)  # composing one takes a tenth of a fit


def as_recipe(recipe: object) -> PartRecipe:
    """A recipe object, from one or from what `load_recipe` takes."""
    if isinstance(recipe, str) and recipe in composing.options_of("recipe"):
        return _built_in(recipe)
    if isinstance(recipe, str | os.PathLike):
        return load_recipe(recipe)
    return _required(recipe)


def _required(recipe: object) -> PartRecipe:
    if not isinstance(recipe, PartRecipe):
        raise InputError(f"recipe is a {type(recipe).__name__}; give a name, a file or a Recipe.")
    return recipe


def given_keys(overrides: Sequence[str]) -> GivenKeys:
    """The keys that the overrides set, and those that a user's own recipe file does."""
    keys = []
    for override in overrides:
        keys.append(composing.typed_override(override).partition("=")[0].lstrip("+"))
        if path := composing.recipe_file(override):
            keys += _keys_of_file(path)
    return GivenKeys(keys, SYNONYMS)


def _keys_of_file(path: str) -> list[str]:
    """Only those that hold a value, and not further keys."""
    from omegaconf import OmegaConf

    from texmgrf.recipes.own_configs import read_config

    node, _ = read_config(as_path(path), "recipe")
    keys = list(composing.dotted_keys(OmegaConf.to_container(node)))
    return [key for key in keys if not any(other.startswith(f"{key}.") for other in keys)]


def build_recipe(config: "DictConfig", overrides: Sequence[str] = ()) -> PartRecipe:
    """The recipe that a composed config describes: its group `recipe`, given all the others."""
    from hydra.utils import instantiate

    _require_groups(config)
    typed_keys = given_keys(overrides)
    typed_keys.selectors = list(config.get("selectors") or ())
    parts = {name: _switched(name, entry) for name, entry in _values(config, "parts").items()}

    arguments = flat_fields("recipe", _values(config, "recipe"), parts, typed_keys)
    for group in composing.OBJECT_GROUPS:
        if config.get(group):
            arguments[group] = instantiate(config[group], _convert_="all")
    if config.get("multiscale"):
        fields = flat_fields("multiscale", _values(config, "multiscale"), parts, typed_keys)
        arguments["multiscale"] = instantiate(config.multiscale, _convert_="all", **fields)
    if config.get("selectors"):
        selectors = config.selectors.values()
        arguments["selectors"] = [instantiate(node, _convert_="all") for node in selectors]
    if parts:
        arguments["parts"] = parts

    # Bound afterward: Hydra would turn dataclass arguments back into configs.
    make = instantiate(config.recipe, _convert_="all", _partial_=True)
    try:
        recipe = _required(make(**arguments))
    except TypeError as error:
        raise InputError(f"The recipe has a setting that it cannot use: {error}.") from None
    return dataclasses.replace(recipe, parts=recipe.plain_parts(), given_keys=typed_keys)


def _switched(name: str, entry: object) -> object:
    """An entry of `parts` without its switch: False, True, or the settings of a part that is on."""
    if not isinstance(entry, dict) or composing.SWITCH not in entry:
        return entry
    is_on = instance(f"parts.{name}.{composing.SWITCH}", entry.pop(composing.SWITCH), bool)
    if not is_on:
        return False
    return entry or True


def _require_groups(config: "DictConfig") -> None:
    from omegaconf import OmegaConf

    if not OmegaConf.select(config, "recipe._target_"):
        raise InputError("The recipe has no base; start its file like 'defaults: [paper, _self_]'.")
    for group in composing.GROUPS:
        if config.get(group) and not OmegaConf.is_dict(config[group]):
            raise InputError(
                f"{group} is {config[group]!r}; give indented 'key: value' lines under it."
            )


def _values(config: "DictConfig", group: str) -> dict[str, Any]:
    from omegaconf import OmegaConf

    if not config.get(group):
        return {}
    return cast(dict[str, Any], OmegaConf.to_container(config[group], resolve=True))
