"""Learning a model from an image, and keeping it in a file."""

from typing import Any

import torch
from torch import Tensor

from texmgrf.errors import instance, usable_device
from texmgrf.files import PathLike
from texmgrf.images.convert import ImageLike, as_example
from texmgrf.learning.assembly import assemble
from texmgrf.learning.data import require_texture
from texmgrf.learning.history import History
from texmgrf.learning.named import as_recipe
from texmgrf.learning.recipe import Recipe
from texmgrf.model import TextureModel
from texmgrf.modes import plain_modes
from texmgrf.nonparametric.recipe import NonparametricRecipe, fit_exemplar
from texmgrf.progress import notices
from texmgrf.randomness import Random
from texmgrf.storage import read_object, write_object
from texmgrf.tasks.classification import Classifier


@plain_modes()
def fit(
    image: ImageLike,
    recipe: PathLike | Recipe | NonparametricRecipe = "default",
    exclude: ImageLike | None = None,
    seed: int = 0,
    *,
    device: str | torch.device | None = None,
    progress: bool = False,
    checkpoint: PathLike | None = None,
) -> TextureModel:
    """Learn a model of the (C, H, W) image, ignoring the pixels where `exclude` is true.

    `checkpoint` names a file that is written after each round; a fit that finds it resumes.
    """
    with notices(progress):
        example, known = as_example(image, exclude)
    if device is not None:
        example, known = example.to(usable_device(device)), known.to(device)
    return learn(example, known, recipe, seed, History(checkpoint), progress)


@torch.inference_mode(False)
@plain_modes()
def learn(
    image: Tensor, known: Tensor, recipe: Any, seed: int, history: History, progress: bool
) -> TextureModel:
    random = Random(seed, image.device)
    recipe = as_recipe(recipe)
    require_texture(image, known)
    if isinstance(recipe, NonparametricRecipe):
        with notices(progress):
            return fit_exemplar(image, known, recipe, random)
    instance("recipe", recipe, Recipe)
    with notices(progress):
        history.begin([image, known], recipe, seed)
    return assemble(image, known, recipe, random, history, progress)


def save(model: TextureModel | Classifier, path: PathLike) -> None:
    """Write a model or a classifier. If that fails, a file that was at `path` stays whole."""
    write_object(
        model if isinstance(model, Classifier) else instance("model", model, TextureModel), path
    )


def load(path: PathLike, *, device: str | torch.device = "cpu") -> Any:
    """Read what `save` wrote. No code in the file is run, and nothing that it names is imported."""
    return read_object(path, (TextureModel, Classifier), device)
