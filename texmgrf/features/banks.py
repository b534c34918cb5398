"""Banks of linear filters, from which `FilterResponse` features are made.

A bank is a dictionary from a filter's name to its (h, w) float64 kernel. In the names, Gcos and
Gsin are the cosine and the sine Gabor filter of a (wavelength, angle in degrees), LoG is a
Laplacian of a Gaussian, and DoG is a difference of Gaussians.
"""

import itertools
import math

import torch
from torch import Tensor

_FRAME_RADIUS = 7  # the FRAME banks' kernels are cut at 15x15
_LOG_RADIUS_PER_SCALE = 2.5
_GAUSSIAN_RADIUS_PER_DEVIATION = 2
_BROADBAND_RADIUS_PER_WAVELENGTH = 1.25
_NEGLIGIBLE_TAP = 0.02  # as a share of the kernel's largest tap
# Smaller than these, a tap or a whole kernel is zero but for rounding.
_ZERO_TAP = 1e-9
_ZERO_KERNEL = 1e-6


def paper_bank() -> dict[str, Tensor]:
    """Make the nested MGRF paper's 64 filters, of up to 17x17 pixels.

    They are 4 Laplacians of Gaussians, and Gabor cosines and sines of 3 wavelengths in 10
    orientations. Each sums to zero, and its absolute values sum to one.

    Returns:
        The (h, w) float64 kernels by name.

    Example:
        >>> from texmgrf.features import paper_bank
        >>> bank = paper_bank()
        >>> len(bank), tuple(bank["Gcos(6, 90)"].shape)
        (64, (17, 17))
    """
    bank = {}
    for scale in (math.sqrt(0.5), 1, 2, 3):
        radius = math.ceil(_LOG_RADIUS_PER_SCALE * scale)
        bank[f"LoG({scale:.2g})"] = _laplacian_of_gaussian(radius, scale)
    turn = 18  # degrees from one orientation to the next
    for wavelength, radius in ((2, 3), (4, 5), (6, 8)):
        # Along an axis, a sine of wavelength 2 is zero at every pixel, so those start off the axes.
        first = turn // 2 if wavelength == 2 else 0
        for degrees in range(first, 180, turn):
            bank |= _short_gabor_pair(radius, wavelength, degrees)
    return {name: _balanced(kernel) for name, kernel in bank.items()}


def frame_bank() -> dict[str, Tensor]:
    """Make the FRAME thesis's filters, of up to 15x15 pixels.

    They are an impulse, Sobel and Gabor filters, Laplacians of Gaussians and differences of
    Gaussians. The thesis's rotations from 180 degrees on give the same histograms again, and are
    left out.

    Returns:
        The (h, w) float64 kernels by name.
    """
    gabors: dict[str, Tensor] = {}
    for scale, degrees in itertools.product((1, 1.5, 2, 3, 4), (0, 45, 90, 135)):
        radius = min(math.ceil(_GAUSSIAN_RADIUS_PER_DEVIATION * scale), _FRAME_RADIUS)
        gabors |= _gabor_pair(radius, scale, degrees, along=scale, across=scale)
    return _frame_bank_with(_nonzero(gabors))


def broadband_bank() -> dict[str, Tensor]:
    """Make the filters of `frame_bank`, but with Gabor filters of about one cycle.

    These come in 4 wavelengths and 6 orientations. The thesis's own span four cycles, so each
    binds only a narrow band, and most frequencies are left free to be noise.

    Returns:
        The (h, w) float64 kernels by name.
    """
    gabors: dict[str, Tensor] = {}
    for wavelength, degrees in itertools.product((2, 3, 4, 6), range(0, 180, 30)):
        radius = min(math.ceil(_BROADBAND_RADIUS_PER_WAVELENGTH * wavelength), _FRAME_RADIUS)
        gabors |= _short_gabor_pair(radius, wavelength, degrees)
    balanced = {name: _balanced(kernel) for name, kernel in _nonzero(gabors).items()}
    return _frame_bank_with(balanced)


def curvature_bank() -> dict[str, Tensor]:
    """The three second derivatives: the smallest filters that no pair of pixels can stand for."""
    kernels = {"Dxx": [[1, -2, 1]], "Dyy": [[1], [-2], [1]], "Dxy": [[1, -1], [-1, 1]]}
    return {name: torch.tensor(kernel, dtype=torch.float64) for name, kernel in kernels.items()}


