"""Selectors of linear filters from a bank, and the fitting of a filter's bins to an image."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
import torch
from torch import Tensor

from texmgrf.features import Feature, FilterResponse
from texmgrf.features.banks import broadband_bank, curvature_bank, frame_bank, paper_bank
from texmgrf.learning.distances import l1
from texmgrf.learning.evidence import Evidence
from texmgrf.learning.selectors.base import Selector, best
from texmgrf.sampling.histograms import Histograms
from texmgrf.support.errors import instance, one_of, real_number
from texmgrf.support.settings import Between

KernelLike = Tensor | np.ndarray | Sequence[Sequence[float]]

_BANKS = {
    "paper": paper_bank,
    "frame": frame_bank,
    "broadband": broadband_bank,
    "curvature": curvature_bank,
}
_SPAN_QUANTILES = (0.001, 0.999)  # fitted bins span 99.8% of a filter's responses
_FINE_BINS = 4096  # of the histogram from which those quantiles are read
_LEAST_PEAK = 1e-6
_ANY_LEVELS = 2  # for a filter that is made only to check or to measure its kernel


def fitted_filter(
    name: str, kernel: KernelLike, bins: int, pieces: Tensor, levels: int
) -> FilterResponse:
    """Make a filter whose bins span all but the rarest of its responses in (N, h, w) pieces."""
    fine = FilterResponse(levels, kernel, _FINE_BINS)
    return FilterResponse(levels, kernel, bins, _fitted_span(fine, bins, pieces), name=name)


def _fitted_span(fine: FilterResponse, bins: int, pieces: Tensor) -> tuple[float, float] | None:
    """Read a span for `bins` bins from a finely binned filter. None is the kernel's whole range."""
    cumulative = Histograms([fine]).pooled(pieces).cumsum(0)
    if not cumulative[-1]:  # the kernel fits nowhere among the known pixels
        return None
    quantiles = cumulative.new_tensor(_SPAN_QUANTILES)
    first_bin, last_bin = torch.searchsorted(cumulative, quantiles, right=True).tolist()
    least, most = fine.span
    fine_width = (most - least) / fine.bins
    low = least + fine_width * first_bin
    high = least + fine_width * (last_bin + 1)

    has_whole_weights = (fine.kernel == fine.kernel.round()).all()
    if has_whole_weights:
        return _span_of_whole_steps(low, high, bins, step=1 / (fine.levels - 1))
    if last_bin - first_bin <= bins:
        return None
    return low, high


def _span_of_whole_steps(low: float, high: float, bins: int, step: float) -> tuple[float, float]:
    """Adjust a span for responses that are all multiples of `step`.

    Bins that held unequal numbers of those multiples would make the histogram a comb. So a bin is
    a whole number of steps wide, and its edges lie halfway between multiples.
    """
    steps_per_bin = max(round((high - low) / bins / step), 1)
    bin_width = step * steps_per_bin
    length = bins * bin_width
    centered_start = (low + high - length) / 2
    start = step * (round(centered_start / step + 0.5) - 0.5)
    return start, start + length


