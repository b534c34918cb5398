"""One octave of nonparametric synthesis: approximate ICM, annealed by each pixel's confidence."""

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.patches import interior
from texmgrf.images.smoothing import blurred
from texmgrf.support.randomness import Random

_SPACING = 3  # sites this far apart are updated at once
_SEED_SPACING = 16  # half the coarsest octave, so that no one piece fills it
_HANDICAP = 0.5  # a site's distance grows by this for each fair share too many
_MOST_EXACT_PAIRS = 2**24
_NEARBY = 8  # candidates that continue a farther neighbor's piece,
_JITTERED = 6  # that lie near the present site,
_RANDOM = 24  # and that lie anywhere: the only way to a new piece
_ADJACENT = [(dy, dx) for dy in (-1, 0, 1) for dx in (-1, 0, 1) if dy or dx]


class Canvas:
    """An output image whose free pixels each come from a source site.

    `origins` is (H, W) flat source sites, -1 where there is none. Both it and the values are
    stored with a border, which on a torus repeats the opposite edge and is otherwise unknown.
    """

    def __init__(
        self,
        source: Tensor,
        usable: Tensor,
        radius: int,
        image: Tensor,
        free: Tensor,
        periodic: bool,
    ) -> None:
        from texmgrf.parts.nonparametric.search import LANES

        self.radius, self.free, self.periodic = radius, free, periodic
        self.channels, _, self.source_width = source.shape
        self.usable, self.allowed = usable.flatten(), interior(usable, radius).flatten()
        self.all_allowed = self.allowed.nonzero()[:, 0]
        # A spare row lets the last run of a neighborhood overshoot.
        self.source = fn.pad(source.flatten(1).T, (0, 0, 0, LANES)).contiguous()
        border = (radius, radius + LANES, radius, radius)
        self.values = fn.pad(image, border).permute(1, 2, 0).contiguous()
        self.confidence = fn.pad((~free).float(), border)[..., None].repeat(1, 1, self.channels)
        self.origins = torch.full(self.values.shape[:2], -1)
        self._disk, self._steps = self._runs(LANES)
        self.handicap = torch.ones(source.numel())

    def _runs(self, lanes: int) -> tuple[Tensor, Tensor]:
        """The disk without its center, as runs of consecutive values."""
        masks, steps, channels = [], [], self.channels
        for dy in range(-self.radius, self.radius + 1):
            reach = int((self.radius**2 - dy**2) ** 0.5)
            for first in range(-reach * channels, (reach + 1) * channels, lanes):
                dx = torch.arange(first, first + lanes) // channels
                masks.append((dx <= reach) & ((dx != 0) | (dy != 0)))
                in_output = ((dy + self.radius) * self.values.shape[1] + self.radius) * channels
                steps.append((dy * self.source_width * channels + first, in_output + first))
        return torch.cat(masks).float(), torch.tensor(steps).T.contiguous()

    def inside(self, stored: Tensor) -> Tensor:
        return stored[self.radius :, self.radius :][: self.free.shape[0], : self.free.shape[1]]

    def assign(self, sites: Tensor, origins: Tensor, gain: float) -> None:
        """Copy source pixels to the (S, 2) sites, whose confidence rises by `gain`, up to 1."""
        places = (sites + self.radius).unbind(1)
        self.origins[places], self.values[places] = origins, self.source[origins]
        self.confidence[places] = (self.confidence[places] + gain).clamp(max=1)
        for axis, length in enumerate(self.free.shape if self.periodic else ()):
            border = torch.cat([torch.arange(-self.radius, 0), torch.arange(self.radius) + length])
            for stored in (self.origins, self.values, self.confidence):
                opposite = stored.index_select(axis, border % length + self.radius)
                stored.index_copy_(axis, border + self.radius, opposite)

    def grow(self, gain: float, random: Random) -> None:
        """Give every free pixel its first value, ring by ring from known pixels or a few seeds."""
        if not self.confidence.any():
            axes = [torch.arange(0, length, _SEED_SPACING) for length in self.free.shape]
            seeds = torch.cartesian_prod(*axes)
            seeds = (seeds + random.integers(_SEED_SPACING, *seeds.shape)) % torch.tensor(
                self.free.shape
            )
            self.assign(seeds, self._random_sites(random, len(seeds)), gain)
        while (is_empty := self.inside(self.confidence)[..., 0] == 0).any():
            touches = fn.max_pool2d((~is_empty).float()[None], 3, 1, 1)[0] > 0
            self.relax(gain, random, is_empty & touches)

    def relax(self, gain: float, random: Random, where: Tensor | None = None) -> None:
        """Update every free pixel once, or those of the (H, W) mask."""
        sites = (self.free if where is None else where).nonzero()
        is_exact = int(self.free.sum()) * len(self.all_allowed) <= _MOST_EXACT_PAIRS
        phases = sites[:, 0] % _SPACING * _SPACING + sites[:, 1] % _SPACING
        self._handicap_overused()
        for phase in random.uniform(_SPACING**2).argsort().tolist():
            if len(chosen := sites[phases == phase]):
                candidates = (
                    self.every_site(random) if is_exact else self.likely_sites(chosen, random)
                )
                self.assign(chosen, self.best(chosen, candidates), gain)

    def _handicap_overused(self) -> None:
        """Smooth parts of the source are near to everything, and would take over the output."""
        origins = self.inside(self.origins)
        uses = origins[origins >= 0].bincount(minlength=len(self.allowed)).float()
        fair = max(int(self.free.sum()) / len(self.all_allowed), 1)
        uses = blurred(uses.view(-1, self.source_width), 1.5).flatten() / fair
        self.handicap = (1 + _HANDICAP * (uses - 1).clamp(min=0)).repeat_interleave(self.channels)

    def every_site(self, random: Random) -> Tensor:
        """(1, N) candidates for the exact search, shuffled so that ties fall at random."""
        return self.all_allowed[random.uniform(len(self.all_allowed)).argsort()][None]

    def _random_sites(self, random: Random, *shape: int) -> Tensor:
        return self.all_allowed[random.integers(len(self.all_allowed), *shape)]

    def likely_sites(self, sites: Tensor, random: Random) -> Tensor:
        """(S, M) candidates: those that continue a neighbor's piece, near its own, and random ones.

        After Ashikhmin's coherent search and Barnes et al.'s PatchMatch.
        """
        nearby = random.integers(2 * self.radius + 1, _NEARBY, 2) - self.radius
        offsets = torch.cat([torch.tensor([(0, 0), *_ADJACENT]), nearby])
        theirs = self.origins[(sites[:, None] + offsets + self.radius).unbind(2)]
        to_flat = torch.tensor([self.source_width, 1])
        continued = (theirs - offsets @ to_flat).where(theirs >= 0, -1)
        jittered = continued[:, :1] + (random.integers(7, len(sites), _JITTERED, 2) - 3) @ to_flat
        found = torch.cat([continued, jittered, self._random_sites(random, len(sites), _RANDOM)], 1)
        return found.where(self.allowed[found.clamp(0, len(self.allowed) - 1)], -1)

    def best(self, sites: Tensor, candidates: Tensor) -> Tensor:
        """(S,) the candidate of each of the (S, 2) sites whose neighborhood is nearest."""
        from texmgrf.parts.nonparametric.search import neighbor_search
        from texmgrf.support.compiled import runtime

        places = (sites[:, 0] * self.values.shape[1] + sites[:, 1]) * self.channels
        images = (stored.view(-1) for stored in (self.source, self.values, self.confidence))
        best = torch.empty_like(places)
        window = self.handicap, self._disk, self._steps
        arguments = *images, *window, places, candidates * self.channels, best
        runtime.run(neighbor_search, *(argument.numpy() for argument in arguments))
        return best // self.channels
