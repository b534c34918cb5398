"""One octave of nonparametric synthesis, by approximate iterated conditional modes (ICM).

A free pixel is updated by copying the source pixel whose neighborhood is nearest to its own. Each
neighbor counts by its confidence, which is 0 while it is empty, rises with each update, and is 1
if it is known. That takes the place of annealing.
"""

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.ops.patches import interior
from texmgrf.ops.smoothing import blurred
from texmgrf.support.randomness import Random

_SPACING = 3  # sites this far apart are updated at once
_SEED_SPACING = 16  # half the coarsest octave, so that no one piece fills it
_OVERUSE = 0.5  # a source site's distance grows by this for each fair share too many
_USE_BLUR = 1.5  # in pixels: a use also counts against the source sites nearby
_MOST_EXACT_PAIRS = 2**24  # of a free pixel and a source site, for a search that tries them all

# The candidates of the approximate search.
_SELF_AND_ADJACENT = [(0, 0)] + [(dy, dx) for dy in (-1, 0, 1) for dx in (-1, 0, 1) if dy or dx]
_FARTHER_NEIGHBORS = 8  # whose pieces are continued, besides those of the adjacent ones
_JITTERED = 6  # candidates near the present origin
_JITTER_REACH = 3  # in pixels
_RANDOM = 24  # candidates from anywhere: the only way to a new piece