def _frame_bank_with(gabors: dict[str, Tensor]) -> dict[str, Tensor]:
    """The FRAME thesis's bank, with these as its Gabor filters."""
    sobel = torch.tensor([[-1, 0, 1], [-2, 0, 2], [-1, 0, 1]], dtype=torch.float64)
    bank = {"impulse": sobel.new_ones(1, 1), "Sobel(x)": sobel, "Sobel(y)": sobel.T, **gabors}
    for scale in (0.7, 1, 1.5, 2, 3):
        radius = min(math.ceil(_LOG_RADIUS_PER_SCALE * scale), _FRAME_RADIUS)
        bank[f"LoG({scale:g})"] = _laplacian_of_gaussian(radius, scale)
    center_deviations = (0.4, 0.6, 0.8, 1, 1.2, 1.4)
    surround_ratios = (1.2, 1.5, 1.8, 2, 2.5, 3, 4, 5)
    for deviation, ratio in itertools.product(center_deviations, surround_ratios):
        radius = math.ceil(_GAUSSIAN_RADIUS_PER_DEVIATION * deviation * ratio)
        if radius <= _FRAME_RADIUS:
            center = _gaussian(radius, deviation)
            surround = _gaussian(radius, deviation * ratio)
            bank[f"DoG({deviation:g}, {ratio:g})"] = center - surround
    return _nonzero(bank)


def _grid(radius: int) -> tuple[Tensor, ...]:
    """The y and the x of each tap of a square kernel, measured from its center."""
    axis = torch.arange(-radius, radius + 1, dtype=torch.float64)
    return torch.meshgrid(axis, axis, indexing="ij")


def _gabor_pair(
    radius: int, wavelength: float, degrees: float, along: float, across: float
) -> dict[str, Tensor]:
    """A cosine and a sine wave in the direction `degrees`, under a Gaussian envelope.

    The envelope's deviation is `along` in the direction of the wave, and `across` at right angles.
    """
    y, x = _grid(radius)
    cos = math.cos(math.radians(degrees))
    sin = math.sin(math.radians(degrees))
    u = x * cos + y * sin
    v = y * cos - x * sin
    envelope = torch.exp(-((u / along) ** 2 + (v / across) ** 2) / 2)
    phase = 2 * math.pi * u / wavelength
    label = f"({wavelength:g}, {degrees:g})"
    return {f"Gcos{label}": envelope * phase.cos(), f"Gsin{label}": envelope * phase.sin()}


def _short_gabor_pair(radius: int, wavelength: float, degrees: float) -> dict[str, Tensor]:
    """Gabor filters whose envelope holds about one cycle."""
    return _gabor_pair(radius, wavelength, degrees, along=wavelength / 4, across=wavelength / 2)


def _gaussian(radius: int, deviation: float) -> Tensor:
    y, x = _grid(radius)
    return torch.exp(-(x**2 + y**2) / (2 * deviation**2)) / (2 * math.pi * deviation**2)


def _laplacian_of_gaussian(radius: int, scale: float) -> Tensor:
    y, x = _grid(radius)
    squared_distance = (x**2 + y**2) / scale**2
    return (squared_distance - 1) * torch.exp(-squared_distance)


def _balanced(kernel: Tensor) -> Tensor:
    """The kernel without its negligible taps, blind to brightness, and of unit absolute sum."""
    is_kept = kernel.abs() > _NEGLIGIBLE_TAP * kernel.abs().max()
    trimmed = kernel * is_kept
    # Each tap gives up a share of the sum in proportion to its size, so zero taps stay zero.
    zero_sum = trimmed - trimmed.abs() * trimmed.sum() / trimmed.abs().sum()
    return zero_sum / zero_sum.abs().sum()


def _nonzero(bank: dict[str, Tensor]) -> dict[str, Tensor]:
    """The bank without the taps and kernels that are zero but for rounding.

    Along an axis, a sine of wavelength 1 or 2 is zero at every pixel.
    """
    return {
        name: kernel * (kernel.abs() > _ZERO_TAP)
        for name, kernel in bank.items()
        if kernel.abs().max() > _ZERO_KERNEL
    }
