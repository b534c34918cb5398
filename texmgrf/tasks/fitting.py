"""Learning a model from an image, and keeping it in a file."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from texmgrf.images.convert import ImageLike, as_example
from texmgrf.images.materials import as_maps
from texmgrf.images.patches import require_texture
from texmgrf.learning.history import History
from texmgrf.model import TextureModel
from texmgrf.parts.base import PARTS, Example, Part
from texmgrf.recipes.named import as_recipe
from texmgrf.recipes.recipe import PartRecipe
from texmgrf.recognition.classifier import Classifier
from texmgrf.support.errors import InputError, instance, optional, usable_device
from texmgrf.support.files import PathLike
from texmgrf.support.modes import plain_modes
from texmgrf.support.progress import notices, progress_bar
from texmgrf.support.randomness import Random
from texmgrf.support.storage import read_object, write_object


@plain_modes()
def fit(
    image: ImageLike,
    recipe: PathLike | PartRecipe = "default",
    exclude: ImageLike | None = None,
    seed: int = 0,
    *,
    device: str | torch.device | None = None,
    progress: bool = False,
    checkpoint: PathLike | None = None,
    maps: Mapping[str, ImageLike] | None = None,
) -> TextureModel:
    """Learn a model of the (C, H, W) image, ignoring the pixels where `exclude` is true.

    `checkpoint` names a file that is written after each round; a fit that finds it resumes.
    `maps` are a material's other images, by name, for a recipe that can keep them aligned.
    """
    with notices(progress):
        example, known = as_example(image, exclude)
    if device is not None:
        example, known = example.to(usable_device(device)), known.to(device)
    return learn(example, known, recipe, seed, History(checkpoint), progress, maps)


@torch.inference_mode(False)
@plain_modes()
def learn(
    image: Tensor,
    known: Tensor,
    recipe: Any,
    seed: int,
    history: History,
    progress: bool,
    maps: Mapping[str, ImageLike] | None = None,
) -> TextureModel:
    random, recipe = Random(seed, image.device), as_recipe(recipe)
    require_texture(image, known)
    if not isinstance(recipe, PartRecipe):
        raise InputError(f"recipe is a {type(recipe).__name__}; give a name, a file or a Recipe.")
    maps = as_maps(maps, image)
    if "image" in maps:
        raise InputError("maps has the name 'image', which is the texture's own; choose another.")
    if maps and not any(hasattr(PARTS[name], "synthesize_maps") for name in recipe.parts):
        raise InputError(f"Recipe {recipe.name!r} cannot keep maps; use recipe='photo'.")
    with progress_bar(progress, "learning", len(plan := recipe.plan())) as bar:
        history.subject = [image, known], recipe, seed
        example = Example(image, known, random, history, bar, maps, {})
        for step in plan:
            if (part := optional("What a part's fit returns", step(example), Part)) is not None:
                example.parts[part.name] = part
            bar.update()
    mean = example.image[:, example.known].mean(1)
    return TextureModel(recipe.name, mean, list(example.parts.values()))


def save(model: TextureModel | Classifier, path: PathLike) -> None:
    """Write a model or a classifier. If that fails, a file that was at `path` stays whole."""
    write_object(
        model if isinstance(model, Classifier) else instance("model", model, TextureModel), path
    )


def load(path: PathLike, *, device: str | torch.device = "cpu") -> Any:
    """Read what `save` wrote. No code in the file is run, and nothing that it names is imported."""
    return read_object(path, (TextureModel, Classifier), device)
