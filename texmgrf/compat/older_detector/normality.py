"""What clean texture looks like through small windows."""

from collections.abc import Sequence

import torch
from torch import Tensor

from texmgrf.compat.older_detector.descriptors import (
    ROUND_WINDOWS,
    THIN_WINDOWS,
    Descriptors,
    describe,
    descriptor_sizes,
    enlarged,
    less_drift,
)
from texmgrf.images.clustering import subsampled
from texmgrf.images.patches import sample_patches
from texmgrf.images.smoothing import blurred
from texmgrf.parts.statistics.mixture import GaussianMixture, PatchMixture
from texmgrf.support.errors import instance, real_number, shaped, whole_number
from texmgrf.support.randomness import Random
from texmgrf.support.storable import Stored

VERDICTS = 2 * len(ROUND_WINDOWS) + 1
_SIDES = {1: 6, 3: 4}  # by channels: about 40 values either way
_PATCHES = 20_000  # over 1,000 for each covariance
_COMPONENTS = 16  # each costs time at every place inspected
_PLACES = 8_000  # 1,000 for each mode
_MOST_MODES = 8  # more would learn an example's flaws too
_TAIL = 0.995  # the rarest share that 8,000 places still measure
_JPEG_LUMA = (0.299, 0.587, 0.114)
_HUE_BLUR = 2.0  # JPEG keeps color for every second pixel only


def _with_coarse_hues(image: Tensor, known: Tensor) -> Tensor:
    """(C, H, W) without its finest color detail, which depends on the codec more than the part."""
    if len(image) == 1:
        return image
    luma = torch.einsum("c,chw->hw", image.new_tensor(_JPEG_LUMA), image)
    return luma + blurred(image - luma, _HUE_BLUR, known.float())


class Window(Stored):
    """One set of clean descriptors, with a mixture over the standardized ones.

    `moments` is their (2, F) mean and deviation. `median` is that of their surprise, and `tail`
    the distance from there to the rare ones.
    """

    def __init__(
        self, moments: Tensor, mixture: GaussianMixture, median: float, tail: float
    ) -> None:
        super().__init__()
        self.mixture = instance("mixture", mixture, GaussianMixture)
        moments = shaped("moments", moments, 2, mixture.means.shape[1])
        self.moments = moments.float()
        self.median, self.tail = real_number("median", median), real_number("tail", tail, 1)

    @classmethod
    def fit(cls, pieces: Sequence[Descriptors], random: Random) -> "Window":
        seen = torch.cat([piece.values[:, piece.weights > 0.5] for piece in pieces], 1)
        deviation, mean = torch.std_mean(seen, 1)
        moments = torch.stack([mean, deviation.clamp(min=1e-3 * float(deviation.max()) + 1e-6)])
        standard = [less_drift(piece, *moments)[:, piece.weights > 0.5] for piece in pieces]
        points = random.subset(torch.cat(standard, 1).T, _PLACES)
        mixture = GaussianMixture.clustered(points, min(len(mean), _MOST_MODES), random, rounds=4)
        surprises = -mixture.log_joint(points).logsumexp(1)
        median, rare = surprises.quantile(points.new_tensor([0.5, _TAIL])).tolist()
        return cls(moments, mixture, median, max(rare - median, 1))

    def forward(self, descriptors: Descriptors) -> Tensor:
        """(h, w): 0 for typical texture, and 1 at the edge of the clean ones."""
        points = less_drift(descriptors, *self.moments).flatten(1).T
        surprises = -self.mixture.log_joint(points).logsumexp(1).view_as(descriptors.weights)
        return ((surprises - self.median) / self.tail).clamp(min=0)


class Normality(Stored):
    """A mixture over patches, the range of gray `tones`, and a `Window` a set of descriptors."""

    def __init__(
        self, mixture: PatchMixture, tones: tuple[float, float], windows: Sequence[Window]
    ) -> None:
        super().__init__()
        self.mixture = instance("mixture", mixture, PatchMixture)
        whole_number("The mixture's side", mixture.side, *[_SIDES[mixture.channels]] * 2)
        darkest = real_number("The darkest tone", tones[0])
        self.tones = darkest, real_number("The brightest tone", tones[1], darkest + 1e-9)
        sizes = descriptor_sizes(mixture.channels)
        whole_number("The number of windows", len(windows), len(sizes), len(sizes))
        for window, size in zip(windows, sizes, strict=True):
            shaped("moments", instance("A window", window, Window).moments, 2, size)
        self.windows = list(windows)

    @classmethod
    def fit(cls, pieces: Tensor, known: Tensor, random: Random) -> "Normality | None":
        """From (N, C, h, w) pieces and their (N, h, w) usable pixels; None if those are too few."""
        side = _SIDES[pieces.shape[1]]
        pieces = torch.stack([_with_coarse_hues(*p) for p in zip(pieces, known, strict=True)])
        patches = sample_patches(pieces, known, side, _PATCHES, random)
        if len(patches) < 256:
            return None
        mixture = PatchMixture.of(patches, side, _COMPONENTS, random, rounds=5)
        grays = subsampled(pieces.mean(1)[known])
        low, high = grays.quantile(grays.new_tensor([0.005, 0.995])).tolist()
        tones = low, max(high, low + float(patches.std()) + 1e-6)
        found = [describe(*piece, mixture, tones)[0] for piece in zip(pieces, known, strict=True)]
        if sum((sets[0].weights > 0.5).sum() for sets in found) < 32:
            return None
        return cls(mixture, tones, [Window.fit(same, random) for same in zip(*found, strict=True)])

    def forward(self, image: Tensor, known: Tensor) -> Tensor:
        """(C, H, W) -> (VERDICTS, H/2, W/2) excesses of surprise."""
        found, trust = describe(_with_coarse_hues(image, known), known, self.mixture, self.tones)
        excesses = [window(one) for window, one in zip(self.windows, found, strict=True)]
        rounds = enlarged(torch.stack(excesses[:-THIN_WINDOWS]), 2, trust.shape[1:])
        lines = torch.stack(excesses[-THIN_WINDOWS:]).amax(0, keepdim=True)
        return torch.cat([rounds, lines]) * trust
