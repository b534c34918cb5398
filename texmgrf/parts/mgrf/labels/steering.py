"""The step rule that holds a sample's fractions and its two-point correlation.

A potential sets the speed at which the borders of a phase move, and not the amount of that phase.
So steps that only add up their errors overshoot, and the fractions swing. This rule also pushes in
proportion to the present error, and takes each push back at the next step but for a small share.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from texmgrf.features.cooccurrence import Cooccurrence
from texmgrf.sampling.histograms import Histograms
from texmgrf.sampling.steps import Stepper, StepRule

_FRACTION_GAIN = 0.4  # about the share of a fraction's error that one sweep undoes
_FRACTION_KEPT = 0.1
_PAIR_GAIN = 0.7
_PAIR_KEPT = 0.3
_MOST_PUSH = 1.0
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

    def _begin_for(self, histograms: Histograms, like: Tensor, steps: int) -> Stepper:
        other_step = super()._begin_for(histograms, like, steps)
        levels = len(self.borders)
        fraction_gains = _FRACTION_GAIN / like.new_tensor(self.borders).clamp(min=_TINY)
        pair_entries = _pair_entries(histograms, levels).to(like.device)
        fraction_pushes = _Pushes(_FRACTION_KEPT)
        pair_pushes = _Pushes(_PAIR_KEPT)

        def step(t: int, sample: Tensor, target: Tensor) -> Tensor:
            change = other_step(t, sample, target)
            fractions = target[:levels]
            surplus = sample[:levels] - fractions
            change[:levels] += fraction_pushes.change(fraction_gains * surplus)

            # Each pair of a source has slightly other fractions, which must not be aimed at.
            excess = _covariances(sample[pair_entries]) - _covariances(target[pair_entries])
            relative_excess = excess / torch.outer(fractions, fractions).clamp(min=_TINY)
            change[pair_entries] = (
                pair_pushes.change(_PAIR_GAIN * 2 / levels * relative_excess) / self.planes
            )
            return change

        return step


class _Pushes:
    """Turns pushes into changes of potentials, which keep only a share of each earlier push."""

    def __init__(self, kept_share: float) -> None:
        self._kept_share = kept_share
        self._last: Tensor | float = 0.0

    def change(self, push: Tensor) -> Tensor:
        taken_back = (1 - self._kept_share) * self._last
        self._last = push.clamp(-_MOST_PUSH, _MOST_PUSH)
        return self._last - taken_back


def _pair_entries(histograms: Histograms, levels: int) -> Tensor:
    """The (pairs, Q, Q) places of the tables of two pixels' co-occurrences among all bins."""
    is_pair = [
        type(feature) is Cooccurrence and len(feature.sites) == 2 for feature in histograms.features
    ]
    return histograms.spread(torch.tensor(is_pair)).nonzero().view(-1, levels, levels)


def _covariances(tables: Tensor) -> Tensor:
    """(N, Q, Q) joint frequencies, less what independent pixels would give."""
    return tables - tables.sum(1, keepdim=True) * tables.sum(2, keepdim=True)
