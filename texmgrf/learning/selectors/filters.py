"""Linear filters from a bank."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from texmgrf.errors import one_of, whole_number
from texmgrf.features import Feature, FilterResponse
from texmgrf.features.banks import curvature_bank, paper_bank
from texmgrf.learning.evidence import Evidence
from texmgrf.learning.selectors.base import Selector

_BANKS = {"paper": paper_bank, "curvature": curvature_bank}


def fitted_filter(name: str, kernel: Any, bins: int, data: Tensor, levels: int) -> FilterResponse:
    """A filter whose bins span the responses found in the (N, h, w) levels, less rare ones."""
    fine = FilterResponse(levels, kernel, 4096)
    shares = fine._counts(data[:4, :256, :256], gaps=True).sum(0).cumsum(0)
    low, high = torch.searchsorted(shares, shares[-1] * shares.new_tensor([1, 999]) // 1000 + 1)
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
    """Filters of the named `bank`, with `bins` bins over the range of the image's responses."""

    bank: str = "paper"
    bins: int = 15

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("Filters.bank", self.bank, _BANKS)
        whole_number("Filters.bins", self.bins, 2, 1024)

    def candidates(self, evidence: Evidence) -> Sequence[Feature]:
        return evidence.once(
            self,
            lambda: [
                fitted_filter(name, kernel, self.bins, evidence.pieces, evidence.levels)
                for name, kernel in _BANKS[self.bank]().items()
            ],
        )
