"""A model of what clean texture looks like through small windows.

Each set of descriptors from `descriptors.py` has a Gaussian mixture of its own. A verdict on a
place is how much more surprising its descriptor is than those of clean texture usually are.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from texmgrf.compat.older_detector.descriptors import (
    ROUND_STEP,
    ROUND_WINDOWS,
    STEP,
    THIN_WINDOWS,
    Descriptors,
    describe,
    descriptor_sizes,
    enlarged,
    less_drift,
)
from texmgrf.ops.smoothing import blurred
from texmgrf.parts.statistics.mixture import GaussianMixture, PatchMixture
from texmgrf.support.errors import instance, real_number, tensor_of_shape, whole_number
from texmgrf.support.storable import Stored

VERDICTS = 2 * len(ROUND_WINDOWS) + 1

_PATCH_SIDES = {1: 6, 3: 4}  # by channels: about 40 values either way
_JPEG_LUMA = (0.299, 0.587, 0.114)
_HUE_BLUR = 2.0  # JPEG keeps color for every second pixel only


class Window(Stored):
    """The distribution of one set of descriptors on clean texture.

    Args:
        moments: The (2, F) mean and deviation of the descriptors.
        mixture: The density of the standardized descriptors.
        median: The median of their surprise.
        tail: How far above that median the rare ones lie.
    """

    def __init__(
        self, moments: Tensor, mixture: GaussianMixture, median: float, tail: float
    ) -> None:
        super().__init__()
        self.mixture = instance("mixture", mixture, GaussianMixture)
        self.moments = tensor_of_shape("moments", moments, 2, mixture.means.shape[1]).float()
        self.median = real_number("median", median)
        self.tail = real_number("tail", tail, 1)

    def forward(self, descriptors: Descriptors) -> Tensor:
        """Return the (h, w) excess of surprise: 0 at typical places, and 1 at rare clean ones."""
        points = less_drift(descriptors, self.moments).flatten(1).T
        surprises = -self.mixture.log_joint(points).logsumexp(1).view_as(descriptors.weights)
        return ((surprises - self.median) / self.tail).clamp(min=0)


class Normality(Stored):
    """All that is needed to describe an image, and to judge its descriptors.

    Args:
        mixture: The density of clean patches.
        tones: The darkest and the brightest gray of clean texture.
        windows: One for each set of descriptors, in the order of `descriptor_sizes`.
    """

    def __init__(
        self, mixture: PatchMixture, tones: tuple[float, float], windows: Sequence[Window]
    ) -> None:
        super().__init__()
        self.mixture = instance("mixture", mixture, PatchMixture)
        side = _PATCH_SIDES[mixture.channels]
        whole_number("The mixture's side", mixture.side, side, side)

        darkest = real_number("The darkest tone", tones[0])
        brightest = real_number("The brightest tone", tones[1], darkest + 1e-9)
        self.tones = (darkest, brightest)

        sizes = descriptor_sizes(mixture.channels)
        whole_number("The number of windows", len(windows), len(sizes), len(sizes))
        for window, size in zip(windows, sizes, strict=True):
            instance("A window", window, Window)
            tensor_of_shape("moments", window.moments, 2, size)
        self.windows = list(windows)

    def forward(self, image: Tensor, known: Tensor) -> Tensor:
        """Return the (VERDICTS, H/2, W/2) excesses of surprise in a (C, H, W) image."""
        sets, trust = describe(_with_coarse_hues(image, known), known, self.mixture, self.tones)
        excesses = [
            window(descriptors) for window, descriptors in zip(self.windows, sets, strict=True)
        ]
        round_verdicts = torch.stack(excesses[:-THIN_WINDOWS])
        round_verdicts = enlarged(round_verdicts, ROUND_STEP // STEP, trust.shape[1:])
        thin_verdict = torch.stack(excesses[-THIN_WINDOWS:]).amax(0, keepdim=True)
        return torch.cat([round_verdicts, thin_verdict]) * trust


def _with_coarse_hues(image: Tensor, known: Tensor) -> Tensor:
    """Blur the hues of a (C, H, W) image, whose finest detail depends mostly on the codec."""
    if len(image) == 1:
        return image
    luma = torch.einsum("c,chw->hw", image.new_tensor(_JPEG_LUMA), image)
    return luma + blurred(image - luma, _HUE_BLUR, known.float())
