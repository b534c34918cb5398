"""Filling the holes of an image.

Holes that lie near each other form a group. If no model is given, one is learned from around each
group. The model's `Filler` then fills the group one tile at a time, so that memory stays bounded.

Three (H, W) masks run through this module: `hole` is what is to be filled, `unknown` is that and
any transparent pixels, and `pending` is what is still unknown as the work goes on.
"""

import functools
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from texmgrf.images.convert import (
    ImageLike,
    as_image_with_hole,
    as_mask,
    example_of,
    with_channels,
)
from texmgrf.images.examples import ExampleImage, Examples
from texmgrf.images.picture import is_flat
from texmgrf.images.resampling import Wraps
from texmgrf.images.tiles import Box, bounds, grown, hole_groups, split, wrapped_window
from texmgrf.learning.history import History
from texmgrf.model import TextureModel, require_model
from texmgrf.parts.capabilities import Filler, Filling, Mender
from texmgrf.parts.photo import has_patches
from texmgrf.recipes.named import load_recipe
from texmgrf.recipes.recipe import PartRecipe
from texmgrf.support import limits
from texmgrf.support.errors import InputError, one_of, usable_device, whole_number
from texmgrf.support.modes import plain_modes
from texmgrf.support.progress import Bar, progress_bar
from texmgrf.support.randomness import Random
from texmgrf.tasks.fitting import learn

_SWEEPS = 40  # few, since the chains start near their goal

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


@plain_modes()
def inpaint(
    image: ImageLike,
    mask: ImageLike | None,
    model: TextureModel | None = None,
    estimate: str = "sample",
    seed: int = 0,
    *,
    start: str | None = None,
    sweeps: int | None = None,
    source: ImageLike | None = None,
    tileable: bool | str = False,
    progress: bool = False,
    device: str | torch.device | None = None,
) -> Tensor:
    """Fill the holes of an image with texture. The other pixels stay as they are.

    Without a model, the texture is learned from the image itself. A sample is then made of the
    image's patches, unless `start` or `sweeps` is given, which asks for a field. A mean always
    comes from a field.

    Args:
        image: A (C, H, W) image, or a (B, C, H, W) batch of images with the same holes.
        mask: The (H, W) mask of the holes. It may be painted in any usual way; see docs/files.md.
            None fills what is transparent.
        model: A model of the texture. By default one is learned from around each group of holes.
        estimate: "sample", which has the texture's grain, or "mean", which is smoother and closer
            to the truth.
        seed: Fixes the random draws.
        start: Where a field's sampling starts: "kriging", the default, or "noise". From noise it
            is the papers' plain Gibbs sampling, and a mean averages the last 50 of the sweeps.
        sweeps: The number of a field's Gibbs sweeps, by default 40.
        source: An (H, W) mask of where in the image to learn the texture, in place of a model.
        tileable: Whether the image wraps around, so that a hole at an edge joins the opposite
            one: True, False, "x" (left joins right) or "y" (top joins bottom).
        progress: Whether to print a progress bar and notices.
        device: Where to move the image first. A model that is given works on its own device.

    Returns:
        The filled image or batch, with the shape of `image`.

    Raises:
        InputError: If no pixel is known, if both `model` and `source` are given, or if `source`
            marks no area that patches fit in.

    Example:
        >>> import torch
        >>> import texmgrf
        >>> weave = texmgrf.load_texture("weave")[:, :64, :64]
        >>> hole = torch.zeros(64, 64, dtype=torch.bool)
        >>> hole[24:40, 24:40] = True
        >>> filled = texmgrf.inpaint(weave, hole)
        >>> torch.equal(filled[:, ~hole], weave[:, ~hole])
        True
    """
    given, transparent, hole = as_image_with_hole(image, mask, "mask")
    if device is not None:
        given = given.to(usable_device(device))
    hole = hole.to(given.device)
    result = given.reshape(-1, *given.shape[-3:]).clone()
    unknown = _unknown_pixels(hole, transparent)
    if model is not None and require_model(model).channels != result.shape[1]:
        # Only known pixels must suit the model: a hole may hold a red scribble on a gray scan.
        with_channels(result[..., None, ~unknown], model.channels)

    method = Filling(
        estimate=one_of("estimate", estimate, ("sample", "mean")),
        start=one_of("start", "kriging" if start is None else start, ("kriging", "noise")),
        sweeps=whole_number("sweeps", _SWEEPS if sweeps is None else sweeps, 0, limits.SWEEPS),
        random=Random(seed, given.device if model is None else model.device),
        wraps=Wraps.of(tileable),
    )
    by_patches = estimate == "sample" and start is None and sweeps is None
    source_pixels = None
    if source is not None:
        source_pixels = as_mask(source, given, "source") & ~unknown
        _require_source(source_pixels, model)

    # A given model fills the whole batch together. Otherwise each image learns its own texture.
    batches = result.split(1) if model is None else (result,)
    with progress_bar(progress, "inpainting", len(batches)) as bar:
        for images in batches:
            texture: _Texture | None = model
            if source_pixels is not None:
                texture = _learned_from_source(images, source_pixels, method.random, by_patches)
            _fill_holes(images, hole, unknown, texture, method, by_patches, bar)
    return result.view(given.shape)


