"""What is maximized: the likelihood of the whole image, or of its least likely window.

Equations are those of Versteegen, Gimel'farb and Riddle, "Texture modelling with nested
high-order Markov-Gibbs random fields".
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from texmgrf.errors import one_of, real_number, whole_number
from texmgrf.learning.data import TrainingLevels


@dataclass(frozen=True)
class Objective:
    """Plain maximum likelihood, and the base of other objectives."""

    def parts(self, data: TrainingLevels) -> Tensor:
        """(N, h, w) parts of the image whose histograms are weighed against each other."""
        return data.pieces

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
class MinimumLikelihood(Objective):
    """Targets lean toward the least likely window (Eqs. 4 to 6), the more the larger `alpha` is.

    `selection` is "hard" (Eq. 7: a candidate scores by its closest window) or "soft" (Eq. 8).
    """

    selection: str = "hard"
    alpha: float = 1.0
    window: int = 80
    overlap: int = 22

    def __post_init__(self) -> None:
        one_of("objective.selection", self.selection, ("hard", "soft"))
        real_number("objective.alpha", self.alpha, 0)
        whole_number("objective.window", self.window, 4)
        whole_number("objective.overlap", self.overlap, 0, self.window - 1)

    def parts(self, data: TrainingLevels) -> Tensor:
        return data.windows(self.window, self.overlap)

    def weights(self, energies: Tensor) -> Tensor:
        # High energy is low likelihood. The second form of Eq. 6 is printed with the other sign.
        return (self.alpha * energies).softmax(0)

    def total(self, losses: Tensor) -> Tensor:
        return (self.alpha * losses).logsumexp(0) / self.alpha if self.alpha else losses.mean()

    @property
    def pools_parts(self) -> bool:
        return False

    def score(self, distances: Tensor, weights: Tensor) -> Tensor:
        return distances.amin(0) if self.selection == "hard" else weights @ distances
