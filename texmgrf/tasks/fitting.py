"""Learning a model from images of a texture."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor
from torch.utils.data import Dataset

from texmgrf.io.convert import ImageLike
from texmgrf.io.examples import ExampleImage, Examples
from texmgrf.io.materials import OWN_ALPHA, Material, as_maps, has_few_colors
from texmgrf.learning.history import History
from texmgrf.model import TextureModel
from texmgrf.ops.patches import require_texture
from texmgrf.ops.rows import in_a_row, side_by_side
from texmgrf.parts.base import Example, Part
from texmgrf.parts.capabilities import Detector, LabelSynthesizer, MapSynthesizer, Synthesizer
from texmgrf.recipes.named import as_recipe
from texmgrf.recipes.recipe import PartRecipe, PlannedPart
from texmgrf.support.errors import InputError, optional
from texmgrf.support.files import PathLike
from texmgrf.support.modes import plain_modes
from texmgrf.support.progress import log, notices, progress_bar
from texmgrf.support.randomness import Random
from texmgrf.support.settings import unwrapped

# Inspecting an image takes thousands of operations, whatever its size. With fewer pixels, the CPU
# has done them before a GPU's have been launched.
_LEAST_INSPECTED_ON_A_GPU = 320**2

_Images = ImageLike | Sequence[ImageLike] | Dataset
_Masks = ImageLike | Sequence[ImageLike | None]


@plain_modes()
def fit(
    image: _Images | Mapping[str, _Images],
    recipe: PathLike | PartRecipe = "default",
    exclude: _Masks | Mapping[str, _Masks] | None = None,
    seed: int = 0,
    *,
    device: str | torch.device | None = None,
    progress: bool = False,
    checkpoint: PathLike | None = None,
    maps: Mapping[str, ImageLike] | None = None,
    cutout: bool | str = False,
) -> TextureModel:
    """Learn a model of a texture from one image of it, or from several.

    Args:
        image: A (C, H, W) image; or a list, batch, dataset or folder of images of any sizes. Of
            several, one that is broken is named in a notice and skipped. Transparent pixels
            need `cutout` to count. The recipe "labels" takes images of 2 to 16 values: (H, W)
            integers, palette files or a few colors, and also (D, H, W) arrays, stacks and folders.
            One of 32 or more slices is a scan, which is learned on all three planes; a list is
            separate slices, and {"scan": slices} always a scan. It also takes a dict with slices
            for each of "xy", "xz" and "yz", as `volume[z]`, `volume[:, y]` and `volume[:, :, x]`
            would cut them.
        recipe: What to learn: a recipe's name, the path of a YAML file, or what `load_recipe`
            returns. It decides which tasks the model can serve: "default" and "photo" are best
            for synthesis, "restoration" for denoising and the prior, "inspection" for defects, and
            "labels" for segmented images and volumes. See docs/tasks.md for all of them.
        exclude: An (H, W) mask of the pixels to ignore. For several images it is one mask for all,
            a (B, H, W) stack, a list with a mask or None for each, or a folder of masks named like
            the images. A dict of planes may have a dict of masks. A model of "inspection"
            remembers a mask that served all its images, and `detect_defects` applies it.
        seed: Fixes the random draws.
        device: Where to learn, and so where the model lies. By default it is the image's device.
        progress: Whether to print a progress bar and notices.
        checkpoint: A file that is written after each round. A fit that finds it resumes from it.
        maps: A material's other images by name, such as its normal map, each (c, H, W) and aligned
            with a single `image`. The recipe must be able to keep them, as "photo" is. A map may
            have up to four channels, in any unit. One named "guide" marks the regions for a guide
            of `synthesize`, and a gray one named "alpha" or "opacity" makes the material a cutout.
        cutout: Whether the image's own alpha is part of the texture, as that of foliage is; "auto"
            for an alpha that looks so. It is then kept as the map "image_alpha".

    Returns:
        The model.

    Example:
        >>> import texmgrf
        >>> weave = texmgrf.load_texture("weave")[:, :64, :64]
        >>> model = texmgrf.fit(weave, "photo")
        >>> model.recipe, model.channels
        ('photo', 1)
    """
    recipe = as_recipe(recipe)
    with notices(progress):
        sources = examples_for(recipe, image, exclude, device, cutout)
    return learn(sources, recipe, seed, History(checkpoint), progress, maps, advises=True)


@plain_modes()
def examples_for(
    recipe: PartRecipe,
    images: object,
    exclude: object = None,
    device: str | torch.device | None = None,
    cutout: bool | str = False,
) -> Examples:
    """The images of `fit` as the recipe reads them: as labels, or else as tones."""
    if cutout and not recipe.offers(MapSynthesizer):
        if cutout != "auto":
            raise InputError(f"Recipe {recipe.name!r} cannot keep a cutout; use recipe='photo'.")
        cutout = False
    if reader := recipe.offers(LabelSynthesizer):
        return reader.read_examples(images, exclude, device)
    if isinstance(unwrapped(images), Mapping):
        raise InputError(
            f"image is a dict, which recipe {recipe.name!r} cannot learn from; give an image or a "
            "list of them, or use recipe='labels' for slices of the planes 'xy', 'xz' and 'yz'."
        )
    return Examples(images, exclude, device, cutout)


@plain_modes()
def learn(
    sources: Examples,
    recipe: PathLike | PartRecipe,
    seed: int,
    history: History,
    progress: bool,
    maps: Mapping[str, ImageLike] | None = None,
    *,
    advises: bool = False,
) -> TextureModel:
    """Do as `fit` does, for a caller that has its own `Examples`, or reads the `History` after.

    With `advises`, the recipe is the user's own choice, and a notice may name a better one.
    """
    recipe = as_recipe(recipe)
    if maps and not sources.is_single:
        raise InputError("maps belong to one image; give just that one to learn from.")
    only_inspects = bool(recipe.offers(Detector)) and not recipe.offers(Synthesizer)
    with notices(progress):
        # Copies would pass for proof that good parts hardly differ.
        windows = sources.windows(distinct=only_inspects)
    device = windows[0].image.device
    is_on_a_gpu = device.type == "cuda"
    if only_inspects and is_on_a_gpu and sources.most_pixels() < _LEAST_INSPECTED_ON_A_GPU:
        sources = sources.on_the_cpu()
        with notices(progress):
            windows = sources.windows()
    image, known = joined(windows)
    own_alpha = _own_alpha(windows, sources.cutout)
    require_texture(torch.cat([image, *own_alpha.values()]) if own_alpha else image, known)
    random = Random(seed, image.device)
    aligned_maps = _checked_maps(own_alpha, maps, image, known, recipe)

    plan = recipe.plan()
    with progress_bar(progress, "learning", len(plan)) as bar:
        if advises:
            _suggest_labels(recipe, image, known)
        history.subject = ([image, known, *sources.beyond_windows()], recipe, seed)
        example = Example(
            image=image,
            known=known,
            maps=aligned_maps,
            sources=sources,
            windows=windows,
            random=random,
            history=history,
            bar=bar,
        )
        for planned in plan:
            _add_part(example, planned)
            bar.update()
    mean_color = example.image[:, example.known].mean(1)
    is_gray_scan = len(image) == 1 and not has_few_colors(image, known)  # as GIF stores one
    palette = None if is_gray_scan else sources.shared_palette()
    table = None if palette is None else palette.table().to(image.device)
    return TextureModel(recipe.name, mean_color, example.parts, table, sources.bits).to(device)


def joined(windows: Sequence[ExampleImage]) -> tuple[Tensor, Tensor]:
    """The windows as one (C, H, W) image, and the (H, W) mask of its usable pixels."""
    if len(windows) == 1:
        return windows[0].image, windows[0].known
    image, known = side_by_side([(window.image, window.known) for window in windows])
    mean_color = image[:, known].mean(1)
    return image.where(known, mean_color[:, None, None]), known


def _own_alpha(windows: Sequence[ExampleImage], cutout: bool | str) -> Material:
    """The windows' joined alpha as a map, if any of them is a cutout."""
    if all(window.opacity is None for window in windows):
        if cutout is True:
            raise InputError("cutout needs an image with an alpha channel; give one, or omit it.")
        return {}
    alphas = [
        window.known[None].float() if window.opacity is None else window.opacity
        for window in windows
    ]
    return {OWN_ALPHA: in_a_row(alphas)}


