"""The terms of `TexturePrior` besides the nested field.

Each is a module that maps (B, C, H, W) images to the (B, H, W) energy at each pixel. Together they
are a Gibbs energy whose cliques are patches, pairs and windows.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional as fn

from texmgrf.ops.patches import eigenpairs
from texmgrf.parts.statistics.gaussian import GaussianField
from texmgrf.parts.statistics.mixture import MixtureOverPatches

# Variances and powers are shares of the texture's variance.

# The mixture
_STRIDE = 2  # between patches
_SMOOTHING = 0.0025  # white noise that is added to each component
# An estimate is smoother than the truth, and would choose too narrow a component. So the
# components' heights are taken as under this much noise.
_HEIGHT_SMOOTHING = 0.2
_LEAST_LOG_CHANCE = -25.0  # of a component, relative to the likeliest

# The Gaussian field
_LONG_LAG = 96  # the covariance up to here resolves a lattice's peaks
_SHORT_LAG = 8  # and up to here it holds what a patch knows
_KERNEL_SIZE = (2 * _LONG_LAG + 1, 2 * _LONG_LAG + 1)
_FAST_MULTIPLE = 32  # of a Fourier transform's length

_GAP_NUGGET = 1.0  # added to the spectra, which leaves the weak frequencies to the patches
_GAP_WEIGHT = 5.0  # for a perfect lattice
_FLAT_GAP_WEIGHT = 35.0  # more in a flat window, which the patches would keep flat
_LEAST_PERIOD = 12  # nearer pixels are alike in any texture
_CONTRAST_WINDOW = 25
_LEAST_LOCAL_VARIANCE = 0.7  # a window with less is faint

_ROUGHNESS_NUGGET = 0.3
_ROUGHNESS_WEIGHT = 6.0  # in a flat image
_MOST_ROUGHNESS = 0.95  # real pieces have about 1, and estimates less
_ROUGHNESS_SHARPNESS = 40.0  # of the bend at that limit
_VARIANCE_FLOOR = 0.05  # added to an image's, so that a faint one has no steep gradient

# The grain
_GRAIN_WINDOW = 15
_LEAST_GRAIN = 0.06  # of the example's; a blur over three pixels leaves about 0.02
_GRAIN_CHARGE = 2.0  # for a pixel; the other terms favor a flat image by up to about 1


class SummedEnergy(nn.Module):
    """The sum of some terms, each of which is a submodule by its name."""

    def __init__(self, **terms: nn.Module) -> None:
        super().__init__()
        for name, term in terms.items():
            self.add_module(name, term)

    def forward(self, images: Tensor) -> Tensor:
        """Map (B, C, H, W) images to the (B, H, W) energy at each pixel."""
        return torch.stack([term(images) for term in self.children()]).sum(0)


class MixtureEnergy(nn.Module):
    """The negative log density of the patches, shared out so that each pixel counts once.

    This is the expected patch log likelihood of Zoran and Weiss. A component's log density is
    linear in a patch's values and in their products by pairs, so all components share those.

    Args:
        mixture: The mixture.
        variance: That of one channel of the texture.

    Attributes:
        center: The (D, 1) mean patch.
        axes: The (D, D) principal axes of the patches, in rows. Along them the products hardly
            cancel, so that TF32 is precise enough.
        constants: The (K, 1) log densities of the weighted components at the mean patch.
        slopes: Their (K, D) gradients there.
        curvatures: The (D, K, D) factors of the products. Entry [gap, k, i] is that of the
            coordinates i and i + gap.
    """

    center: Tensor
    axes: Tensor
    constants: Tensor
    slopes: Tensor
    curvatures: Tensor

    def __init__(self, mixture: MixtureOverPatches, variance: float) -> None:
        super().__init__()
        self.side = mixture.side
        center = mixture.weights @ mixture.means
        _, axes = eigenpairs(mixture.overall_covariance())
        whiteners, _ = mixture.whitening(_SMOOTHING * variance)
        _, log_heights = mixture.whitening(_HEIGHT_SMOOTHING * variance)

        white_means = (whiteners @ (mixture.means - center)[..., None])[..., 0]
        turned = whiteners @ axes
        precisions = turned.mT @ turned
        bands = [
            fn.pad(precisions.diagonal(gap, 1, 2), (0, gap)) * (-1 if gap else -0.5)
            for gap in range(len(center))
        ]
        self.register_buffer("center", center[:, None])
        self.register_buffer("axes", axes.T.contiguous())
        self.register_buffer("constants", (log_heights - white_means.square().sum(1) / 2)[:, None])
        self.register_buffer("slopes", torch.einsum("kd,kde->ke", white_means, turned))
        self.register_buffer("curvatures", torch.stack(bands))

    def forward(self, images: Tensor) -> Tensor:
        """Map (B, C, H, W) images to the (B, H, W) energy at each pixel."""
        count, _, height, width = images.shape
        # An image that is narrower than a patch is continued by its last pixels.
        padding = (0, max(self.side - width, 0), 0, max(self.side - height, 0))
        padded = fn.pad(images, padding, "replicate")
        rows = self._covered_lines(padded.shape[2], images.device)
        columns = self._covered_lines(padded.shape[3], images.device)
        gathered = padded.index_select(2, rows.flatten()).index_select(3, columns.flatten())
        by_patch = gathered.unflatten(3, columns.shape).unflatten(2, rows.shape)
        patches = by_patch.permute(1, 2, 4, 0, 3, 5).flatten(3).flatten(0, 2)

        log_joints = self._log_joints(patches)
        # Fainter chances would be denormal floats, on which some CPUs are far slower.
        least = log_joints.detach().amax(0) + _LEAST_LOG_CHANCE
        energies = -log_joints.clamp(min=least).logsumexp(0) / self.side**2
        cells = energies.view(count, rows.shape[1], columns.shape[1])
        # Each patch gives its energy to the square of pixels in its middle.
        pixels = cells.repeat_interleave(_STRIDE, 1).repeat_interleave(_STRIDE, 2)
        return pixels[:, :height, :width]

    def _covered_lines(self, length: int, device: torch.device) -> Tensor:
        """The (side, n) rows or columns of the patches along one axis.

        A patch that would overhang the border is moved inside. The outermost so count twice, which
        makes up for the few that cover the border's pixels.
        """
        overhang = (self.side - _STRIDE) // 2
        middles = torch.arange(0, length, _STRIDE, device=device)
        starts = (middles - overhang).clamp(0, length - self.side)
        return starts + torch.arange(self.side, device=device)[:, None]

    def _log_joints(self, patches: Tensor) -> Tensor:
        """Map (D, N) patches to their (K, N) joint log densities with the components."""
        points = self.axes.to(patches) @ (patches - self.center.to(patches))
        total = torch.addmm(self.constants.to(patches), self.slopes.to(patches), points)
        for gap, factors in enumerate(self.curvatures.to(patches)):
            pairs = len(points) - gap
            total = torch.addmm(total, factors[:, :pairs], points[:pairs] * points[gap:])
        return total


class SpectralEnergy(nn.Module):
    """What the Gaussian field knows and a patch cannot, of the strongest color component.

    Its two terms are steep only on what is fainter than the texture, as is all that descent has
    yet to find. So they leave a finished estimate to the patches.

    - Power between the spectrum's peaks is charged, the more in a faint window. That carries a
      lattice's phase into a hole. The weight grows with the texture's regularity, since in an
      irregular one such gaps are chance.
    - A faint image is charged for being rougher than the texture. Its roughness is the field's
      energy over its own variance. That leads descent out of the noise of compressed sensing.

    Args:
        gaussian: The field.

    Attributes:
        axis: The (C,) weights that give the component, in units of its deviation.
        kernels: The filter of the gaps and the whitening filter, with offset zero in the middle.
    """

    axis: Tensor
    kernels: Tensor

    def __init__(self, gaussian: GaussianField) -> None:
        super().__init__()
        variance = gaussian.variances[0]
        powers, smooth_powers = (
            gaussian.tapered(lag).spectrum(_KERNEL_SIZE)[0].clamp(min=0) / variance
            for lag in (_LONG_LAG, _SHORT_LAG)
        )
        depths = 1 / (powers + _GAP_NUGGET) - 1 / (smooth_powers + _GAP_NUGGET)
        gaps = _regularity(gaussian) ** 2 * depths.clamp(min=0)
        precisions = 1 / (powers + _ROUGHNESS_NUGGET)
        whitening = precisions / (precisions * powers).mean()

        kernels = torch.fft.irfft2(torch.stack([gaps, whitening]).sqrt(), _KERNEL_SIZE)
        self.register_buffer("axis", gaussian.axes[0] / variance.sqrt())
        self.register_buffer("kernels", torch.fft.fftshift(kernels, (1, 2)))

    def forward(self, images: Tensor) -> Tensor:
        """Map (B, C, H, W) images to the (B, H, W) energy at each pixel."""
        component = torch.einsum("c,bchw->bhw", self.axis.to(images), images)
        if not len(component):
            return component  # a Fourier transform refuses an empty batch
        centered = component - component.mean((1, 2), keepdim=True)
        return self._gap_energies(centered) + self._roughness_energies(centered)[:, None, None]

    def _gap_energies(self, centered: Tensor) -> Tensor:
        means = _window_means(centered, _CONTRAST_WINDOW)
        variances = _window_means(centered.square(), _CONTRAST_WINDOW) - means.square()
        faintness = (1 - variances / _LEAST_LOCAL_VARIANCE).relu()
        powers = _window_means(_filtered(centered, self.kernels[0]).square(), _CONTRAST_WINDOW)
        return (_GAP_WEIGHT + _FLAT_GAP_WEIGHT * faintness) * powers / 2

    def _roughness_energies(self, centered: Tensor) -> Tensor:
        variances = centered.square().mean((1, 2)) + _VARIANCE_FLOOR
        faintness = (1 - variances).relu()
        roughness = _filtered(centered, self.kernels[1]).square().mean((1, 2)) / variances
        excess = fn.softplus(roughness - _MOST_ROUGHNESS, _ROUGHNESS_SHARPNESS)
        return _ROUGHNESS_WEIGHT * faintness * excess


def _filtered(values: Tensor, kernel: Tensor) -> Tensor:
    """Convolve (B, H, W) values, which are zero outside, with a kernel of `_KERNEL_SIZE`."""
    _, height, width = values.shape
    torus = (_torus_around(height), _torus_around(width))
    product = torch.fft.rfft2(values, torus) * torch.fft.rfft2(kernel.to(values), torus)
    return torch.fft.irfft2(product, torus).narrow(1, _LONG_LAG, height).narrow(2, _LONG_LAG, width)


def _window_means(values: Tensor, side: int) -> Tensor:
    """Average (B, H, W) values over the part of an odd square about each that lies inside."""
    reach = side // 2
    down = fn.avg_pool2d(values[:, None], (side, 1), 1, (reach, 0), count_include_pad=False)
    return fn.avg_pool2d(down, (1, side), 1, (0, reach), count_include_pad=False)[:, 0]


def _regularity(gaussian: GaussianField) -> Tensor:
    """The highest correlation of two pixels that are not near each other, from 0 to 1."""
    correlations = gaussian.covariance[0] / gaussian.variances[0]
    y, x = gaussian.lags
    near_rows = slice(max(y - _LEAST_PERIOD + 1, 0), y + _LEAST_PERIOD)
    near_columns = slice(max(x - _LEAST_PERIOD + 1, 0), x + _LEAST_PERIOD)
    correlations[near_rows, near_columns] = 0
    return correlations.max()


def _torus_around(length: int) -> int:
    """A length that holds the kernel, and keeps an image's opposite edges out of its reach."""
    least = max(length, _LONG_LAG + 1) + _LONG_LAG
    return (least + _FAST_MULTIPLE - 1) // _FAST_MULTIPLE * _FAST_MULTIPLE


