"""Making new images of a learned texture, at any size."""

import functools
from collections.abc import Callable
from typing import TypeVar

from torch import Tensor

from texmgrf.io.convert import ImageLike
from texmgrf.io.materials import Material, as_data
from texmgrf.model import TextureModel, require_model
from texmgrf.ops.geometry import Size, Wraps
from texmgrf.parts.base import Model
from texmgrf.parts.capabilities import (
    GuidedSynthesizer,
    MapSynthesizer,
    Stage,
    StagedSynthesizer,
    Synthesizer,
)
from texmgrf.support import limits
from texmgrf.support.errors import pair, pixel_count
from texmgrf.support.modes import plain_modes
from texmgrf.support.progress import Bar, progress_bar
from texmgrf.support.randomness import Random

Made = TypeVar("Made")
DEFAULT_SIZE = (256, 256)


def as_size(size: Size) -> Size:
    """Check that a (height, width) is within the limits of a synthesis, and return it."""
    height, width = pair("size", size, "(height, width)", 1, limits.SYNTHESIS_SIDE)
    pixel_count("size", height, width, limits.SYNTHESIS_PIXELS)
    return height, width


@plain_modes()
def synthesize(
    model: TextureModel,
    size: Size | None = None,
    tileable: bool | str = False,
    seed: int = 0,
    *,
    guide: ImageLike | None = None,
    progress: bool = False,
) -> Tensor:
    """Make a new image of the model's texture.

    Args:
        model: A model of the texture, best of the recipe "default" or, for a photograph, "photo".
        size: The image's (height, width). By default it is the guide's, or else 256x256.
        tileable: Whether the image is to continue across opposite edges: True, False, "x" (left
            joins right) or "y" (top joins bottom).
        seed: Fixes the random draws. Another seed gives another image.
        guide: For a "photo" model, a (C, h, w) painting of what goes where, which is stretched to
            `size`. Its colors are matched with the marks that the model has as its map "guide", or
            else with the photograph's own colors. Where it is transparent, anything may go.
        progress: Whether to print a progress bar and notices.

    Returns:
        A (C, height, width) image, on the model's device.

    Example:
        >>> import texmgrf
        >>> model = texmgrf.fit(texmgrf.load_texture("weave")[:, :64, :64], "photo")
        >>> texmgrf.synthesize(model, (48, 96), tileable=True).shape
        torch.Size([1, 48, 96])
    """
    if guide is not None:
        return synthesize_maps(model, size, tileable, seed, guide=guide, progress=progress)["image"]
    synthesizer = require_model(model).able_to(Synthesizer, "synthesize")
    image = _run(synthesizer.synthesize, model, size, tileable, seed, progress)
    return image.contiguous()


@plain_modes()
def synthesize_maps(
    model: TextureModel,
    size: Size | None = None,
    tileable: bool | str = False,
    seed: int = 0,
    *,
    guide: ImageLike | None = None,
    progress: bool = False,
) -> dict[str, Tensor]:
    """Make a new image of a material, and each of its maps aligned with that image.

    Args:
        model: A model of the recipe "photo", which was fitted with the `maps`.
        size: The (height, width) of the image and its maps. By default it is the guide's, or else
            256x256.
        tileable: Whether they are to continue across opposite edges: True, False, "x" (left joins
            right) or "y" (top joins bottom).
        seed: Fixes the random draws. Another seed gives another image.
        guide: A (C, h, w) painting of what goes where, as in `synthesize`.
        progress: Whether to print a progress bar and notices.

    Returns:
        The (C, height, width) image under the key "image", and each (c, height, width) map under
        its own name.
    """
    make: Callable[[Model, Size, Wraps, Random, Bar], Material]
    if guide is None:
        make = require_model(model).able_to(MapSynthesizer, "synthesize_maps").synthesize_maps
    else:
        guided = require_model(model).able_to(GuidedSynthesizer, "A guide")
        painting = as_data(guide, "guide")
        make = functools.partial(guided.synthesize_guided, painting)
        size = (painting.shape[1], painting.shape[2]) if size is None else size
    material = _run(make, model, size, tileable, seed, progress)
    return {name: planes.contiguous() for name, planes in material.items()}


@plain_modes()
def synthesis_stages(
    model: TextureModel, size: Size, tileable: bool | str, seed: int, most_side: int
) -> list[Stage]:
    """Synthesize under a progress bar, and return the picture after each stage, for a report.

    The last picture is the whole result of `synthesize`. Of each other one, only a corner is kept,
    whose side is at most one pixel more than `most_side`.
    """
    synthesizer = require_model(model).able_to(Synthesizer, "synthesize")
    if not isinstance(synthesizer, StagedSynthesizer):
        return [Stage("The synthesis", synthesize(model, size, tileable, seed, progress=True))]

    corner_side = most_side + 1
    kept: list[Stage] = []
    random = Random(seed, model.device)
    with progress_bar(True, "synthesizing", 1) as bar:
        for stage in synthesizer.stages(model, as_size(size), Wraps.of(tileable), random, bar):
            corner = stage.image[:, :corner_side, :corner_side].clone()
            kept.append(Stage(stage.name, corner))
    kept[-1] = stage
    return kept


def _run(
    make: Callable[[Model, Size, Wraps, Random, Bar], Made],
    model: TextureModel,
    size: Size | None,
    tileable: bool | str,
    seed: int,
    progress: bool,
) -> Made:
    """Check a user's arguments, and call a synthesizer's method with them under a progress bar."""
    size = DEFAULT_SIZE if size is None else as_size(size)
    wraps = Wraps.of(tileable)
    random = Random(seed, model.device)
    with progress_bar(progress, "synthesizing", 1) as bar:
        return make(model, size, wraps, random, bar)
