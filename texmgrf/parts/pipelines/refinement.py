"""The last step at each octave of a synthesis: gradient descent toward the source's moments.

The descent works on the picture's principal color components, on a torus, which has no border to
leave a mark.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from texmgrf.ops.geometry import Size
from texmgrf.parts.statistics.gaussian import GaussianField, smoothed_spectrum
from texmgrf.parts.statistics.moments.targets import Moments
from texmgrf.support.errors import tensor_of_shape
from texmgrf.support.optimization import minimize
from texmgrf.support.progress import Bar
from texmgrf.support.randomness import Random

_WALL = 10  # the weight of values outside the source's range of tones
_LEASH = 5e-4  # weak, so that it holds only pixels that stray far
_PACE = 0.17  # steps go with this power of the spectrum: 0 is in pixels, 0.5 in whitened ones
_POWER_FLOOR = 1e-2  # of the variance, so that a frequency that the texture lacks still moves
_FIRST_STEP = 0.03  # in deviations: about where a line search would end
_TINY = 1e-30


class Descent(NamedTuple):
    """How the refinement treats the picture that it starts from.

    Attributes:
        leeway: Pixels move freely by about this variance. Without that bound, descent meets a
            target that a tessellation cannot have by wrecking one spot of it.
        noise_share: The share of the lacking power that is added as noise. Descent makes the
            rest, and better.
        finest_weight: The weight of the finest octave's error, against 1 for each coarser one,
            whose filters are larger.
    """

    leeway: float
    noise_share: float = 0.15
    finest_weight: float = 2


def refined(
    image: Tensor,
    octave: int,
    moments: Moments,
    gaussian: GaussianField,
    descent: Descent,
    random: Random,
    bar: Bar,
) -> Tensor:
    """A periodic (1, C, H, W) image of that octave, nearer to its moments and all coarser ones."""
    tensor_of_shape("tones", moments.tones, len(gaussian.axes), None)
    size = (image.shape[2], image.shape[3])
    given = gaussian.components(image)
    base_color = (image - gaussian.colors(given)).mean((2, 3), keepdim=True)
    power = smoothed_spectrum(octave_spectrum(gaussian, size, octave), size)

    start = given
    if descent.noise_share:
        start = _with_power(start, power, descent.noise_share, random)
    if octave == 0:
        start = _with_tones(start, moments)

    deviations = gaussian.variances.sqrt()[:, None, None]
    pace = (power / deviations**2 + _POWER_FLOOR) ** _PACE * deviations
    pace *= _FIRST_STEP * start.numel()  # L-BFGS begins with a step whose sizes sum to 1
    lowest, highest = (moments.tones[:, end, None, None] for end in (0, -1))

    def components(change: Tensor) -> Tensor:
        return start + torch.fft.irfft2(torch.fft.rfft2(change) * pace, size)

    def loss(change: Tensor) -> Tensor:
        values = components(change)
        overshoot = (values - values.clamp(lowest, highest)) / deviations
        total = _WALL * overshoot.square().mean()
        if math.isfinite(descent.leeway):
            moved = (values - given).square().sum(1) / descent.leeway
            total = total + _LEASH * moved.square().mean()
        picture = base_color + gaussian.colors(values)
        errors = moments.errors(picture, octave, weights=(descent.finest_weight, 1))
        return sum(errors, total) / _FIRST_STEP

    steps = moments.steps_at(octave, size) if moments.octaves else 0
    result = components(minimize(loss, torch.zeros_like(start), steps, bar.update))
    if octave == 0:
        result = _with_tones(result, moments)
    return base_color + gaussian.colors(result)


def octave_spectrum(gaussian: GaussianField, size: Size, octave: int) -> Tensor:
    """The field's (K, H, W // 2 + 1) power after so many halvings, but for what they alias."""
    height, width = size
    power = gaussian.spectrum((height << octave, width << octave)).clamp(min=0)
    down = torch.fft.fftfreq(height, device=power.device)
    across = torch.fft.rfftfreq(width, device=power.device)
    kept_rows = (down * height).round().long()
    power = power[:, kept_rows, : len(across)]
    for halving in range(1, octave + 1):  # each filters by (1, 3, 3, 1) / 8, a cosine cubed
        gain_down = (down * torch.pi / 2**halving).cos() ** 6
        gain_across = (across * torch.pi / 2**halving).cos() ** 6
        power = power * gain_down[:, None] * gain_across / 4
    return power


def _with_power(values: Tensor, power: Tensor, share: float, random: Random) -> Tensor:
    """Add the noise that the spectrum lacks, which descent would add as a regular pattern."""
    height, width = values.shape[2:]
    mean = values.mean((2, 3), keepdim=True)
    spectrum = torch.fft.rfft2(values - mean)
    periodogram = spectrum[0].abs().square() / (height * width)
    found = smoothed_spectrum(periodogram, (height, width)).clamp(min=_TINY)
    lack = (1 - found / power.clamp(min=_TINY)).clamp(min=0)
    # Cubed, as a small lack beside a strong peak is mostly an error of the estimates.
    noise = torch.fft.rfft2(random.normal(*values.shape)) * (power * lack**3).sqrt()
    return mean + torch.fft.irfft2(spectrum + share**0.5 * noise, (height, width))


def _with_tones(values: Tensor, moments: Moments) -> Tensor:
    """Give each pixel of the (1, K, H, W) components the source's value of the same rank."""
    order = values[0].flatten(1).argsort(stable=True)
    ranked = moments.tones_by_rank(order.shape[1])
    return torch.empty_like(ranked).scatter_(1, order, ranked).view_as(values)
