"""A batch of Markov chains over images or volumes: what all engines share, and what each supplies.

A sweep updates every free site once, in one of three ways. "gibbs" draws its level from its
conditional distribution. "metropolis" offers it any level. "neighbor" offers it the level of a
random nearest neighbor, or now and then any level. Offers are accepted by the rule of Metropolis
and Hastings. The last way suits labels: most sites lie inside a phase, are offered the label that
they have, and so cost nothing.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.sampling.bins import Bins
from texmgrf.sampling.counter import Counter
from texmgrf.sampling.plan import Plan
from texmgrf.support.devices import sent

UPDATES = ("gibbs", "metropolis", "neighbor")
# The rules that an engine can apply at a site. The first three are in the order of UPDATES.
GIBBS = 0
METROPOLIS = 1
NEIGHBOR = 2
OBSERVE = 3  # computes the site's conditional distribution, and leaves its level alone

NEIGHBOR_BLIND_SHARE = 1 / 128  # of that rule's offers, which are any level
# A site's 64 random bits are two choices for its offer, and then its draw.
CHOICE_BITS = 20
DRAW_BITS = 24  # as many as a float32 holds exactly

# So many zeros follow the potentials, for absent cliques and for vectors that overrun a table.
ZEROS = 32
# A clique that does not exist has this response, which is in the first bin whatever its pixels do.
ABSENT_RESPONSE = -(2**62)
IMPOSSIBLE_ENERGY = 1e30  # of the levels that only pad a row
# Between these temperatures, that energy neither overflows a float32 nor comes within reach.
LEAST_TEMPERATURE = 1e-6
MOST_TEMPERATURE = 1e6


class Tables(NamedTuple):
    """The potentials, arranged as the plan's entries. A row has one value for each level."""

    flat: Tensor  # (total bins + ZEROS,) all tables end to end
    single: Tensor  # one row, summed over the families of single pixels
    pairs: Tensor  # (2 * pairs, Q + 1) rows, chosen by the other pixel's level
    patterns: Tensor  # one flat table, indexed by the code in a cached cell
    codes: Tensor  # one flat table over the codes of the tabled families


