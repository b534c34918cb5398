"""Banks of linear filters: dictionaries from a name to a (h, w) kernel."""

import itertools
import math

import torch
from torch import Tensor


def _grid(radius: int) -> tuple[Tensor, ...]:
    axis = torch.arange(-radius, radius + 1, dtype=torch.float64)
    return torch.meshgrid(axis, axis, indexing="ij")


def _gabor_pair(
    radius: int, wavelength: float, degrees: float, along: float, across: float
) -> dict[str, Tensor]:
    """A wave in the direction `degrees`, under a Gaussian of deviations `along` and `across`."""
    y, x = _grid(radius)
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    u, v = x * cos + y * sin, y * cos - x * sin
    envelope = torch.exp(-((u / along) ** 2 + (v / across) ** 2) / 2)
    phase = 2 * math.pi * u / wavelength
    label = f"({wavelength:g}, {degrees:g})"
    return {f"Gcos{label}": envelope * phase.cos(), f"Gsin{label}": envelope * phase.sin()}


def _laplacian_of_gaussian(radius: int, scale: float) -> Tensor:
    y, x = _grid(radius)
    squared = (x**2 + y**2) / scale**2
    return (squared - 1) * torch.exp(-squared)


def _balanced(kernel: Tensor) -> Tensor:
    """Without its negligible taps, blind to brightness, and with unit absolute sum."""
    support = kernel.abs() > 0.02 * kernel.abs().max()
    kernel = kernel * support
    kernel = kernel - kernel.abs() * kernel.sum() / kernel.abs().sum()
    return kernel / kernel.abs().sum()


def curvature_bank() -> dict[str, Tensor]:
    """The three second derivatives: the smallest filters that no pair can stand for."""
    kernels = {"Dxx": [[1, -2, 1]], "Dyy": [[1], [-2], [1]], "Dxy": [[1, -1], [-1, 1]]}
    return {name: torch.tensor(kernel, dtype=torch.float64) for name, kernel in kernels.items()}


def paper_bank() -> dict[str, Tensor]:
    """The nested MGRF paper's 64 filters, up to 17x17.

    Gabor cosines and sines of 3 wavelengths in 10 orientations, and 4 Laplacians of Gaussians.
    """
    bank = {
        f"LoG({scale:.2g})": _laplacian_of_gaussian(math.ceil(2.5 * scale), scale)
        for scale in (math.sqrt(0.5), 1, 2, 3)
    }
    for wavelength, radius in ((2, 3), (4, 5), (6, 8)):
        # Along an axis, a sine of wavelength 2 is zero at every pixel: turn those by half a step.
        for degrees in range(9 if wavelength == 2 else 0, 180, 18):
            bank |= _gabor_pair(radius, wavelength, degrees, wavelength / 4, wavelength / 2)
    return {name: _balanced(kernel) for name, kernel in bank.items()}


def _gaussian(radius: int, deviation: float) -> Tensor:
    y, x = _grid(radius)
    return torch.exp(-(x**2 + y**2) / (2 * deviation**2)) / (2 * math.pi * deviation**2)


def frame_bank() -> dict[str, Tensor]:
    """The FRAME thesis's filters, up to 15x15: impulse, Sobel, Gabor, LoG and DoG.

    Its rotations from 180 degrees on give the same histograms again, and are left out.
    """
    gabors: dict[str, Tensor] = {}
    for scale, degrees in itertools.product((1, 1.5, 2, 3, 4), (0, 45, 90, 135)):
        gabors |= _gabor_pair(min(math.ceil(2 * scale), 7), scale, degrees, scale, scale)
    return _with_frames_other_filters(_nonzero(gabors))


def broadband_bank() -> dict[str, Tensor]:
    """The thesis's bank with Gabors of about one cycle, in 4 wavelengths and 6 orientations.

    Its own span four cycles, and so leave most frequencies free to be noise.
    """
    gabors: dict[str, Tensor] = {}
    for wavelength, degrees in itertools.product((2, 3, 4, 6), range(0, 180, 30)):
        radius = min(math.ceil(1.25 * wavelength), 7)
        gabors |= _gabor_pair(radius, wavelength, degrees, wavelength / 4, wavelength / 2)
    return _with_frames_other_filters({name: _balanced(k) for name, k in _nonzero(gabors).items()})


def _nonzero(bank: dict[str, Tensor]) -> dict[str, Tensor]:
    """Along an axis, a sine of wavelength 1 or 2 is zero at every pixel."""
    return {name: k * (k.abs() > 1e-9) for name, k in bank.items() if k.abs().max() > 1e-6}


def _with_frames_other_filters(gabors: dict[str, Tensor]) -> dict[str, Tensor]:
    sobel = torch.tensor([[-1, 0, 1], [-2, 0, 2], [-1, 0, 1]], dtype=torch.float64)
    bank = {"impulse": sobel.new_ones(1, 1), "Sobel(x)": sobel, "Sobel(y)": sobel.T, **gabors}
    for scale in (0.7, 1, 1.5, 2, 3):
        bank[f"LoG({scale:g})"] = _laplacian_of_gaussian(min(math.ceil(2.5 * scale), 7), scale)
    for inner, ratio in itertools.product(
        (0.4, 0.6, 0.8, 1, 1.2, 1.4), (1.2, 1.5, 1.8, 2, 2.5, 3, 4, 5)
    ):
        if (radius := math.ceil(2 * inner * ratio)) <= 7:
            center, surround = _gaussian(radius, inner), _gaussian(radius, inner * ratio)
            bank[f"DoG({inner:g}, {ratio:g})"] = center - surround
    return _nonzero(bank)
