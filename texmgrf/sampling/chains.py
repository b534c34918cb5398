"""A batch of Markov chains: what all engines share, and what each must supply.

A sweep updates every free site once. `PaddedChains` adds the caches that make an update cheap.
"""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.features.base import Feature
from texmgrf.features.forms import Linear
from texmgrf.sampling.plan import LEVEL_SHIFT, Plan
from texmgrf.support.randomness import Random

if TYPE_CHECKING:
    from texmgrf.sampling.histograms import Histograms

UPDATES = ("gibbs", "metropolis")
# The rules that an engine can apply at a site. The first two are in the order of UPDATES.
GIBBS = 0
METROPOLIS = 1
OBSERVE = 2  # computes the site's conditional distribution, and leaves its level alone

# So many zeros follow the potentials, for absent cliques and for vectors that overrun a table.
ZEROS = 32
# A clique that does not exist has this response, which is in the first bin whatever its pixels do.
_ABSENT_RESPONSE = -(2**62)
IMPOSSIBLE_ENERGY = 1e30  # of the levels that only pad a row
# Between these temperatures, that energy neither overflows a float32 nor comes within reach.
LEAST_TEMPERATURE = 1e-6
MOST_TEMPERATURE = 1e6
_SITES_A_CALL = 2**20  # a compiled call cannot be interrupted, so long runs are split


class Tables(NamedTuple):
    """The potentials, arranged as the plan's entries. A row has one value for each level."""

    flat: Tensor  # (total bins + ZEROS,) all tables end to end
    single: Tensor  # one row, summed over the families of single pixels
    pairs: Tensor  # (neighbors, Q + 1) rows, chosen by the neighbor's level
    patterns: Tensor  # one flat table, indexed by the code in a cached cell


