"""Notices for the settings that a user gave, but that cannot reach the result."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass

from texmgrf.images.quantizers import LloydMax
from texmgrf.learning.objectives import MinimumLikelihood
from texmgrf.recipes.recipe import Multiscale, NonparametricRecipe, PartRecipe, Recipe

# Some keys or groups, and the end of a sentence about any one of them.
Idle = tuple[str, str]

_NESTING = (
    "selectors objective stopping step convergence recipe.base recipe.distance recipe.first_step "
    "recipe.balanced_steps recipe.steps recipe.sweeps_per_step recipe.update recipe.smoothing "
    "recipe.target_smoothing recipe.keep_best recipe.chains recipe.chain_start recipe.periodic "
    "recipe.engine"
)
_GRAY_LEVELS = "quantizer calibration recipe.chain_size recipe.periodic_source"
_ONLY_THE_FIELD = "reaches model.field, but not the picture"


def announce_idle(recipe: PartRecipe, channels: int) -> None:
    """Give a notice for each such setting, before a fit of an image with so many channels."""
    for keys, reason in _idle(recipe, channels):
        recipe.given_keys.announce(keys, reason)


def _idle(recipe: PartRecipe, channels: int) -> Iterator[Idle]:
    if isinstance(recipe, NonparametricRecipe) and recipe.order is not None:
        yield "recipe.density", "has no effect, as it only serves to estimate recipe.order"
    if not isinstance(recipe, Recipe):
        return
    yield from _of_nesting(recipe)
    yield from _of_color(recipe, channels)
    if recipe.multiscale is not None:
        yield from _of_fields(recipe, recipe.multiscale)
        yield from _of_stages(recipe, recipe.multiscale)


def _of_nesting(recipe: Recipe) -> Iterator[Idle]:
    objective = recipe.objective
    if isinstance(objective, MinimumLikelihood) and objective.selection == "hard":
        yield "objective.alpha", "has no effect, as only objective=softmin weighs windows by it"
    if not any(selector.rounds for selector in recipe.selectors):
        yield "stopping recipe.distance", "has no effect, as no selector has a round"
    for name, selector in zip(recipe.given_keys.selectors, recipe.selectors, strict=False):
        if not selector.rounds and is_dataclass(selector):
            keys = [f"selectors.{name}.{x.name}" for x in fields(selector) if x.name != "rounds"]
            yield " ".join(keys), "has no effect, as that selector has no round"


def _of_color(recipe: Recipe, channels: int) -> Iterator[Idle]:
    if channels == 1:
        yield "recipe.color", "has no effect on a gray image"
    elif recipe.color == "palette":
        keys = "quantizer.trim quantizer.tiles quantizer.clip_limit"
        yield keys, "has no effect on a palette, whose colors come from k-means"
        if not isinstance(recipe.quantizer, LloydMax):
            yield "quantizer=", "only gives the number of colors, which come from k-means"


def _of_fields(recipe: Recipe, multiscale: Multiscale) -> Iterator[Idle]:
    has_layout = multiscale.labels > 0 and "layout" in recipe.parts
    if recipe.synthesis_start != "template":
        yield "recipe.synthesis_start", "has no effect, as it needs multiscale=none"
    if not has_layout:
        keys = "multiscale.label_spacing multiscale.label_chain_size"
        yield keys, "has no effect without a layout field; set multiscale.labels"
    if multiscale.field_slack:
        return
    if multiscale.every_octave:
        yield "multiscale.every_octave", "does not reach the picture with multiscale.field_slack=0"
    if has_layout:
        yield _GRAY_LEVELS, f"{_ONLY_THE_FIELD}, which model.layout_field lays out"
    else:
        advice = "as no field is sampled; use multiscale=layout"
        yield f"{_NESTING} {_GRAY_LEVELS}", f"{_ONLY_THE_FIELD}, {advice}"
        yield "recipe.synthesis_steps", f"has no effect, {advice}"


def _of_stages(recipe: Recipe, multiscale: Multiscale) -> Iterator[Idle]:
    has_textons = multiscale.textons and "textons" in recipe.parts
    if not has_textons and multiscale.texton_steps:
        yield "multiscale.texton_steps", "has no effect without textons"
    if multiscale.textons and not (has_textons and multiscale.texton_steps):
        yield "multiscale.textons", "has no effect, as textons are never arranged"
    if not multiscale.refinement_steps or "moments" not in recipe.parts:
        keys = "multiscale.filters multiscale.second_filters multiscale.coarse_steps"
        yield keys, "has no effect without the refinement"
    elif multiscale.most_octaves == 1:
        yield "multiscale.coarse_steps", "has no effect with one octave"
