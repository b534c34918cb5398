"""Rules that end a selector's turn before its last round."""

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
    """Never stops early, so that every selector runs all its rounds.

    It has no settings. It is also the base of `Threshold` and `HeldOut`.
    """

    _group = "stopping"

    def split(self, data: TrainingLevels, random: Random) -> tuple[TrainingLevels, TrainingLevels]:
        """Return the part of the image to learn from, and the part to judge by."""
        return data, data

    def rejects(
        self, chosen: Sequence[Feature], evidence: Evidence, held_out: TrainingLevels
    ) -> bool:
        """Return whether to drop the features just chosen, and end their selector's turn."""
        return False


@dataclass(frozen=True)
class Threshold(Stopping):
    """Stops a selector once the samples already match the features that it chooses.

    Attributes:
        least_error: A round's features are added only if the distance between the image's and the
            samples' histograms is at least this for one of them.
    """

    least_error: Annotated[float, Between(0)] = 0.005

    def rejects(
        self, chosen: Sequence[Feature], evidence: Evidence, held_out: TrainingLevels
    ) -> bool:
        return bool(evidence.errors(chosen).max() < self.least_error)


@dataclass(frozen=True)
class HeldOut(Stopping):
    """Stops a selector once the samples match held-out rows as well as the training rows do.

    The match is the Jensen-Shannon divergence of the histograms of the features just chosen.

    Attributes:
        share: The share of the image's rows, at its bottom, that nesting does not learn from.
    """

    share: Annotated[float, Between(0.05, 0.5)] = 0.3

    def split(self, data: TrainingLevels, random: Random) -> tuple[TrainingLevels, TrainingLevels]:
        return data.split(self.share, random)

    def rejects(
        self, chosen: Sequence[Feature], evidence: Evidence, held_out: TrainingLevels
    ) -> bool:
        histograms = Histograms(chosen)
        frequencies = histograms.pooled(held_out.pieces)
        # A feature with no clique in the held-out rows has no say.
        is_seen = histograms.spread(histograms.sums(frequencies) > 0)
        sample_error = jensen_shannon(frequencies, evidence.sampled(chosen))[is_seen].sum()
        training_error = jensen_shannon(frequencies, evidence.observed(chosen))[is_seen].sum()
        return bool(is_seen.any() and sample_error <= training_error)
