"""Making a photograph join at its edges, by redrawing a band along them with its own patches."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import overload

import torch
from torch import Tensor

from texmgrf.io.convert import ImageLike, as_image_and_transparency, example_of
from texmgrf.io.materials import (
    GUIDE,
    Material,
    as_maps,
    has_few_colors,
    opacity_name,
    split_material,
)
from texmgrf.ops.geometry import Wraps
from texmgrf.ops.lighting import evenly_lit
from texmgrf.ops.patches import has_patches, require_texture
from texmgrf.ops.tiles import Box, edge_band, opening_of, wrapped_window
from texmgrf.ops.tones import is_flat
from texmgrf.photo.patches import CONTEXT, Photo
from texmgrf.photo.relief import Tilt
from texmgrf.support.errors import instance
from texmgrf.support.modes import plain_modes
from texmgrf.support.progress import log
from texmgrf.support.randomness import Random

_BAND_SHARE = 0.1  # of the shorter side, redrawn at each edge: room to go around an element
_LEAST_BAND_WIDTH = 2
_MOST_PIXELS_AT_ONCE = 2**21  # the band of a larger image is redrawn in stretches
_MOST_ASPECT = 8  # and that of a longer one, each stretch from the source around it
_LEAST_STRETCH = 512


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
            that one is. They may have up to four channels, in any unit. A gray one named "alpha"
            or "opacity" makes the material a cutout. A gray one with a clear slope, such as a
            tilted height map, is leveled all over, with a notice.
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
    leader, lead, others = split_material(photo if isinstance(photo, Mapping) else {"image": photo})
    image, transparent = as_image_and_transparency(lead)
    if image.ndim == 4 and not isinstance(photo, Mapping):
        tiles = [make_tileable(one, tileable, seed, even_lighting=even_lighting) for one in image]
        return torch.stack(tiles)

    maps = as_maps(others, image)
    opacity = opacity_name(maps)
    example, known = example_of(image, None if opacity else transparent)
    image = image.detach().reshape(image.shape[-3:])
    if even_lighting:
        example = evenly_lit(example, known)
        image = example.to(image).where(known, image)
    for name in [name for name in maps if name not in (opacity, GUIDE)]:
        maps[name] = _leveled(name, maps[name], known, wraps)

    source = {"image": example, **maps}
    material = {name: planes.clone() for name, planes in {"image": image, **maps}.items()}
    if wraps and not all(is_flat(planes, known) for planes in source.values()):
        require_texture(next(x for x in source.values() if not is_flat(x, known)), known)
        if has_few_colors(example, known):
            log.warning(
                "The image has only a few distinct values. If they are labels, recipe=labels with "
                "tileable=true makes a tile that keeps their fractions."
            )
        width = max(round(_BAND_SHARE * min(known.shape)), _LEAST_BAND_WIDTH)
        band = edge_band(known, wraps, width)
        redraw_band(material, band, known, width, wraps, _sources(source, known), random)

    if not isinstance(photo, Mapping):
        return material["image"]
    material[leader] = material.pop("image")
    return {name: material[name] for name in photo}


def _leveled(name: str, planes: Tensor, known: Tensor, wraps: Wraps) -> Tensor:
    """Take a clear tilt out of a gray map, since the band would otherwise be a steep ramp."""
    if len(planes) > 1 or has_few_colors(planes, known):
        return planes
    tilt = Tilt.of(planes, known)
    if not tilt.is_clear(wraps):
        return planes
    log.warning("The map %r has a slope, which cannot tile; it is taken out all over.", name)
    return planes - tilt.plane(planes, wraps)


def _sources(material: Material, known: Tensor) -> Callable[[Box], Photo]:
    """Return what gives the source for a stretch of the band: in a long strip, only its vicinity.

    The search for each piece covers the whole source, so the time would grow as the length squared.
    """
    whole = functools.cache(lambda: Photo.of(material, known))
    reach = _longest_stretch(known.shape) // 2

    def source_for(stretch: Box) -> Photo:
        vicinity = [slice(max(span.start - reach, 0), span.stop + reach) for span in stretch]
        if max(known.shape) <= 2 * reach or not has_patches(known[*vicinity]):
            return whole()
        return Photo.of({name: x[:, *vicinity] for name, x in material.items()}, known[*vicinity])

    return source_for


def _longest_stretch(size: Sequence[int]) -> int:
    return max(_MOST_ASPECT * min(size), _LEAST_STRETCH)


def redraw_band(
    material: Material,
    band: Tensor,
    known: Tensor,
    width: int,
    wraps: Wraps,
    source_for: Callable[[Box], Photo],
    random: Random,
) -> None:
    """Redraw some pixels along the edges of a material in place, so that those edges join.

    Args:
        material: The "image" and its maps, each (c, H, W).
        band: The (H, W) pixels to redraw.
        known: The (H, W) pixels that are usable.
        width: How far from the edges the band reaches.
        wraps: The axes along which the material is to be periodic.
        source_for: Gives the photograph from which to redraw a stretch of the band.
        random: The source of random numbers.
    """
    pending = band | ~known
    context = max(CONTEXT, width // 2)
    for stretch in _stretches(band.shape, width, wraps):
        window = wrapped_window(stretch, context, band.shape, wraps, may_close=True)
        opening = opening_of(window, band[window.at][window.inside], pending)
        if opening is None:
            continue
        source = source_for(stretch)
        seen = {name: opening.cut_from(planes).float() for name, planes in material.items()}
        seen["image"] = seen["image"][: len(source.image)]
        for name, mended in source.mend(seen, opening.free, window.closed, random).items():
            opening.paste(mended, material[name])


def _stretches(size: Sequence[int], width: int, wraps: Wraps) -> Iterator[Box]:
    """Divide the band into boxes that are redrawn in turn. Those across an edge start below 0."""
    most_length = _longest_stretch(size)
    if math.prod(size) <= _MOST_PIXELS_AT_ONCE and max(size) <= most_length:
        yield slice(0, size[0]), slice(0, size[1])
        return
    across = slice(-width, width)
    for axis in sorted((0, 1), key=lambda axis: size[1 - axis]):  # the shorter edge comes first
        if wraps[axis]:
            length = size[1 - axis]
            count = math.ceil(length / min(most_length, max(math.ceil(length / 2), _LEAST_STRETCH)))
            ends = [index * length // count for index in range(count + 1)]
            for along in itertools.starmap(slice, itertools.pairwise(ends)):
                yield (across, along) if axis == 0 else (along, across)
