"""Working through the holes of an image, for `inpaint`.

Holes that lie near each other form a group. If no model is given, one is learned from around each
group. The model's `Filler` then fills the group one tile at a time, so that memory stays bounded.

Three (H, W) masks run through this module: `hole` is what is to be filled, `unknown` is that and
any transparent pixels, and `pending` is what is still unknown as the work goes on.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from torch import Tensor

from texmgrf.io.convert import example_of
from texmgrf.io.examples import ExampleImage, Examples
from texmgrf.io.materials import Material
from texmgrf.learning.history import History
from texmgrf.model import TextureModel
from texmgrf.ops.geometry import Wraps
from texmgrf.ops.patches import has_patches
from texmgrf.ops.shadows import shadow_of
from texmgrf.ops.tiles import (
    Box,
    Opening,
    bounds,
    grown,
    hole_groups,
    opening_of,
    split,
    wrapped_window,
)
from texmgrf.ops.tones import is_flat
from texmgrf.parts.base import Part
from texmgrf.parts.capabilities import Filler, Filling, Mender
from texmgrf.recipes.named import load_recipe
from texmgrf.recipes.recipe import PartRecipe
from texmgrf.support.errors import instance
from texmgrf.support.progress import Bar, log
from texmgrf.support.randomness import Random
from texmgrf.tasks.fitting import learn

_TILE = 320  # the side of what is filled at once: twice the longest lag that kriging knows
_LEAST_TILE = 8
_CONTEXT = 40  # the pixels around a hole that a filler is shown: the default reach of a pair
_MOST_PIXELS_AT_ONCE = 2**19  # in the windows of a batch that are filled together

_LEARNED_AROUND = 128  # this margin gives a speck about 256x256 pixels to learn from
_LEARNED_TILE = 1024  # holes this near share a model; farther apart, the texture has changed
_MOST_UNKNOWN_SHARE = 0.3  # of a window that is learned from

# What holes are filled from: a model, or the (C, 1) color of flat surroundings.
_Texture = TextureModel | Tensor
# Gives the (h, w) mask of one group's holes within a box.
_GroupHoles = Callable[[Box], Tensor]


class Job(NamedTuple):
    """Images that are filled together.

    Attributes:
        images: The (B, C, H, W) images, which are filled in place.
        maps: The (c, H, W) maps of a single image, which are filled with it.
        hole: The (H, W) mask of what is to be filled in each.
        unknown: That, and any transparent pixels.
        source: The (H, W) mask of the pixels to learn from, if the caller chose them.
    """

    images: Tensor
    maps: Material
    hole: Tensor
    unknown: Tensor
    source: Tensor | None


@functools.cache
def _recipe(by_patches: bool) -> PartRecipe:
    if by_patches:
        return load_recipe("photo")
    idle_parts = ("surface", "patch_prior", "patch_denoiser")
    return load_recipe("restoration", *(f"parts.{name}=false" for name in idle_parts))


def _learned(job: Job, box: Box, unknown: Tensor, random: Random, by_patches: bool) -> _Texture:
    """The texture of a box of the job's one image, apart from its (h, w) unknown pixels."""
    images = job.images[..., *box]
    example, known = example_of(images, unknown)
    if job.maps:
        maps = {name: planes[:, *box].clone() for name, planes in job.maps.items()}
        return _patches_of({"image": example.clone(), **maps}, known)
    if is_flat(example, known):
        return images[0][..., known][..., :1]
    recipe = _recipe(by_patches and has_patches(known))  # dense holes leave no patch whole
    sources = Examples(ExampleImage("image", example, known))
    return learn(sources, recipe, random.seed(), History(), progress=False)


def _patches_of(material: Material, known: Tensor) -> TextureModel:
    """A model of a material's own patches. Unlike a fit, it takes an image of one color too."""
    recipe = _recipe(by_patches=True)
    kind = recipe.offers(Mender)
    assert kind is not None
    mender = instance("The mender", kind.of(material, known), Part)
    return TextureModel(recipe.name, material["image"].mean((1, 2)), [mender])


