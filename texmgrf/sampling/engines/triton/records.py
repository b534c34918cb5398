"""Cliques as rows of integers, from which the kernels of `cliques.py` bin a family.

A family's code joins the bins of one or more factors, each a comparison or a linear form. The code
is the bin, unless the record points to a table of bins by code, as that of a user's feature does.

    record  its length, its potentials' start, its table of bins or -1, and then each factor
    factor  is linear, multiplier, last bin, bias or low, shift or high, pixel count, its pixels
    pixel   dz, dy, dx, weight
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texmgrf.features.base import Feature, Offset
from texmgrf.features.forms import Linear
from texmgrf.features.joint import Factor, factors_of
from texmgrf.sampling import codes
from texmgrf.sampling.lattice import laid_on
from texmgrf.sampling.plan import Plan
from texmgrf.support.devices import sent

_Numbers = NDArray[np.int64]
_NO_TABLE = -1
_RECORD_HEAD = 3

# Selectors offer thousands of candidates, and the same ones for every image.
_factors_by_plane: WeakKeyDictionary[Feature, dict[str, _Numbers]] = WeakKeyDictionary()


class Records(NamedTuple):
    """Records on a device."""

    numbers: Tensor  # all records, end to end
    starts: Tensor  # (records + 1,) where each begins, and where the last ends
    code_bins: Tensor  # the tables of bins by code, end to end


def can_record(feature: Feature, most_codes: int = codes.MOST_CODES) -> bool:
    """Whether a feature is small enough for a table, or else built in."""
    if codes.code_count(feature) <= most_codes or feature in _factors_by_plane:
        return True
    return bool(factors_of(feature))


def family_records(
    features: Sequence[Feature], planes: Sequence[str], device: torch.device
) -> Records:
    """A record for each feature, whose potentials follow those of the one before."""
    tables = codes.SharedTables()
    rows = []
    start = 0
    for feature, plane in zip(features, planes, strict=True):
        numbers = _own_factors(feature, plane)
        table_start = _NO_TABLE
        if not len(numbers):
            numbers = _factor_numbers([_code_as_factor(feature)], plane)
            table_start = tables.add(codes.bins_by_code(feature))
        rows.append((start, table_start, numbers))
        start += feature.bins
    return _on_device(rows, tables, device)


def general_records(plan: Plan, device: torch.device) -> Records:
    """A record for each clique of the general families that holds a site, as seen from that site.

    On a small torus a clique can hold the site twice, and it then counts once.
    """
    rows = []
    for feature, start, plane, sites in plan.general:
        _, roles = np.unique(plan.lattice.shortest(sites), axis=0, return_index=True)
        for role in roles:
            numbers = _factor_numbers(factors_of(feature), plane, seen_from=feature.sites[role])
            rows.append((start, _NO_TABLE, numbers))
    return _on_device(rows, codes.SharedTables(), device)


def _on_device(
    rows: Sequence[tuple[int, int, _Numbers]], tables: codes.SharedTables, device: torch.device
) -> Records:
    lengths = [_RECORD_HEAD + len(numbers) for *_, numbers in rows]
    pieces: list[Sequence[int] | _Numbers] = []
    for length, (start, table_start, numbers) in zip(lengths, rows, strict=True):
        pieces += [(length, start, table_start), numbers]
    starts = np.fromiter(itertools.accumulate(lengths, initial=0), np.int64)
    # No tensor is left empty, since an empty one has no address to pass to a kernel.
    numbers = np.concatenate([*pieces, [0]])
    code_bins = torch.nn.functional.pad(tables.joined(), (0, 1))
    return Records(sent(numbers, device), sent(starts, device), sent(code_bins, device))


def _own_factors(feature: Feature, plane: str) -> _Numbers:
    """The numbers of a feature's factors, of which a user's own has none."""
    known = _factors_by_plane.get(feature, {})
    if plane not in known:
        known[plane] = _factor_numbers(factors_of(feature), plane)
        if feature.has_fixed_bins():
            _factors_by_plane[feature] = known
    return known[plane]


def _code_as_factor(feature: Feature) -> Factor:
    form = Linear(tuple(codes.digit_weights(feature)), bias=0.5)
    return Factor(form, feature.sites, codes.code_count(feature), multiplier=1)


def _factor_numbers(factors: Sequence[Factor], plane: str, seen_from: Offset = (0, 0)) -> _Numbers:
    pieces = [np.zeros(0, np.int64)]
    for form, sites, bins, multiplier in factors:
        pixels = np.zeros((len(sites), 4), np.int64)
        pixels[:, :3] = laid_on(plane, sites) - laid_on(plane, [seen_from])
        if isinstance(form, Linear):
            pixels[:, 3] = form.fixed.weights
            head = [1, multiplier, bins - 1, form.fixed.bias, form.fixed.shift, len(sites)]
        else:
            head = [0, multiplier, bins - 1, form.low, form.high, len(sites)]
        pieces += [np.array(head), pixels.ravel()]
    return np.concatenate(pieces)
