"""Markov-Gibbs random field texture models, learned from one image."""

from texmgrf import features, learning
from texmgrf.field import MGRF
from texmgrf.images.reading import read_image
from texmgrf.images.textures import load_texture
from texmgrf.images.writing import write_image
from texmgrf.model import TextureModel
from texmgrf.parts.exemplar.order import estimate_order
from texmgrf.recipes.named import load_recipe
from texmgrf.recipes.recipe import Multiscale, NonparametricRecipe, Recipe
from texmgrf.recognition.classifier import Classifier
from texmgrf.sampling.gibbs import gibbs
from texmgrf.support.errors import InputError
from texmgrf.tasks.defects import detect_defects
from texmgrf.tasks.denoising import denoise
from texmgrf.tasks.fitting import fit, load, save
from texmgrf.tasks.inpainting import inpaint
from texmgrf.tasks.prior import TexturePrior
from texmgrf.tasks.structure import analytical_field, interaction_map
from texmgrf.tasks.synthesis import synthesize, synthesize_maps
from texmgrf.tasks.tiling import make_tileable

learning.Multiscale = Multiscale  # type: ignore[attr-defined]

__version__ = "0.1.0"

__all__ = [
    "MGRF",
    "Classifier",
    "InputError",
    "NonparametricRecipe",
    "Recipe",
    "TextureModel",
    "TexturePrior",
    "analytical_field",
    "denoise",
    "detect_defects",
    "estimate_order",
    "features",
    "fit",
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
    "synthesize_maps",
    "write_image",
]
