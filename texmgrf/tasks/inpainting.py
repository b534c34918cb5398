"""Filling the holes of an image, group by group and tile by tile."""

import functools
from collections.abc import Callable
from typing import Any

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
from texmgrf.support import limits
from texmgrf.support.errors import InputError, one_of, usable_device, whole_number
from texmgrf.support.modes import plain_modes
from texmgrf.support.progress import progress_bar
from texmgrf.support.randomness import Random
from texmgrf.tasks.fitting import learn

_TILE = 320  # twice the longest lag that kriging knows
_CONTEXT = 40  # the pixels around a hole that a fill is shown: the default reach of a pair
_LEARNED_AROUND = 128  # gives a speck some 256x256 to learn from
_LEARNED_TILE = 1024  # of holes that share a source: farther apart, the texture has changed
_SWEEPS = 40  # few, since the chains start near their goal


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
    """Fill a (C, H, W) image, or each of a batch, where the (H, W) mask is true.

    The mask may be painted in any usual way (see docs/files.md); None fills what is transparent.
    Without a model, the texture comes from around each group of holes, or from where the mask
    `source` is true. A `tileable` image is taken to wrap around.

    `estimate` is "sample" (with the texture's grain) or "mean" (smoother, and closer to the truth).
    A sample is made of patches, unless `start` or `sweeps` asks for a field. That starts from
    "kriging" and takes 40 sweeps. With `start="noise"` it is the papers' plain Gibbs sampling:
    "mean" then averages the last 50 of the sweeps.
    """
    given, transparent, hole = as_image_with_hole(image, mask, "mask")
    given = given if device is None else given.to(usable_device(device))
    hole, result = hole.to(given.device), given.reshape(-1, *given.shape[-3:]).clone()
    # Alpha that hides everything is data, such as a material's smoothness.
    unknown = (
        hole if transparent is None or transparent.all() else hole | transparent.to(hole.device)
    )
    if unknown.all():
        raise InputError("mask covers the whole image; leave some pixels known, or use synthesize.")
    if model is not None and require_model(model).channels != result.shape[1]:
        # What the hole holds, such as a red scribble on a gray scan, does not count.
        with_channels(result[..., None, ~unknown], model.channels)
    method = Filling(
        one_of("estimate", estimate, ("sample", "mean")),
        one_of("start", "kriging" if start is None else start, ("kriging", "noise")),
        whole_number("sweeps", _SWEEPS if sweeps is None else sweeps, 0, limits.SWEEPS),
        Random(seed, given.device if model is None else model.device),
        Wraps.of(tileable),
    )
    by_patches = (estimate, start, sweeps) == ("sample", None, None)
    usable = None if source is None else _usable(as_mask(source, given, "source") & ~unknown, model)
    with progress_bar(progress, "inpainting", len(result) if model is None else 1) as bar:
        if model is not None:
            _fill_holes(result, hole, unknown, model, method, by_patches, bar)
        for images in result.split(1) if model is None else ():
            shared = None
            if usable is not None:
                box = bounds(usable, (slice(0, 0), slice(0, 0)))
                shared = _learned(images[..., *box], ~usable[box], method, by_patches)
            _fill_holes(images, hole, unknown, shared, method, by_patches, bar)
    return result.view(given.shape)


def _usable(source: Tensor, model: TextureModel | None) -> Tensor:
    if model is not None:
        raise InputError("source and model both say where the texture comes from; give only one.")
    if not has_patches(source):
        raise InputError(
            f"source marks {int(source.sum())} pixels outside the holes, and no area that patches "
            "fit in; mark one of 16x16 or more."
        )
    return source


@functools.cache
def _recipe(by_patches: bool) -> Any:
    return (
        load_recipe("photo")
        if by_patches
        else load_recipe("restoration", "recipe.inspection=false", "recipe.denoising_components=0")
    )


def _learned(
    images: Tensor, unknown: Tensor, method: Filling, by_patches: bool
) -> TextureModel | Tensor:
    """A model of the (1, C, h, w) image's known pixels, or their one (C, 1) color."""
    example, known = example_of(images, unknown)
    if is_flat(example, known):
        return images[0][..., known][..., :1]
    recipe = _recipe(by_patches and has_patches(known))  # dense holes leave no patch whole
    return learn(
        Examples(ExampleImage("image", example, known)),
        recipe,
        method.random.seed(),
        History(),
        progress=False,
    )


def _fill_holes(
    images: Tensor,
    hole: Tensor,
    unknown: Tensor,
    model: TextureModel | Tensor | None,
    method: Filling,
    by_patches: bool,
    bar: Any,
) -> None:
    """In place. Near holes form a group, which shares a window and what is learned from it."""
    size, pending = hole.shape, unknown.clone()
    jobs = [
        (tile, members)
        for box, members in hole_groups(hole, _CONTEXT if model is not None else _LEARNED_AROUND)
        for tile in split(box, max(size) if model is not None else _LEARNED_TILE)
    ]
    for tile, members in jobs:
        if (members(tile) & pending[tile]).any():
            around, own = _learning_window(tile, unknown), model
            if own is None:
                own = _learned(images[..., *around], unknown[around], method, by_patches)
            if isinstance(own, Tensor):
                images[..., *tile][..., members(tile)] = own
                pending[tile] &= ~members(tile)
            else:
                _fill_group(images, tile, members, pending, own, method)
        bar.update(1 / len(jobs))


def _learning_window(box: Box, unknown: Tensor) -> Box:
    """Wide enough that it is mostly known, if the image allows."""
    margin = _LEARNED_AROUND
    while (
        margin < max(unknown.shape)
        and unknown[grown(box, margin, unknown.shape)].float().mean() > 0.3
    ):
        margin *= 2
    return grown(box, margin, unknown.shape)


def _fill_group(
    images: Tensor,
    box: Box,
    members: Callable[[Box], Tensor],
    pending: Tensor,
    model: TextureModel,
    method: Filling,
) -> None:
    """Fill a group's holes in `box`, tile by tile, each seeing those before."""
    filler, size = model.able_to(Filler, "inpaint"), pending.shape
    # A part that can mend sees a whole hole, and a whole torus, at once.
    side = max(size) if isinstance(filler, Mender) else _TILE
    if method.wraps and not isinstance(filler, Mender):
        side = min(
            side, *(max(n // 2, 8) for n, wraps in zip(size, method.wraps, strict=True) if wraps)
        )
    context = filler.context if isinstance(filler, Mender) else _CONTEXT
    for tile in split(box, side):
        if not (members(tile) & pending[tile]).any():
            continue
        at, closed, inside = wrapped_window(
            tile, context, size, method.wraps, isinstance(filler, Mender)
        )
        free, kept = pending[at], torch.zeros_like(pending[at])
        kept[inside] = members(tile) & pending[tile]
        rows, columns = (lines.expand_as(kept)[kept] for lines in at)
        for part in images.split(max(2**19 // kept.numel(), 1)):
            seen = part[:, : model.channels, *at].to(model.mean)
            filled = filler.fill(model, seen, free.to(model.device), method._replace(wraps=closed))
            part[..., rows, columns] = filled.to(part)[..., kept]
        pending[rows, columns] = False
