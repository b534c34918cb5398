"""What a selector sees: the field so far, its samples, and how they differ from the image."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from texmgrf.features.base import Feature
from texmgrf.learning.data import TrainingLevels
from texmgrf.learning.distances import DISTANCES
from texmgrf.learning.objectives import Objective
from texmgrf.sampling.annealing import AVERAGED_STEPS
from texmgrf.sampling.histograms import Histograms
from texmgrf.sampling.plan import probe_bins
from texmgrf.support.errors import InputError, instance

_CHUNK_VALUES = 2**20  # 4 MB, which stay in the processor's cache
_CACHED_VALUES = 2**26  # 256 MB of frequencies are kept between rounds


class Observations:
    """The training image under an objective. It remembers the last candidates' histograms."""

    def __init__(self, data: TrainingLevels, objective: Objective, smoothing: float = 0.0) -> None:
        self.data, self.objective, self.smoothing = data, objective, smoothing
        self.parts = objective.parts(data)
        self.memos: dict[int, Sequence[Feature]] = {}
        self._candidates: Sequence[Feature] = ()
        self._chunks: list[tuple[Histograms, Tensor | None]] = []

    def weights(self, observed: Tensor, potentials: Tensor) -> Tensor:
        """(N, total bins) frequencies of the parts -> their (N,) weights."""
        return self.objective.weights(observed @ potentials)

    def of_parts(self, histograms: Histograms) -> Tensor:
        """(N, total bins) frequencies."""
        return histograms(self.parts, self.data.wraps(self.parts))

    def chunks(self, candidates: Sequence[Feature]) -> Iterator[tuple[Histograms, Tensor]]:
        """The candidates in groups that fit the processor's cache, each with its frequencies."""
        listed = tuple(candidates)  # a selector may change its list in place
        if listed != self._candidates:
            if set(listed) <= set(self._candidates):  # a few again: keep the whole list's counts
                yield from self._counted(listed)
                return
            self._candidates, self._chunks = (), []  # frees the memory first
            self._candidates, self._chunks = listed, list(self._counted(listed, _CACHED_VALUES))
        for histograms, kept in self._chunks:
            yield histograms, self._observed(histograms) if kept is None else kept

    def histograms(self, features: Sequence[Feature]) -> Histograms:
        """Of features that fit the image's levels; the compiled counting would trust any."""
        for feature in features:
            if instance("A selector's feature", feature, Feature).levels != self.data.levels:
                raise InputError(
                    f"A selector's {type(feature).__name__} has {feature.levels} levels, but the "
                    f"image has {self.data.levels}; make it with evidence.levels."
                )
            if not feature.is_built_in():
                probe_bins(feature)
        return Histograms(features)

    def _counted(self, features: Sequence[Feature], room: float = math.inf) -> Iterator[Any]:
        """Groups, with their frequencies as long as these fit in `room` values."""
        rows = 1 if self.objective.pools_parts else len(self.parts)
        largest = max(self.histograms(features).sizes)
        count = max(_CHUNK_VALUES // (largest * max(len(self.parts), 4)), 1)
        for first in range(0, len(features), count):
            histograms = Histograms(features[first : first + count])
            is_kept = (first + count) * largest * rows <= room
            yield histograms, self._observed(histograms) if is_kept else None

    def _observed(self, histograms: Histograms) -> Tensor:
        if self.objective.pools_parts and len(self.parts) > 1:
            return histograms.pooled(self.parts)[None]
        return self.of_parts(histograms)


class Targets:
    """Maps a field's potentials to the (total bins,) frequencies that the objective asks of it."""

    def __init__(self, observations: Observations, histograms: Histograms) -> None:
        self._observations = observations
        self._histograms = histograms
        self._observed = observations.of_parts(histograms)
        self._latest_weights: deque[Tensor] = deque(maxlen=AVERAGED_STEPS)

    def __call__(self, potentials: Tensor) -> Tensor:
        histograms, smoothing = self._histograms, self._observations.smoothing
        weights = self._observations.weights(self._observed, potentials)
        self._latest_weights.append(weights)
        targets = histograms.normalized(weights @ self._observed)
        if not smoothing:
            return targets
        # An empty bin would send its potential to infinity.
        even = histograms.spread(histograms.sums(targets)) / histograms.table_sizes(targets)
        return targets.lerp(even, smoothing)

    def mean_weights(self) -> Tensor:
        """(N,) of the image's parts, over the last calls."""
        return torch.stack(list(self._latest_weights)).mean(0)


@dataclass(frozen=True)
class Evidence:
    """One round's view. `features` are those chosen so far, and `samples` is (B, H, W)."""

    features: Sequence[Feature]
    samples: Tensor
    _observations: Observations
    _weights: Tensor
    _distance: str
    _periodic: bool

    @property
    def levels(self) -> int:
        return self._observations.data.levels

    @property
    def pieces(self) -> Tensor:
        """(N, h, w) levels of the training image; the level Q marks unknown pixels."""
        return self._observations.data.pieces

    def once(self, owner: object, make: Callable[[], Sequence[Feature]]) -> Sequence[Feature]:
        """The candidates that `make` returned when `owner` first asked, for this image."""
        memos = self._observations.memos
        if id(owner) not in memos:
            memos[id(owner)] = make()
        return memos[id(owner)]

    @property
    def reach(self) -> tuple[int, int]:
        """The largest (height, width) of a clique of which image and samples hold enough."""
        _, *sides = map(min, self._observations.parts.shape, self.samples.shape)
        return sides[0] // 2, sides[1] // 2

    def clique_counts(self, candidates: Sequence[Feature]) -> Tensor:
        """(candidates,) how many cliques of each fit in one of the parts that are compared."""
        height, width = self._observations.parts.shape[1:]
        top, bottom, left, right = torch.tensor([feature.margins for feature in candidates]).T
        return (height - top - bottom).clamp(min=0) * (width - left - right).clamp(min=0)

    def is_new(self, candidates: Sequence[Feature]) -> list[bool]:
        """Whether each candidate is within reach, and not in the field already."""
        (height, width), taken = self.reach, {feature.statistic_key() for feature in self.features}
        shapes = {feature.margins for feature in self.features}
        return [
            sum(candidate.margins[:2]) <= height
            and sum(candidate.margins[2:]) <= width
            and (candidate.margins not in shapes or candidate.statistic_key() not in taken)
            for candidate in candidates
        ]

    def errors(self, candidates: Sequence[Feature]) -> Tensor:
        """(candidates,) distances between the image's and the samples' histograms."""
        objective, scores = self._observations.objective, []
        for histograms, observed in self._observations.chunks(candidates):
            sampled = histograms(self.samples, self._periodic).mean(0)
            distances = histograms.sums(DISTANCES[self._distance](observed, sampled))
            # Excluded pixels can leave a part without a single clique of some family.
            is_seen = histograms.sums(observed) > 0
            seen_mean = (distances * is_seen).sum(0) / is_seen.sum(0).clamp(min=1)
            scores.append(objective.score(distances.where(is_seen, seen_mean), self._weights))
        return torch.cat(scores)

    def observed(self, features: Sequence[Feature]) -> Tensor:
        """(total bins,) frequencies of the features in the whole image, end to end."""
        wraps = self._observations.data.wraps(self.pieces)
        return self._observations.histograms(features).pooled(self.pieces, wraps)

    def sampled(self, features: Sequence[Feature]) -> Tensor:
        """(total bins,) frequencies of the features in the samples."""
        return self._observations.histograms(features)(self.samples, self._periodic).mean(0)
