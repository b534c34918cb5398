"""Linear filters from a bank."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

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

_BANKS = {"paper": paper_bank, "frame": frame_bank, "broadband": broadband_bank}
_BANKS["curvature"] = curvature_bank


def fitted_filter(name: str, kernel: Any, bins: int, data: Tensor, levels: int) -> FilterResponse:
    """A filter whose bins span the responses found in the (N, h, w) levels, less rare ones."""
    fine = FilterResponse(levels, kernel, 4096)
    shares = Histograms([fine]).pooled(data).cumsum(0)
    if not shares[-1]:  # it fits nowhere among the known pixels
        return FilterResponse(levels, kernel, bins, name=name)
    low, high = torch.searchsorted(shares, shares.new_tensor([0.001, 0.999]), right=True)
    width = (fine.span[1] - fine.span[0]) / fine.bins
    span = fine.span[0] + width * int(low), fine.span[0] + width * (int(high) + 1)
    if (fine.kernel == fine.kernel.round()).all():
        # Its responses are whole steps. Bins that held unequal numbers of them would form a comb.
        step = 1 / (levels - 1)
        width = step * max(round((span[1] - span[0]) / bins / step), 1)
        start = step * (round((sum(span) - bins * width) / 2 / step + 0.5) - 0.5)
        return FilterResponse(levels, kernel, bins, (start, start + bins * width), name=name)
    return FilterResponse(levels, kernel, bins, span if high - low > bins else None, name=name)


@dataclass(frozen=True, kw_only=True)
class Filters(Selector):
    """Filters of the named `bank` (or of none), and a user's own `kernels` by name.

    Each has `bins` bins over `span`, or else over the range of its responses in the image.
    With a `peak`, each kernel is scaled so that no response is larger.
    """

    bank: str | None = "paper"
    kernels: Mapping[str, Any] = field(default_factory=dict)
    bins: Annotated[int, Between(2, 1024)] = 15
    span: tuple[float, float] | None = None
    peak: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.peak is not None:
            real_number(f"{self.name}.peak", self.peak, 1e-6)
        if self.bank is not None:
            one_of(f"{self.name}.bank", self.bank, _BANKS)
        for kernel in instance(f"{self.name}.kernels", self.kernels, dict).values():
            FilterResponse(2, kernel, self.bins, self.span)

    def candidates(self, evidence: Evidence) -> Sequence[Feature]:
        def make() -> list[FilterResponse]:
            kernels = {**(_BANKS[self.bank]() if self.bank else {}), **self.kernels}
            return [self._filter(name, kernel, evidence) for name, kernel in kernels.items()]

        return evidence.once(self, make)

    def _filter(self, name: str, kernel: Any, evidence: Evidence) -> FilterResponse:
        if self.peak is not None:
            whole = FilterResponse(2, kernel)
            kernel = whole.kernel * (self.peak / max(map(abs, whole.span)))
        if self.span is None:
            return fitted_filter(name, kernel, self.bins, evidence.pieces, evidence.levels)
        return FilterResponse(evidence.levels, kernel, self.bins, self.span, name=name)


def _bin_width(feature: Feature) -> float:
    """In the units of a kernel of length one."""
    assert isinstance(feature, FilterResponse)
    return (feature.span[1] - feature.span[0]) / feature.bins / float(feature.kernel.norm())


@dataclass(frozen=True, kw_only=True)
class FilterPursuit(Filters):
    """FRAME's choice: first the filter of most entropy, then those of the largest L1 error.

    Histograms are smoothed by `smoothing` bins. `force_impulse` adds the impulse to the first.
    """

    bank: str | None = "broadband"
    smoothing: Annotated[float, Between(0, 100)] = 0.75
    force_impulse: bool = True

    def select(self, evidence: Evidence) -> list[Feature]:
        if not (candidates := self.candidates(evidence)):
            return []
        histograms = Histograms(candidates)
        observed = histograms.smoothed(evidence.observed(candidates), self.smoothing)
        if any(isinstance(feature, FilterResponse) for feature in evidence.features):
            sampled = histograms.smoothed(evidence.sampled(candidates), self.smoothing)
            return best(
                candidates, histograms.sums(l1(observed, sampled)), evidence, self.per_round
            )
        entropies = histograms.sums(torch.special.entr(observed))
        if self.span is None:  # bins fitted to each filter hide how much its response varies
            entropies += entropies.new_tensor([_bin_width(f) for f in candidates]).log()
        chosen = best(candidates, entropies, evidence, self.per_round)
        if self.force_impulse and all(feature.offsets for feature in chosen):
            chosen.append(self._filter("impulse", [[1.0]], evidence))
        return chosen
