"""Filling the holes of an image.

Holes that lie near each other form a group. If no model is given, one is learned from around each
group. The model's `Filler` then fills the group one tile at a time, so that memory stays bounded.

Three (H, W) masks run through this module: `hole` is what is to be filled, `unknown` is that and
any transparent pixels, and `pending` is what is still unknown as the work goes on.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from texmgrf.images.convert import (
    ImageLike,
    MasksLike,
    as_image_with_hole,
    as_mask,
    example_of,
    naming_image,
    with_channels,
)
from texmgrf.images.examples import ExampleImage, Examples
from texmgrf.images.labels.legend import Legend
from texmgrf.images.labels.matching import as_labels_with_hole
from texmgrf.images.picture import is_flat
from texmgrf.images.resampling import Wraps
from texmgrf.images.tiles import Box, bounds, grown, hole_groups, split, wrapped_window
from texmgrf.learning.history import History
from texmgrf.model import TextureModel, require_model
from texmgrf.parts.capabilities import Filler, Filling, LabelSynthesizer, Mender
from texmgrf.parts.photo import has_patches
from texmgrf.recipes.idle import has_few_values
from texmgrf.recipes.named import load_recipe
from texmgrf.recipes.recipe import PartRecipe
from texmgrf.support import limits
from texmgrf.support.errors import InputError, one_of, usable_device, whole_number
from texmgrf.support.modes import plain_modes
from texmgrf.support.progress import Bar, log, progress_bar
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


class _Job(NamedTuple):
    """Images that are filled together.

    Attributes:
        images: The (B, C, H, W) images, which are filled in place.
        hole: The (H, W) mask of what is to be filled in each.
        unknown: That, and any transparent pixels.
        source: The (H, W) mask of the pixels to learn from, if the caller chose them.
    """

    images: Tensor
    hole: Tensor
    unknown: Tensor
    source: Tensor | None


@plain_modes()
def inpaint(
    image: ImageLike,
    mask: MasksLike | None,
    model: TextureModel | None = None,
    estimate: str = "sample",
    seed: int = 0,
    *,
    start: str | None = None,
    sweeps: int | None = None,
    source: MasksLike | None = None,
    tileable: bool | str = False,
    progress: bool = False,
    device: str | torch.device | None = None,
) -> Tensor:
    """Fill the holes of an image with texture. The other pixels stay as they are.

    Without a model, the texture is learned from the image itself. A sample is then made of the
    image's patches, unless `start` or `sweeps` is given, which asks for a field. A mean always
    comes from a field.

    A model of the recipe "labels" fills with its labels alone, and its mean is the likeliest one.
    The image may then hold their values or indices, in any type, and the result has their colors.
    To get integers, give `synthesize_labels` the image as `known`, with -1 in the holes.

    Args:
        image: A (C, H, W) image, or a (B, C, H, W) batch.
        mask: The (H, W) mask of the holes. It may be painted in any usual way; see docs/files.md.
            None fills what is transparent. The images of a batch may each have their own:
            (B, H, W), (B, C, H, W), or a list of B masks. An image whose mask is empty, or None
            in a list, stays as it is.
        model: A model of the texture. By default one is learned from around each group of holes.
        estimate: "sample", which has the texture's grain, or "mean", which is smoother and closer
            to the truth.
        seed: Fixes the random draws.
        start: Where a field's sampling starts: "kriging", the default, or "noise". From noise it
            is the papers' plain Gibbs sampling, and a mean averages the last 50 of the sweeps.
        sweeps: The number of a field's Gibbs sweeps, by default 40.
        source: An (H, W) mask of where in the image to learn the texture, in place of a model.
            Like `mask`, it may be one for each image of a batch.
        tileable: Whether the image wraps around, so that a hole at an edge joins the opposite
            one: True, False, "x" (left joins right) or "y" (top joins bottom).
        progress: Whether to print a progress bar and notices.
        device: Where to move the image first. A model that is given works on its own device.

    Returns:
        The filled image or batch, with the shape of `image`.

    Raises:
        InputError: If no pixel of an image is known, if there are several masks but not one for
            each image, if both `model` and `source` are given, or if `source` marks no area that
            patches fit in.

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
    legend = None if model is None else _legend(require_model(model), start, sweeps)
    if legend is None:
        given, transparent, hole = as_image_with_hole(image, mask, "mask")
    else:
        given, transparent, hole = as_labels_with_hole(image, mask, legend)
    if device is not None:
        given = given.to(usable_device(device))
    hole = hole.to(given.device)
    result = given.reshape(-1, *given.shape[-3:]).clone()
    source_pixels = None if source is None else as_mask(source, given, "source")
    jobs = _jobs(result, hole, transparent, source_pixels, model)

    method = Filling(
        estimate=one_of("estimate", estimate, ("sample", "mean")),
        start=one_of("start", "kriging" if start is None else start, ("kriging", "noise")),
        sweeps=whole_number("sweeps", _SWEEPS if sweeps is None else sweeps, 0, limits.SWEEPS),
        random=Random(seed, given.device if model is None else model.device),
        wraps=Wraps.of(tileable),
    )
    by_patches = estimate == "sample" and start is None and sweeps is None
    with progress_bar(progress, "inpainting", len(jobs)) as bar:
        if legend is None:
            _suggest_labels(jobs)
        for job in jobs:
            texture: _Texture | None = model
            if job.source is not None:
                texture = _learned_from_source(job.images, job.source, method.random, by_patches)
            _fill_holes(job.images, job.hole, job.unknown, texture, method, by_patches, bar)
    return result.view(given.shape)