def _unknown_pixels(hole: Tensor, transparent: Tensor | None) -> Tensor:
    unknown = hole
    # Alpha that hides everything is data, such as a material's smoothness.
    if transparent is not None and not transparent.all():
        unknown = hole | transparent.to(hole.device)
    if unknown.all():
        raise InputError("mask covers the whole image; leave some pixels known, or use synthesize.")
    return unknown


def _require_source(source: Tensor, model: TextureModel | None) -> None:
    if model is not None:
        raise InputError("source and model both say where the texture comes from; give only one.")
    if not has_patches(source):
        raise InputError(
            f"source marks {int(source.sum())} pixels outside the holes, and no area that patches "
            "fit in; mark one of 16x16 or more."
        )


@functools.cache
def _recipe(by_patches: bool) -> PartRecipe:
    if by_patches:
        return load_recipe("photo")
    return load_recipe("restoration", "recipe.inspection=false", "recipe.denoising_components=0")


def _learned(images: Tensor, unknown: Tensor, random: Random, by_patches: bool) -> _Texture:
    """The texture of a (1, C, h, w) image's known pixels."""
    example, known = example_of(images, unknown)
    if is_flat(example, known):
        return images[0][..., known][..., :1]
    recipe = _recipe(by_patches and has_patches(known))  # dense holes leave no patch whole
    sources = Examples(ExampleImage("image", example, known))
    return learn(sources, recipe, random.seed(), History(), progress=False)


def _learned_from_source(
    images: Tensor, source: Tensor, random: Random, by_patches: bool
) -> _Texture:
    """The texture of a (1, C, H, W) image where the (H, W) mask `source` is true."""
    height, width = source.shape
    box = bounds(source, (slice(0, height), slice(0, width)))
    return _learned(images[..., *box], ~source[box], random, by_patches)


def _learning_window(box: Box, unknown: Tensor) -> Box:
    """The box with a margin so wide that it is mostly known, if the image allows."""
    margin = _LEARNED_AROUND
    while margin < max(unknown.shape):
        unknown_share = unknown[grown(box, margin, unknown.shape)].float().mean()
        if unknown_share <= _MOST_UNKNOWN_SHARE:
            break
        margin *= 2
    return grown(box, margin, unknown.shape)


def _fill_holes(
    images: Tensor,
    hole: Tensor,
    unknown: Tensor,
    shared_texture: _Texture | None,
    method: Filling,
    by_patches: bool,
    bar: Bar,
) -> None:
    """Fill (B, C, H, W) images in place, and advance the bar by 1 in all.

    Without a `shared_texture`, B is 1, and each group of holes learns its own from around it.
    """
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
                texture = _learned(images[..., *around], unknown[around], method.random, by_patches)
            if isinstance(texture, Tensor):
                images[..., *box][..., holes_in(box)] = texture
                pending[box] &= ~holes_in(box)
            else:
                _fill_group(images, box, holes_in, pending, texture, method)
        bar.update(1 / len(groups))


def _fill_group(
    images: Tensor,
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
        context = filler.context
    else:
        side = _tile_side(size, method.wraps)
        context = _CONTEXT
    may_close = isinstance(filler, Mender)

    for tile in split(box, side):
        if not (holes_in(tile) & pending[tile]).any():
            continue
        window = wrapped_window(tile, context, size, method.wraps, may_close)
        window_method = method._replace(wraps=window.closed)

        # All pending pixels of the window are filled, but only the tile's own holes are kept.
        free = pending[window.at]
        kept = torch.zeros_like(free)
        kept[window.inside] = holes_in(tile) & pending[tile]
        rows, columns = (indices.expand_as(kept)[kept] for indices in window.at)

        batch_size = max(_MOST_PIXELS_AT_ONCE // kept.numel(), 1)
        for batch in images.split(batch_size):
            seen = batch[:, : model.channels, *window.at].to(model.mean)
            filled = filler.fill(model, seen, free.to(model.device), window_method)
            batch[..., rows, columns] = filled.to(batch)[..., kept]
        pending[rows, columns] = False


def _tile_side(size: Sequence[int], wraps: Wraps) -> int:
    """The side of a plain filler's tiles, which span at most half of an axis that wraps."""
    side = _TILE
    for length, is_periodic in zip(size, wraps, strict=True):
        if is_periodic:
            side = min(side, max(length // 2, _LEAST_TILE))
    return side
