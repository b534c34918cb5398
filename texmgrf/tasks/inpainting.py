"""Filling the holes of an image, group by group and tile by tile."""

import torch
from torch import Tensor

from texmgrf.images.convert import ImageLike, as_example, as_mask, with_channels, with_transparency
from texmgrf.images.reading import is_flat
from texmgrf.images.tiles import bounds, grown, hole_groups, split, within
from texmgrf.learning.history import History
from texmgrf.model import TextureModel, require_model
from texmgrf.parts.base import Filling
from texmgrf.recipes.named import load_recipe
from texmgrf.support import limits
from texmgrf.support.errors import InputError, one_of, usable_device, whole_number
from texmgrf.support.modes import plain_modes
from texmgrf.support.progress import progress_bar
from texmgrf.support.randomness import Random
from texmgrf.tasks.fitting import learn

_TILE = 320  # twice the longest lag that kriging knows
_CONTEXT = 40  # the default reach of a pair
_LEARNED_AROUND = 128  # gives a speck some 256x256 to learn from
_SWEEPS = 40  # few, since the chains start near their goal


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
    device: str | torch.device | None = None,
) -> Tensor:
    """Fill a (C, H, W) image, or each of a batch, where the (H, W) mask is true.

    `estimate` is "sample" (with the texture's grain) or "mean" (smoother, and closer to the truth).
    Without a model, one is learned around each group of holes. With `start="noise"` it is the
    papers' plain Gibbs sampling: "mean" then averages the last 50 of the sweeps.
    """
    given, transparent = with_transparency(image)
    given = given if device is None else given.to(usable_device(device))
    shape, hole = given.shape, as_mask(mask, given)
    given = given.reshape(-1, *shape[-3:])
    unknown = hole if transparent is None else hole | transparent.to(hole.device)
    if unknown.all():
        raise InputError("mask covers the whole image; leave some pixels known, or use synthesize.")
    if model is not None and require_model(model).channels != given.shape[1]:
        # What the hole holds, such as a red scribble on a gray scan, does not count.
        with_channels(given[..., None, ~unknown], model.channels)
    method = Filling(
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
    return result.view(shape)


def _learn_and_fill(images: Tensor, hole: Tensor, unknown: Tensor, method: Filling) -> None:
    example, known = as_example(images, unknown)
    if is_flat(example, known):
        images[..., hole] = images[..., known][..., :1]
        return
    recipe = load_recipe("restoration", "recipe.inspection=false")
    model = learn(example, known, recipe, method.random.seed(), History(), progress=False)
    _fill_group(images, hole, unknown, model, method)


def _fill_group(
    images: Tensor, hole: Tensor, unknown: Tensor, model: TextureModel, method: Filling
) -> None:
    """Fill the `hole` of (B, C, h, w) images in place, tile by tile, each seeing those before."""
    unknown, filler = unknown.clone(), model.able_to("fill", "inpaint")
    for tile in split(bounds(hole, (slice(0, 0), slice(0, 0))), _TILE):
        if not hole[tile].any():
            continue
        window = grown(tile, _CONTEXT, hole.shape)
        kept, free = torch.zeros_like(hole[window]), unknown[window].to(model.device)
        kept[within(tile, window)] = hole[tile]
        for part in images[..., *window].split(max(2**19 // kept.numel(), 1)):
            filled = filler.fill(model, part[:, : model.channels].to(model.mean), free, method)
            part[..., kept] = filled.to(part)[..., kept]
        unknown[window] &= ~kept
