"""Centering the tables of co-occurrences, so that a clique which a border cuts off is not missed.

A pair's table can hold any function of either pixel alone, if the marginal's table makes up for it.
That changes nothing inside an image. But a site near a border lacks some cliques, and with them
their share of that balance, so it prefers other levels, and may start a blank area. A centered
table holds no such function: given either pixel's level, its mean in the texture is zero.
"""

import torch
from torch import Tensor

from texmgrf.features import Cooccurrence, Feature

_EVEN_SHARE = 0.02  # of a histogram, which keeps a level that was never seen from being left out


def is_full_pair(feature: Feature) -> bool:
    """Whether the feature's table has a bin for each two levels of a pair of pixels."""
    return type(feature) is Cooccurrence and len(feature.sites) == 2


class Centering:
    """Centers the tables of N pairs, whose (N, Q, Q) frequencies in the texture are given."""

    def __init__(self, frequencies: Tensor, device: torch.device) -> None:
        levels = frequencies.shape[1]
        weights = frequencies.double() + _EVEN_SHARE / levels**2
        # The normal equations of a fit of each table by a value a row plus a value a column.
        of_rows = torch.cat([weights.sum(2).diag_embed(), weights], 2)
        of_columns = torch.cat([weights.mT, weights.sum(1).diag_embed()], 2)
        equations = torch.cat([of_rows, of_columns], 1)
        # A constant could move between the rows and the columns, and is pinned.
        signs = torch.tensor([1.0, -1.0]).repeat_interleave(levels)
        equations += signs[:, None] * signs / levels**2
        self._inverses = torch.linalg.inv(equations).float().to(device)
        self._weights = weights.float().to(device)

    def __call__(self, tables: Tensor) -> Tensor:
        """Center (..., N, Q, Q) tables."""
        weighted = self._weights * tables
        sums = torch.cat([weighted.sum(-1), weighted.sum(-2)], -1)
        of_rows, of_columns = (self._inverses @ sums[..., None]).chunk(2, -2)
        return tables - of_rows - of_columns.mT