def _learning_window(box: Box, unknown: Tensor) -> Box:
    """The box with a margin so wide that it is mostly known, if the image allows."""
    margin = _LEARNED_AROUND
    while margin < max(unknown.shape):
        unknown_share = unknown[grown(box, margin, unknown.shape)].float().mean()
        if unknown_share <= _MOST_UNKNOWN_SHARE:
            break
        margin *= 2
    return grown(box, margin, unknown.shape)


def fill_holes(
    job: Job, model: TextureModel | None, method: Filling, by_patches: bool, bar: Bar
) -> None:
    """Fill a job's images in place, and advance the bar by 1 in all.

    Without a model or a source, each group of holes learns its own texture from around it.
    """
    images, _, hole, unknown, source = job
    shared_texture: _Texture | None = model
    if source is not None:
        box = bounds(source, (slice(0, source.shape[0]), slice(0, source.shape[1])))
        shared_texture = _learned(job, box, ~source[box], method.random, by_patches)
    if shared_texture is None:
        gap = _LEARNED_AROUND
        most_side = _LEARNED_TILE
    else:
        gap = _CONTEXT
        most_side = max(hole.shape)
    pending = unknown.clone()
    groups = [
        (box, holes_in)
        for whole_box, holes_in in hole_groups(hole, gap)
        for box in split(whole_box, most_side)
    ]
    for box, holes_in in groups:
        if (holes_in(box) & pending[box]).any():
            texture = shared_texture
            if texture is None:
                around = _learning_window(box, unknown)
                ignored = unknown[around]
                shadow = shadow_of(images[0][:, *around], holes_in(around), ignored)
                if shadow is not None and has_patches(~ignored & ~shadow):
                    log.info("A shadow lies beside the hole. To remove it too, widen the mask.")
                    ignored = ignored | shadow
                    pending[around] |= shadow
                texture = _learned(job, around, ignored, method.random, by_patches)
            if isinstance(texture, Tensor):
                images[..., *box][..., holes_in(box)] = texture
                pending[box] &= ~holes_in(box)
            else:
                _fill_group(job, box, holes_in, pending, texture, method)
        bar.update(1 / len(groups))


def _fill_group(
    job: Job,
    box: Box,
    holes_in: _GroupHoles,
    pending: Tensor,
    model: TextureModel,
    method: Filling,
) -> None:
    """Fill a group's holes in `box` in place, and clear them from `pending`.

    The work goes tile by tile, and each tile sees the fills of those before it.
    """
    filler = model.able_to(Filler, "inpaint")
    size = pending.shape
    if isinstance(filler, Mender):  # which sees a whole hole, and a whole torus, at once
        side = max(size)
        context = filler.context()
    else:
        side = _tile_side(size, method.wraps)
        context = _CONTEXT
    may_close = isinstance(filler, Mender)

    for tile in split(box, side):
        window = wrapped_window(tile, context, size, method.wraps, may_close)
        opening = opening_of(window, holes_in(tile), pending)
        if opening is None:
            continue
        if job.maps:
            _mend_material(job, opening, model, method.random)
            continue
        free = opening.free.to(model.device)
        batch_size = max(_MOST_PIXELS_AT_ONCE // free.numel(), 1)
        for batch in job.images.split(batch_size):
            seen = opening.cut_from(batch[:, : model.channels]).to(model.mean)
            filled = filler.fill(model, seen, free, method._replace(wraps=window.closed))
            opening.paste(filled, batch)


def _mend_material(job: Job, opening: Opening, model: TextureModel, random: Random) -> None:
    """Fill one window of the job's image and of its maps, all from the same places."""
    material = {"image": job.images[0], **job.maps}
    seen = {name: opening.cut_from(planes) for name, planes in material.items()}
    seen["image"] = seen["image"][: model.channels].to(model.mean)
    mender = model.able_to(Mender, "inpaint with maps")
    for name, mended in mender.mend(seen, opening.free, opening.window.closed, random).items():
        opening.paste(mended, material[name])


def _tile_side(size: Sequence[int], wraps: Wraps) -> int:
    """The side of a plain filler's tiles, which span at most half of an axis that wraps."""
    side = _TILE
    for length, is_periodic in zip(size, wraps, strict=True):
        if is_periodic:
            side = min(side, max(length // 2, _LEAST_TILE))
    return side
