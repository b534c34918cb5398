"""What a selector sees: the field so far, its samples, and how they differ from the image."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from texmgrf.features.base import Feature
from texmgrf.learning.distances import DISTANCES
from texmgrf.learning.observations import Observations
from texmgrf.sampling.histograms import Histograms


@dataclass(frozen=True)
class Evidence:
    """All that a `Selector` may consult in one round of nesting.

    The nesting loop makes it, and passes it to the selector; see `Selector` for an example.
    The methods that count histograms raise `InputError` for a feature whose number of levels is
    not `levels`, or whose bins leave its table.

    Attributes:
        features: The features that the field has so far.
        samples: (B, H, W) levels sampled from that field; noise while it has no features.
    """

    features: Sequence[Feature]
    samples: Tensor
    _observations: Observations
    _weights: Tensor  # (N,) of the image's parts, under the field so far
    _distance: str  # a key of DISTANCES
    _periodic: bool  # whether the samples are tori

    @property
    def levels(self) -> int:
        """The image's number of levels, Q, which every candidate must have too."""
        return self._observations.data.levels

    @property
    def pieces(self) -> Tensor:
        """The (N, h, w) levels of the training image. The level Q marks unknown pixels.

        A small image is a single piece.
        """
        return self._observations.data.pieces

    def errors(self, candidates: Sequence[Feature]) -> Tensor:
        """Measure how badly the samples match the image in each candidate's histogram.

        The recipe's `distance` compares the histograms, and its `objective` says which parts of
        the image count.

        Args:
            candidates: The features to try; at least one.

        Returns:
            (candidates,) distances between the image's and the samples' histograms.
        """
        distance = DISTANCES[self._distance]
        scores = []
        for histograms, observed in self._observations.chunks(candidates):
            sampled = histograms(self.samples, self._periodic).mean(0)
            distances = histograms.sums(distance(observed, sampled))
            # Excluded pixels can leave a part without a single clique of some family. Such a part
            # is given the mean distance of the others.
            is_seen = histograms.sums(observed) > 0
            seen_mean = (distances * is_seen).sum(0) / is_seen.sum(0).clamp(min=1)
            distances = distances.where(is_seen, seen_mean)
            scores.append(self._observations.objective.score(distances, self._weights))
        return torch.cat(scores)

    def observed(self, features: Sequence[Feature]) -> Tensor:
        """Count the features' histograms in the whole image, whatever the objective.

        Args:
            features: The features to count; at least one.

        Returns:
            (total bins,) frequencies, one feature's after another's.
        """
        histograms = Histograms(self._observations.checked(features))
        wraps = self._observations.data.wraps(self.pieces)
        return histograms.pooled(self.pieces, wraps)

    def sampled(self, features: Sequence[Feature]) -> Tensor:
        """Count the features' histograms in the samples.

        Args:
            features: The features to count; at least one.

        Returns:
            (total bins,) frequencies, averaged over the samples, one feature's after another's.
        """
        histograms = Histograms(self._observations.checked(features))
        return histograms(self.samples, self._periodic).mean(0)

    def is_new(self, candidates: Sequence[Feature]) -> list[bool]:
        """Tell which candidates could join the field.

        Args:
            candidates: The features to try.

        Returns:
            One bool a candidate. It is true if the field does not gather that statistic already,
            and the clique spans at most half of a sample and of the image or its windows.
        """
        most_height, most_width = self.reach
        taken_margins = {feature.margins for feature in self.features}
        taken_statistics = {feature.statistic_key() for feature in self.features}

        def could_join(candidate: Feature) -> bool:
            top, bottom, left, right = candidate.margins
            if top + bottom > most_height or left + right > most_width:
                return False
            if candidate.margins not in taken_margins:
                return True
            return candidate.statistic_key() not in taken_statistics

        return [could_join(candidate) for candidate in candidates]

    @property
    def reach(self) -> tuple[int, int]:
        """The largest (height, width) of a clique of which image and samples hold enough."""
        height, width = self._least_size
        return height // 2, width // 2

    @property
    def _least_size(self) -> tuple[int, int]:
        """The (height, width) that both a part of the image and a sample have."""
        _, part_height, part_width = self._observations.parts.shape
        _, sample_height, sample_width = self.samples.shape
        return min(part_height, sample_height), min(part_width, sample_width)

    def clique_counts(self, candidates: Sequence[Feature]) -> Tensor:
        """Return (candidates,) counts of the cliques that fit both a part and a sample."""
        height, width = self._least_size
        top, bottom, left, right = torch.tensor([feature.margins for feature in candidates]).T
        rows = (height - top - bottom).clamp(min=0)
        columns = (width - left - right).clamp(min=0)
        return rows * columns

    def once(self, owner: object, make: Callable[[], Sequence[Feature]]) -> Sequence[Feature]:
        """Return the candidates that `make` returned when `owner` first asked, for this image."""
        memos = self._observations.memos
        if id(owner) not in memos:
            memos[id(owner)] = make()
        return memos[id(owner)]
