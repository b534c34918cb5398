"""Filling the free pixels of one window: kriging, then a patch mixture, then the fields."""

import math

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.parts.base import Model
from texmgrf.parts.capabilities import Filler, Filling
from texmgrf.parts.mgrf.fields import Fields
from texmgrf.parts.mgrf.layer import Layer, chains_near, combined
from texmgrf.parts.statistics.gaussian import GaussianField
from texmgrf.parts.statistics.mixture import PatchMixture

_LEAST_KNOWN = 64  # pixels that a window's contrast is measured on
_LEAST_GAIN = 1e-6
_MOST_GAIN = 3.0  # more contrast than this around a hole is an edge, not the texture
# The variance of the pull toward the Gaussian fill, as a share of the texture's.
_SLACK = {"sample": 0.15, "mean": 0.03}
_PATCH_SLACK = 0.12
_FIELD_SHARE = 0.25  # of a mean fill
_AVERAGED_SHARE = 0.75  # of a mean fill's sweeps
_MOST_AVERAGED_SWEEPS = 50  # of plain Gibbs sampling, as in the nested MGRF paper
_MOST_GRAIN_GAIN = 1.5


class FieldFiller(Filler):
    """Fills with these fields, the model's Gaussian field, and its patch mixture if it has one."""

    def __init__(self, fields: Fields) -> None:
        self.layers = fields.layers

    def fill(self, model: Model, images: Tensor, free: Tensor, method: Filling) -> Tensor:
        gaussian = model.require(GaussianField)
        if method.start == "noise":
            fills = [_plain_gibbs(layer, images, free, method) for layer in self.layers]
            return combined(fills, model.mean)

        # The fill is made at the model's brightness and contrast, and then mapped to the image's.
        mean = model.mean[:, None, None]
        level, gain = _level_and_gain(images, free, model.mean, gaussian)
        guess = mean + _kriged((images - level) / gain, free, gaussian, method)
        if method.sweeps:
            guess = self._refined(guess, free, model, method)
        filled = (guess - mean) * gain + level

        if free.all():
            return filled.clamp(0, 1)
        darkest, brightest = images[..., ~free].aminmax()
        return filled.clamp(min(float(darkest), 0), max(float(brightest), 1))

    def _refined(self, kriged: Tensor, free: Tensor, model: Model, method: Filling) -> Tensor:
        """The fields supply what a Gaussian lacks: sharp edges, flat areas, the right tones."""
        gaussian = model.require(GaussianField)
        guess = _sharpened(kriged, free, model)
        fills = [_sampled_near(layer, guess, free, gaussian, method) for layer in self.layers]
        by_fields = combined(fills, model.mean)
        if method.estimate == "mean":
            return guess.lerp(by_fields, _FIELD_SHARE).where(free, kriged)
        return _with_grain(by_fields.where(free, kriged), kriged, free)


def _level_and_gain(
    images: Tensor, free: Tensor, mean: Tensor, gaussian: GaussianField
) -> tuple[Tensor, Tensor]:
    """The known pixels' (B, C, 1, 1) mean, and (B, 1, 1, 1) contrast against the texture's."""
    known = mean[None, :, None].expand(len(images), -1, 1) if free.all() else images[..., ~free]
    level = known.mean(2)[..., None, None]
    if known.shape[2] < _LEAST_KNOWN:
        return level, images.new_ones(len(images), 1, 1, 1)
    variance_ratio = known.var(2).sum(1) / gaussian.variances.sum()
    gain = variance_ratio.sqrt().clamp(_LEAST_GAIN, _MOST_GAIN)
    return level, gain.view(-1, 1, 1, 1)


def _kriged(centered: Tensor, free: Tensor, gaussian: GaussianField, method: Filling) -> Tensor:
    """Zero-mean images, filled with the Gaussian field's conditional mean or sample."""
    if method.estimate == "sample":
        height, width = free.shape
        noise = gaussian.free_noise(len(centered), (height, width), method.random)
    else:
        noise = torch.zeros_like(centered)
    conditioned = noise + gaussian.krige(centered - noise, ~free)
    return conditioned.where(free, centered)


def _sharpened(guess: Tensor, free: Tensor, model: Model) -> Tensor:
    """Move the fill toward patches that the texture has, treating its errors as noise."""
    mixture = model.find(PatchMixture)
    if mixture is None or min(free.shape) < mixture.side:
        return guess
    sigma = math.sqrt(_PATCH_SLACK * model.require(GaussianField).variance / model.channels)
    return mixture.posterior_mean(guess, sigma).where(free, guess)


def _sampled_near(
    layer: Layer, guess: Tensor, free: Tensor, gaussian: GaussianField, method: Filling
) -> Tensor:
    """One field's sample or mean of the free pixels, while it is drawn toward the guess."""
    quantizer = layer.quantizer
    potentials = layer.field.flat_potentials()
    variance = _SLACK[method.estimate] * gaussian.variance_along(quantizer.axis)
    chains = chains_near(layer, guess, variance, free, method.random)

    is_mean = method.estimate == "mean"
    averaged_sweeps = math.ceil(method.sweeps * _AVERAGED_SHARE) if is_mean else 1
    chains.sweep(potentials, method.sweeps - averaged_sweeps)
    chances = chains.marginals(potentials, averaged_sweeps)
    return quantizer.expected(chances) if is_mean else quantizer.decode(chains.state)


def _with_grain(refined: Tensor, kriged: Tensor, free: Tensor) -> Tensor:
    """Give back the finest detail that refining wore off; the Gaussian sample has its measure."""
    grain = _finest_detail(refined)
    found = grain[..., free].norm(dim=(1, 2)).clamp(min=1e-12)
    wanted = _finest_detail(kriged)[..., free].norm(dim=(1, 2))
    gain = (wanted / found).clamp(1, _MOST_GRAIN_GAIN)
    return refined + (gain - 1).view(-1, 1, 1, 1) * grain


def _finest_detail(images: Tensor) -> Tensor:
    padded = fn.pad(images, (1, 1, 1, 1), "replicate")
    return images - fn.avg_pool2d(padded, 3, stride=1)


def _plain_gibbs(layer: Layer, images: Tensor, free: Tensor, method: Filling) -> Tensor:
    """The papers' fill: sweeps of one field from noise, with nothing to guide them."""
    quantizer = layer.quantizer
    potentials = layer.field.flat_potentials()
    noise = quantizer.decode(method.random.integers(quantizer.levels, *images[:, 0].shape))
    chains = chains_near(layer, noise.where(free, images), None, free, method.random)

    averaged_sweeps = min(method.sweeps, _MOST_AVERAGED_SWEEPS) if method.estimate == "mean" else 0
    chains.sweep(potentials, method.sweeps - averaged_sweeps)
    if not averaged_sweeps:
        return quantizer.decode(chains.state)
    return quantizer.expected(chains.marginals(potentials, averaged_sweeps))
