"""Making more of a texture."""

from collections.abc import Callable
from typing import TypeVar

from torch import Tensor

from texmgrf.images.resampling import Wraps
from texmgrf.model import TextureModel, require_model
from texmgrf.parts.base import Model
from texmgrf.parts.capabilities import MapSynthesizer, Stage, StagedSynthesizer, Synthesizer
from texmgrf.sampling.coloring import Size
from texmgrf.support import limits
from texmgrf.support.errors import pair, pixel_count
from texmgrf.support.modes import plain_modes
from texmgrf.support.progress import Bar, progress_bar
from texmgrf.support.randomness import Random

Made = TypeVar("Made")


def as_size(size: Size) -> Size:
    size = pair("size", size, "(height, width)", 1, limits.SYNTHESIS_SIDE)
    pixel_count("size", *size, limits.SYNTHESIS_PIXELS)
    return size


@plain_modes()
def synthesize(
    model: TextureModel,
    size: Size = (256, 256),
    tileable: bool | str = False,
    seed: int = 0,
    *,
    progress: bool = False,
) -> Tensor:
    """A new (C, H, W) image of the texture.

    A `tileable` one continues across opposite edges; "x" joins only left and right, "y" the others.
    """
    synthesizer = require_model(model).able_to(Synthesizer, "synthesize")
    return _made(synthesizer.synthesize, model, size, tileable, seed, progress).contiguous()


@plain_modes()
def synthesize_maps(
    model: TextureModel,
    size: Size = (256, 256),
    tileable: bool | str = False,
    seed: int = 0,
    *,
    progress: bool = False,
) -> dict[str, Tensor]:
    """As `synthesize`, under the key "image", with each of the model's maps aligned to it."""
    synthesizer = require_model(model).able_to(MapSynthesizer, "synthesize_maps")
    made = _made(synthesizer.synthesize_maps, model, size, tileable, seed, progress)
    return {name: planes.contiguous() for name, planes in made.items()}


@plain_modes()
def synthesis_stages(
    model: TextureModel, size: Size, tileable: bool | str, seed: int, most_side: int
) -> list[Stage]:
    """The picture after each stage, under a progress bar. The last is that of `synthesize`.

    Of the others, only a corner is kept, of one pixel more than `most_side`.
    """
    maker = require_model(model).able_to(Synthesizer, "synthesize")
    if not isinstance(maker, StagedSynthesizer):
        return [Stage("The synthesis", synthesize(model, size, tileable, seed, progress=True))]
    kept: list[Stage] = []
    random = Random(seed, model.device)
    with progress_bar(True, "synthesizing", 1) as bar:
        for stage in maker.stages(model, as_size(size), Wraps.of(tileable), random, bar):
            kept.append(Stage(stage.name, stage.image[:, : most_side + 1, : most_side + 1].clone()))
    return [*kept[:-1], stage]


def _made(
    make: Callable[[Model, Size, Wraps, Random, Bar], Made],
    model: TextureModel,
    size: Size,
    tileable: bool | str,
    seed: int,
    progress: bool,
) -> Made:
    size, wraps, random = as_size(size), Wraps.of(tileable), Random(seed, model.device)
    with progress_bar(progress, "synthesizing", 1) as bar:
        return make(model, size, wraps, random, bar)
