"""A stationary Gaussian field that has a texture's autocovariance.

A sample of it is called spot noise: it has the texture's spectrum and colors, but none of its
shapes. Its conditional mean, given some of the pixels, is called kriging. Synthesis starts from
the first, and inpainting from the second.
"""

from collections.abc import Callable
from typing import Self

import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.ops.clustering import subsampled
from texmgrf.ops.geometry import Wraps
from texmgrf.ops.patches import eigenpairs, sample_patches
from texmgrf.ops.resampling import PLANE, wrapped
from texmgrf.parts.base import Example, Part
from texmgrf.parts.capabilities import NoiseEstimator
from texmgrf.quantize.color import principal_axes
from texmgrf.support.errors import InputError, tensor_of_shape
from texmgrf.support.progress import log
from texmgrf.support.randomness import Random

_MOST_LAG = 160  # the side of a piece of a large image
_UNTAPERED_SHARE = 0.6  # of the lags; the rest fade out, as a sharp cut would ring
_FREQUENCIES_A_REACH = 42  # smoothing reaches both ways, and so spans about a twentieth of them
_MOST_GAIN = 1.5  # of a frequency in a rough picture; more would amplify its errors

# Comparing an image's spectrum with the field's
_MOST_COMPARED_LAG = 49  # longer ones are mostly chance in a picture of ordinary size
_POWER_FLOOR = 1e-4  # of the variance, which keeps the root's gradient finite

# Kriging
_NUGGET = 0.02  # white noise, as a share of the variance; it covers the covariance's own error
_PRECONDITIONER_NUGGETS = 30  # added to the spectrum before it is inverted
_MOST_ITERATIONS = 200
_TOLERANCE = 5e-3  # of the residual, relative to the first: about one 8-bit step

# Estimating noise
_PROBE_SIDE = 5  # of the patches in which it is measured
_PROBE_PATTERNS = 8  # their weakest third, in which a texture has the least variance of its own
_MOST_PROBES = 100_000
_LEAST_PROBED_PIXELS = 64


def autocovariance(
    centered: Tensor, count: Tensor | int, lags: tuple[int, int], wraps: Wraps = PLANE
) -> Tensor:
    """Sum the products of values at each offset, and divide the sums by `count`.

    Args:
        centered: (N, ..., h, w) zero-mean values, which are zero where unknown. The sums also run
            over the first axis.
        count: The divisor. It is the same for every offset, which keeps the table positive
            definite.
        lags: The largest offsets, (dy, dx).
        wraps: The axes along which offsets go around the border.

    Returns:
        The (..., 2 dy + 1, 2 dx + 1) table, with offset zero in the middle.
    """
    height, width = centered.shape[-2:]
    padded = [next_fast_len(height + lags[0]), next_fast_len(width + lags[1])]
    torus = wraps.canvas((height, width), padded)
    table = torch.fft.irfft2(torch.fft.rfft2(centered, torus).abs().square().sum(0), torus) / count
    return table.roll(lags, (-2, -1))[..., : 2 * lags[0] + 1, : 2 * lags[1] + 1]


