"""Filling holes."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf import limits
from texmgrf.errors import InputError, instance, one_of, whole_number
from texmgrf.images.convert import ImageLike, as_example, as_mask, with_transparency
from texmgrf.images.reading import is_flat
from texmgrf.learning.history import History
from texmgrf.learning.named import load_recipe
from texmgrf.model import TextureModel
from texmgrf.nonparametric.synthesis import resample
from texmgrf.progress import progress_bar
from texmgrf.randomness import Random
from texmgrf.statistics.exemplar import Exemplar
from texmgrf.tasks.checks import with_channels
from texmgrf.tasks.fitting import learn
from texmgrf.tasks.posterior import chains_near
from texmgrf.tasks.tiles import Box, grown, split, within

_TILE, _CONTEXT, _LEARNED_AROUND = 320, 40, 128
_MOST_GAIN, _SWEEPS, _AVERAGED_COPIES = 3.0, 40, 8
# The variance of the pull toward the Gaussian fill, as a share of the texture's.
_SLACK = {"sample": 0.15, "mean": 0.03}
_PATCH_SLACK = 0.12
_FIELD_SHARE = 0.25  # of a mean fill


@dataclass(frozen=True)
class _Method:
    estimate: str
    start: str
    sweeps: int
    random: Random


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


@torch.no_grad()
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
    """`inpaint` for (B, C, H, W) floats. Transparent pixels are neither read nor changed."""
    unknown = hole if transparent is None else hole | transparent.to(hole.device)
    if unknown.all():
        raise InputError("mask covers the whole image; leave some pixels known, or use synthesize.")
    if model is not None:
        # What the hole holds, such as a red scribble on a gray scan, does not count.
        colors = (
            given
            if instance("model", model, TextureModel).channels == given.shape[1]
            else given[..., None, ~unknown]
        )
        with_channels(colors, model.channels)
    method = _Method(
        one_of("estimate", estimate, ("sample", "mean")),
        one_of("start", start, ("kriging", "noise")),
        whole_number("sweeps", sweeps, 0, limits.SWEEPS),
        Random(seed, given.device if model is None else model.device),
    )
    result = given.clone()
    groups = _boxes(hole, _CONTEXT if model is not None else _LEARNED_AROUND)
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


def _boxes(hole: Tensor, gap: int) -> list[tuple[Box, Any]]:
    """Groups of holes about `gap` apart or more: each one's box, and its mask within a window."""
    from scipy import ndimage

    cells = fn.max_pool2d(hole[None].float(), gap, ceil_mode=True)[0].cpu().numpy()
    labels, _ = ndimage.label(cells, [[1] * 3] * 3)
    numbers, groups = torch.from_numpy(labels).to(hole.device), []
    for number, rough in enumerate(ndimage.find_objects(labels), 1):

        def members(window: Box, number: int = number) -> Tensor:
            rows, columns = (torch.arange(part.start, part.stop) // gap for part in window)
            return hole[window] & (numbers[rows][:, columns] == number)

        rows, columns = (slice(part.start * gap, part.stop * gap) for part in rough)
        around = grown((rows, columns), 0, hole.shape)
        groups.append((_bounds(members(around), around), members))
    return groups


def _bounds(mask: Tensor, window: Box) -> Box:
    """The box of a window's (h, w) mask, in the coordinates of the window's image."""
    rows, columns = (
        slice(part.start + int(places[0]), part.start + int(places[-1]) + 1)
        for part, places in zip(window, (mask.any(1).nonzero(), mask.any(0).nonzero()), strict=True)
    )
    return rows, columns


def _learn_and_fill(images: Tensor, hole: Tensor, unknown: Tensor, method: _Method) -> None:
    example, known = as_example(images, unknown)
    if is_flat(example, known):
        images[..., hole] = images[..., known][..., :1]
        return
    recipe = load_recipe("restoration", "recipe.inspection=false")
    model = learn(example, known, recipe, method.random.seed(), History(), progress=False)
    _fill_group(images, hole, unknown, model, method)


def _fill_group(
    images: Tensor, hole: Tensor, unknown: Tensor, model: TextureModel, method: _Method
) -> None:
    """Fill the `hole` of (B, C, h, w) images in place, tile by tile, each seeing those before."""
    unknown = unknown.clone()
    for tile in split(_bounds(hole, (slice(0, 0), slice(0, 0))), _TILE):
        if not hole[tile].any():
            continue
        window = grown(tile, _CONTEXT, hole.shape)
        kept, free = torch.zeros_like(hole[window]), unknown[window].to(model.device)
        kept[within(tile, window)] = hole[tile]
        for part in images[..., *window].split(max(2**19 // kept.numel(), 1)):
            filled = _fill(part[:, : model.channels].to(model.mean), free, model, method)
            part[..., kept] = filled.to(part)[..., kept]
        unknown[window] &= ~kept


def _fill(images: Tensor, free: Tensor, model: TextureModel, method: _Method) -> Tensor:
    """(B, C, h, w) images with values for their free pixels."""
    random, gaussian, mean = method.random, model.gaussian, model.mean[:, None, None]
    if model.exemplar is not None:
        return _copied(images, free, model.exemplar, method)
    if method.start == "noise":
        return _plain_gibbs(images, free, model, method)
    # The fill is made at the model's brightness and contrast, and then mapped to the image's.
    around = images[..., ~free] if not free.all() else mean[None, :, 0].expand(len(images), -1, 1)
    level, gain = around.mean(2)[..., None, None], images.new_ones(len(images), 1, 1, 1)
    if around.shape[2] >= 64:
        ratio = around.var(2).sum(1) / gaussian.variances.sum()
        gain = ratio.sqrt().clamp(1e-6, _MOST_GAIN).view_as(gain)
    centered = (images - level) / gain
    noise = torch.zeros_like(centered)
    if method.estimate == "sample":
        noise = gaussian.free_noise(len(images), (free.shape[0], free.shape[1]), random)
    guess = mean + (noise + gaussian.krige(centered - noise, ~free)).where(free, centered)
    if method.sweeps:
        refined = _refined(_sharpened(guess, free, model), free, model, method).where(free, guess)
        guess = _with_grain(refined, guess, free) if method.estimate == "sample" else refined
    low, high = images[..., ~free].aminmax() if not free.all() else (0, 1)
    return ((guess - mean) * gain + level).clamp(min(float(low), 0), max(float(high), 1))


def _sharpened(guess: Tensor, free: Tensor, model: TextureModel) -> Tensor:
    """Move the fill toward patches that the texture has, treating its errors as noise."""
    if model.patches is not None and min(free.shape) >= model.patches.side:
        sigma = math.sqrt(_PATCH_SLACK * float(model.gaussian.variances.sum()) / model.channels)
        return model.patches.denoise(guess, sigma).where(free, guess)
    return guess


def _with_grain(fill: Tensor, gaussian_fill: Tensor, free: Tensor) -> Tensor:
    """Give back the finest detail that refining wore off; the Gaussian sample has its measure."""
    detail, wanted = (
        images - fn.avg_pool2d(fn.pad(images, (1,) * 4, "replicate"), 3, 1)
        for images in (fill, gaussian_fill)
    )
    ratio = wanted[..., free].norm(dim=(1, 2)) / detail[..., free].norm(dim=(1, 2)).clamp(min=1e-12)
    return fill + (ratio.clamp(1, 1.5) - 1).view(-1, 1, 1, 1) * detail


def _refined(guess: Tensor, free: Tensor, model: TextureModel, method: _Method) -> Tensor:
    """The fields supply what a Gaussian lacks: sharp edges, flat areas, the right tones."""
    parts = []
    for layer in model.layers:
        quantizer, potentials = layer.quantizer, layer.field._flat_potentials()
        variance = _SLACK[method.estimate] * model.gaussian.variance_along(quantizer.axis)
        chains = chains_near(layer, guess, variance, free, method.random)
        counted = 1 if method.estimate == "sample" else -(-method.sweeps * 3 // 4)
        chains.sweep(potentials, method.sweeps - counted)
        chances = chains.marginals(potentials, counted)
        parts.append(
            quantizer.expected(chances)
            if method.estimate == "mean"
            else quantizer.decode(chains.state)
        )
    refined = model._combined(parts)
    return guess.lerp(refined, _FIELD_SHARE) if method.estimate == "mean" else refined


def _copied(images: Tensor, free: Tensor, exemplar: Exemplar, method: _Method) -> Tensor:
    draws = range(1 if method.estimate == "sample" else _AVERAGED_COPIES)
    fills = [
        [resample(exemplar, image, free, False, method.random) for _ in draws] for image in images
    ]
    return torch.stack([torch.stack(samples).mean(0) for samples in fills])


def _plain_gibbs(images: Tensor, free: Tensor, model: TextureModel, method: _Method) -> Tensor:
    parts = []
    for layer in model.layers:
        quantizer, potentials = layer.quantizer, layer.field._flat_potentials()
        noise = quantizer.decode(method.random.integers(quantizer.levels, *images[:, 0].shape))
        chains = chains_near(layer, noise.where(free, images), None, free, method.random)
        counted = min(method.sweeps, 50) if method.estimate == "mean" else 0
        chains.sweep(potentials, method.sweeps - counted)
        parts.append(
            quantizer.expected(chains.marginals(potentials, counted))
            if counted
            else quantizer.decode(chains.state)
        )
    return model._combined(parts)