def _legend(model: TextureModel, start: str | None, sweeps: int | None) -> Legend | None:
    """The labels of a model that has some, and so refuses `start` and `sweeps`."""
    if not model.can(LabelSynthesizer):
        return None
    if start is not None or sweeps is not None:
        raise InputError(
            "start and sweeps do not apply to a model of labels; leave them out, and set "
            "recipe.synthesis_steps when it is fitted."
        )
    return model.able_to(LabelSynthesizer, "inpaint").legend()


def _suggest_labels(jobs: Sequence[_Job]) -> None:
    if any(job.hole.any() and has_few_values(job.images[0], ~job.unknown) for job in jobs):
        log.warning(
            "The image has only a few distinct values, which this fill may blend into new ones. "
            "If they are labels, such as phases or facies, recipe=labels fills with those alone."
        )


def _jobs(
    images: Tensor,
    holes: Tensor,
    transparent: Tensor | None,
    sources: Tensor | None,
    model: TextureModel | None,
) -> list[_Job]:
    """Divide a batch into jobs, and check them all. Each mask is (H, W) or (B, H, W)."""
    if sources is not None and model is not None:
        raise InputError("source and model both say where the texture comes from; give only one.")
    if holes.ndim == 2 and (sources is None or sources.ndim == 2):
        job = _checked_job(images, holes, transparent, sources, model)
        # A given model fills the whole batch together. Otherwise each image learns its own texture.
        batches = images.split(1) if model is None else (images,)
        return [job._replace(images=batch) for batch in batches]

    jobs = []
    shape = images[:, 0].shape
    for index, hole in enumerate(holes.expand(shape)):
        if hole.any():
            source = None if sources is None else sources.expand(shape)[index]
            with naming_image(index):
                jobs.append(_checked_job(images[index, None], hole, transparent, source, model))
    return jobs


def _checked_job(
    images: Tensor,
    hole: Tensor,
    transparent: Tensor | None,
    source: Tensor | None,
    model: TextureModel | None,
) -> _Job:
    unknown = _unknown_pixels(hole, transparent)
    if model is not None and model.channels != images.shape[1]:
        # Only known pixels must suit the model: a hole may hold a red scribble on a gray scan.
        with_channels(images[..., None, ~unknown], model.channels)
    if source is not None:
        source = source & ~unknown
        _require_source(source)
    return _Job(images, hole, unknown, source)


def _unknown_pixels(hole: Tensor, transparent: Tensor | None) -> Tensor:
    unknown = hole
    # Alpha that hides everything is data, such as a material's smoothness.
    if transparent is not None and not transparent.all():
        unknown = hole | transparent.to(hole.device)
    if unknown.all():
        raise InputError("mask covers the whole image; leave some pixels known, or use synthesize.")
    return unknown


def _require_source(source: Tensor) -> None:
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
