"""Learning a model from an image, and keeping it in a file."""

from collections.abc import Mapping, Sequence

import torch
from torch.utils.data import Dataset

from texmgrf.compat.migrations import upgraded
from texmgrf.images.convert import ImageLike
from texmgrf.images.examples import Examples, side_by_side
from texmgrf.images.materials import as_maps
from texmgrf.images.patches import require_texture
from texmgrf.learning.history import History
from texmgrf.model import TextureModel
from texmgrf.parts.base import Example, Part
from texmgrf.parts.capabilities import MapSynthesizer
from texmgrf.recipes.idle import announce_idle
from texmgrf.recipes.named import as_recipe
from texmgrf.recipes.recipe import PartRecipe
from texmgrf.recognition.classifier import Classifier
from texmgrf.support.errors import InputError, instance, optional
from texmgrf.support.files import PathLike
from texmgrf.support.modes import plain_modes
from texmgrf.support.progress import notices, progress_bar
from texmgrf.support.randomness import Random
from texmgrf.support.storage import read_object, write_object


@plain_modes()
def fit(
    image: ImageLike | Sequence[ImageLike] | Dataset,
    recipe: PathLike | PartRecipe = "default",
    exclude: ImageLike | Sequence[ImageLike | None] | None = None,
    seed: int = 0,
    *,
    device: str | torch.device | None = None,
    progress: bool = False,
    checkpoint: PathLike | None = None,
    maps: Mapping[str, ImageLike] | None = None,
) -> TextureModel:
    """Learn a model of the (C, H, W) image, ignoring the pixels where `exclude` is true.

    `image` may be a list, batch, dataset or folder of images of any sizes. `exclude` is then one
    mask, a list, or a folder of masks named like the images. A broken file is named and skipped.
    `checkpoint` names a file that is written after each round; a fit that finds it resumes.
    `maps` are a material's other images, by name, for a recipe that can keep them aligned.
    """
    return learn(
        Examples(image, exclude, device), recipe, seed, History(checkpoint), progress, maps
    )


@plain_modes()
def learn(
    sources: Examples,
    recipe: PathLike | PartRecipe,
    seed: int,
    history: History,
    progress: bool,
    maps: Mapping[str, ImageLike] | None = None,
) -> TextureModel:
    recipe = as_recipe(recipe)
    if maps and not sources.is_single:
        raise InputError("maps belong to one image; give just that one to learn from.")
    with notices(progress):
        windows = sources.windows()
    _, image, known = windows[0]
    if len(windows) > 1:
        image, known = side_by_side([shot[1:] for shot in windows])
        image = image.where(known, image[:, known].mean(1)[:, None, None])
    require_texture(image, known)
    random = Random(seed, image.device)
    maps = as_maps(maps, image)
    if "image" in maps:
        raise InputError("maps has the name 'image', which is the texture's own; choose another.")
    if maps and not recipe.offers(MapSynthesizer):
        raise InputError(f"Recipe {recipe.name!r} cannot keep maps; use recipe='photo'.")
    with progress_bar(progress, "learning", len(plan := recipe.plan())) as bar:
        announce_idle(recipe, len(image))
        history.subject = [image, known], recipe, seed
        example = Example(
            image=image,
            known=known,
            maps=maps,
            sources=sources,
            windows=windows,
            random=random,
            history=history,
            bar=bar,
            given_keys=recipe.given_keys,
        )
        for planned in plan:
            for need in planned.kind.needs:
                if example.find(need) is None:
                    raise InputError(
                        f"The part {planned.kind.name!r} needs the part {need.name!r}, "
                        "which found nothing to learn in this image."
                    )
            part = optional("What a part's fit returns", planned.fit(example), Part)
            if part is not None:
                example.parts.append(part)
            bar.update()
    mean = example.image[:, example.known].mean(1)
    return TextureModel(recipe.name, mean, example.parts)


def save(model: TextureModel | Classifier, path: PathLike) -> None:
    """Write a model or a classifier. If that fails, a file that was at `path` stays whole."""
    write_object(
        model if isinstance(model, Classifier) else instance("model", model, TextureModel), path
    )


def load(path: PathLike, *, device: str | torch.device = "cpu") -> TextureModel | Classifier:
    """Read what `save` wrote. No code in the file is run, and nothing that it names is imported."""
    kinds: tuple[type[TextureModel | Classifier], ...] = (TextureModel, Classifier)
    return read_object(path, kinds, device, upgraded)
