"""The Python side of the kernel in `counting.py`: it lays out a list of features as arrays."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from texmgrf.features.base import Feature, Offset
from texmgrf.features.forms import Comparison, Linear
from texmgrf.ops.resampling import wrapped
from texmgrf.sampling import codes
from texmgrf.sampling.counter import Counter
from texmgrf.sampling.engines.numba import counting
from texmgrf.support.compiled import runtime


def fastest_counter(features: Sequence[Feature], planes: Sequence[str], most_codes: int) -> Counter:
    """The compiled counter of images, unless a feature has neither a form nor few enough codes."""

    def can_bin(feature: Feature) -> bool:
        has_form = isinstance(feature.engine_form(), Comparison | Linear)
        return has_form or codes.code_count(feature) <= most_codes

    is_compiled = set(planes) == {"xy"} and all(map(can_bin, features))
    return NumbaCounter(features, planes) if is_compiled else Counter(features, planes)


class NumbaCounter(Counter):
    """Counts in images, which are volumes one voxel deep, on the CPU."""

    def __init__(self, features: Sequence[Feature], planes: Sequence[str]) -> None:
        super().__init__(features, planes)
        rows = []
        sites: list[Offset] = []  # each feature's, and a spare one that matches its bias
        weights: list[float] = []
        tables = codes.SharedTables()
        start = 0
        for feature in features:
            order = len(feature.sites)
            form = feature.engine_form()
            coefficients = [0.0] * (order + 1)
            if order <= 2:
                kind = counting.PAIR
                parameters = (tables.add(codes.pair_bins(feature)), feature.levels)
                code_count = feature.levels**2
            elif isinstance(form, Comparison):
                kind = counting.PATTERN
                parameters = (form.low, form.high)
                code_count = feature.bins
            elif isinstance(form, Linear):
                kind = counting.LINEAR
                parameters = (0, 0)
                coefficients = [*form.weights, form.bias]
                code_count = feature.bins
            else:
                kind = counting.TABLE
                parameters = (tables.add(codes.bins_by_code(feature)), 0)
                coefficients = [*codes.digit_weights(feature), 0.5]
                code_count = codes.code_count(feature)
            rows.append((*feature.margins, kind, start, code_count, len(sites), order, *parameters))
            sites += [*feature.sites, (0, 0)]
            weights += coefficients
            start += feature.bins
        self._rows = np.array(rows)
        self._sites = np.array(sites)
        self._weights = np.array(weights)
        self._tables = tables.joined().numpy()
        self._largest_margin = max(max(feature.margins) for feature in features)

    def frequencies(self, volumes: Tensor, periodic: bool) -> Tensor:
        state = volumes[:, 0]
        border = self._largest_margin if periodic else 0
        if border:
            state = wrapped(state, (border, border, border, border))
        # The kernel reads whole vectors, and so a little past the end of the last image.
        buffer = torch.zeros(state.numel() + counting.OVERRUN, dtype=torch.short)
        state = buffer[: state.numel()].view(state.shape).copy_(state)
        levels = self.bins.features[0].levels
        has_gaps = state.numpy().max() >= levels
        gap_level = levels if has_gaps else 0  # 0 spares the kernel the search for gaps
        steps = self._sites[:, 0] * state.shape[2] + self._sites[:, 1]
        frequencies = torch.zeros(len(state), self.bins.total_bins, dtype=torch.float32)
        runtime.run(
            counting.histograms,
            state.numpy(),
            border,
            self._rows,
            steps,
            self._weights,
            self._tables,
            gap_level,
            frequencies.numpy(),
        )
        return frequencies