@dataclass(frozen=True, kw_only=True)
class Filters(Selector):
    """Chooses among the linear filters of a bank, and kernels of your own.

    Attributes:
        rounds: The most rounds.
        per_round: The filters added in a round.
        bank: "paper", "frame", "broadband" or "curvature"; None for only your own kernels.
        kernels: Your own 2-D kernels by name. One replaces a bank's kernel of the same name.
        bins: The number of bins of each filter.
        span: The (low, high) responses that the bins cover. With None, each filter's bins cover
            the range of its responses in the image.
        peak: If given, each kernel is scaled so that its largest possible response has this size.

    Example:
        >>> import texmgrf
        >>> from texmgrf import learning
        >>> edges = {"across": [[1.0, -1.0]], "down": [[1.0], [-1.0]]}
        >>> selector = learning.Filters(bank=None, kernels=edges, rounds=2)
        >>> recipe = texmgrf.Recipe(base=["marginal"], selectors=[selector])
        >>> list(recipe.selectors[0].kernels)
        ['across', 'down']
    """

    bank: str | None = "paper"
    kernels: Mapping[str, KernelLike] = field(default_factory=dict)
    bins: Annotated[int, Between(2, 1024)] = 15
    span: tuple[float, float] | None = None
    peak: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.peak is not None:
            real_number(f"{self.name}.peak", self.peak, _LEAST_PEAK)
        if self.bank is not None:
            one_of(f"{self.name}.bank", self.bank, _BANKS)
        instance(f"{self.name}.kernels", self.kernels, dict)
        for kernel in self.kernels.values():
            FilterResponse(_ANY_LEVELS, kernel, self.bins, self.span)  # it checks its arguments

    def candidates(self, evidence: Evidence) -> Sequence[Feature]:
        return evidence.once(self, lambda: self._all_filters(evidence))

    def _all_filters(self, evidence: Evidence) -> list[FilterResponse]:
        bank = {} if self.bank is None else _BANKS[self.bank]()
        kernels = {**bank, **self.kernels}
        return [self._filter(name, kernel, evidence) for name, kernel in kernels.items()]

    def _filter(self, name: str, kernel: KernelLike, evidence: Evidence) -> FilterResponse:
        if self.peak is not None:
            unscaled = FilterResponse(_ANY_LEVELS, kernel)
            largest_response = max(abs(end) for end in unscaled.span)
            kernel = unscaled.kernel * (self.peak / largest_response)
        if self.span is None:
            return fitted_filter(name, kernel, self.bins, evidence.pieces, evidence.levels)
        return FilterResponse(evidence.levels, kernel, self.bins, self.span, name=name)


@dataclass(frozen=True, kw_only=True)
class FilterPursuit(Filters):
    """Chooses filters as FRAME does: first that of most entropy, then those of most L1 error.

    It compares histograms of the whole image, whatever the recipe's `distance` and `objective`.

    Attributes:
        rounds: The most rounds.
        per_round: The filters added in a round.
        bank: As for `Filters`, but "broadband" by default.
        kernels: Your own 2-D kernels by name.
        bins: The number of bins of each filter.
        span: The (low, high) responses that the bins cover, or None for those in the image.
        peak: If given, each kernel is scaled so that its largest possible response has this size.
        smoothing: The standard deviation, in bins, of a Gaussian that blurs the histograms.
        force_impulse: Whether the impulse, whose response is the pixel itself, is added together
            with the first filter.
    """

    bank: str | None = "broadband"
    smoothing: Annotated[float, Between(0, 100)] = 0.75
    force_impulse: bool = True

    def select(self, evidence: Evidence) -> list[Feature]:
        candidates = self.candidates(evidence)
        if not candidates:
            return []
        if any(isinstance(feature, FilterResponse) for feature in evidence.features):
            errors = self._l1_errors(candidates, evidence)
            return best(candidates, errors, evidence, self.per_round)

        entropies = self._entropies(candidates, evidence)
        chosen = best(candidates, entropies, evidence, self.per_round)
        has_impulse = any(not feature.offsets for feature in chosen)
        if self.force_impulse and not has_impulse:
            chosen.append(self._filter("impulse", [[1.0]], evidence))
        return chosen

    def _l1_errors(self, candidates: Sequence[Feature], evidence: Evidence) -> Tensor:
        histograms = Histograms(candidates)
        observed = histograms.smoothed(evidence.observed(candidates), self.smoothing)
        sampled = histograms.smoothed(evidence.sampled(candidates), self.smoothing)
        return histograms.sums(l1(observed, sampled))

    def _entropies(self, candidates: Sequence[Feature], evidence: Evidence) -> Tensor:
        histograms = Histograms(candidates)
        observed = histograms.smoothed(evidence.observed(candidates), self.smoothing)
        entropies = histograms.sums(torch.special.entr(observed))
        if self.span is None:  # bins fitted to each filter hide how much its response varies
            widths = [_unit_bin_width(candidate) for candidate in candidates]
            entropies += entropies.new_tensor(widths).log()
        return entropies


def _unit_bin_width(feature: Feature) -> float:
    """Return the width that a filter's bins would have if its kernel had unit length."""
    assert isinstance(feature, FilterResponse)
    low, high = feature.span
    return (high - low) / feature.bins / float(feature.kernel.norm())
