"""When a selector stops before its last round."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from texmgrf.features.base import Feature
from texmgrf.learning.data import TrainingLevels
from texmgrf.learning.distances import jensen_shannon
from texmgrf.learning.evidence import Evidence
from texmgrf.sampling.histograms import Histograms
from texmgrf.support.randomness import Random
from texmgrf.support.settings import Between, Checked


@dataclass(frozen=True)
class Stopping(Checked):
    """Never early: every selector runs its rounds. The base of other rules."""

    _group = "stopping"

    def split(self, data: TrainingLevels, random: Random) -> tuple[TrainingLevels, TrainingLevels]:
        """What to learn from, and what to judge by."""
        return data, data

    def rejects(self, chosen: Sequence[Feature], evidence: Evidence, judge: TrainingLevels) -> bool:
        return False


@dataclass(frozen=True)
class Threshold(Stopping):
    """Stop once the best candidate's distance is below `least_error`."""

    least_error: Annotated[float, Between(0)] = 0.005

    def rejects(self, chosen: Sequence[Feature], evidence: Evidence, judge: TrainingLevels) -> bool:
        return bool(evidence.errors(chosen).max() < self.least_error)


@dataclass(frozen=True)
class HeldOut(Stopping):
    """Stop once the samples match held-out windows as well as the training part does.

    The windows are the lowest `share` of the image's rows.
    """

    share: Annotated[float, Between(0.05, 0.5)] = 0.3

    def split(self, data: TrainingLevels, random: Random) -> tuple[TrainingLevels, TrainingLevels]:
        return data.split(self.share, random)

    def rejects(self, chosen: Sequence[Feature], evidence: Evidence, judge: TrainingLevels) -> bool:
        histograms = Histograms(chosen)
        held_out = histograms.pooled(judge.pieces)
        is_seen = histograms.spread(histograms.sums(held_out) > 0)
        now = jensen_shannon(held_out, evidence.sampled(chosen))[is_seen].sum()
        at_best = jensen_shannon(held_out, evidence.observed(chosen))[is_seen].sum()
        return bool(is_seen.any() and now <= at_best)
