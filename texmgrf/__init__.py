"""Markov-Gibbs random field texture models, learned from one image.

`fit` learns a model; `synthesize`, `inpaint`, `denoise`, `detect_defects` and `TexturePrior` use
it. `MGRF`, `features` and `gibbs` are the field itself, and `from_field` makes a model of your own
field. `learning` has the steps of a recipe.

Names are imported on first use, so that a command can start before torch loads.
"""

import importlib
from typing import TYPE_CHECKING

from texmgrf.support import process as process

if TYPE_CHECKING:
    from texmgrf import features, learning
    from texmgrf.field import MGRF
    from texmgrf.images.reading import read_image
    from texmgrf.images.textures import load_texture
    from texmgrf.images.writing import write_image
    from texmgrf.model import TextureModel
    from texmgrf.parts.nonparametric.order import estimate_order
    from texmgrf.recipes.named import load_recipe
    from texmgrf.recipes.recipe import NonparametricRecipe, Recipe
    from texmgrf.recognition.classifier import Classifier
    from texmgrf.sampling.gibbs import gibbs
    from texmgrf.support.errors import InputError
    from texmgrf.tasks.defects import detect_defects
    from texmgrf.tasks.denoising import TextureDenoiser, denoise
    from texmgrf.tasks.fitting import fit, load, save
    from texmgrf.tasks.inpainting import inpaint
    from texmgrf.tasks.labels import synthesize_labels
    from texmgrf.tasks.loss import TextureLoss
    from texmgrf.tasks.own_field import from_field
    from texmgrf.tasks.prior import TexturePrior
    from texmgrf.tasks.structure import analytical_field, interaction_map
    from texmgrf.tasks.synthesis import synthesize, synthesize_maps
    from texmgrf.tasks.tiling import make_tileable
    from texmgrf.tasks.variants import synthesize_variants

__version__ = "0.1.0"

__all__ = [
    "MGRF",
    "Classifier",
    "InputError",
    "NonparametricRecipe",
    "Recipe",
    "TextureDenoiser",
    "TextureLoss",
    "TextureModel",
    "TexturePrior",
    "analytical_field",
    "denoise",
    "detect_defects",
    "estimate_order",
    "features",
    "fit",
    "from_field",
    "gibbs",
    "inpaint",
    "interaction_map",
    "learning",
    "load",
    "load_recipe",
    "load_texture",
    "make_tileable",
    "read_image",
    "save",
    "synthesize",
    "synthesize_labels",
    "synthesize_maps",
    "synthesize_variants",
    "write_image",
]

_HOMES = {
    "field": ["MGRF"],
    "images.reading": ["read_image"],
    "images.textures": ["load_texture"],
    "images.writing": ["write_image"],
    "model": ["TextureModel"],
    "parts.nonparametric.order": ["estimate_order"],
    "recipes.named": ["load_recipe"],
    "recipes.recipe": ["NonparametricRecipe", "Recipe"],
    "recognition.classifier": ["Classifier"],
    "sampling.gibbs": ["gibbs"],
    "support.errors": ["InputError"],
    "tasks.defects": ["detect_defects"],
    "tasks.denoising": ["TextureDenoiser", "denoise"],
    "tasks.fitting": ["fit", "load", "save"],
    "tasks.inpainting": ["inpaint"],
    "tasks.loss": ["TextureLoss"],
    "tasks.own_field": ["from_field"],
    "tasks.prior": ["TexturePrior"],
    "tasks.structure": ["analytical_field", "interaction_map"],
    "tasks.labels": ["synthesize_labels"],
    "tasks.synthesis": ["synthesize", "synthesize_maps"],
    "tasks.variants": ["synthesize_variants"],
    "tasks.tiling": ["make_tileable"],
}


def __getattr__(name: str) -> object:
    if name in ("features", "learning"):
        return importlib.import_module(f"texmgrf.{name}")
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"texmgrf.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'texmgrf' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