class Chains(ABC):
    """B states of one lattice, which sweeps change in place.

    An engine is a subclass that supplies `_prepare`, `_load`, `_volumes` and `_visit`. The
    potentials are given anew with each call, since learning changes them between sweeps. A chain's
    distribution is proportional to exp(-coldness * (energy + external)).

    Args:
        plan: The features, laid out for this lattice.
        state: The (B, H, W) or (B, D, H, W) levels to start from, of which the engine keeps a copy.
        seed: Fixes the random numbers of all sweeps.
        device: Where the engine works; by default, where the state is.

    Attributes:
        home: The device of the state that was given, and so of the states and conditionals
            that are returned.
        free: (B, sites) bools in reading order, true at the sites that are updated; (1, sites) if
            all chains agree; or None if all sites are.
        external: (B or 1, sites, Q) energies that are added to the field's, or None.
        coldness: The (B,) reciprocals of the chains' temperatures, or None if all are 1.
        can_replay: Whether sweeps and `frequencies` may be captured in a CUDA graph.
    """

    can_replay = False
    _most_sites_a_visit = 2**20  # a compiled call cannot be interrupted, so long runs are split

    def __init__(
        self, plan: Plan, state: Tensor, seed: int, device: torch.device | None = None
    ) -> None:
        self.plan = plan
        self.count = len(state)
        self.home = state.device
        self.device = device or state.device
        self._prepare()
        self.restart(state, seed)

    def restart(self, state: Tensor, seed: int) -> None:
        """Begin again from as many other states, without masks, externals or temperatures."""
        self.free: Tensor | None = None
        self.external: Tensor | None = None
        self.coldness: Tensor | None = None
        self._load(state.to(self.device).reshape(self.count, *self.plan.lattice.sides), seed)

    @property
    def levels(self) -> Tensor:
        """The levels in the shape that they came in, as a view that the next sweep changes."""
        is_image = len(self.plan.lattice.shape) == 2
        return self._volumes[:, 0] if is_image else self._volumes

    @property
    def state(self) -> Tensor:
        """The same, on the device that they came from."""
        return self.levels.to(self.home)

    @property
    def bins(self) -> Bins:
        """The layout of the potentials and of the frequencies."""
        return self._counter.bins

    def free_sites(self, mask: Tensor | None) -> None:
        """From now on, update only where a mask for all chains, or each, is true. None is all."""
        self.free = None
        if mask is not None:
            # A copy is aligned in memory, and Triton compiles a kernel anew for what is not.
            own_mask = mask.clone(memory_format=torch.contiguous_format)
            self.free = sent(own_mask, self.device).view(-1, self.plan.lattice.sites)

    def add_external(self, energies: Tensor) -> None:
        """Add (..., Q) energies of the sites of all chains, or of each, such as a likelihood.

        An energy of +inf forbids a level, which must not be the site's present one.
        """
        by_site = energies.reshape(-1, self.plan.lattice.sites, self.plan.levels)
        self.external = by_site.to(self.device, torch.float32).contiguous()

    def set_temperatures(self, temperatures: Tensor) -> None:
        """From now on, divide each chain's energies by its one of the (B,) temperatures."""
        self.coldness = sent(temperatures.float().reciprocal().contiguous(), self.device)

    def fault(self, update: str) -> str | None:
        """Why the engine turns out to be unable to sweep by this update, or None if it is able."""
        return None

    def sweep(self, potentials: Tensor, count: int = 1, update: str = "gibbs") -> None:
        """Update every free site `count` times under the (total bins,) potentials."""
        rule = UPDATES.index(update)
        if rule == NEIGHBOR and not len(self.plan.neighbors):
            rule = METROPOLIS  # a lone site has no neighbor whose level it could be offered
        self._repeat(potentials, count, rule, sums=None)

    def frequencies(self) -> Tensor:
        """The (total bins,) frequencies of the features, averaged over the chains, on `device`."""
        by_chain = self._counter.frequencies(self._volumes, self.plan.lattice.periodic)
        return by_chain[0] if self.count == 1 else by_chain.mean(0)

    def marginals(self, potentials: Tensor, count: int) -> Tensor:
        """Run `count` Gibbs sweeps, and average the free sites' (B, ..., Q) conditionals."""
        return self._mean_conditionals(potentials, count, GIBBS)

    def conditionals(self, potentials: Tensor) -> Tensor:
        """Each free site's (B, ..., Q) distribution given all the others. No site changes."""
        return self._mean_conditionals(potentials, 1, OBSERVE)

    def _mean_conditionals(self, potentials: Tensor, count: int, rule: int) -> Tensor:
        plan = self.plan
        sums = torch.zeros(self.count, *plan.lattice.shape, plan.row_length, device=self.device)
        self._repeat(potentials, count, rule, sums)
        return sums.div_(count)[..., : plan.levels].to(self.home)

    def _repeat(self, potentials: Tensor, count: int, rule: int, sums: Tensor | None) -> None:
        tables = self._tables(potentials)
        most_sweeps = max(self._most_sites_a_visit // (self.count * self.plan.lattice.sites), 1)
        for done in range(0, count, most_sweeps):
            self._visit(tables, min(most_sweeps, count - done), rule, sums)

    def _tables(self, potentials: Tensor) -> Tables:
        flat = fn.pad(potentials.detach().to(self.device, torch.float32), (0, ZEROS))
        singles, pairs, patterns, codes = (flat.take(entries) for entries in self._entries)
        single = singles.sum(0)
        single[self.plan.levels :] = IMPOSSIBLE_ENERGY
        return Tables(flat, single, pairs, patterns, codes)

    @cached_property
    def _entries(self) -> list[Tensor]:
        plan = self.plan
        groups = (plan.single_entries, plan.pair_entries, plan.pattern_entries, plan.code_entries)
        return [sent(entries, self.device) for entries in groups]

    @cached_property
    def _counter(self) -> Counter:
        return Counter(self.plan.features, self.plan.planes)

    @abstractmethod
    def _prepare(self) -> None:
        """An engine lays out here all that depends only on the plan and the number of chains."""

    @abstractmethod
    def _load(self, volumes: Tensor, seed: int) -> None:
        """An engine copies (B, D, H, W) levels here, and begins its random numbers."""

    @property
    @abstractmethod
    def _volumes(self) -> Tensor:
        """An engine supplies a view of its (B, D, H, W) levels here."""

    @abstractmethod
    def _visit(self, tables: Tables, sweeps: int, rule: int, sums: Tensor | None) -> None:
        """An engine supplies its sweeps here, each of which applies `rule` at every free site.

        A site's random numbers are a hash of a key for the sweep and its own number in the batch.

        Args:
            tables: The potentials, to which the engine must add `external`, if there is any. It
                must multiply the sum by `coldness`.
            sweeps: The number of sweeps.
            rule: GIBBS, METROPOLIS, NEIGHBOR or OBSERVE.
            sums: If given, the (B, ..., row length) sums to which each visit must add the site's
                conditional distribution.
        """


def blind_share(rule: int) -> float:
    """The share of a rule's offers that are any level, and not a neighbor's."""
    return NEIGHBOR_BLIND_SHARE if rule == NEIGHBOR else 1.0
