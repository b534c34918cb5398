"""Filling the free pixels of one window, with a model."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.model import TextureModel
from texmgrf.nonparametric.synthesis import resample
from texmgrf.randomness import Random
from texmgrf.statistics.exemplar import Exemplar
from texmgrf.tasks.posterior import chains_near

_MOST_GAIN, _AVERAGED_COPIES = 3.0, 8
# The variance of the pull toward the Gaussian fill, as a share of the texture's.
_SLACK = {"sample": 0.15, "mean": 0.03}
_PATCH_SLACK = 0.12
_FIELD_SHARE = 0.25  # of a mean fill


@dataclass(frozen=True)
class Method:
    """The arguments of `inpaint` that say how to fill."""

    estimate: str
    start: str
    sweeps: int
    random: Random


def fill(images: Tensor, free: Tensor, model: TextureModel, method: Method) -> Tensor:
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


def _with_grain(refined: Tensor, gaussian_fill: Tensor, free: Tensor) -> Tensor:
    """Give back the finest detail that refining wore off; the Gaussian sample has its measure."""
    detail, wanted = (
        images - fn.avg_pool2d(fn.pad(images, (1,) * 4, "replicate"), 3, 1)
        for images in (refined, gaussian_fill)
    )
    ratio = wanted[..., free].norm(dim=(1, 2)) / detail[..., free].norm(dim=(1, 2)).clamp(min=1e-12)
    return refined + (ratio.clamp(1, 1.5) - 1).view(-1, 1, 1, 1) * detail


def _refined(guess: Tensor, free: Tensor, model: TextureModel, method: Method) -> Tensor:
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


def _copied(images: Tensor, free: Tensor, exemplar: Exemplar, method: Method) -> Tensor:
    draws = range(1 if method.estimate == "sample" else _AVERAGED_COPIES)
    fills = [
        [resample(exemplar, image, free, False, method.random) for _ in draws] for image in images
    ]
    return torch.stack([torch.stack(samples).mean(0) for samples in fills])


def _plain_gibbs(images: Tensor, free: Tensor, model: TextureModel, method: Method) -> Tensor:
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
