"""Building a recipe from its name or its YAML file, with overrides."""

import functools
import os
from typing import TYPE_CHECKING, Any, cast

from texmgrf.recipes import composing
from texmgrf.recipes.hydra_errors import plain_errors
from texmgrf.recipes.recipe import PartRecipe
from texmgrf.support.errors import InputError, instance
from texmgrf.support.files import PathLike, as_path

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
    from texmgrf.recipes.own_configs import recipe_option, searching

    arguments = [f"recipe='{recipe_option(name)}'"]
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
        return build_recipe(config)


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


def build_recipe(config: "DictConfig") -> PartRecipe:
    """The recipe that a composed config describes: its group `recipe`, given all the others."""
    from hydra.utils import instantiate
    from omegaconf import OmegaConf

    _require_groups(config)
    arguments: dict[str, object] = {}
    for group in composing.OBJECT_GROUPS:
        if config.get(group):
            arguments[group] = instantiate(config[group], _convert_="all")
    if config.get("selectors"):
        selectors = config.selectors.values()
        arguments["selectors"] = [instantiate(node, _convert_="all") for node in selectors]
    if config.get("parts"):
        parts = cast(dict[str, Any], OmegaConf.to_container(config.parts, resolve=True))
        arguments["parts"] = {name: _switched(name, entry) for name, entry in parts.items()}

    # Bound afterward: Hydra would turn dataclass arguments back into configs.
    make = instantiate(config.recipe, _convert_="all", _partial_=True)
    try:
        return _required(make(**arguments))
    except TypeError as error:
        raise InputError(f"The recipe has a setting that it cannot use: {error}.") from None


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
