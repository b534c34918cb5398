"""The last stage at each octave: gradient descent toward the source's filter statistics."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.quantizers import thinned
from texmgrf.images.resampling import halved
from texmgrf.parts.base import Example, Part
from texmgrf.parts.gaussian import GaussianField, smoothed_spectrum
from texmgrf.parts.moments.filters import FilterMoments
from texmgrf.support.errors import several, shaped, whole_number
from texmgrf.support.optimization import minimize
from texmgrf.support.randomness import Random

_QUANTILES = 1024  # finer than 8-bit tones
_SIDES = (3, 5)  # of the filters: the finest octave, which costs most, then the rest
_LEASH = 5e-4  # weak, so that it holds only pixels that stray far
_PACE = 0.17  # steps go with this power of the spectrum: 0 is in pixels, 0.5 in whitened ones
_FIRST_STEP = 0.03  # in deviations: about where a line search would end
_LEAST_SIDE = 40  # at a coarser octave, too few pixels are left to have the source's moments


class Descent(NamedTuple):
    """How the refinement treats the picture that it starts from."""

    # Pixels move freely by about this variance. Without that bound, descent meets a target that a
    # tessellation cannot have by wrecking one spot of it.
    leeway: float
    noise_share: float = 0.15  # of the power that is lacking; descent makes the rest, and better
    finest_weight: float = 2  # against 1 for each coarser octave, whose filters are larger


def _spectrum(gaussian: GaussianField, size: tuple[int, int], octave: int) -> Tensor:
    """(K, H, W // 2 + 1) power of the field after so many halvings, but for what they alias."""
    power = gaussian.spectrum((size[0] << octave, size[1] << octave)).clamp(min=0)
    rows = torch.fft.fftfreq(size[0], device=power.device)
    columns = torch.fft.rfftfreq(size[1], device=power.device)
    power = power[:, (rows * size[0]).round().long(), : len(columns)]
    for halving in range(1, octave + 1):  # each filters by (1, 3, 3, 1) / 8, a cosine cubed
        along_y, along_x = ((f * torch.pi / 2**halving).cos() ** 6 for f in (rows, columns))
        power = power * along_y[:, None] * along_x / 4
    return power


class Refinement(Part):
    """Filter moments for each octave, and (K, n) quantiles along the principal color axes."""

    name = "moments"

    def __init__(
        self, octaves: Sequence[FilterMoments], tones: Tensor, steps: int, coarse_steps: int = 0
    ) -> None:
        super().__init__()
        self.octaves = several("octaves", octaves, FilterMoments)
        self.tones = shaped("tones", tones, None, None).float()
        self.steps = whole_number("refinement_steps", steps, 0, 10_000)
        self.coarse_steps = whole_number("coarse_steps", coarse_steps, 0, 10_000)

    def steps_at(self, octave: int, size: tuple[int, int]) -> int:
        """For an image of that octave and size. A coarser one takes more, as they cost less."""
        if not octave:
            return self.steps
        has_moments = octave < len(self.octaves) and size[0] * size[1] >= _LEAST_SIDE**2
        return self.coarse_steps * min(octave, 2) if has_moments else 0

    def channel_counts(self) -> list[int]:
        return [octave.filters.shape[1] for octave in self.octaves]

    @classmethod
    def fit(
        cls,
        example: Example,
        *,
        filters: int = 64,
        second_filters: int = 128,
        steps: int = 80,
        coarse_steps: int = 0,
    ) -> "Refinement | None":
        if not steps:
            return None
        octaves, gaussian, random = example.pieces, example.parts["gaussian"], example.random
        moments = []
        for octave, (pieces, known) in enumerate(octaves):
            fitted = FilterMoments.fit(pieces, known, filters, _SIDES[octave > 0], random)
            if fitted is None:
                break
            # A lattice fixes the large structure; second layers that move it only add ripples.
            count = 0 if octave and "lattice" in example.parts else second_filters
            moments.append(fitted.deepened(pieces, known, count, random))
        values = thinned(octaves[0][0].movedim(1, -1)[octaves[0][1]]) @ gaussian.axes.T
        shares = (torch.arange(_QUANTILES, device=values.device) + 0.5) / _QUANTILES
        if "lattice" in example.parts:  # which leaves little to do at the coarser octaves
            coarse_steps = -(-coarse_steps // 3)
        return cls(moments, values.quantile(shares, 0).T.contiguous(), steps, coarse_steps)

    def forward(
        self,
        image: Tensor,
        octave: int,
        gaussian: GaussianField,
        descent: Descent,
        random: Random,
        bar: Any,
    ) -> Tensor:
        """A periodic (1, C, H, W) image of that octave, refined. A torus has no border to mark."""
        shaped("tones", self.tones, len(gaussian.axes), None)
        size = image.shape[2], image.shape[3]
        start = given = gaussian.components(image)
        rest = image - gaussian.colors(start)
        rest = rest.mean((2, 3), keepdim=True)
        power = smoothed_spectrum(_spectrum(gaussian, size, octave), size)
        if descent.noise_share:
            start = self._with_power(start, power, descent.noise_share, random)
        start = start if octave else self._with_tones(start)
        deviations = gaussian.variances.sqrt()[:, None, None]
        pace = (power / deviations**2 + 1e-2) ** _PACE * deviations
        pace *= _FIRST_STEP * start.numel()  # L-BFGS begins with a step whose sizes sum to 1
        low, high = self.tones[:, [0, -1]].T[..., None, None]
        change = torch.zeros_like(start, requires_grad=True)

        def components() -> Tensor:
            return start + torch.fft.irfft2(torch.fft.rfft2(change) * pace, size)

        def loss() -> Tensor:
            bar.update()
            values = components()
            total = 10 * ((values - values.clamp(low, high)) / deviations).square().mean()
            if math.isfinite(descent.leeway):
                moved = (values - given).square().sum(1) / descent.leeway
                total = total + _LEASH * moved.square().mean()
            scaled = rest + gaussian.colors(values)
            for level in range(octave, len(self.octaves)):
                scaled = halved(scaled, periodic=True) if level > octave else scaled
                if not level or scaled[0, 0].numel() >= _LEAST_SIDE**2:
                    total = total + (1 if level else descent.finest_weight) * self.octaves[level](
                        scaled
                    )
            return total / _FIRST_STEP

        if self.octaves:
            minimize(loss, change, self.steps_at(octave, size))
        made = components().detach()
        return rest + gaussian.colors(made if octave else self._with_tones(made))

    def _with_power(self, values: Tensor, power: Tensor, share: float, random: Random) -> Tensor:
        """Add the noise that the spectrum lacks, which descent would add as a regular pattern."""
        size, mean = (values.shape[2], values.shape[3]), values.mean((2, 3), keepdim=True)
        spectrum = torch.fft.rfft2(values - mean)
        found = smoothed_spectrum(spectrum[0].abs().square() / (size[0] * size[1]), size).clamp(
            min=1e-30
        )
        # Cubed, as a small lack beside a strong peak is mostly an error of the estimates.
        lack = (1 - found / power.clamp(min=1e-30)).clamp(min=0)
        noise = torch.fft.rfft2(random.normal(*values.shape)) * (power * lack**3).sqrt()
        return mean + torch.fft.irfft2(spectrum + share**0.5 * noise, size)

    def _with_tones(self, values: Tensor) -> Tensor:
        """Give each pixel the source's value of the same rank."""
        order = values[0].flatten(1).argsort(stable=True)
        ranked = fn.interpolate(self.tones[None], order.shape[1], mode="linear")[0]
        return torch.empty_like(ranked).scatter_(1, order, ranked).view_as(values)
