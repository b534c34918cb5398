"""Distances between histograms, as one term a bin; summing a feature's terms gives its distance."""

import math
from collections.abc import Callable

from torch import Tensor

_TINY = 1e-12


def _information(frequencies: Tensor) -> Tensor:
    return (frequencies + _TINY).log_().mul_(frequencies)


def jensen_shannon(target: Tensor, sample: Tensor) -> Tensor:
    """In bits, so a feature's distance is at most 1."""
    mixed = _information((target + sample).mul_(0.5))
    return _information(target).add_(_information(sample)).sub_(mixed, alpha=2).div_(math.log(4))


def l1(target: Tensor, sample: Tensor) -> Tensor:
    return (target - sample).abs_()


def chi_square(target: Tensor, sample: Tensor) -> Tensor:
    """The symmetric form, which stays finite where the sample has an empty bin."""
    return (target - sample).square_().div_(target + sample + _TINY)


def relative_energy(target: Tensor, sample: Tensor) -> Tensor:
    """Gimel'farb's relative partial energy (his Eq. 3.2)."""
    return (target - sample).mul_(target)


DISTANCES: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    distance.__name__: distance for distance in (jensen_shannon, l1, chi_square, relative_energy)
}
