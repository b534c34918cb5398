"""Markov chains over volumes that wrap around: what their engines share, and what each supplies.

Besides the usual two updates they have "neighbor", which suits labels. It proposes the label of a
random nearest neighbor, or now and then any label, and accepts by the rule of Metropolis and
Hastings. Most sites lie inside a phase, are offered the label that they have, and so cost nothing.
"""

import math
from abc import ABC, abstractmethod

import torch
from torch import Tensor

from texmgrf.sampling.histograms import Histograms
from texmgrf.sampling.volume_plan import VolumePlan
from texmgrf.support.randomness import Random

# The share of each update's proposals that are any label, and not a neighbor's.
_BLIND_SHARES = {"gibbs": None, "metropolis": 1.0, "neighbor": 1 / 128}
VOLUME_UPDATES = tuple(_BLIND_SHARES)
# A site's 64 random bits are two choices for its proposal, and then its draw.
CHOICE_BITS = 20
DRAW_BITS = 24  # as many as a float32 holds exactly


class VolumeChains(ABC):
    """B volumes or images of one size, which sweeps change in place. `Annealing` can steer them.

    Args:
        plan: The features, laid out for this size.
        state: The (B, D, H, W) or (B, H, W) levels to start from, of which the engine keeps a copy.
        seed: Fixes the random numbers of all sweeps.

    Attributes:
        free: (sites,) bools in reading order, true where a site is updated; None if all are.
        external: (sites, Q) energies that are added to the field's, or None.
    """

    def __init__(self, plan: VolumePlan, state: Tensor, seed: int) -> None:
        self.plan = plan
        self.device = state.device
        self.free: Tensor | None = None
        self.external: Tensor | None = None
        self._is_flat = state.ndim == 3
        self._random = Random(seed)
        self._entries = plan.entries.to(self.device)

    @property
    def state(self) -> Tensor:
        """The levels in the shape that they came in, as a view that the next sweep changes."""
        return self._volumes[:, 0] if self._is_flat else self._volumes

    def free_sites(self, mask: Tensor) -> None:
        """From now on, update only where a mask that is shaped like one chain is true."""
        self.free = mask.to(self.device).reshape(math.prod(self.plan.size)).contiguous()

    def add_external(self, energies: Tensor) -> None:
        """Add one chain's finite (..., Q) energies of sites, such as a likelihood, to each."""
        by_site = energies.reshape(math.prod(self.plan.size), self.plan.levels)
        self.external = by_site.to(self.device, torch.float32).contiguous()

    def sweep(self, potentials: Tensor, count: int = 1, update: str = "gibbs") -> None:
        """Update every free site `count` times under the (total bins,) potentials."""
        table = potentials.detach().to(self.device, torch.float32).take(self._entries)
        # A lone site has no neighbor whose label it could be offered.
        blind_share = _BLIND_SHARES[update] if self.plan.neighbors else None
        for _ in range(count):
            self._sweep(table, self._random.seed(), blind_share)

    def frequencies(self, histograms: Histograms) -> Tensor:
        """The (total bins,) frequencies of the features, over all chains and all their slices."""
        counts = self._code_counts().float()
        by_bin = counts.new_zeros(self.plan.total_bins).index_add_(0, self._entries, counts)
        return histograms.normalized(by_bin)

    @property
    @abstractmethod
    def _volumes(self) -> Tensor:
        """An engine supplies a view of its (B, D, H, W) levels here."""

    @abstractmethod
    def _sweep(self, table: Tensor, key: int, blind_share: float | None) -> None:
        """An engine supplies one sweep here.

        Args:
            table: The (codes,) potentials.
            key: A site's random numbers are a hash of this and the site.
            blind_share: The share of proposals that are drawn evenly from all labels. None draws
                each site from its conditional distribution instead.
        """

    @abstractmethod
    def _code_counts(self) -> Tensor:
        """An engine supplies the (codes,) numbers of cliques in all chains here."""
