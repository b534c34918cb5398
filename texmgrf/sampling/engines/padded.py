"""Chains stored in reading order, with padding, and with caches that make an update cheap."""

import math
from typing import cast

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.features.forms import Linear
from texmgrf.sampling.chains import ABSENT_RESPONSE, Chains
from texmgrf.sampling.lattice import as_slices
from texmgrf.sampling.plan import LEVEL_SHIFT, Family


class PaddedChains(Chains):
    """The storage of the torch engine and of Numba's scan kernel.

    Each cache has a layer of the padded lattice's size for each family, and keeps a clique at the
    place of its origin. An engine must update the caches whenever it changes a site.

    Attributes:
        padding: The sites that are stored at both ends of each axis. A torus has none.
        strides: The distances in memory along the axes.
        layer: The number of sites in the padded lattice.
        image: The (B, padded D, padded H, padded W) int16 levels. The padding has the level Q.
        cells: The (B, patterns * layer) int32 cells of the patterns; see `LEVEL_SHIFT`.
        responses: The (B, linears * layer) int64 fixed-point sums of the linear families.
    """

    def _prepare(self) -> None:
        lattice = self.plan.lattice
        self.padding = [0, 0, 0] if lattice.periodic else self.plan.reach.tolist()
        padded = [side + 2 * pad for side, pad in zip(lattice.sides, self.padding, strict=True)]
        self.strides = (padded[1] * padded[2], padded[2], 1)
        self.layer = math.prod(padded)
        # These stay in place when the chains restart, since a replayed step refers to them.
        self.image = torch.empty(self.count, *padded, dtype=torch.short, device=self.device)
        cells = len(self.plan.patterns) * self.layer
        self.cells = self.image.new_empty(self.count, cells, dtype=torch.int32)
        responses = len(self.plan.linears) * self.layer
        self.responses = self.image.new_empty(self.count, responses, dtype=torch.long)

    def _store(self, volumes: Tensor) -> None:
        """Copy (B, D, H, W) levels, and work out their caches."""
        pad_z, pad_y, pad_x = self.padding
        margins = (pad_x, pad_x, pad_y, pad_y, pad_z, pad_z)
        self.image.copy_(fn.pad(volumes.short(), margins, value=self.plan.levels))
        self.cells.copy_(self._pattern_cells(volumes))
        self.responses.copy_(self._linear_responses(volumes))

    @property
    def _volumes(self) -> Tensor:
        return self._inside(self.image)

    def _inside(self, padded: Tensor) -> Tensor:
        ends = zip(self.padding, self.plan.lattice.sides, strict=True)
        return padded[:, *(slice(pad, pad + side) for pad, side in ends)]

    def _pattern_cells(self, volumes: Tensor) -> Tensor:
        plan = self.plan
        # Where there is no clique the code stays 0, which points into the block of zeros.
        cells = (self.image.int() << LEVEL_SHIFT)[:, None].repeat(1, len(plan.patterns), 1, 1, 1)
        for index, family in enumerate(plan.patterns):
            table_start = (index + 1) << plan.most_arms
            codes = family.feature.bin(self._clique_pixels(volumes, family)) + table_start
            at_origins = self._at_origins(cells[:, index], family)
            at_origins.add_(codes.view(at_origins.shape))
        return cells.flatten(1)

    def _linear_responses(self, volumes: Tensor) -> Tensor:
        shape = (self.count, len(self.plan.linears), *self.image.shape[1:])
        responses = self.image.new_full(shape, ABSENT_RESPONSE, dtype=torch.long)
        for index, family in enumerate(self.plan.linears):
            form = cast(Linear, family.feature.engine_form())
            sums = form.fixed.sums(self._clique_pixels(volumes, family))
            at_origins = self._at_origins(responses[:, index], family)
            at_origins.copy_(sums.view(at_origins.shape))
        return responses.flatten(1)

    def _clique_pixels(self, volumes: Tensor, family: Family) -> list[Tensor]:
        """For each of a family's sites, its (B * slices, h, w) levels in all the cliques."""
        slices = as_slices(volumes, family.plane).flatten(0, 1).int().contiguous()
        extended = family.feature.extended_state(slices, self.plan.lattice.periodic)
        return family.feature.clique_views(extended)

    def _at_origins(self, layer: Tensor, family: Family) -> Tensor:
        """The (B, slices, h, w) view of a padded layer at which the family has cliques."""
        slices = as_slices(self._inside(layer), family.plane)
        if self.plan.lattice.periodic:
            return slices
        top, bottom, left, right = family.feature.margins
        height, width = slices.shape[2:]
        return slices[..., top : height - bottom, left : width - right]
