"""Filling the free pixels of one window, with a model's fields."""

import math

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.parts.base import Filling, Model
from texmgrf.parts.fields.layer import chains_near, combined

_MOST_GAIN = 3.0  # more contrast than this around a hole is an edge, not the texture
# The variance of the pull toward the Gaussian fill, as a share of the texture's.
_SLACK = {"sample": 0.15, "mean": 0.03}
_PATCH_SLACK = 0.12
_FIELD_SHARE = 0.25  # of a mean fill


def fill_window(model: Model, images: Tensor, free: Tensor, method: Filling) -> Tensor:
    """(B, C, h, w) images with values for their free pixels."""
    random, gaussian, mean = method.random, model.part("gaussian"), model.mean[:, None, None]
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


def _sharpened(guess: Tensor, free: Tensor, model: Model) -> Tensor:
    """Move the fill toward patches that the texture has, treating its errors as noise."""
    if (patches := model.named.get("mixture")) and min(free.shape) >= patches.side:
        sigma = math.sqrt(_PATCH_SLACK * model.part("gaussian").variance / model.channels)
        return patches.posterior_mean(guess, sigma).where(free, guess)
    return guess


def _with_grain(refined: Tensor, gaussian_fill: Tensor, free: Tensor) -> Tensor:
    """Give back the finest detail that refining wore off; the Gaussian sample has its measure."""
    detail, wanted = (
        images - fn.avg_pool2d(fn.pad(images, (1,) * 4, "replicate"), 3, 1)
        for images in (refined, gaussian_fill)
    )
    ratio = wanted[..., free].norm(dim=(1, 2)) / detail[..., free].norm(dim=(1, 2)).clamp(min=1e-12)
    return refined + (ratio.clamp(1, 1.5) - 1).view(-1, 1, 1, 1) * detail


def _refined(guess: Tensor, free: Tensor, model: Model, method: Filling) -> Tensor:
    """The fields supply what a Gaussian lacks: sharp edges, flat areas, the right tones."""
    parts = []
    for layer in model.part("fields").layers:
        quantizer, potentials = layer.quantizer, layer.field.flat_potentials()
        variance = _SLACK[method.estimate] * model.part("gaussian").variance_along(quantizer.axis)
        chains = chains_near(layer, guess, variance, free, method.random)
        counted = 1 if method.estimate == "sample" else -(-method.sweeps * 3 // 4)
        chains.sweep(potentials, method.sweeps - counted)
        chances = chains.marginals(potentials, counted)
        is_mean = method.estimate == "mean"
        parts.append(quantizer.expected(chances) if is_mean else quantizer.decode(chains.state))
    refined = combined(parts, model.mean)
    return guess.lerp(refined, _FIELD_SHARE) if method.estimate == "mean" else refined


def _plain_gibbs(images: Tensor, free: Tensor, model: Model, method: Filling) -> Tensor:
    parts = []
    for layer in model.part("fields").layers:
        quantizer, potentials = layer.quantizer, layer.field.flat_potentials()
        noise = quantizer.decode(method.random.integers(quantizer.levels, *images[:, 0].shape))
        chains = chains_near(layer, noise.where(free, images), None, free, method.random)
        counted = min(method.sweeps, 50) if method.estimate == "mean" else 0
        chains.sweep(potentials, method.sweeps - counted)
        chances = chains.marginals(potentials, counted) if counted else None
        parts.append(
            quantizer.decode(chains.state) if chances is None else quantizer.expected(chances)
        )
    return combined(parts, model.mean)
