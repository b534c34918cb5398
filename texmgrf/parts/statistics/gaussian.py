"""A stationary Gaussian field with a texture's autocovariance: spot noise, and kriging."""

from typing import Self

import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.clustering import subsampled
from texmgrf.images.color import principal_axes
from texmgrf.images.patches import eigenpairs, sample_patches
from texmgrf.images.resampling import wrapped
from texmgrf.parts.base import Example, Part
from texmgrf.parts.capabilities import NoiseEstimator
from texmgrf.support.errors import InputError, shaped
from texmgrf.support.progress import log
from texmgrf.support.randomness import Random

_MOST_LAG = 160  # the side of a piece of a large image
_UNTAPERED = 0.6  # of the lags; the rest fade, as a cut would ring
_PROBE_SIDE = 5  # of the patches in which noise is measured
_PROBES = 8  # their weakest third of patterns, where a texture has least of its own
_NUGGET = 0.02  # of the variance; it covers the error of the estimated covariance
_MOST_GAIN = 1.5  # of a frequency in a rough picture; more would lift its errors
_ITERATIONS = 200  # of kriging, if it does not reach the tolerance
_TOLERANCE = 5e-3  # of the residual: about one 8-bit step


def autocovariance(centered: Tensor, count: Tensor | int, lags: tuple[int, int]) -> Tensor:
    """(N, ..., h, w) values, zero where unknown -> (..., 2 lags + 1) with lag zero in the middle.

    Every lag is divided by the same `count`, which keeps the table positive definite.
    """
    size = [next_fast_len(side + lag) for side, lag in zip(centered.shape[-2:], lags, strict=True)]
    table = torch.fft.irfft2(torch.fft.rfft2(centered, size).abs().square().sum(0), size) / count
    return table.roll(lags, (-2, -1))[..., : 2 * lags[0] + 1, : 2 * lags[1] + 1]


