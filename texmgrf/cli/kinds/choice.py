"""Tell whether a run is one of tones or of labels."""

from typing import Any

from texmgrf.cli.kinds.base import Kind, TextureSettings
from texmgrf.cli.kinds.fills import Filler, FillSettings
from texmgrf.cli.kinds.label_fills import LabelFiller
from texmgrf.cli.kinds.labels import Labels
from texmgrf.cli.kinds.tone_fills import ToneFiller
from texmgrf.cli.kinds.tones import Tones
from texmgrf.model import TextureModel
from texmgrf.parts.capabilities import LabelSynthesizer
from texmgrf.recipes.recipe import PartRecipe


def _makes_labels(recipe: PartRecipe | None, saved: TextureModel | None) -> bool:
    """Whether the saved model, or else the recipe, is one of labels."""
    if saved is not None:
        return saved.can(LabelSynthesizer)
    return recipe is not None and bool(recipe.offers(LabelSynthesizer))


def kind_of(settings: TextureSettings, saved: TextureModel | None = None) -> Kind[Any]:
    """Check a run's settings and source, as the kind of its model or its recipe needs them."""
    kind = Labels if _makes_labels(settings.recipe, saved) else Tones
    return kind(settings, saved)


def filler_of(settings: FillSettings, saved: TextureModel | None) -> Filler:
    """Return what fills files, as the kind of the run's model or recipe needs it."""
    filler = LabelFiller if _makes_labels(settings.recipe, saved) else ToneFiller
    return filler(settings, saved)
