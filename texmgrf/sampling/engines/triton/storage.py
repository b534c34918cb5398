"""Where the sweep kernel finds a batch's sites, and the places around them.

With free borders, the padded chains are laid end to end, their sites take the colors in turn, and
each color is stored contiguously. What a run of sites reads is then a run too, of another color.
A torus is stored in reading order.

Either way, a place is `within + sum(wrapped(origin + step))`, with a term for each of the storage's
axes. Steps are not negative, and a sum wraps by losing its axis's span. On a torus those are the
lattice's own axes, and `within` is the chain's start. Colors stored contiguously are a single axis:
the origin is the color's start, and `within` is the site's index along it. A step past the last
color comes back to the first, one place further along.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.sampling.coloring import padded_turns, site_colors
from texmgrf.sampling.lattice import Shifts
from texmgrf.sampling.plan import Plan
from texmgrf.support.devices import sent

NO_SITE = -1
MOST_AXES = 3


class Storage(ABC):
    """The layout of `chains` copies of a plan's lattice.

    Attributes:
        colors: The number of colors.
        widest: The most sites that one color has, with any padding among them.
        axes: The number of terms of a place.
        margin: The places at both ends of each color's row that the kernel does not visit.
        places: The length of the stored levels, and of each family's cache.
        numbers: (colors, length) int32: each color's sites by their numbers in the batch, in
            reading order, and `NO_SITE` for padding.
    """

    colors: int
    widest: int
    axes: int
    margin = 0
    places: int
    numbers: Tensor

    def __init__(self, plan: Plan, chains: int, device: torch.device) -> None:
        self._plan = plan
        self._chains = chains
        self._device = device

    @abstractmethod
    def lay_out(self, tile: int) -> None:
        """Make `numbers` and `places`, with room for whole tiles of so many sites in each color."""

    @abstractmethod
    def steps(self, shifts: Shifts) -> NDArray[np.int64]:
        """The (..., MOST_AXES) steps of (..., 3) shifts. Only the first `axes` of each count."""


class Strips(Storage):
    """A lattice with free borders, stored color by color."""

    axes = 1

    def __init__(self, plan: Plan, chains: int, device: torch.device) -> None:
        super().__init__(plan, chains, device)
        self.colors, self._strides = padded_turns(plan)
        padded_sides = (plan.reach + plan.lattice.sides).tolist()
        # Each chain starts at the first color.
        per_chain = math.ceil(padded_sides[0] * self._strides[0] / self.colors)
        self._chain_stride = per_chain * self.colors
        last_site = int((np.array(plan.lattice.sides) - 1) @ self._strides)
        self.widest = (chains - 1) * per_chain + last_site // self.colors + 1
        self.margin = int(plan.reach @ self._strides) // self.colors + 2

    def lay_out(self, tile: int) -> None:
        self._length = math.ceil(self.widest / tile) * tile + 2 * self.margin
        self.places = self.colors * self._length
        in_turn = torch.full((self.places,), NO_SITE, dtype=torch.int32, device=self._device)
        shape = (self._chains, *self._plan.lattice.sides)
        sites = in_turn.as_strided(
            shape, (self._chain_stride, *self._strides), self.margin * self.colors
        )
        sites.copy_(torch.arange(sites.numel(), dtype=torch.int32, device=self._device).view(shape))
        self.numbers = in_turn.view(self._length, self.colors).T.contiguous()

    def steps(self, shifts: Shifts) -> NDArray[np.int64]:
        along, colors_on = np.divmod(shifts @ self._strides, self.colors)
        return np.repeat((colors_on * self._length + along)[..., None], MOST_AXES, -1)


class Torus(Storage):
    """A periodic lattice, stored in reading order."""

    def __init__(self, plan: Plan, chains: int, device: torch.device) -> None:
        super().__init__(plan, chains, device)
        self.axes = 2 if plan.lattice.sides[0] == 1 else 3
        self.places = chains * plan.lattice.sites
        self._site_colors, self._sizes = site_colors(plan, device)
        self.colors = len(self._sizes)
        self.widest = chains * max(self._sizes)

    def lay_out(self, tile: int) -> None:
        device = self._device
        sites = self._plan.lattice.sites
        order = self._site_colors.argsort(stable=True).int()
        del self._site_colors
        sizes = np.array(self._sizes, np.int32)
        indices = torch.arange(int(sizes.max()), dtype=torch.int32, device=device)
        is_site = indices < sent(sizes, device)[:, None]
        of_one_chain = torch.full_like(is_site, NO_SITE, dtype=torch.int32)
        of_one_chain = of_one_chain.masked_scatter_(is_site, order)[:, None]
        del order
        chain_starts = torch.arange(0, self.places, sites, dtype=torch.int32, device=device)
        numbers = of_one_chain.addcmul(is_site[:, None].int(), chain_starts[:, None]).flatten(1)
        self.numbers = fn.pad(numbers, (0, -self.widest % tile), value=NO_SITE).contiguous()

    def steps(self, shifts: Shifts) -> NDArray[np.int64]:
        _, height, width = sides = self._plan.lattice.sides
        along_axes = shifts % sides * (height * width, width, 1)
        return along_axes[..., ::-1]  # from x, so that an image can leave out z
