"""A feature's bins as a table, which spares the engines the feature's own rule.

The levels of a clique are the digits of one number, its code, with the origin's as the lowest. A
feature of a few pixels has few enough codes to list the bins of all.
"""

import functools
from collections.abc import Sequence

import torch
from torch import Tensor

from texmgrf.features.base import Feature
from texmgrf.features.cooccurrence import Cooccurrence
from texmgrf.features.difference import GrayLevelDifference
from texmgrf.support.errors import InputError
from texmgrf.support.randomness import Random

MOST_CODES = 2**20  # of a feature that becomes a table
FEW_CODES = 2**16  # so many fit 16 bits, and are quick to list for each of many candidates
_PROBED_CLIQUES = 4096


def code_count(feature: Feature) -> int:
    """The number of ways in which the pixels of a clique can take their levels."""
    return feature.levels ** len(feature.sites)


def digit_weights(feature: Feature) -> list[int]:
    """What the level of each of a clique's sites is multiplied by in its code."""
    return [feature.levels**place for place in range(len(feature.sites))]


def bins_by_code(feature: Feature) -> Tensor:
    """The (codes,) int64 bins of all of a feature's cliques."""
    codes = torch.arange(code_count(feature))
    if type(feature) is Cooccurrence:
        return codes
    digits = [codes // weight % feature.levels for weight in digit_weights(feature)]
    return _checked_bins(feature, digits)


def pair_bins(feature: Feature) -> Tensor:
    """The (Q, Q) bins of a feature of one or two pixels, by the origin's level and the other's.

    The result may be shared with other features, and must not be changed.
    """
    if len(feature.sites) == 2 and type(feature) in (Cooccurrence, GrayLevelDifference):
        return _shared_pair_bins(type(feature) is Cooccurrence, feature.levels)
    return _checked_bins(feature, _level_grid(feature.levels)[: len(feature.sites)])


@functools.lru_cache(maxsize=8)
def _shared_pair_bins(is_cooccurrence: bool, levels: int) -> Tensor:
    """One table serves every offset, of which a selector tries thousands."""
    if is_cooccurrence:
        return _checked_bins(Cooccurrence(levels, [(0, 1)]), _level_grid(levels))
    return _checked_bins(GrayLevelDifference(levels, (0, 1)), _level_grid(levels))


@functools.cache
def _level_grid(levels: int) -> tuple[Tensor, ...]:
    """Two (Q, Q) tensors that hold every pair of levels."""
    return torch.meshgrid(torch.arange(levels), torch.arange(levels), indexing="ij")


def probe_bins(feature: Feature) -> None:
    """Refuse a feature whose bins, on random cliques, leave its table."""
    pixels = Random(0).integers(feature.levels, len(feature.sites), _PROBED_CLIQUES)
    _checked_bins(feature, pixels.unbind())


def _checked_bins(feature: Feature, pixels: Sequence[Tensor]) -> Tensor:
    """The int64 bins of these cliques, on the CPU. The engines use bins as indices unchecked."""
    if not feature.is_built_in():
        # A user's `bin` may use the feature's own tensors, on whatever device they are.
        for held in feature.state_dict().values():
            pixels = [levels.to(held.device) for levels in pixels]
    given = feature.bin(pixels).cpu()
    bins = given.long()
    if given.is_floating_point() and (bins != given).any():
        raise InputError(f"{type(feature).__name__}.bin returns fractions; round them.")
    values = bins.numpy()
    if values.min() < 0 or values.max() >= feature.bins:
        raise InputError(
            f"{type(feature).__name__}.bin returns {values.min()}..{values.max()}; "
            f"it must stay within 0..{feature.bins - 1}."
        )
    return bins


class SharedTables:
    """Collects tables of bins end to end. Equal ones in a row share a place, and so a cache."""

    def __init__(self) -> None:
        self._tables = [torch.zeros(0, dtype=torch.long)]
        self._last_start = 0

    def add(self, bins: Tensor) -> int:
        """Add a table unless it is the last one again, and return where it starts."""
        last = self._tables[-1]
        if bins is not last and not torch.equal(bins, last):
            self._last_start += last.numel()
            self._tables.append(bins)
        return self._last_start

    def joined(self) -> Tensor:
        """All the tables as one vector of int32."""
        return torch.cat([table.flatten() for table in self._tables]).int()
