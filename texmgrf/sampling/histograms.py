"""The histograms of many features at once, counted by the fastest engine that can bin them all."""

from collections.abc import Sequence

import torch
from torch import Tensor

from texmgrf.features.base import Feature
from texmgrf.sampling.bins import Bins
from texmgrf.sampling.codes import FEW_CODES
from texmgrf.sampling.counter import Counter
from texmgrf.sampling.engines.triton.records import can_record
from texmgrf.sampling.engines.triton.trust import is_trusted


class Histograms(Bins):
    """Counts the histograms of a list of features in images, and does arithmetic on them."""

    def __init__(self, features: Sequence[Feature]) -> None:
        super().__init__(features)
        self._counters: dict[torch.device, Counter] = {}

    def __call__(self, state: Tensor, periodic: bool = False) -> Tensor:
        """The (B, total bins) frequencies of a (B, H, W) state.

        Cliques that touch the level Q, which marks an unknown pixel, are left out. A family with
        no clique has only zeros.
        """
        if state.device not in self._counters:
            self._counters[state.device] = self._counter_on(state.device)
        return self._counters[state.device].frequencies(state[:, None], periodic)

    def pooled(self, states: Tensor, periodic: bool = False) -> Tensor:
        """The (total bins,) mean frequencies of those of the (B, H, W) states that have cliques."""
        return self.normalized(self(states, periodic).sum(0))

    def _counter_on(self, device: torch.device) -> Counter:
        """The compiled engines are slow to import, so each is imported only where it serves."""
        planes = ["xy"] * len(self.features)
        if is_trusted(device) and all(can_record(x, FEW_CODES) for x in self.features):
            from texmgrf.sampling.engines.triton.counter import TritonCounter

            return TritonCounter(self.features, planes, device)
        if device.type == "cpu":
            from texmgrf.sampling.engines.numba.counter import fastest_counter

            return fastest_counter(self.features, planes, FEW_CODES)
        return Counter(self.features, planes)
