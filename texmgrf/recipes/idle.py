"""Notices for the settings that a user gave, but that cannot reach the result or suit the image."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import NamedTuple

from torch import Tensor

from texmgrf.labels.files.counting import distinct
from texmgrf.learning.objectives import MinimumLikelihood
from texmgrf.parts.capabilities import LabelSynthesizer, Synthesizer
from texmgrf.parts.mgrf.layout import LayoutField
from texmgrf.parts.statistics.moments.targets import Moments
from texmgrf.parts.statistics.textons import TextonOctaves
from texmgrf.quantize.quantizers import LloydMax
from texmgrf.recipes.flat_keys import SYNONYMS
from texmgrf.recipes.multiscale import Multiscale
from texmgrf.recipes.recipe import LabelRecipe, NonparametricRecipe, PartRecipe, Recipe
from texmgrf.support.progress import log

_NESTING = (
    "selectors objective stopping step convergence recipe.base recipe.distance recipe.first_step "
    "recipe.balanced_steps recipe.steps recipe.sweeps_per_step recipe.update recipe.smoothing "
    "recipe.target_smoothing recipe.keep_best recipe.chains recipe.chain_start recipe.periodic "
    "recipe.engine"
)
_GRAY_LEVELS = "quantizer calibration recipe.chain_size recipe.periodic_source"
_ONLY_THE_FIELD = "reaches model.field, but not the picture"
_COUNTED_SIDE = 512  # of the grid of pixels whose values are counted


class _Idle(NamedTuple):
    keys: str  # or groups, with spaces between them; a part's key stands for its flat key too
    reason: str  # the end of a sentence about any one of them


def announce_idle(recipe: PartRecipe, channels: int) -> None:
    """Give a notice for each such setting, before a fit of an image with so many channels."""
    for keys, reason in _idle(recipe, channels):
        recipe.given_keys.announce(keys, reason)
    for flat_key, own_key in SYNONYMS.items():
        if flat_key in recipe.given_keys and own_key in recipe.given_keys:
            log.warning("%s and %s are the same setting; give only one.", flat_key, own_key)


def suggest_labels(recipe: PartRecipe, image: Tensor, known: Tensor) -> None:
    """Give a notice if a recipe would make pictures of tones from a (C, H, W) image of labels."""
    # The field of a class could be sampled, but it is not learned for that.
    makes_pictures = recipe.offers(Synthesizer) and recipe.name != "classification"
    if not makes_pictures or recipe.offers(LabelSynthesizer):
        return
    if has_few_values(image, known):
        log.warning(
            "The image has only a few distinct values, which recipe %s takes for tones. If they "
            "are labels, such as phases or facies, recipe=labels keeps them and their fractions.",
            recipe.name,
        )


def has_few_values(image: Tensor, known: Tensor) -> bool:
    """Whether a (C, H, W) image has as few values as labels do, in the (H, W) mask `known`."""
    down, across = (max(side // _COUNTED_SIDE, 1) for side in known.shape)
    pixels = image.detach()[:, ::down, ::across].movedim(0, -1).cpu().numpy()
    found = distinct(pixels, known[::down, ::across].cpu().numpy())
    return found is not None and len(found[0]) > 1


def _idle(recipe: PartRecipe, channels: int) -> Iterator[_Idle]:
    if isinstance(recipe, NonparametricRecipe) and recipe.order is not None:
        reason = "has no effect, as it only serves to estimate recipe.order"
        yield _Idle("parts.exemplar.density", reason)
    if isinstance(recipe, Recipe | LabelRecipe):
        yield from _of_nesting(recipe)
    if not isinstance(recipe, Recipe):
        return
    yield from _of_color(recipe, channels)
    if recipe.multiscale is not None:
        yield from _of_fields(recipe, recipe.multiscale)
        yield from _of_stages(recipe, recipe.multiscale)


def _of_nesting(recipe: Recipe | LabelRecipe) -> Iterator[_Idle]:
    objective = recipe.objective
    if isinstance(objective, MinimumLikelihood) and objective.selection == "hard":
        reason = "has no effect, as only objective=softmin weighs windows by it"
        yield _Idle("objective.alpha", reason)
    if not any(selector.rounds for selector in recipe.selectors):
        yield _Idle("stopping recipe.distance", "has no effect, as no selector has a round")
    for name, selector in zip(recipe.given_keys.selectors, recipe.selectors, strict=False):
        if not selector.rounds and is_dataclass(selector):
            keys = [f"selectors.{name}.{x.name}" for x in fields(selector) if x.name != "rounds"]
            yield _Idle(" ".join(keys), "has no effect, as that selector has no round")


def _of_color(recipe: Recipe, channels: int) -> Iterator[_Idle]:
    if channels == 1:
        yield _Idle("recipe.color", "has no effect on a gray image")
    elif recipe.color == "palette":
        keys = "quantizer.trim quantizer.tiles quantizer.clip_limit"
        yield _Idle(keys, "has no effect on a palette, whose colors come from k-means")
        if not isinstance(recipe.quantizer, LloydMax):
            yield _Idle("quantizer=", "only gives the number of colors, which come from k-means")


def _of_fields(recipe: Recipe, multiscale: Multiscale) -> Iterator[_Idle]:
    has_layout = recipe.offers(LayoutField)
    if recipe.synthesis_start != "template":
        yield _Idle("recipe.synthesis_start", "has no effect, as it needs multiscale=none")
    if not has_layout:
        keys = "parts.layout.spacing parts.layout.chain_size"
        yield _Idle(keys, "has no effect without a layout field; set parts.layout.labels")
    if multiscale.field_slack:
        return
    if multiscale.every_octave:
        reason = "does not reach the picture with parts.coarse_to_fine.field_slack=0"
        yield _Idle("parts.coarse_to_fine.every_octave", reason)
    if has_layout:
        yield _Idle(_GRAY_LEVELS, f"{_ONLY_THE_FIELD}, which model.layout_field lays out")
    else:
        advice = "as no field is sampled; use multiscale=layout"
        yield _Idle(f"{_NESTING} {_GRAY_LEVELS}", f"{_ONLY_THE_FIELD}, {advice}")
        yield _Idle("recipe.synthesis_steps", f"has no effect, {advice}")


def _of_stages(recipe: Recipe, multiscale: Multiscale) -> Iterator[_Idle]:
    has_textons = multiscale.textons and recipe.offers(TextonOctaves)
    if not has_textons and multiscale.texton_steps:
        yield _Idle("parts.textons.steps", "has no effect without textons")
    if multiscale.textons and not (has_textons and multiscale.texton_steps):
        yield _Idle("parts.textons.most", "has no effect, as textons are never arranged")
    if not multiscale.refinement_steps or not recipe.offers(Moments):
        keys = "parts.moments.filters parts.moments.second_filters parts.moments.coarse_steps"
        yield _Idle(keys, "has no effect without the refinement")
    elif multiscale.most_octaves == 1:
        yield _Idle("parts.moments.coarse_steps", "has no effect with one octave")