def smoothed_spectrum(power: Tensor, size: tuple[int, int]) -> Tensor:
    """A (K, H, W // 2 + 1) spectrum, averaged over a twentieth of the frequencies each way."""
    for axis, length in ((1, size[0]), (2, size[1])):
        reach = max(length // 42, 1)
        if axis == 1:
            power = fn.avg_pool2d(wrapped(power, (reach, reach, 0, 0)), (2 * reach + 1, 1), 1)
        else:
            power = fn.avg_pool2d(fn.pad(power, (reach, reach), "replicate"), (1, 2 * reach + 1), 1)
    return power


class GaussianField(Part, NoiseEstimator):
    """Independent fields along (K, C) color `axes`, each with a centered (h, w) `covariance`."""

    name = "gaussian"

    def __init__(self, axes: Tensor, covariance: Tensor) -> None:
        super().__init__()
        self.axes = shaped("axes", axes, None, None).float()
        shaped("covariance", covariance, len(axes), None, None)
        self.covariance = covariance.float()
        self.lags = covariance.shape[1] // 2, covariance.shape[2] // 2
        if not covariance.shape[1] * covariance.shape[2] % 2 or self.variances.min() <= 0:
            raise InputError("covariance needs odd sides, and a positive variance in the middle.")

    @classmethod
    def fit(cls, example: Example, settings: Part.Settings) -> Self:
        pieces, known = example.pieces[0]
        colors = pieces.movedim(1, -1)[known]
        axes, _ = principal_axes(subsampled(colors))
        centered = torch.einsum("kc,nchw->nkhw", axes, pieces - colors.mean(0)[:, None, None])
        lags = min(known.shape[1] - 1, _MOST_LAG), min(known.shape[2] - 1, _MOST_LAG)
        table = autocovariance(centered * known[:, None], known.sum(), lags)
        for axis, lag in enumerate(lags):
            if lag == _MOST_LAG:
                edge = torch.linspace(-1, 1, 2 * lag + 1, device=table.device).abs()
                fade = (edge - _UNTAPERED).clamp(min=0) / (1 - _UNTAPERED)
                table = table * (fade * torch.pi / 2).cos().square().unsqueeze(1 - axis)
        return cls(axes, table.contiguous())

    @property
    def variances(self) -> Tensor:
        return self.covariance[:, self.lags[0], self.lags[1]]

    @property
    def variance(self) -> float:
        return float(self.variances.sum())

    def channel_counts(self) -> list[int]:
        return [self.axes.shape[1]]

    def variance_along(self, axis: Tensor) -> float:
        """Of the colors' projection on a (C,) unit vector."""
        return float((self.axes @ axis).square() @ self.variances)

    def components(self, images: Tensor) -> Tensor:
        """(B, C, H, W) -> (B, K, H, W)."""
        return torch.einsum("kc,bchw->bkhw", self.axes, images)

    def colors(self, components: Tensor) -> Tensor:
        return torch.einsum("kc,bkhw->bchw", self.axes, components)

    def spectrum(self, size: tuple[int, int], most: tuple[int, int] | None = None) -> Tensor:
        """(K, H, W // 2 + 1) power on a torus, from the lags up to `most`."""
        table = self.covariance
        for axis, (length, lag, limit) in enumerate(
            zip(size, self.lags, most or self.lags, strict=True), 1
        ):
            kept = min(lag, limit)
            places = torch.arange(-kept, kept + 1, device=table.device) % length
            shape = [length if index == axis else side for index, side in enumerate(table.shape)]
            table = table.new_zeros(shape).index_add_(
                axis, places, table.narrow(axis, lag - kept, 2 * kept + 1)
            )
        return torch.fft.rfft2(table).real

    def noise(self, count: int, size: tuple[int, int], random: Random) -> Tensor:
        """(count, C, H, W) zero-mean spot noise, periodic."""
        white = torch.fft.rfft2(random.normal(count, len(self.axes), *size))
        return self.colors(torch.fft.irfft2(white * self.spectrum(size).clamp(min=0).sqrt(), size))

    def completed(self, rough: Tensor, random: Random) -> Tensor:
        """A periodic, zero-mean (1, C, H, W) picture, brought to the field's spectrum.

        Each frequency is amplified up to a limit, and spot noise supplies what it then lacks.
        """
        size = rough.shape[2], rough.shape[3]
        wanted = smoothed_spectrum(self.spectrum(size).clamp(min=0), size).clamp(min=1e-20)
        spectrum = torch.fft.rfft2(self.components(rough))
        power = spectrum[0].abs().square() / (size[0] * size[1])
        share = smoothed_spectrum(power, size) / wanted
        gain = share.clamp(min=_MOST_GAIN**-2).rsqrt()
        lack = (1 - gain**2 * share).clamp(min=0)
        noise = torch.fft.rfft2(self.components(self.noise(1, size, random)))
        return self.colors(torch.fft.irfft2(gain * spectrum + lack.sqrt() * noise, size))

    def free_noise(self, count: int, size: tuple[int, int], random: Random) -> Tensor:
        """The same, cut from a torus so large that opposite edges are unrelated."""
        return self.noise(count, self._torus(size), random)[..., : size[0], : size[1]]

    def _torus(self, size: tuple[int, int]) -> tuple[int, int]:
        height, width = (
            next_fast_len(n + min(n, lag), True) for n, lag in zip(size, self.lags, strict=True)
        )
        return height, width

    def krige(self, centered: Tensor, known: Tensor) -> Tensor:
        """The conditional mean of (B, C, H, W) zero-mean images, given their (H, W) known pixels.

        Solved by conjugate gradients, with the covariance applied as a convolution.
        """
        size = known.shape[0], known.shape[1]
        torus, nugget = self._torus(size), _NUGGET * self.variances[:, None, None]
        spectrum = self.spectrum(torus, (size[0] - 1, size[1] - 1))
        if max(size) > _UNTAPERED * _MOST_LAG:
            spectrum = spectrum.clamp(min=0)  # the tapered table need not be positive definite
        inverse = 1 / (self.spectrum(torus).clamp(min=0) + 30 * nugget)

        def convolved(values: Tensor, response: Tensor) -> Tensor:
            whole = torch.fft.irfft2(torch.fft.rfft2(values, torus) * response, torus)
            return whole[..., : size[0], : size[1]]

        def dot(first: Tensor, second: Tensor) -> Tensor:
            return (first * second).sum((2, 3), keepdim=True)

        residual = self.components(centered) * known
        weights, direction = torch.zeros_like(residual), torch.zeros_like(residual)
        enough, previous = _TOLERANCE**2 * dot(residual, residual), torch.ones_like(nugget)
        for _ in range(_ITERATIONS):
            if (dot(residual, residual) <= enough).all():
                break
            scaled = convolved(residual, inverse) * known
            alignment = dot(residual, scaled)
            direction = scaled + alignment / previous * direction
            change = convolved(direction, spectrum) * known + nugget * direction
            length = alignment / dot(direction, change).clamp(min=1e-30)
            weights, residual = weights + length * direction, residual - length * change
            previous = alignment.clamp(min=1e-30)
        return self.colors(convolved(weights, spectrum))

    def noise_in(self, image: Tensor, random: Random) -> float:
        """From a (C, H, W) image's excess variance in the patterns where the texture is weakest."""
        side = min(_PROBE_SIDE, *image.shape[1:])
        if side < 2 or image[0].numel() < 64:
            raise InputError("noisy is too small to estimate the noise from; give sigma.")
        components = self.components(image[None])[:, -1:]
        known = torch.ones_like(components[:, 0], dtype=torch.bool)
        patches = sample_patches(components, known, side, 100_000, random)
        places = torch.cartesian_prod(torch.arange(side), torch.arange(side))
        lags = (places[:, None] - places + torch.tensor(self.lags)).unbind(2)
        variances, patterns = eigenpairs(self.covariance[-1][lags])
        count = max(side**2 * _PROBES // _PROBE_SIDE**2, 1)
        excess = (patches @ patterns[:, :count]).square().mean() - variances[:count].mean()
        sigma = float(excess.clamp(min=0).sqrt())
        log.info("Estimated sigma: %.4f.", sigma)
        return sigma
