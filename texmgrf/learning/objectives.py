"""What learning maximizes: the likelihood of the whole image, or of its least likely window.

An objective divides the image into parts, and says how much each part counts in the target
histograms and in the choice of features. Equations are those of Versteegen, Gimel'farb and Riddle,
"Texture modelling with nested high-order Markov-Gibbs random fields".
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
    """Plain maximum likelihood, under which all of the image counts alike.

    It has no settings. It is also the base of `MinimumLikelihood`.
    """

    def parts(self, data: TrainingLevels) -> Tensor:
        """Return the (N, h, w) parts of the image whose histograms are weighed together."""
        return data.pieces

    def windows(self, data: TrainingLevels) -> Tensor | None:
        """Return the parts' (N, 4) top, left, height and width; None if they are the image."""
        return None

    def within(self, side: int) -> "Objective":
        """Return the same objective, with no window larger than `side`."""
        return self

    def weights(self, energies: Tensor) -> Tensor:
        """Map the parts' (N,) energies per pixel to their (N,) weights in the target histograms."""
        return torch.full_like(energies, 1 / len(energies))

    def total(self, losses: Tensor) -> Tensor:
        """Reduce the parts' (N,) losses per pixel to one, whose gradient is `weights(losses)`."""
        return losses.mean()

    @property
    def pools_parts(self) -> bool:
        """Whether a candidate is compared with the parts' mean histogram, not with each one."""
        return True

    def score(self, distances: Tensor, weights: Tensor) -> Tensor:
        """Reduce the parts' distances from the samples to one score a candidate.

        Args:
            distances: (N, candidates), or (1, candidates) if the parts are pooled.
            weights: The (N,) weights of the parts.

        Returns:
            (candidates,) scores, of which the highest wins.
        """
        return distances.mean(0)


@dataclass(frozen=True)
class MinimumLikelihood(Objective, Checked):
    """Maximizes the likelihood of the image's least likely window.

    Attributes:
        selection: With "hard", that one window gives the target histograms (Eq. 4), and a
            candidate scores by the window that is closest to the samples (Eq. 7). With "soft",
            all windows count, and the less likely ones count more (Eqs. 5, 6 and 8).
        alpha: The sharpness of the "soft" weights, which are proportional to
            exp(alpha * energy per pixel). At 0, all windows count alike.
        window: The side of a window, in pixels.
        overlap: About how many pixels neighboring windows overlap by; less than `window`.

    Example:
        >>> import texmgrf
        >>> from texmgrf import learning
        >>> objective = learning.MinimumLikelihood("soft", alpha=5, window=48, overlap=12)
        >>> recipe = texmgrf.Recipe(selectors=[learning.Pairs()], objective=objective)
        >>> recipe.objective.window
        48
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
        corners, height, width = data.place_windows(self.window, self.overlap)
        sizes = torch.tensor([height, width]).expand_as(corners)
        return torch.cat([corners, sizes], 1)

    def within(self, side: int) -> "MinimumLikelihood":
        window = min(self.window, side)
        overlap = self.overlap * window // self.window
        return replace(self, window=window, overlap=overlap)

    def weights(self, energies: Tensor) -> Tensor:
        if self.selection == "hard":  # windows that tie share the weight
            is_least_likely = (energies == energies.max()).float()
            return is_least_likely / is_least_likely.sum()
        # High energy is low likelihood. The second form of Eq. 6 is printed with the other sign.
        return (self.alpha * energies).softmax(0)

    def total(self, losses: Tensor) -> Tensor:
        if self.selection == "hard":
            return losses.max()
        if self.alpha == 0:
            return losses.mean()
        return (self.alpha * losses).logsumexp(0) / self.alpha

    @property
    def pools_parts(self) -> bool:
        return False

    def score(self, distances: Tensor, weights: Tensor) -> Tensor:
        if self.selection == "hard":
            return distances.amin(0)
        return weights @ distances
