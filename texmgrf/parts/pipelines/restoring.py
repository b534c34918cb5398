"""Solving a linear inverse problem, by turns of the measurements and of the model's denoiser.

This is half-quadratic splitting. It starts from the Gaussian field's exact posterior, whose own
error says how much noise the first denoising is to remove. Each turn of the measurements moves the
image within that field's covariance, and so carries a lattice's phase far into a hole.
"""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.ops.geometry import Size
from texmgrf.parts.base import Model
from texmgrf.parts.capabilities import Denoiser
from texmgrf.parts.statistics.gaussian import GaussianField
from texmgrf.parts.statistics.posterior import Covariance, Measurements
from texmgrf.support.progress import Bar
from texmgrf.support.randomness import Random

LEVELS = 8  # of noise, and so turns
_START_ITERATIONS = 300
_TURN_ITERATIONS = 30
_WHITE_SHARE = 0.5  # of an estimate's error, as a turn takes it to be; the rest is like the texture

_ERROR_WINDOW = 9  # pixels over which the start's error is averaged: about a patch
_WORST_SHARE = 0.03  # of the image: a hole of this size sets the first level
_FIRST_LEVEL = 1.7  # times that error
_LAST_LEVEL = 0.12  # times the texture's deviation
_MOST_LAST_LEVEL = 0.5  # times that error
_LEAST_ERROR = 1e-4  # times the texture's deviation
_SLACK = 1.8  # the deviation by which the measurements may move an estimate, in levels
_LEFT_UNCERTAIN = 0.5  # of the last level, which the last denoising has taken out of a sample
_PATCH_WEIGHT = 1.0  # the field's usual share of a denoising would cost time, and gain 0.02 dB
_ROUNDING = 1e-3  # relative, by which an operator that keeps all of an image may change it


class Restoring:
    """The steps toward the posterior mean of one batch, or toward its samples.

    Args:
        model: The texture's model.
        denoiser: Its denoiser.
        given: The measurements.
        size: The images' (H, W).
        random: The source of all draws.
    """

    def __init__(
        self, model: Model, denoiser: Denoiser, given: Measurements, size: Size, random: Random
    ) -> None:
        self._model = model
        self._denoiser = denoiser
        self._given = given
        self._random = random
        self._count = len(given.values)
        gaussian = model.require(GaussianField)
        self._deviation = (gaussian.variance / model.channels) ** 0.5
        self._texture = Covariance(gaussian, size)
        self._error = Covariance(gaussian, size, _WHITE_SHARE)

        flat = model.mean[:, None, None].expand(self._count, -1, *size)
        self._start = self._texture.posterior_mean(flat, 1.0, given, _START_ITERATIONS)
        self._levels = self._levels_for(self._error_of_start())

    def _error_of_start(self) -> Tensor:
        """Draw the (B, C, H, W) difference of a Gaussian posterior sample from its mean."""
        nothing = replace(self._given, values=torch.zeros_like(self._given.values))
        drawn = self._texture.draw(self._count, self._random)
        noise = nothing.perturbed(self._random)
        return self._texture.posterior_mean(drawn, 1.0, noise, _START_ITERATIONS)

    def _levels_for(self, errors: Tensor) -> Tensor:
        """The (LEVELS, B, 1, 1, 1) deviations of the noise that each turn removes, falling."""
        local = fn.avg_pool2d(errors.square().mean(1), _ERROR_WINDOW, stride=1).flatten(1)
        rank = max(round((1 - _WORST_SHARE) * local.shape[1]), 1)
        worst = local.kthvalue(rank, 1).values.sqrt().clamp(min=_LEAST_ERROR * self._deviation)
        first = _FIRST_LEVEL * worst
        last = (_MOST_LAST_LEVEL * worst).clamp(max=_LAST_LEVEL * self._deviation)
        shares = torch.linspace(0, 1, LEVELS, device=errors.device)[:, None]
        return (first * (last / first) ** shares)[..., None, None, None]

    def mean(self, bar: Bar) -> Tensor:
        """Return the (B, C, H, W) posterior means."""
        if self._is_denoising():
            noisy = self._given.spread(self._given.values)
            return self._denoised(noisy, noisy.new_full((self._count,), self._given.sigma), None)
        estimate = self._turns(self._start, self._given, bar, adds_noise=False)
        return self._measured(estimate, self._levels[-1], self._given)

    def _is_denoising(self) -> bool:
        """Whether the operator keeps all of an image, as the identity and a rotation do."""
        probe = self._random.fork().normal(*self._start.shape)
        kept = self._given.spread(self._given.measure(probe))
        return self._given.sigma > 0 and bool((kept - probe).norm() < _ROUNDING * probe.norm())

    def sample(self, bar: Bar) -> Tensor:
        """Return (B, C, H, W) posterior samples: the same steps, each with fresh noise."""
        given = self._given.perturbed(self._random)
        start = self._start + self._error_of_start()
        sample = self._turns(start, given, bar, adds_noise=True)
        last = self._levels[-1]
        share = _LEFT_UNCERTAIN * last / self._deviation
        uncertainty = share * self._error.draw(self._count, self._random)
        return self._measured(sample + uncertainty, last, given)

    def _turns(self, images: Tensor, given: Measurements, bar: Bar, adds_noise: bool) -> Tensor:
        for level in self._levels:
            images = self._measured(images, _SLACK * level, given)
            if adds_noise:
                images = images + level * self._random.normal(*images.shape)
            images = self._denoised(images, level, _PATCH_WEIGHT)
            bar.update()
        return images

    def _measured(self, images: Tensor, deviations: Tensor, given: Measurements) -> Tensor:
        """Move images toward the measurements, given the (B, 1, 1, 1) deviations of their error."""
        scales = (deviations / self._deviation).square()
        return self._error.posterior_mean(images, scales, given, _TURN_ITERATIONS)

    def _denoised(self, images: Tensor, levels: Tensor, patch_weight: float | None) -> Tensor:
        denoised = [
            self._denoiser.denoise(self._model, image, level, None, patch_weight, self._random)
            for image, level in zip(images, levels.flatten().tolist(), strict=True)
        ]
        return torch.stack(denoised)
