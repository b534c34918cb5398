"""A Gaussian prior over whole images, and its posterior mean given linear measurements."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import torch
from scipy.fft import next_fast_len
from torch import Tensor

from texmgrf.ops.geometry import Size
from texmgrf.parts.statistics.gaussian import GaussianField
from texmgrf.support.randomness import Random

_MOST_LAG = 96  # at which the covariance has faded out; longer ones are mostly chance
_LEAST_WHITE_SHARE = 1e-4  # of the variance, so that no color or frequency is ruled out
_TOLERANCE = 1e-4  # of the residual, relative to the first
_ITERATIONS_A_CHECK = 10  # each check waits for the device
_TINY = 1e-30


@dataclass(frozen=True)
class Measurements:
    """Noisy linear measurements of a batch of images.

    Attributes:
        values: The (B, M) measured numbers.
        sigma: The deviation of their white noise.
        measure: The linear map from (B, C, H, W) images to (B, M).
        spread: Its adjoint.
    """

    values: Tensor
    sigma: float
    measure: Callable[[Tensor], Tensor]
    spread: Callable[[Tensor], Tensor]

    def perturbed(self, random: Random) -> Self:
        """Return them with fresh noise, with which a posterior mean becomes a posterior sample."""
        return replace(self, values=self.values + self.sigma * random.normal(*self.values.shape))


class Covariance:
    """A Gaussian field's covariance on images of one size, plus white noise.

    Args:
        gaussian: The field.
        size: The images' (H, W).
        white_share: The share of the field's variance that is moved into the white noise.
    """

    def __init__(
        self, gaussian: GaussianField, size: Size, white_share: float = _LEAST_WHITE_SHARE
    ) -> None:
        lags = [min(lag, _MOST_LAG) for lag in gaussian.lags]
        height, width = (
            next_fast_len(x + lag, real=True) for x, lag in zip(size, lags, strict=True)
        )
        self._torus = (height, width)
        self._size = size
        self._field = gaussian.tapered(_MOST_LAG)
        self._spectrum = (1 - white_share) * self._field.spectrum(self._torus).clamp(min=0)
        self._white = white_share * gaussian.variance / gaussian.axes.shape[1]

    def times(self, images: Tensor) -> Tensor:
        """Multiply (B, C, H, W) images by the covariance."""
        components = self._field.components(images)
        return self._filtered(components, self._spectrum) + self._white * images

    def draw(self, count: int, random: Random) -> Tensor:
        """Draw (count, C, H, W) zero-mean images."""
        white = random.normal(count, len(self._spectrum), *self._torus)
        colored = self._filtered(white, self._spectrum.sqrt())
        return colored + self._white**0.5 * random.normal(*colored.shape)

    def _filtered(self, components: Tensor, gains: Tensor) -> Tensor:
        whole = torch.fft.irfft2(torch.fft.rfft2(components, self._torus) * gains, self._torus)
        return self._field.colors(whole[..., : self._size[0], : self._size[1]])

    def posterior_mean(
        self, centers: Tensor, scales: Tensor | float, given: Measurements, most_iterations: int
    ) -> Tensor:
        """Condition a Gaussian prior on measurements.

        These are conjugate gradients with the covariance as preconditioner. Each direction is then
        the covariance times a known vector, so its inverse is never needed, and every iteration
        lowers the posterior's energy however ill-posed the problem.

        Args:
            centers: The (B, C, H, W) means of the prior.
            scales: The factors of this covariance in the prior: one, or (B, 1, 1, 1).
            given: The measurements.
            most_iterations: Each measures once, and spreads once.
        """
        damping = given.sigma**2 / scales
        estimate = centers
        residual = given.spread(given.values - given.measure(centers))
        direction = self.times(residual)
        whitened_direction = residual  # the covariance's inverse times the direction
        alignment = _dot(residual, direction)
        small_enough = _TOLERANCE**2 * alignment
        for iteration in range(1, most_iterations + 1):
            change = damping * whitened_direction + given.spread(given.measure(direction))
            step = alignment / _dot(direction, change).clamp(min=_TINY)
            step = step * (alignment > small_enough)
            estimate = estimate + step * direction
            residual = residual - step * change

            preconditioned = self.times(residual)
            previous, alignment = alignment, _dot(residual, preconditioned)
            if iteration % _ITERATIONS_A_CHECK == 0 and (alignment <= small_enough).all():
                break
            carried = (alignment / previous.clamp(min=_TINY)) * (alignment > small_enough)
            direction = preconditioned + carried * direction
            whitened_direction = residual + carried * whitened_direction
        return estimate


def _dot(first: Tensor, second: Tensor) -> Tensor:
    return (first * second).sum((1, 2, 3), keepdim=True)
