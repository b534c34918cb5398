"""The training image's histograms, and the targets that an objective makes of them.

Selectors try thousands of candidates a round, and mostly the same ones each round. The image's
histograms of them are therefore counted in chunks, and kept.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

import torch
from torch import Tensor

from texmgrf.features.base import Feature
from texmgrf.learning.data import TrainingLevels
from texmgrf.learning.objectives import Objective
from texmgrf.sampling.annealing import AVERAGED_STEPS
from texmgrf.sampling.codes import probe_bins
from texmgrf.sampling.histograms import Histograms
from texmgrf.support.devices import block_values
from texmgrf.support.errors import InputError, instance

_CHUNK_VALUES = 2**20  # 4 MB, which stay in the processor's cache
_LEAST_CHUNK_ROWS = 4  # a chunk has room for at least so many histograms of each feature
_CACHED_VALUES = 2**26  # 256 MB of frequencies are kept between rounds

# Some candidates, and their frequencies in the image unless there was no room to keep them.
_Chunk = tuple[Histograms, Tensor | None]


class Observations:
    """The training image under an objective. It remembers the last candidates' histograms.

    Attributes:
        data: The training image.
        objective: What divides the image into parts, and weighs them.
        smoothing: The share of an even histogram that is mixed into each target.
        parts: The (N, h, w) levels of those parts.
        memos: The candidates that selectors have made for this image, by the selector's id.
    """

    def __init__(self, data: TrainingLevels, objective: Objective, smoothing: float = 0.0) -> None:
        self.data = data
        self.objective = objective
        self.smoothing = smoothing
        self.parts = objective.parts(data)
        self.memos: dict[int, Sequence[Feature]] = {}
        self._cached_candidates: tuple[Feature, ...] = ()
        self._cached_chunks: list[_Chunk] = []

    def of_parts(self, histograms: Histograms) -> Tensor:
        """Count the (N, total bins) frequencies of the parts."""
        return histograms(self.parts, self.data.wraps(self.parts))

    def weights(self, observed: Tensor, potentials: Tensor) -> Tensor:
        """Map the parts' (N, total bins) frequencies to their (N,) weights under the potentials."""
        energies = observed @ potentials
        return self.objective.weights(energies)

    def checked(self, features: Sequence[Feature]) -> list[Feature]:
        """Return a selector's features as a list, if they suit the image.

        The compiled counting trusts its input, so wrong levels or bins must be refused here.
        """
        features = list(features)
        for feature in features:
            instance("A selector's feature", feature, Feature)
            if feature.levels != self.data.levels:
                raise InputError(
                    f"A selector's {type(feature).__name__} has {feature.levels} levels, but the "
                    f"image has {self.data.levels}; make it with evidence.levels."
                )
            if not feature.is_built_in():
                probe_bins(feature)
        return features

    def chunks(self, candidates: Sequence[Feature]) -> Iterator[tuple[Histograms, Tensor]]:
        """Yield the candidates in chunks that fit the processor's cache, with their frequencies.

        These are (N, the chunk's bins), or a single row if the objective pools the parts.
        """
        # The tuple is a copy, since a selector may change its list in place.
        for histograms, observed in self._chunks_of(tuple(candidates)):
            if observed is None:
                observed = self._observed(histograms)
            yield histograms, observed

    def _chunks_of(self, candidates: tuple[Feature, ...]) -> Iterable[_Chunk]:
        if candidates == self._cached_candidates:
            return self._cached_chunks
        if set(candidates) <= set(self._cached_candidates):
            # A second look at a few of them must not evict the counts of the whole list.
            return self._counted(candidates)
        # The old counts are freed before the new ones take their memory.
        self._cached_candidates = ()
        self._cached_chunks = []
        self._cached_chunks = list(self._counted(candidates, room=_CACHED_VALUES))
        self._cached_candidates = candidates
        return self._cached_chunks

    def _counted(self, features: Sequence[Feature], room: float = math.inf) -> Iterator[_Chunk]:
        """Yield chunks, and count their frequencies for as long as these fit in `room` values."""
        most_bins = max(feature.bins for feature in self.checked(features))
        counted_rows = max(len(self.parts), _LEAST_CHUNK_ROWS)
        kept_rows = 1 if self.objective.pools_parts else len(self.parts)
        chunk_values = block_values(_CHUNK_VALUES, self.parts.device)
        chunk_size = max(chunk_values // (most_bins * counted_rows), 1)
        for start in range(0, len(features), chunk_size):
            end = start + chunk_size
            histograms = Histograms(features[start:end])
            if end * most_bins * kept_rows <= room:
                yield histograms, self._observed(histograms)
            else:
                yield histograms, None

    def _observed(self, histograms: Histograms) -> Tensor:
        if self.objective.pools_parts and len(self.parts) > 1:
            return histograms.pooled(self.parts)[None]
        return self.of_parts(histograms)


class Targets:
    """Maps a field's potentials to the frequencies that the objective asks of its samples.

    Both are (total bins,). The targets depend on the potentials because these decide which parts
    of the image are the least likely.
    """

    def __init__(self, observations: Observations, histograms: Histograms) -> None:
        self._observations = observations
        self._histograms = histograms
        self._observed = observations.of_parts(histograms)
        self._table_sizes = histograms.table_sizes(self._observed)
        # They change in place, so that a GPU can replay the calls.
        self._latest_weights = self._observed.new_zeros(AVERAGED_STEPS, len(self._observed))

    def __call__(self, potentials: Tensor) -> Tensor:
        histograms = self._histograms
        smoothing = self._observations.smoothing
        weights = self._observations.weights(self._observed, potentials)
        self._latest_weights.copy_(torch.cat([self._latest_weights[1:], weights[None]]))
        targets = histograms.normalized(weights @ self._observed)
        if not smoothing:
            return targets
        # An empty bin would send its potential to infinity.
        table_totals = histograms.spread(histograms.sums(targets))
        even = table_totals / self._table_sizes
        return targets.lerp(even, smoothing)

    def mean_weights(self) -> Tensor:
        """Return the (N,) weights of the image's parts, averaged over the last calls."""
        return self._latest_weights.sum(0) / self._latest_weights.sum()
