"""A batch of Markov chains, with the caches that make a site's update cheap."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.features.base import Linear
from texmgrf.sampling.plan import LEVEL_SHIFT, Plan
from texmgrf.support.randomness import Random

UPDATES = ("gibbs", "metropolis")
GIBBS, METROPOLIS, OBSERVE = range(3)
# The response of a clique that does not exist: in the first bin whatever its pixels do.
_ABSENT = -(2**62)
ZEROS = 32  # behind the potentials: for absent cliques, and for vectors that overrun a table
_SITES_A_CALL = 2**20  # a compiled call cannot be interrupted


class Tables(NamedTuple):
    """The potentials, arranged as the plan's entries; a row has one value a level."""

    flat: Tensor
    single: Tensor
    pairs: Tensor
    patterns: Tensor


class Chains(ABC):
    """B states of one size. An engine supplies `state` and `_visit`."""

    def __init__(self, plan: Plan, state: Tensor, seed: int) -> None:
        self.plan, self.device = plan, state.device
        self._random = Random(seed)
        entries = plan.single_entries, plan.pair_entries, plan.pattern_entries
        self._entries = [table.to(self.device) for table in entries]
        self.external: Tensor | None = None
        self.free_sites(None)

    @property
    @abstractmethod
    def state(self) -> Tensor:
        """(B, H, W) levels: a view that the next sweep changes."""

    def free_sites(self, mask: Tensor | None) -> None:
        """From now on, update only where the (H, W) mask is true; None frees all."""
        self.is_all_free = mask is None
        everywhere = torch.ones(self.plan.size, dtype=torch.bool, device=self.device)
        self.free = everywhere if mask is None else mask.to(self.device).contiguous()

    def add_external(self, energies: Tensor) -> None:
        """Add (B, H, W, Q) energies of single sites, such as a likelihood, to the field's."""
        self.external = fn.pad(energies.float(), (0, self.plan.row_length - self.plan.levels))
        self.external = self.external.contiguous()

    def sweep(self, potentials: Tensor, count: int = 1, update: str = "gibbs") -> None:
        """Update every free site `count` times under the (total bins,) potentials."""
        self._repeat(potentials, count, UPDATES.index(update), None)

    def marginals(self, potentials: Tensor, count: int) -> Tensor:
        """(B, H, W, Q): the free sites' conditional distributions, averaged over Gibbs sweeps."""
        return self._gathered(potentials, count, GIBBS)

    def conditionals(self, potentials: Tensor) -> Tensor:
        """(B, H, W, Q): each free site's distribution given all the others. Nothing moves."""
        return self._gathered(potentials, 1, OBSERVE)

    def _gathered(self, potentials: Tensor, count: int, rule: int) -> Tensor:
        sums = torch.zeros(*self.state.shape, self.plan.row_length, device=self.device)
        self._repeat(potentials, count, rule, sums)
        return sums.div_(count)[..., : self.plan.levels]

    def _repeat(self, potentials: Tensor, count: int, rule: int, sums: Tensor | None) -> None:
        tables, most = self._tables(potentials), max(_SITES_A_CALL // self.state.numel(), 1)
        for done in range(0, count, most):
            keys = [self._random.seed() for _ in range(min(most, count - done))]
            self._visit(tables, keys, rule, sums)

    @abstractmethod
    def _visit(self, tables: Tables, keys: list[int], rule: int, sums: Tensor | None) -> None:
        """For each key, apply `rule` at every free site and add its conditional to `sums`."""

    def _tables(self, potentials: Tensor) -> Tables:
        flat = fn.pad(potentials.detach().to(self.device, torch.float32), (0, ZEROS))
        singles, pairs, patterns = (flat.take(entries) for entries in self._entries)
        single = singles.sum(0)
        single[self.plan.levels :] = 1e30
        return Tables(flat, single, pairs, patterns)


class PaddedChains(Chains):
    """Chains stored in reading order, with the plan's padding."""

    def __init__(self, plan: Plan, state: Tensor, seed: int) -> None:
        super().__init__(plan, state, seed)
        pad_y, pad_x = plan.padding
        self.image = fn.pad(state.short(), (pad_x, pad_x, pad_y, pad_y), value=plan.levels)
        self.image = self.image.clone(memory_format=torch.contiguous_format)
        self.cells, self.responses = self._caches(state.int())

    @property
    def state(self) -> Tensor:
        (pad_y, pad_x), (height, width) = self.plan.padding, self.plan.size
        return self.image[:, pad_y : pad_y + height, pad_x : pad_x + width]

    def _caches(self, state: Tensor) -> tuple[Tensor, Tensor]:
        """(B, families, plane) cells of the patterns, and fixed-point linear responses."""
        plan, (count, *shape) = self.plan, self.image.shape
        cells = (self.image.int() << LEVEL_SHIFT)[:, None].repeat(1, len(plan.patterns), 1, 1)
        responses = self.image.new_full(
            (count, len(plan.linears), *shape), _ABSENT, dtype=torch.long
        )

        def origins(plane: Tensor, margins: tuple[int, ...], like: Tensor) -> Tensor:
            top = 0 if plan.periodic else plan.padding[0] + margins[0]
            left = 0 if plan.periodic else plan.padding[1] + margins[2]
            return plane[:, top : top + like.shape[1], left : left + like.shape[2]]

        for index, family in enumerate(plan.patterns):
            codes = family.feature.clique_codes(state, plan.periodic) + (
                index + 1 << plan.most_arms
            )
            origins(cells[:, index], family.feature.margins, codes).add_(codes)
        for index, family in enumerate(plan.linears):
            feature, form = family.feature, family.feature.engine_form()
            assert isinstance(form, Linear)
            sums = form.fixed.sums(
                feature.clique_views(feature.extended_state(state, plan.periodic))
            )
            origins(responses[:, index], feature.margins, sums).copy_(sums)
        return cells.flatten(1), responses.flatten(1)