def smoothed_spectrum(power: Tensor, size: tuple[int, int]) -> Tensor:
    """Average a (K, H, W // 2 + 1) spectrum over a twentieth of the frequencies along each axis."""
    reach_y, reach_x = (max(length // _FREQUENCIES_A_REACH, 1) for length in size)
    power = fn.avg_pool2d(wrapped(power, (reach_y, reach_y, 0, 0)), (2 * reach_y + 1, 1), stride=1)
    # The columns hold only half of the frequencies, so they do not wrap around.
    power = fn.pad(power, (reach_x, reach_x), "replicate")
    return fn.avg_pool2d(power, (1, 2 * reach_x + 1), stride=1)


class GaussianField(Part, NoiseEstimator):
    """A stationary Gaussian model of a texture: one independent field along each color axis.

    An image's projections on the K axes are its components. The field has zero mean, so subtract
    the model's `mean` from the images that go in, and add it to those that come out.

    A part that uses it lists it in `needs`. It gets it from `example.require(GaussianField)` while
    fitting, and from `model.require(GaussianField)` in a task.

    Args:
        axes: The (K, C) orthonormal color axes, strongest first.
        covariance: Each component's autocovariance, (K, 2 dy + 1, 2 dx + 1), with offset zero in
            the middle.

    Attributes:
        axes: As given.
        covariance: As given.
        lags: (dy, dx), the largest offsets that `covariance` holds.

    Example:
        >>> import torch
        >>> from texmgrf.parts.statistics.gaussian import GaussianField
        >>> from texmgrf.support.randomness import Random
        >>> falloff = torch.tensor([0.25, 0.5, 1.0, 0.5, 0.25])
        >>> gaussian = GaussianField(torch.ones(1, 1), 0.01 * falloff.outer(falloff)[None])
        >>> noise = gaussian.noise(2, (32, 48), Random(0))
        >>> noise.shape
        torch.Size([2, 1, 32, 48])
        >>> known = torch.ones(32, 48, dtype=torch.bool)
        >>> known[12:20, 20:28] = False
        >>> filled = noise.where(known, gaussian.krige(noise, known))
    """

    name = "gaussian"

    def __init__(self, axes: Tensor, covariance: Tensor) -> None:
        super().__init__()
        self.axes = tensor_of_shape("axes", axes, None, None).float()
        _, rows, columns = tensor_of_shape("covariance", covariance, len(axes), None, None).shape
        self.covariance = covariance.float()
        self.lags = (rows // 2, columns // 2)
        if rows % 2 == 0 or columns % 2 == 0 or self.variances.min() <= 0:
            raise InputError("covariance needs odd sides, and a positive variance in the middle.")

    @classmethod
    def fit(cls, example: Example, settings: Part.Settings) -> Self:
        """Measure the principal color axes, and the autocovariance along each.

        Args:
            example: The texture. Only the pieces of its finest octave are read.
            settings: Unused, as this part has none.

        Returns:
            The field. It has no axis along which the colors hardly vary, so K may be less than C.
        """
        pieces, known = example.pieces[0]
        colors = pieces.movedim(1, -1)[known]
        axes, _ = principal_axes(subsampled(colors))
        centered = torch.einsum("kc,nchw->nkhw", axes, pieces - colors.mean(0)[:, None, None])

        _, height, width = known.shape
        lags = (min(height - 1, _MOST_LAG), min(width - 1, _MOST_LAG))
        table = autocovariance(centered * known[:, None], known.sum(), lags)
        if lags[0] == _MOST_LAG:
            table = table * _taper(table.device)[:, None]
        if lags[1] == _MOST_LAG:
            table = table * _taper(table.device)
        return cls(axes, table.contiguous())

    @property
    def variances(self) -> Tensor:
        """The (K,) variances of a pixel's components."""
        return self.covariance[:, self.lags[0], self.lags[1]]

    @property
    def variance(self) -> float:
        """The variance of a pixel, summed over its components."""
        return float(self.variances.sum())

    def channel_counts(self) -> list[int]:
        return [self.axes.shape[1]]

    def variance_along(self, axis: Tensor) -> float:
        """Compute the variance of the colors' projection on any axis.

        Args:
            axis: A (C,) unit vector.

        Returns:
            The variance of one pixel's projection.
        """
        return float((self.axes @ axis).square() @ self.variances)

    def components(self, images: Tensor) -> Tensor:
        """Project images on the color axes.

        Args:
            images: (B, C, H, W) images. No mean is subtracted from them.

        Returns:
            Their (B, K, H, W) components.
        """
        return torch.einsum("kc,bchw->bkhw", self.axes, images)

    def colors(self, components: Tensor) -> Tensor:
        """Turn components back into images.

        Args:
            components: (B, K, H, W) values along the color axes.

        Returns:
            (B, C, H, W) images. If K < C, they are zero in the directions that have no axis.
        """
        return torch.einsum("kc,bkhw->bchw", self.axes, components)

    def tapered(self, most_lag: int) -> "GaussianField":
        """Return the field with a covariance that falls evenly to zero at an offset.

        That is Bartlett's window, which smooths the chance out of the spectrum.

        Args:
            most_lag: The offset, along either axis.
        """
        offsets = (torch.arange(-lag, lag + 1, device=self.axes.device) for lag in self.lags)
        down, across = ((1 - offset.abs() / most_lag).clamp(min=0) for offset in offsets)
        return GaussianField(self.axes, self.covariance * down.outer(across))

    def spectrum(self, size: tuple[int, int], most: tuple[int, int] | None = None) -> Tensor:
        """Compute each component's power spectrum on a torus.

        Args:
            size: The torus's (H, W). Offsets that coincide on it add up.
            most: The largest offsets (dy, dx) of the covariance to use. By default, all are used.

        Returns:
            The (K, H, W // 2 + 1) power, laid out as by `torch.fft.rfft2`. It can be negative
            where the covariance was tapered or cut, so clamp it before taking a root.
        """
        most_y, most_x = most or self.lags
        height, width = size
        table = _wound(self.covariance, axis=1, length=height, most_lag=most_y)
        table = _wound(table, axis=2, length=width, most_lag=most_x)
        return torch.fft.rfft2(table).real

    def noise(self, count: int, size: tuple[int, int], random: Random) -> Tensor:
        """Draw periodic spot noise.

        Args:
            count: The number of images.
            size: Their (H, W).
            random: The source of the draws, on the field's device.

        Returns:
            (count, C, H, W) zero-mean samples, which tile without a seam.
        """
        white = torch.fft.rfft2(random.normal(count, len(self.axes), *size))
        return self.colors(torch.fft.irfft2(white * self.spectrum(size).clamp(min=0).sqrt(), size))

    def spectrum_error(self, image: Tensor, wraps: Wraps) -> Tensor:
        """Return how far an image's spectrum is from the field's, as a share of the variance.

        This is the mean squared difference of the smoothed amplitudes. It is taken of the
        strongest component alone, which has most of the variance.

        Args:
            image: A (C, H, W) image, in which the result is differentiable.
            wraps: The axes along which it is periodic.
        """
        strongest = torch.tensordot(self.axes[:1].to(image), image, 1)
        centered = strongest - strongest.mean()
        dy, dx = (
            min(_MOST_COMPARED_LAG, (side - 1) // 2, known)
            for side, known in zip(image.shape[1:], self.lags, strict=True)
        )
        found = autocovariance(centered, centered[0].numel(), (dy, dx), wraps)
        y, x = self.lags
        wanted = self.covariance[0, y - dy : y + dy + 1, x - dx : x + dx + 1].to(image)

        # Bartlett's window smooths a spectrum, and leaves no power negative.
        down, across = (
            torch.bartlett_window(2 * lag + 3, False, device=image.device)[1:-1] for lag in (dy, dx)
        )
        tables = torch.stack([found, wanted]) * down.outer(across).to(image) / wanted[dy, dx]
        powers = torch.fft.fft2(torch.fft.ifftshift(tables, (1, 2))).real
        amplitudes = (powers.clamp(min=0) + _POWER_FLOOR).sqrt()
        return (amplitudes[0] - amplitudes[1]).square().mean()

    def free_noise(self, count: int, size: tuple[int, int], random: Random) -> Tensor:
        """Draw spot noise whose opposite edges are unrelated, by cutting it from a larger torus.

        Args:
            count: The number of images.
            size: Their (H, W).
            random: The source of the draws, on the field's device.

        Returns:
            (count, C, H, W) zero-mean samples.
        """
        return self.noise(count, self._torus_around(size), random)[..., : size[0], : size[1]]

    def with_full_spectrum(self, rough: Tensor, random: Random) -> Tensor:
        """Bring a rough picture to the field's spectrum.

        Each frequency is scaled toward its wanted power. Its gain is limited, and spot noise
        supplies the power that is then still lacking.

        Args:
            rough: A periodic, zero-mean (1, C, H, W) picture.
            random: The source of the noise, on the field's device.

        Returns:
            A periodic, zero-mean (1, C, H, W) picture.
        """
        size = (rough.shape[2], rough.shape[3])
        wanted = smoothed_spectrum(self.spectrum(size).clamp(min=0), size).clamp(min=1e-20)
        transform = torch.fft.rfft2(self.components(rough))
        power = transform[0].abs().square() / (size[0] * size[1])
        present_share = smoothed_spectrum(power, size) / wanted
        gain = present_share.clamp(min=_MOST_GAIN**-2).rsqrt()
        lacking_share = (1 - gain**2 * present_share).clamp(min=0)
        noise = torch.fft.rfft2(self.components(self.noise(1, size, random)))
        return self.colors(torch.fft.irfft2(gain * transform + lacking_share.sqrt() * noise, size))

    def krige(self, centered: Tensor, known: Tensor) -> Tensor:
        """Compute the conditional mean of images, given some of their pixels.

        For a conditional sample, draw `free_noise`, and add to it the kriging of the images less
        that noise.

        Args:
            centered: (B, C, H, W) zero-mean images. Their unknown pixels may be any finite values.
            known: The (H, W) bool mask of the pixels that are given.

        Returns:
            The (B, C, H, W) conditional means. The given pixels are taken to be slightly noisy, so
            they come back close to what they were, but not equal.
        """
        height, width = known.shape
        torus = self._torus_around((height, width))
        nugget = _NUGGET * self.variances[:, None, None]
        spectrum = self.spectrum(torus, most=(height - 1, width - 1))
        if max(height, width) > _UNTAPERED_SHARE * _MOST_LAG:
            spectrum = spectrum.clamp(min=0)  # the tapered table need not be positive definite
        inverse = 1 / (self.spectrum(torus).clamp(min=0) + _PRECONDITIONER_NUGGETS * nugget)

        def convolved(values: Tensor, response: Tensor) -> Tensor:
            whole = torch.fft.irfft2(torch.fft.rfft2(values, torus) * response, torus)
            return whole[..., :height, :width]

        weights = _conjugate_gradients(
            self.components(centered) * known,
            multiply=lambda values: convolved(values, spectrum) * known + nugget * values,
            precondition=lambda values: convolved(values, inverse) * known,
        )
        return self.colors(convolved(weights, spectrum))

    def noise_in(self, image: Tensor, random: Random) -> float:
        """Estimate the deviation of white noise that was added to an image of the texture.

        The estimate is from the image's excess variance in the small patterns of its weakest
        component in which the texture has the least variance of its own.

        Args:
            image: The noisy (C, H, W) image.
            random: Chooses the patches, if the image is large.

        Returns:
            The noise's standard deviation, which is also logged.

        Raises:
            InputError: If the image has under 64 pixels, or only one row or column.
        """
        side = min(_PROBE_SIDE, *image.shape[1:])
        if side < 2 or image[0].numel() < _LEAST_PROBED_PIXELS:
            raise InputError("noisy is too small to estimate the noise from; give sigma.")
        weakest = self.components(image[None])[:, -1:]
        known = torch.ones_like(weakest[:, 0], dtype=torch.bool)
        patches = sample_patches(weakest, known, side, _MOST_PROBES, random)

        places = torch.cartesian_prod(torch.arange(side), torch.arange(side))
        rows, columns = (places[:, None] - places + torch.tensor(self.lags)).unbind(2)
        variances, patterns = eigenpairs(self.covariance[-1][rows, columns])
        count = max(side**2 * _PROBE_PATTERNS // _PROBE_SIDE**2, 1)
        excess = (patches @ patterns[:, :count]).square().mean() - variances[:count].mean()
        sigma = float(excess.clamp(min=0).sqrt())
        log.info("Estimated sigma: %.4f.", sigma)
        return sigma

    def _torus_around(self, size: tuple[int, int]) -> tuple[int, int]:
        """The size of a torus that holds an image with a gap between its opposite edges."""
        height, width = size
        gap_y = min(height, self.lags[0])
        gap_x = min(width, self.lags[1])
        return next_fast_len(height + gap_y, real=True), next_fast_len(width + gap_x, real=True)


def _taper(device: torch.device) -> Tensor:
    """A weight for each offset up to `_MOST_LAG` both ways: 1 in the middle, and 0 at the ends."""
    distance = torch.linspace(-1, 1, 2 * _MOST_LAG + 1, device=device).abs()
    fade = (distance - _UNTAPERED_SHARE).clamp(min=0) / (1 - _UNTAPERED_SHARE)
    return (fade * torch.pi / 2).cos().square()


def _wound(table: Tensor, axis: int, length: int, most_lag: int) -> Tensor:
    """Wind one axis of a centered table around a circle of `length`, with offset zero first."""
    middle = table.shape[axis] // 2
    lag = min(middle, most_lag)
    kept = table.narrow(axis, middle - lag, 2 * lag + 1)
    places = torch.arange(-lag, lag + 1, device=table.device) % length
    shape = list(table.shape)
    shape[axis] = length
    return table.new_zeros(shape).index_add_(axis, places, kept)


def _conjugate_gradients(
    residual: Tensor, multiply: Callable[[Tensor], Tensor], precondition: Callable[[Tensor], Tensor]
) -> Tensor:
    """Solve `multiply(solution) = residual` for each plane of a (B, K, H, W) tensor on its own."""
    solution = torch.zeros_like(residual)
    direction = torch.zeros_like(residual)
    small_enough = _TOLERANCE**2 * _dot(residual, residual)
    previous_alignment = torch.ones_like(small_enough)
    for _ in range(_MOST_ITERATIONS):
        if (_dot(residual, residual) <= small_enough).all():
            break
        preconditioned = precondition(residual)
        alignment = _dot(residual, preconditioned)
        direction = preconditioned + alignment / previous_alignment * direction
        change = multiply(direction)
        step = alignment / _dot(direction, change).clamp(min=1e-30)
        solution = solution + step * direction
        residual = residual - step * change
        previous_alignment = alignment.clamp(min=1e-30)
    return solution


def _dot(first: Tensor, second: Tensor) -> Tensor:
    return (first * second).sum((2, 3), keepdim=True)
