"""Making a photograph join at its edges, by redrawing a band along them with its own patches."""

from collections.abc import Mapping
from typing import overload

import torch
from torch import Tensor

from texmgrf.images.convert import ImageLike, as_image_and_transparency, example_of
from texmgrf.images.examples import ExampleImage, Examples
from texmgrf.images.lighting import evenly_lit
from texmgrf.images.materials import as_maps
from texmgrf.images.picture import is_flat
from texmgrf.images.resampling import Wraps
from texmgrf.learning.history import History
from texmgrf.parts.capabilities import Mender
from texmgrf.recipes.idle import has_few_values
from texmgrf.support.errors import InputError, instance
from texmgrf.support.modes import plain_modes
from texmgrf.support.progress import log
from texmgrf.support.randomness import Random
from texmgrf.tasks.fitting import learn

_BAND_SHARE = 0.1  # of the shorter side, redrawn at each edge: room to go around an element
_LEAST_BAND_WIDTH = 2


@overload
def make_tileable(
    photo: ImageLike, tileable: bool | str = True, seed: int = 0, *, even_lighting: bool = False
) -> Tensor: ...


@overload
def make_tileable(
    photo: Mapping[str, ImageLike],
    tileable: bool | str = True,
    seed: int = 0,
    *,
    even_lighting: bool = False,
) -> dict[str, Tensor]: ...


@plain_modes()
def make_tileable(
    photo: ImageLike | Mapping[str, ImageLike],
    tileable: bool | str = True,
    seed: int = 0,
    *,
    even_lighting: bool = False,
) -> Tensor | dict[str, Tensor]:
    """Redraw a band along the edges of a photograph, so that opposite edges join.

    The band is a tenth of the shorter side wide. A regular pattern should first be cropped to
    whole periods.

    Args:
        photo: A (C, H, W) image, a (B, C, H, W) batch, or a dict of a material's aligned images.
            In a dict, the "image", or else the first entry, leads: the others are rearranged as
            that one is.
        tileable: The edges to join: True for all, "x" (left joins right), "y" (top joins bottom),
            or False for none.
        seed: Fixes the random draws.
        even_lighting: Whether to first divide the image by its slope of light, which would show
            in a tiled wall. In a dict, only the image that leads is divided.

    Returns:
        An image or a batch with the shape of `photo`; for a dict, a dict with the same keys.

    Example:
        >>> import torch
        >>> import texmgrf
        >>> weave = texmgrf.load_texture("weave")[:, :64, :64]
        >>> tile = texmgrf.make_tileable(weave)
        >>> torch.equal(tile[:, 8:-8, 8:-8], weave[:, 8:-8, 8:-8])
        True
        >>> material = texmgrf.make_tileable({"color": weave, "height": 1 - weave}, "x")
        >>> list(material)
        ['color', 'height']
    """
    wraps = Wraps.of(tileable)
    random = Random(seed)
    instance("even_lighting", even_lighting, bool)
    given = dict(photo) if isinstance(photo, Mapping) else {"image": photo}
    if not given:
        raise InputError("photo is an empty dict; give at least one image.")
    leader = "image" if "image" in given else next(iter(given))
    image, transparent = as_image_and_transparency(given.pop(leader))
    if image.ndim == 4 and not isinstance(photo, Mapping):
        tiles = [make_tileable(one, tileable, seed, even_lighting=even_lighting) for one in image]
        return torch.stack(tiles)

    example, known = example_of(image, transparent)
    maps = as_maps(given, example)
    image = image.detach().reshape(image.shape[-3:])
    if even_lighting:
        example = evenly_lit(example, known)
        image = example.to(image).where(known, image)

    material = {name: planes.clone() for name, planes in {"image": image, **maps}.items()}
    if wraps and not is_flat(example, known):
        if has_few_values(example, known):
            log.warning(
                "The image has only a few distinct values, which the band may blend into new ones. "
                "If they are labels, synthesize a tile with recipe=labels and tileable=true."
            )
        sources = Examples(ExampleImage("image", example, known))
        model = learn(sources, "photo", seed, History(), progress=False, maps=maps)
        band = _edge_band(known, wraps)
        mender = model.able_to(Mender, "make_tileable")
        mended = mender.mend({"image": example, **maps}, band | ~known, wraps, random)
        material = {
            name: mended[name].to(planes).where(band, planes) for name, planes in material.items()
        }

    if not isinstance(photo, Mapping):
        return material["image"]
    material[leader] = material.pop("image")
    return {name: material[name] for name in photo}


def _edge_band(known: Tensor, wraps: Wraps) -> Tensor:
    """A mask like the (H, W) `known`, of the pixels along the edges that are to join."""
    width = max(round(_BAND_SHARE * min(known.shape)), _LEAST_BAND_WIDTH)
    lines = torch.arange(-width, width).to(known.device)  # negative ones count from the far edge
    band = torch.zeros_like(known)
    for axis, is_periodic in enumerate(wraps):
        if is_periodic:
            band.index_fill_(axis, lines, True)
    return band