class Chains(ABC):
    """B states of one size, which sweeps change in place.

    An engine is a subclass that supplies `state` and `_visit`. The potentials are given anew with
    each call, since learning changes them between sweeps. A chain's distribution is proportional
    to exp(-coldness * (energy + external)).

    Args:
        plan: The features, laid out for this lattice.
        state: The (B, H, W) levels to start from, of which the engine keeps a copy.
        seed: Fixes the random numbers of all sweeps.

    Attributes:
        free: (B, H, W) bools, true at the sites that are updated; (1, H, W) if all chains agree.
        is_all_free: Whether there is no mask, so that an engine need not read `free`.
        external: (B, H, W, row length) energies that are added to the field's, or None.
        coldness: The (B,) reciprocals of the chains' temperatures.
        is_tempered: Whether temperatures were set. If not, an engine need not read `coldness`.
    """

    def __init__(self, plan: Plan, state: Tensor, seed: int) -> None:
        self.plan = plan
        self.device = state.device
        self._random = Random(seed)
        self._entries = [
            entries.to(self.device)
            for entries in (plan.single_entries, plan.pair_entries, plan.pattern_entries)
        ]
        self.external: Tensor | None = None
        self.coldness = torch.ones(len(state), dtype=torch.float32, device=self.device)
        self.is_tempered = False
        self.free_sites(None)

    @property
    @abstractmethod
    def state(self) -> Tensor:
        """An engine supplies its (B, H, W) levels here, as a view that the next sweep changes."""

    def free_sites(self, mask: Tensor | None) -> None:
        """From now on, update only where the (H, W) or (B, H, W) mask is true; None frees all."""
        self.is_all_free = mask is None
        if mask is None:
            self.free = torch.ones(1, *self.plan.size, dtype=torch.bool, device=self.device)
        else:
            # A copy is aligned in memory, and Triton compiles a kernel anew for what is not.
            own_mask = mask.to(self.device).clone(memory_format=torch.contiguous_format)
            self.free = own_mask.view(-1, *self.plan.size)

    def add_external(self, energies: Tensor) -> None:
        """Add (B, H, W, Q) energies of single sites, such as a likelihood, to the field's.

        An energy of +inf forbids a level, which must not be the site's present one.
        """
        spare_levels = self.plan.row_length - self.plan.levels
        self.external = fn.pad(energies.float(), (0, spare_levels)).contiguous()

    def set_temperatures(self, temperatures: Tensor) -> None:
        """From now on, divide each chain's energies by its one of the (B,) temperatures."""
        self.coldness = temperatures.float().to(self.device).reciprocal().contiguous()
        self.is_tempered = True

    def take_over(self, other: "Chains") -> None:
        """Go on with the masks, external energies, temperatures and random stream of `other`."""
        self.free_sites(None if other.is_all_free else other.free)
        self.external = other.external
        self.coldness = other.coldness
        self.is_tempered = other.is_tempered
        self._random = other._random

    def sweep(self, potentials: Tensor, count: int = 1, update: str = "gibbs") -> None:
        """Update every free site `count` times under the (total bins,) potentials."""
        self._repeat(potentials, count, UPDATES.index(update), sums=None)

    def frequencies(self, histograms: "Histograms") -> Tensor:
        """The (total bins,) frequencies of the features, averaged over the chains."""
        return histograms(self.state, self.plan.periodic).mean(0)

    def marginals(self, potentials: Tensor, count: int) -> Tensor:
        """Run `count` Gibbs sweeps, and average the free sites' (B, H, W, Q) conditionals."""
        return self._mean_conditionals(potentials, count, GIBBS)

    def conditionals(self, potentials: Tensor) -> Tensor:
        """Each free site's (B, H, W, Q) distribution given all the others. No site changes."""
        return self._mean_conditionals(potentials, 1, OBSERVE)

    def _mean_conditionals(self, potentials: Tensor, count: int, rule: int) -> Tensor:
        sums = torch.zeros(*self.state.shape, self.plan.row_length, device=self.device)
        self._repeat(potentials, count, rule, sums)
        return sums.div_(count)[..., : self.plan.levels]

    def _repeat(self, potentials: Tensor, count: int, rule: int, sums: Tensor | None) -> None:
        tables = self._tables(potentials)
        most_sweeps = max(_SITES_A_CALL // self.state.numel(), 1)
        for done in range(0, count, most_sweeps):
            sweeps = min(most_sweeps, count - done)
            keys = [self._random.seed() for _ in range(sweeps)]
            self._visit(tables, keys, rule, sums)

    @abstractmethod
    def _visit(self, tables: Tables, keys: list[int], rule: int, sums: Tensor | None) -> None:
        """An engine supplies its sweeps here: for each key, it applies `rule` at every free site.

        Args:
            tables: The potentials, to which the engine must add `external`, if there is any. It
                must multiply the sum by `coldness`.
            keys: One for each sweep. A site's random numbers are a hash of the key and the site.
            rule: GIBBS, METROPOLIS or OBSERVE.
            sums: If given, the (B, H, W, row length) sums to which each visit must add the site's
                conditional distribution.
        """

    def _tables(self, potentials: Tensor) -> Tables:
        flat = fn.pad(potentials.detach().to(self.device, torch.float32), (0, ZEROS))
        singles, pairs, patterns = (flat.take(entries) for entries in self._entries)
        single = singles.sum(0)
        single[self.plan.levels :] = IMPOSSIBLE_ENERGY
        return Tables(flat, single, pairs, patterns)


class PaddedChains(Chains):
    """Chains stored in reading order, with the plan's padding, and with caches of their cliques.

    Each cache has a plane of the padded image's size for each family, and keeps a clique at the
    place of its origin. An engine must update the caches whenever it changes a site.

    Attributes:
        image: The (B, padded H, padded W) int16 levels. The padding has the level Q.
        cells: The (B, patterns * plane) int32 cells of the patterns; see `LEVEL_SHIFT`.
        responses: The (B, linears * plane) int64 fixed-point sums of the linear families.
    """

    def __init__(self, plan: Plan, state: Tensor, seed: int) -> None:
        super().__init__(plan, state, seed)
        pad_y, pad_x = plan.padding
        self.image = fn.pad(state.short(), (pad_x, pad_x, pad_y, pad_y), value=plan.levels)
        self.image = self.image.clone(memory_format=torch.contiguous_format)
        state = state.int()
        self.cells = self._pattern_cells(state)
        self.responses = self._linear_responses(state)

    @property
    def state(self) -> Tensor:
        pad_y, pad_x = self.plan.padding
        height, width = self.plan.size
        return self.image[:, pad_y : pad_y + height, pad_x : pad_x + width]

    def _pattern_cells(self, state: Tensor) -> Tensor:
        plan = self.plan
        # Where there is no clique the code stays 0, which points into the block of zeros.
        cells = (self.image.int() << LEVEL_SHIFT)[:, None].repeat(1, len(plan.patterns), 1, 1)
        for index, family in enumerate(plan.patterns):
            table_start = (index + 1) << plan.most_arms
            codes = family.feature.clique_codes(state, plan.periodic) + table_start
            self._at_origins(cells[:, index], family.feature).add_(codes)
        return cells.flatten(1)

    def _linear_responses(self, state: Tensor) -> Tensor:
        plan = self.plan
        batch, height, width = self.image.shape
        shape = (batch, len(plan.linears), height, width)
        responses = self.image.new_full(shape, _ABSENT_RESPONSE, dtype=torch.long)
        for index, family in enumerate(plan.linears):
            feature = family.feature
            form = feature.engine_form()
            assert isinstance(form, Linear)
            pixels = feature.clique_views(feature.extended_state(state, plan.periodic))
            self._at_origins(responses[:, index], feature).copy_(form.fixed.sums(pixels))
        return responses.flatten(1)

    def _at_origins(self, plane: Tensor, feature: Feature) -> Tensor:
        """The view of a (B, padded H, padded W) plane at which the feature has cliques."""
        if self.plan.periodic:
            return plane
        pad_y, pad_x = self.plan.padding
        height, width = self.plan.size
        top, bottom, left, right = feature.margins
        return plane[:, pad_y + top : pad_y + height - bottom, pad_x + left : pad_x + width - right]
