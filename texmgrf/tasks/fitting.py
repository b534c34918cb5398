"""Learning a model from an image, and keeping it in a file."""

import os
from typing import Any

import torch
from torch import Tensor

from texmgrf.errors import InputError, instance, usable_device
from texmgrf.field import MGRF
from texmgrf.files import PathLike
from texmgrf.images.color import quantize
from texmgrf.images.convert import ImageLike, as_example
from texmgrf.images.quantizers import Quantizer
from texmgrf.learning.data import MOST_PIXELS, TrainingLevels, cut, piece_corners
from texmgrf.learning.evidence import Observations
from texmgrf.learning.history import History
from texmgrf.learning.named import load_recipe
from texmgrf.learning.nesting import nest
from texmgrf.learning.recipe import Recipe
from texmgrf.model import Layer, TextureModel
from texmgrf.progress import log, notices, progress_bar
from texmgrf.randomness import Random
from texmgrf.statistics.gaussian import GaussianField
from texmgrf.statistics.patches import PatchMixture, sample_patches
from texmgrf.storage import read_object, write_object

_LEAST_SIDE, _LEAST_PIXELS = 8, 64
_SEED_SIDE = 48
_PATCH_SIDES, _PATCHES = {1: 8, 3: 5}, 60_000


def fit(
    image: ImageLike,
    recipe: PathLike | Recipe = "default",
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


@torch.no_grad()
def learn(
    image: Tensor, known: Tensor, recipe: Any, seed: int, history: History, progress: bool
) -> TextureModel:
    random = Random(seed, image.device)
    if isinstance(recipe, str | os.PathLike):
        recipe = load_recipe(recipe)
    instance("recipe", recipe, Recipe)
    require_texture(image, known)
    history.begin([image, known], recipe, seed)
    parts = quantize(image, known, recipe.quantizer, recipe.color)
    rounds = len(parts) * (1 + sum(selector.rounds for selector in recipe.selectors))
    with progress_bar(progress, "learning", rounds) as bar:
        if known.numel() > MOST_PIXELS:
            log.info(
                "The image is %dx%d: learning from a random %.1f%% of it, in windows.",
                *known.shape,
                100 * MOST_PIXELS / known.numel(),
            )
        layers = [
            _learn_layer(index, *part, recipe, random.fork(), history, bar)
            for index, part in enumerate(parts)
        ]
    corners = piece_corners(known, random)
    pieces, usable = cut(image, *corners), cut(known, *corners)
    gaussian, mixture = GaussianField.fit(pieces, usable), None
    if recipe.patch_components:
        side = _PATCH_SIDES[len(image)]
        patches = sample_patches(pieces, usable, side, _PATCHES, random)
        if len(patches) > 1:
            mixture = PatchMixture.fit(patches, side, recipe.patch_components, random)
    mean = image[:, known].mean(1)
    return TextureModel(recipe.name, mean, layers, recipe.synthesis, gaussian, mixture)


def require_texture(image: Tensor, known: Tensor) -> None:
    height, width = known.shape
    if min(height, width) < _LEAST_SIDE or known.sum() < _LEAST_PIXELS:
        raise InputError(
            f"image is {height}x{width} with {int(known.sum())} usable pixels; "
            f"give at least {_LEAST_SIDE}x{_LEAST_SIDE}, and best several periods of the texture."
        )
    if is_flat(image, known):
        raise InputError("image is flat: it has one color, so no texture to learn. Give another.")


def is_flat(image: Tensor, known: Tensor) -> bool:
    low, high = image[:, known].aminmax(dim=1)
    return bool((high - low).max() < 1e-5)


def _learn_layer(
    index: int,
    quantizer: Quantizer,
    state: Tensor,
    recipe: Recipe,
    random: Random,
    history: History,
    bar: Any,
) -> Layer:
    data = TrainingLevels.of(state, quantizer.levels, random)
    for nested in nest(data, recipe, random.fork(), history.latest(index)):
        history.record(index, nested)
        bar.set_postfix_str(f"{len(nested.field.features)} features", refresh=False)
        bar.update()
    last = history.latest(index)
    if last is None:
        raise InputError("No feature of the recipe fits the image; give a larger image.")
    side = min(_SEED_SIDE, *state.shape)
    piece = data.crops(1, side, random)[0] if recipe.synthesis_start == "seed" else None
    field = last.field
    if recipe.calibration is not None:
        potentials = recipe.calibration(field, Observations(data, recipe.objective), random)
        field = MGRF(field.features, potentials=potentials.split(field.sizes))
    return Layer(quantizer, field, last.targets, piece)


def save(model: TextureModel, path: PathLike) -> None:
    """Write the model. If that fails, a file that was at `path` stays whole."""
    write_object(instance("model", model, TextureModel), path)


def load(path: PathLike, *, device: str | torch.device = "cpu") -> TextureModel:
    """Read a model. No code in the file is run, and nothing that it names is imported."""
    return read_object(path, TextureModel, device)
