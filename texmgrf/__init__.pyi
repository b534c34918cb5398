# The public names, which `lazy_loader` imports on first use.

from . import features, learning
from .field import MGRF
from .inspection.detection import detect_defects
from .io.reading import read_image
from .io.textures import load_texture
from .io.writing import write_image
from .labels.blending import blend
from .labels.measures.measuring import measure_labels
from .labels.synthesis import synthesize_labels
from .model import TextureModel
from .nonparametric.order import estimate_order
from .nonparametric.recipe import NonparametricRecipe
from .photo.tiling import make_tileable
from .photo.variants import synthesize_variants
from .recipes.named import load_recipe
from .recipes.recipe import Recipe
from .recognition.classifier import Classifier
from .sampling.gibbs import gibbs
from .saving import load, save
from .support.errors import InputError
from .tasks.denoising import TextureDenoiser, denoise
from .tasks.fitting import fit
from .tasks.inpainting import inpaint
from .tasks.loss import TextureLoss
from .tasks.own_field import from_field
from .tasks.prior import TexturePrior
from .tasks.restoration import restore
from .tasks.structure import analytical_field, interaction_map
from .tasks.synthesis import synthesize, synthesize_maps

__version__: str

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
    "blend",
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
    "measure_labels",
    "read_image",
    "restore",
    "save",
    "synthesize",
    "synthesize_labels",
    "synthesize_maps",
    "synthesize_variants",
    "write_image",
]
