"""Making a photograph join at its edges."""

from collections.abc import Mapping
from typing import Any

import torch

from texmgrf.images.convert import ImageLike, as_image_and_transparency, example_of
from texmgrf.images.examples import ExampleImage, Examples
from texmgrf.images.lighting import evenly_lit
from texmgrf.images.materials import as_maps
from texmgrf.images.picture import is_flat
from texmgrf.images.resampling import Wraps
from texmgrf.learning.history import History
from texmgrf.parts.capabilities import Mender
from texmgrf.support.errors import InputError, instance
from texmgrf.support.modes import plain_modes
from texmgrf.support.randomness import Random
from texmgrf.tasks.fitting import learn

_BAND = 0.1  # of the shorter side, redrawn at each edge: room to go around an element


@plain_modes()
def make_tileable(
    photo: ImageLike | Mapping[str, ImageLike],
    tileable: bool | str = True,
    seed: int = 0,
    *,
    even_lighting: bool = False,
) -> Any:
    """The (C, H, W) image, or each of a batch, with a band along its edges redrawn to join.

    A dict of aligned images gives a dict; its "image", or else its first, leads the others.
    `even_lighting` first divides that one by its slope of light, which would show in a tiled wall.
    """
    wraps, random = Wraps.of(tileable), Random(seed)
    instance("even_lighting", even_lighting, bool)
    if isinstance(photo, Mapping) and not photo:
        raise InputError("photo is an empty dict; give at least one image.")
    given = dict(photo) if isinstance(photo, Mapping) else {"image": photo}
    leader = "image" if "image" in given else next(iter(given))
    image, transparent = as_image_and_transparency(given.pop(leader))
    if image.ndim == 4 and not isinstance(photo, Mapping):
        return torch.stack(
            [make_tileable(x, tileable, seed, even_lighting=even_lighting) for x in image]
        )
    example, known = example_of(image, transparent)
    maps, image = as_maps(given, example), image.detach().reshape(image.shape[-3:])
    if even_lighting:
        example = evenly_lit(example, known)
        image = example.to(image).where(known, image)
    made = {"image": image.clone(), **{name: planes.clone() for name, planes in maps.items()}}
    if wraps and not is_flat(example, known):
        band, width = torch.zeros_like(known), max(round(_BAND * min(known.shape)), 2)
        for axis in (0, 1):
            band.index_fill_(
                axis, torch.arange(-width, width).to(known.device)[: 2 * width * wraps[axis]], True
            )
        model = learn(
            Examples(ExampleImage("image", example, known)), "photo", seed, History(), False, maps
        )
        mender = model.able_to(Mender, "make_tileable")
        mended = mender.mend({"image": example, **maps}, band | ~known, wraps, random)
        made = {name: mended[name].to(planes).where(band, planes) for name, planes in made.items()}
    if not isinstance(photo, Mapping):
        return made["image"]
    return {name: made["image" if name == leader else name] for name in photo}