class Canvas:
    """An output image whose free pixels are each copied from a site of the source.

    A site of the canvas is a (y, x) pair, and one of the source a flat index. `values`,
    `confidence` and `origins` are stored with a border, which on a torus repeats the opposite edge
    and is otherwise empty.

    Args:
        source: The (C, h, w) source.
        usable: Its (h, w) usable pixels.
        radius: That of the disk which is a pixel's neighborhood.
        image: The (C, H, W) image to start from.
        free: Its (H, W) pixels to fill.
        periodic: Whether the image is a torus.

    Attributes:
        values: The image, with its channels last.
        confidence: Each value's weight in a comparison of neighborhoods, from 0 to 1.
        origins: The source site that each pixel was copied from, or -1.
        is_allowed: For each source site, whether its whole neighborhood is usable.
        all_allowed: The (N,) source sites for which it is.
        handicap: For each value of the source, a factor on the distance to its site.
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
        from texmgrf.nonparametric.search import LANES

        self.radius = radius
        self.free = free
        self.periodic = periodic
        self.channels, _, self.source_width = source.shape
        self.usable = usable.flatten()
        self.is_allowed = interior(usable, radius).flatten()
        self.all_allowed = self.is_allowed.nonzero()[:, 0]
        self.handicap = torch.ones(source.numel())

        # The search reads runs of `LANES` values. Spare pixels let the last run overshoot.
        self.source = fn.pad(source.flatten(1).T, (0, 0, 0, LANES)).contiguous()
        border = (radius, radius + LANES, radius, radius)
        self.values = fn.pad(image, border).permute(1, 2, 0).contiguous()
        self.confidence = fn.pad((~free).float(), border)[..., None].repeat(1, 1, self.channels)
        self.origins = torch.full(self.values.shape[:2], -1)
        self._disk, self._run_starts = self._neighborhood_runs(LANES)

    def _neighborhood_runs(self, lanes: int) -> tuple[Tensor, Tensor]:
        """Cover the disk, without its center, with R runs of `lanes` consecutive values.

        Returns:
            The (R * lanes,) weights, which are 1 for the values that belong to the disk, and the
            (2, R) starts of the runs: in the source from the disk's center, and in the canvas
            from the top left corner of the square around the disk.
        """
        channels = self.channels
        stored_width = self.values.shape[1]
        masks = []
        starts = []
        for dy in range(-self.radius, self.radius + 1):
            reach = int((self.radius**2 - dy**2) ** 0.5)
            middle_in_source = dy * self.source_width * channels
            middle_in_canvas = ((dy + self.radius) * stored_width + self.radius) * channels
            for first in range(-reach * channels, (reach + 1) * channels, lanes):
                dx = torch.arange(first, first + lanes) // channels
                is_center = (dx == 0) & (dy == 0)
                masks.append((dx <= reach) & ~is_center)
                starts.append((middle_in_source + first, middle_in_canvas + first))
        return torch.cat(masks).float(), torch.tensor(starts).T.contiguous()

    def image(self) -> Tensor:
        """Return the (C, H, W) image as it stands."""
        return self._without_border(self.values).permute(2, 0, 1).contiguous()

    def inherit(self, coarser: "Canvas", gain: float) -> None:
        """Start each free pixel from the matching child of its parent's origin, if that is usable.

        Here and below, `gain` is what one update adds to a pixel's confidence.
        """
        self._assign(*self._inherited_origins(coarser), gain)

    def _inherited_origins(self, coarser: "Canvas") -> tuple[Tensor, Tensor]:
        """Return the (S, 2) free sites that can inherit an origin, and those (S,) origins."""
        sites = self.free.nonzero()
        parent_origins = coarser._without_border(coarser.origins)[(sites // 2).unbind(1)]
        rows = 2 * (parent_origins // coarser.source_width) + sites[:, 0] % 2
        columns = 2 * (parent_origins % coarser.source_width) + sites[:, 1] % 2
        origins = rows * self.source_width + columns
        is_valid = (parent_origins >= 0) & self.usable[origins.clamp(0, len(self.usable) - 1)]
        return sites[is_valid], origins[is_valid]

    def grow(self, gain: float, random: Random) -> None:
        """Give every empty pixel its first value, ring by ring from the others or a few seeds."""
        if not self.confidence.any():
            self._plant_seeds(gain, random)
        while True:
            is_empty = self._without_border(self.confidence)[..., 0] == 0
            if not is_empty.any():
                return
            touches_filled = fn.max_pool2d((~is_empty).float()[None], 3, stride=1, padding=1)[0] > 0
            self.relax(gain, random, where=is_empty & touches_filled)

    def _plant_seeds(self, gain: float, random: Random) -> None:
        """Copy a random source pixel to a random site in each cell of a coarse grid."""
        axes = [torch.arange(0, length, _SEED_SPACING) for length in self.free.shape]
        cells = torch.cartesian_prod(*axes)
        offsets = random.integers(_SEED_SPACING, *cells.shape)
        seeds = (cells + offsets) % torch.tensor(self.free.shape)
        self._assign(seeds, self._random_sites(random, len(seeds)), gain)

    def relax(self, gain: float, random: Random, where: Tensor | None = None) -> None:
        """Update every free pixel once, or those of the (H, W) mask `where`."""
        sites = (self.free if where is None else where).nonzero()
        is_exact = int(self.free.sum()) * len(self.all_allowed) <= _MOST_EXACT_PAIRS
        phases = (sites[:, 0] % _SPACING) * _SPACING + sites[:, 1] % _SPACING
        self._handicap_overused()
        for phase in random.uniform(_SPACING**2).argsort().tolist():
            chosen = sites[phases == phase]
            if len(chosen) == 0:
                continue
            candidates = self.every_site(random) if is_exact else self.likely_sites(chosen, random)
            self._assign(chosen, self.best(chosen, candidates), gain)

    def _handicap_overused(self) -> None:
        """Smooth areas of the source are near to everything, and would take over the output."""
        origins = self._without_border(self.origins)
        uses = origins[origins >= 0].bincount(minlength=len(self.is_allowed)).float()
        uses = blurred(uses.view(-1, self.source_width), _USE_BLUR).flatten()
        fair_use = max(int(self.free.sum()) / len(self.all_allowed), 1)
        excess = (uses / fair_use - 1).clamp(min=0)
        self.handicap = (1 + _OVERUSE * excess).repeat_interleave(self.channels)

    def every_site(self, random: Random) -> Tensor:
        """Return the (1, N) candidates of an exact search, shuffled so that ties fall at random."""
        return self.all_allowed[random.uniform(len(self.all_allowed)).argsort()][None]

    def likely_sites(self, sites: Tensor, random: Random) -> Tensor:
        """Return (S, M) candidates for (S, 2) sites, with -1 for any that is not allowed.

        Some continue a neighbor's piece of the source, some lie near the site's own origin, and
        some are random. After Ashikhmin's coherent search and Barnes et al.'s PatchMatch.
        """
        to_flat = torch.tensor([self.source_width, 1])
        farther = _random_offsets(random, self.radius, _FARTHER_NEIGHBORS)
        offsets = torch.cat([torch.tensor(_SELF_AND_ADJACENT), farther])
        neighbor_origins = self.origins[(sites[:, None] + offsets + self.radius).unbind(2)]
        continued = (neighbor_origins - offsets @ to_flat).where(neighbor_origins >= 0, -1)

        own_origins = continued[:, :1]
        jitters = _random_offsets(random, _JITTER_REACH, len(sites), _JITTERED) @ to_flat
        candidates = torch.cat(
            [continued, own_origins + jitters, self._random_sites(random, len(sites), _RANDOM)], 1
        )
        is_allowed = self.is_allowed[candidates.clamp(0, len(self.is_allowed) - 1)]
        return candidates.where(is_allowed, -1)

    def _random_sites(self, random: Random, *shape: int) -> Tensor:
        return self.all_allowed[random.integers(len(self.all_allowed), *shape)]

    def best(self, sites: Tensor, candidates: Tensor) -> Tensor:
        """Return the (S,) candidates whose neighborhoods are nearest to those of the (S, 2) sites.

        `candidates` is (S, M), or (1, M) if all the sites share them.
        """
        from texmgrf.nonparametric.search import neighbor_search
        from texmgrf.support.compiled import runtime

        # The kernel counts in values, of which a pixel has one for each channel.
        flat_sites = (sites[:, 0] * self.values.shape[1] + sites[:, 1]) * self.channels
        best = torch.empty_like(flat_sites)
        runtime.run(
            neighbor_search,
            self.source.view(-1).numpy(),
            self.values.view(-1).numpy(),
            self.confidence.view(-1).numpy(),
            self.handicap.numpy(),
            self._disk.numpy(),
            self._run_starts.numpy(),
            flat_sites.numpy(),
            (candidates * self.channels).numpy(),
            best.numpy(),
        )
        return best // self.channels

    def _assign(self, sites: Tensor, origins: Tensor, gain: float) -> None:
        """Copy (S,) source pixels to (S, 2) sites, whose confidence rises by `gain`, up to 1."""
        index = (sites + self.radius).unbind(1)
        self.origins[index] = origins
        self.values[index] = self.source[origins]
        self.confidence[index] = (self.confidence[index] + gain).clamp(max=1)
        if self.periodic:
            self._wrap_border()

    def _wrap_border(self) -> None:
        """Copy each edge of the torus into the border beyond the opposite one."""
        for axis, length in enumerate(self.free.shape):
            border = torch.cat([torch.arange(-self.radius, 0), torch.arange(self.radius) + length])
            for stored in (self.origins, self.values, self.confidence):
                opposite = stored.index_select(axis, border % length + self.radius)
                stored.index_copy_(axis, border + self.radius, opposite)

    def _without_border(self, stored: Tensor) -> Tensor:
        height, width = self.free.shape
        return stored[self.radius : self.radius + height, self.radius : self.radius + width]


def _random_offsets(random: Random, reach: int, *shape: int) -> Tensor:
    """Draw (*shape, 2) offsets of up to `reach` pixels along each axis."""
    return random.integers(2 * reach + 1, *shape, 2) - reach
