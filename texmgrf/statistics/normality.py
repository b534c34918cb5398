"""What clean texture looks like through small windows."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional as fn

from texmgrf.errors import instance, real_number, shaped, whole_number
from texmgrf.images.smoothing import blurred, coverage
from texmgrf.randomness import Random
from texmgrf.statistics.descriptors import (
    ENERGIES,
    STEP,
    WINDOWS,
    descriptors,
    less_drift,
    measure_cues,
)
from texmgrf.statistics.mixture import GaussianMixture
from texmgrf.statistics.patches import PatchMixture, sample_patches
from texmgrf.storable import Storable

_SIDES, _PATCHES, _COMPONENTS = {1: 6, 3: 4}, 20_000, 16
_MODES, _TAIL = 10, 0.995


def _groups(count: int) -> list[slice]:
    """Descriptors that are also judged on their own: one quiet cue would drown among all."""
    energies = count - ENERGIES
    return [
        slice(count),
        slice(1),
        slice(1, energies - 2),
        slice(1, energies),
        slice(energies, count),
    ]


class Window(nn.Module, Storable):
    """Clean descriptors at one window size, with a mixture over the standardized ones.

    `moments` is their (2, F) mean and deviation; `surprises`, each group's (2, G) median and tail.
    """

    moments: Tensor
    surprises: Tensor

    def __init__(self, moments: Tensor, mixture: GaussianMixture, surprises: Tensor) -> None:
        super().__init__()
        self.mixture = instance("mixture", mixture, GaussianMixture)
        count = mixture.means.shape[1]
        self.register_buffer("moments", shaped("moments", moments, 2, count).float())
        self.register_buffer(
            "surprises", shaped("surprises", surprises, 2, len(_groups(count))).float()
        )

    @classmethod
    def fit(cls, values: Tensor, weights: Tensor, random: Random) -> "Window":
        """From (N, F, h, w) descriptors and their (N, h, w) weights."""
        deviation, mean = torch.std_mean(values.movedim(1, -1)[weights > 0], 0)
        moments = torch.stack([mean, deviation.clamp(min=1e-6)])
        standard = [less_drift(*piece, *moments) for piece in zip(values, weights, strict=True)]
        points = random.subset(torch.stack(standard).movedim(1, -1)[weights > 0], _PATCHES)
        mixture = GaussianMixture.fit(points, _MODES, random, rounds=5)
        median, tail = _surprises(mixture, points).quantile(points.new_tensor([0.5, _TAIL]), 1)
        return cls(moments, mixture, torch.stack([median, (tail - median).clamp(min=1)]))

    def forward(self, values: Tensor, weights: Tensor) -> Tensor:
        """(F, h, w) -> (G, h, w): 0 for typical texture, and 1 at the edge of the clean ones."""
        points = less_drift(values, weights, *self.moments).flatten(1).T
        median, spread = self.surprises[..., None]
        return ((_surprises(self.mixture, points) - median) / spread).unflatten(1, weights.shape)


def _surprises(mixture: GaussianMixture, points: Tensor) -> Tensor:
    groups = _groups(points.shape[1])
    return -torch.stack([mixture.marginal(g).log_joint(points[:, g]).logsumexp(1) for g in groups])


class Normality(nn.Module, Storable):
    """A mixture over patches, and a `Window` for each size. `floor` is added to the energies."""

    windows: Sequence[Window]

    def __init__(self, mixture: PatchMixture, floor: float, windows: Sequence[Window]) -> None:
        super().__init__()
        self.mixture = instance("mixture", mixture, PatchMixture)
        whole_number("The mixture's side", mixture.side, *[_SIDES[mixture.channels]] * 2)
        whole_number("The number of windows", len(windows), *[len(WINDOWS)] * 2)
        self.floor, count = real_number("floor", floor, 1e-30), 3 + mixture.channels + ENERGIES
        for window in windows:
            shaped("moments", instance("A window", window, Window).moments, 2, count)
        self.windows = nn.ModuleList(windows)  # type: ignore[assignment]

    @classmethod
    def fit(cls, pieces: Tensor, known: Tensor, random: Random) -> "Normality | None":
        side = _SIDES[pieces.shape[1]]
        patches = sample_patches(pieces, known, side, _PATCHES, random)
        if len(patches) < 256:
            return None
        mixture = PatchMixture.of(patches, side, _COMPONENTS, random, rounds=5)
        floor = 1e-2 * float(patches.std()) + 1e-12
        cues = [measure_cues(*piece, mixture, floor) for piece in zip(pieces, known, strict=True)]
        weights = torch.stack([weight for _, weight in cues])
        if weights.sum() < 64:
            return None
        maps = torch.stack([torch.stack(descriptors(*piece, floor)) for piece in cues], 1)
        return cls(mixture, floor, [Window.fit(values, weights, random) for values in maps])

    def forward(self, image: Tensor, known: Tensor) -> Tensor:
        """(C, H, W) -> (H, W) scores, which on clean texture seldom pass 1."""
        cues, weights = measure_cues(image, known, self.mixture, self.floor)
        maps, excesses = descriptors(cues, weights, self.floor), []
        for size, values, window in zip(WINDOWS, maps, self.windows, strict=True):
            # A window that the border cuts varies more by chance, and no longer spans a period.
            excesses.append(
                window(values, weights) * coverage(weights, size / STEP).clamp(max=1) ** 3
            )
        # Between the mean and the maximum of the groups' verdicts.
        scores = torch.cat(excesses).clamp(min=0).square().mean(0) ** 0.25
        scores = blurred(scores[None], 1.0)
        scores = fn.interpolate(scores[None], scale_factor=STEP, mode="bilinear")[0, 0]
        return scores[: known.shape[0], : known.shape[1]] * known