def _checked_maps(
    own_alpha: Material,
    maps: Mapping[str, ImageLike] | None,
    image: Tensor,
    known: Tensor,
    recipe: PartRecipe,
) -> Material:
    """All maps as (c, H, W) floats, with nothing of what they held at the unknown pixels."""
    maps = optional("maps", maps, Mapping) or {}
    if "image" in maps:
        raise InputError("maps has the name 'image', which is the texture's own; choose another.")
    if maps and not recipe.offers(MapSynthesizer):
        raise InputError(f"Recipe {recipe.name!r} cannot keep maps; use recipe='photo'.")
    return as_maps({**own_alpha, **maps}, image, known)


def _suggest_labels(recipe: PartRecipe, image: Tensor, known: Tensor) -> None:
    """Give a notice if a recipe would make pictures of tones from a (C, H, W) image of labels."""
    makes_tones = recipe.offers(Synthesizer) and not recipe.offers(LabelSynthesizer)
    if makes_tones and has_few_colors(image, known):
        log.warning(
            "The image has only a few distinct values, which recipe %s takes for tones. If they "
            "are labels, such as phases or facies, recipe=labels keeps them and their fractions.",
            recipe.name,
        )


def _add_part(example: Example, planned: PlannedPart) -> None:
    """Fit a part and add it to the example's, unless it finds nothing to learn."""
    for need in planned.kind.needs:
        if example.find(need) is None:
            raise InputError(
                f"The part {planned.kind.name!r} needs the part {need.name!r}, "
                "which found nothing to learn in this image."
            )
    part = optional("What a part's fit returns", planned.kind.fit(example, planned.settings), Part)
    if part is not None:
        example.parts.append(part)