def grain_of(images: Tensor) -> Tensor:
    """Map (B, C, H, W) images to the (B, H - 2, W - 2) squares of their finest detail."""
    return images.diff(2, dim=2).diff(2, dim=3).square().mean(1)


class GrainCharge(nn.Module):
    """A fixed charge wherever an image has next to none of the texture's finest detail.

    A density is highest where nothing varies, so by itself it ranks a flat or blurred picture
    above a real one. The charge is a step, like a field's potentials, and has no gradient. An
    estimate is rightly smoother than the truth, and any slope here costs it a decibel or more.

    Args:
        grain: The mean of `grain_of` the example.
    """

    least: Tensor

    def __init__(self, grain: float) -> None:
        super().__init__()
        self.register_buffer("least", torch.tensor(_LEAST_GRAIN * grain))

    def forward(self, images: Tensor) -> Tensor:
        """Map (B, C, H, W) images to the (B, H, W) energy at each pixel."""
        if min(images.shape[2:]) < 3:
            return torch.zeros_like(images[:, 0])
        grain = fn.pad(grain_of(images.detach())[:, None], (1, 1, 1, 1), "replicate")[:, 0]
        is_lacking = _window_means(grain, _GRAIN_WINDOW) < self.least.to(images)
        return _GRAIN_CHARGE * is_lacking.to(images.dtype)
