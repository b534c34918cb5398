"""The step rule that holds a sample's fractions and its two-point correlation.

A potential sets the speed at which the borders of a phase move, and not the amount of that phase.
So steps that only add up their errors overshoot, and the fractions swing. This rule also pushes in
proportion to the present error, and takes each push back at the next step but for a small share.
All that it remembers changes in place, so that a GPU can replay its steps.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from texmgrf.features.base import Feature
from texmgrf.features.cooccurrence import Cooccurrence
from texmgrf.sampling.bins import Bins
from texmgrf.sampling.steps import Stepper, StepRule

_FRACTION_GAIN = 0.4  # about the share of a fraction's error that one sweep undoes
_FRACTION_KEPT = 0.1
# Straight borders move far more slowly than their length suggests. So a label's gain grows while
# its error keeps its sign, and shrinks otherwise.
_BOOST_GROWTH = 1.15
_BOOST_DECAY = 0.7
_MOST_BOOST = 30
_PAIR_GAIN = 1.4
_PAIR_KEPT = 0.3
_MOST_FRACTION_PUSH = 6.0
_MOST_PAIR_PUSH = 1.0
# A large table of labels is mostly empty, so its floor for rare bins is that of so many.
_MOST_FLOOR_BINS = 512
_TINY = 1e-9  # for a label that an octave lacks


@dataclass(frozen=True)
class LabelSteps(StepRule):
    """Another rule's steps, with firmer ones for the pairs and for a marginal that comes first.

    Attributes:
        rule: The other rule.
        borders: For each label, the share of all pairs of neighbors that are it and another. The
            more border a label has, the faster its fraction answers a push.
        planes: The number of planes on which there are features. They share each step.
    """

    rule: StepRule
    borders: list[float]
    planes: int = 1

    def begin(self, bins: Tensor, steps: int) -> Stepper:
        other_step = self.rule.begin(bins.clamp(max=_MOST_FLOOR_BINS), steps)
        return lambda t, sample, target: other_step(t, sample, target) / self.planes

    def _can_replay(self) -> bool:
        return self.rule._can_replay()

    def _begin_for(self, bins: Bins, like: Tensor, steps: int) -> Stepper:
        other_step = super()._begin_for(bins, like, steps)
        fraction_steps = FractionSteps(like.new_tensor(self.borders))
        levels = len(self.borders)
        pair_entries = _pair_entries(bins, levels).to(like.device)
        pair_steps = _PairSteps(like.new_zeros(pair_entries.shape))

        def step(t: int | Tensor, sample: Tensor, target: Tensor) -> Tensor:
            change = other_step(t, sample, target)
            change[:levels] += fraction_steps.change(sample[:levels] - target[:levels])
            pair_change = pair_steps.change(
                sample[pair_entries], target[pair_entries], sample[:levels], target[:levels]
            )
            change[pair_entries] = pair_change / self.planes
            return change

        return step


class _Pushes:
    """Turns pushes into changes of potentials, which keep only a share of each earlier push."""

    def __init__(self, kept_share: float, most: float, like: Tensor) -> None:
        self._kept_share = kept_share
        self._most = most
        self._last = torch.zeros_like(like)

    def change(self, push: Tensor) -> Tensor:
        taken_back = (1 - self._kept_share) * self._last
        torch.clamp(push, -self._most, self._most, out=self._last)
        return self._last - taken_back


class FractionSteps:
    """Steers the fractions of labels that have (..., Q) shares of borders."""

    def __init__(self, borders: Tensor) -> None:
        self._pushes = _Pushes(_FRACTION_KEPT, _MOST_FRACTION_PUSH, borders)
        self._gains = _FRACTION_GAIN / borders.clamp(min=_TINY)
        self._boosts = torch.ones_like(borders)
        self._last_surplus = torch.zeros_like(borders)

    def change(self, surplus: Tensor) -> Tensor:
        """The change of the marginal, for a sample with (Q,) fractions so far over the target's."""
        has_lasted = surplus * self._last_surplus > 0
        factors = torch.where(has_lasted, _BOOST_GROWTH, _BOOST_DECAY)
        self._boosts.mul_(factors).clamp_(1, _MOST_BOOST)
        self._last_surplus.copy_(surplus)
        return self._pushes.change(self._boosts * self._gains * surplus)


class _PairSteps:
    """Steers the covariances of (N, Q, Q) tables of pairs, and leaves the fractions alone.

    Each pair of a source has slightly other fractions, which must not be aimed at.
    """

    def __init__(self, zeros: Tensor) -> None:
        self._pushes = _Pushes(_PAIR_KEPT, _MOST_PAIR_PUSH, zeros)
        self._pushed = zeros
        self._applied = zeros.clone()

    def change(self, sample: Tensor, target: Tensor, shares: Tensor, fractions: Tensor) -> Tensor:
        """The change of the tables, for a sample whose labels have (Q,) `shares`."""
        excess = _covariances(sample) - _covariances(target)
        relative_excess = excess / torch.outer(fractions, fractions).clamp(min=_TINY)
        gain = _PAIR_GAIN / len(fractions)  # the bins of more labels are noisier
        self._pushed += self._pushes.change(gain * relative_excess)

        # Pairs must favor no label on average, or a label that gains would gain ever faster.
        by_row = (self._pushed @ shares)[:, :, None]
        by_column = (shares @ self._pushed)[:, None]
        applied = self._pushed - by_row - by_column
        change = applied - self._applied
        self._applied.copy_(applied)
        return change


def is_pair(feature: Feature) -> bool:
    """Whether a feature is the co-occurrence of two pixels."""
    return type(feature) is Cooccurrence and len(feature.sites) == 2


def _pair_entries(bins: Bins, levels: int) -> Tensor:
    """The (pairs, Q, Q) places of the tables of two pixels' co-occurrences among all bins."""
    are_pairs = torch.tensor(list(map(is_pair, bins.features)))
    return bins.spread(are_pairs).nonzero().view(-1, levels, levels)


def _covariances(tables: Tensor) -> Tensor:
    """(N, Q, Q) joint frequencies, less what independent pixels would give."""
    return tables - tables.sum(1, keepdim=True) * tables.sum(2, keepdim=True)
