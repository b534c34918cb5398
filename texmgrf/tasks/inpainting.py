"""Filling the holes of an image, group by group and tile by tile."""

import torch
from torch import Tensor

from texmgrf import limits
from texmgrf.errors import InputError, one_of, whole_number
from texmgrf.images.convert import ImageLike, as_example, as_mask, with_transparency
from texmgrf.images.reading import is_flat
from texmgrf.learning.history import History
from texmgrf.learning.named import load_recipe
from texmgrf.model import TextureModel
from texmgrf.modes import plain_modes
from texmgrf.progress import progress_bar
from texmgrf.randomness import Random
from texmgrf.tasks.checks import require_model, with_channels
from texmgrf.tasks.filling import Method, fill
from texmgrf.tasks.fitting import learn
from texmgrf.tasks.holes import bounds, hole_groups
from texmgrf.tasks.tiles import grown, split, within

_TILE, _CONTEXT, _LEARNED_AROUND, _SWEEPS = 320, 40, 128, 40


@plain_modes()
def inpaint(
    image: ImageLike,
    mask: ImageLike,
    model: TextureModel | None = None,
    estimate: str = "sample",
    seed: int = 0,
    *,
    start: str = "kriging",
    sweeps: int = _SWEEPS,
    progress: bool = False,
) -> Tensor:
    """Fill a (C, H, W) image, or each of a batch, where the (H, W) mask is true.

    `estimate` is "sample" (with the texture's grain) or "mean" (smoother, and closer to the truth).
    Without a model, one is learned around each group of holes. With `start="noise"` it is the
    papers' plain Gibbs sampling: "mean" then averages the last 50 of the sweeps.
    """
    given, transparent = with_transparency(image)
    batch = given.reshape(-1, *given.shape[-3:])
    options = estimate, seed, progress, start, sweeps
    return fill_holes(batch, as_mask(mask, given), transparent, model, *options).view_as(given)


@plain_modes()
def fill_holes(
    given: Tensor,
    hole: Tensor,
    transparent: Tensor | None,
    model: TextureModel | None,
    estimate: str,
    seed: int,
    progress: bool,
    start: str = "kriging",
    sweeps: int = _SWEEPS,
) -> Tensor:
    """`inpaint` for (B, C, H, W) floats. Transparent pixels are never read."""
    unknown = hole if transparent is None else hole | transparent.to(hole.device)
    if unknown.all():
        raise InputError("mask covers the whole image; leave some pixels known, or use synthesize.")
    if model is not None and require_model(model).channels != given.shape[1]:
        # What the hole holds, such as a red scribble on a gray scan, does not count.
        with_channels(given[..., None, ~unknown], model.channels)
    method = Method(
        one_of("estimate", estimate, ("sample", "mean")),
        one_of("start", start, ("kriging", "noise")),
        whole_number("sweeps", sweeps, 0, limits.SWEEPS),
        Random(seed, given.device if model is None else model.device),
    )
    result = given.clone()
    groups = hole_groups(hole, _CONTEXT if model is not None else _LEARNED_AROUND)
    with progress_bar(progress, "inpainting", len(groups)) as bar:
        for box, members in groups:
            window = grown(box, _LEARNED_AROUND, hole.shape)
            views = result[..., *window], members(window), unknown[window]
            if model is not None:
                _fill_group(*views, model, method)
            else:
                for images in views[0].split(1):
                    _learn_and_fill(images, *views[1:], method)
            bar.update()
    return result


def _learn_and_fill(images: Tensor, hole: Tensor, unknown: Tensor, method: Method) -> None:
    example, known = as_example(images, unknown)
    if is_flat(example, known):
        images[..., hole] = images[..., known][..., :1]
        return
    recipe = load_recipe("restoration", "recipe.inspection=false")
    model = learn(example, known, recipe, method.random.seed(), History(), progress=False)
    _fill_group(images, hole, unknown, model, method)


def _fill_group(
    images: Tensor, hole: Tensor, unknown: Tensor, model: TextureModel, method: Method
) -> None:
    """Fill the `hole` of (B, C, h, w) images in place, tile by tile, each seeing those before."""
    unknown = unknown.clone()
    for tile in split(bounds(hole, (slice(0, 0), slice(0, 0))), _TILE):
        if not hole[tile].any():
            continue
        window = grown(tile, _CONTEXT, hole.shape)
        kept, free = torch.zeros_like(hole[window]), unknown[window].to(model.device)
        kept[within(tile, window)] = hole[tile]
        for part in images[..., *window].split(max(2**19 // kept.numel(), 1)):
            filled = fill(part[:, : model.channels].to(model.mean), free, model, method)
            part[..., kept] = filled.to(part)[..., kept]
        unknown[window] &= ~kept
