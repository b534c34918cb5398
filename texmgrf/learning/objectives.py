"""What is maximized: the likelihood of the whole image, or of its least likely window.

Equations are those of Versteegen, Gimel'farb and Riddle, "Texture modelling with nested
high-order Markov-Gibbs random fields".
"""

from dataclasses import dataclass, replace
from typing import Annotated

import torch
from torch import Tensor

from texmgrf.learning.data import TrainingLevels
from texmgrf.support.errors import whole_number
from texmgrf.support.settings import Between, Checked

_SELECTIONS = ("hard", "soft")


@dataclass(frozen=True)
class Objective:
    """Plain maximum likelihood, and the base of other objectives."""

    def parts(self, data: TrainingLevels) -> Tensor:
        """(N, h, w) parts of the image whose histograms are weighed against each other."""
        return data.pieces

    def windows(self, data: TrainingLevels) -> Tensor | None:
        """(N, 4) top, left, height and width of the parts; None if they just make up the image."""
        return None

    def within(self, side: int) -> "Objective":
        """The same objective, with no window larger than `side`."""
        return self

    def weights(self, energies: Tensor) -> Tensor:
        """(N,) energies per pixel -> the parts' (N,) weights in the target histograms."""
        return torch.full_like(energies, 1 / len(energies))

    def total(self, losses: Tensor) -> Tensor:
        """The parts' (N,) losses per pixel as one, whose gradient is `weights(losses)`."""
        return losses.mean()

    @property
    def pools_parts(self) -> bool:
        """Whether a candidate is compared with the parts' mean histogram, not with each one."""
        return True

    def score(self, distances: Tensor, weights: Tensor) -> Tensor:
        """(N, candidates) distances to the sample -> (candidates,) scores; the highest wins."""
        return distances.mean(0)


@dataclass(frozen=True)
class MinimumLikelihood(Objective, Checked):
    """The likelihood of the least likely window.

    With `selection` "hard", that window gives the targets (Eq. 4), and a candidate scores by its
    closest window (Eq. 7). With "soft", all count, by weights as sharp as `alpha` (Eqs. 5, 6, 8).
    """

    _group = "objective"
    selection: Annotated[str, _SELECTIONS] = "hard"
    alpha: Annotated[float, Between(0)] = 1.0
    window: Annotated[int, Between(4)] = 80
    overlap: int = 22

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("objective.overlap", self.overlap, 0, self.window - 1)

    def parts(self, data: TrainingLevels) -> Tensor:
        return data.windows(self.window, self.overlap)

    def windows(self, data: TrainingLevels) -> Tensor:
        corners, *size = data.window_corners(self.window, self.overlap)
        return torch.cat([corners, torch.tensor(size).expand_as(corners)], 1)

    def within(self, side: int) -> "MinimumLikelihood":
        window = min(self.window, side)
        return replace(self, window=window, overlap=self.overlap * window // self.window)

    def weights(self, energies: Tensor) -> Tensor:
        if self.selection == "hard":  # windows that tie share the weight
            is_least = (energies == energies.max()).float()
            return is_least / is_least.sum()
        # High energy is low likelihood. The second form of Eq. 6 is printed with the other sign.
        return (self.alpha * energies).softmax(0)

    def total(self, losses: Tensor) -> Tensor:
        if self.selection == "hard":
            return losses.max()
        return (self.alpha * losses).logsumexp(0) / self.alpha if self.alpha else losses.mean()

    @property
    def pools_parts(self) -> bool:
        return False

    def score(self, distances: Tensor, weights: Tensor) -> Tensor:
        return distances.amin(0) if self.selection == "hard" else weights @ distances
