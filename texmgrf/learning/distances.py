"""Distances between histograms, by which candidate features are ranked.

Each function takes target and sample frequencies, (..., bins), and returns one term a bin. The sum
of a feature's terms is its distance, so one call serves the histograms of many features at once.
"""

import math
from collections.abc import Callable

from torch import Tensor

_TINY = 1e-12  # keeps logarithms and quotients finite at an empty bin


def _p_log_p(frequencies: Tensor) -> Tensor:
    return (frequencies + _TINY).log_().mul_(frequencies)


def jensen_shannon(target: Tensor, sample: Tensor) -> Tensor:
    """Return the terms of the Jensen-Shannon divergence in bits, whose sum is at most 1."""
    of_mixture = _p_log_p((target + sample).mul_(0.5))
    of_both = _p_log_p(target).add_(_p_log_p(sample))
    twice_in_nats = of_both.sub_(of_mixture, alpha=2)
    return twice_in_nats.div_(math.log(4))


def l1(target: Tensor, sample: Tensor) -> Tensor:
    """Return the absolute differences."""
    return (target - sample).abs_()


def chi_square(target: Tensor, sample: Tensor) -> Tensor:
    """Return the terms of the symmetric chi-square, which is finite at a sample's empty bins."""
    return (target - sample).square_().div_(target + sample + _TINY)


def relative_energy(target: Tensor, sample: Tensor) -> Tensor:
    """Return the terms of Gimel'farb's relative partial energy (his Eq. 3.2)."""
    return (target - sample).mul_(target)


DISTANCES: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    "jensen_shannon": jensen_shannon,
    "l1": l1,
    "chi_square": chi_square,
    "relative_energy": relative_energy,
}
