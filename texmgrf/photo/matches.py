"""Where in the source each patch of the target comes from, at one octave.

This is PatchMatch's nearest-neighbor field. The class keeps the geometry and prepares the arrays
for the compiled loops in `kernels.py`, which it imports late so that Numba loads only when needed.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from texmgrf.ops.geometry import Wraps
from texmgrf.ops.patches import whole_patches
from texmgrf.photo.layout import Layout
from texmgrf.photo.octaves import CHANNELS, SIDE, Octave
from texmgrf.support.randomness import Random

_STRIDE = 2  # between patches: 16 still vote on each pixel
_OVERUSE = 0.3  # a source patch's distance rises by this at its fair use, or smooth areas spread
_HALF_VOTE_COST = 16.0  # a patch at this distance, a quarter of a variance a pixel, has half a vote
_BROKEN_PATCH_VOTE = 1e-12  # a patch that is not whole in the source counts only if no other votes
_SEARCH_DEVIATION = 2.0  # of the Gaussian window on a patch's vote, while the search goes on
_FINAL_DEVIATION = 0.8  # in the last vote: a pixel comes from its nearest patches, and stays sharp


class Matches:
    """A grid of patches over the target, each with its origin in the source.

    Patches lie `_STRIDE` apart. On a torus they run over the edge, and elsewhere they stay inside
    as far as the size allows. The kernels see the target extended to the end of the last patch, so
    that they never have to wrap around. Only a patch with a free pixel is active: it searches and
    votes.

    Args:
        source: The source at this octave.
        target: The (H, W) target at this octave.
        free: Its (H, W) pixels to fill.
        octave: The number of this octave, where 0 is the finest.
        wraps: The axes along which the target is periodic.

    Attributes:
        size: H and W.
        grid: R and C, the numbers of rows and columns of patches.
        lines: For each axis, the target's row or column at each one of the extended target.
        corners: The (R, C, 2) top left corner of each patch in the target.
        sites: Those (R, C) corners as flat indices in the extended target, or -1 if inactive.
        origins: The (R, C, 2) top left corner of each patch's match in the source. They count in
            the finest octave's pixels, so that the layout's alignment survives coarse octaves.
        costs: The (R, C) distance of each patch from its match in the last search.
        is_whole: For each corner of a patch in the source, whether all its pixels are usable.
        choices: The flat indices at which `is_whole` is true.
    """

    def __init__(
        self, source: Octave, target: Octave, free: Tensor, octave: int, wraps: Wraps
    ) -> None:
        self.source = source
        self.target = target
        self.octave = octave
        self.wraps = wraps
        self.size = target.known.shape

        self.grid = []
        self.lines = []
        for length, is_periodic in zip(self.size, wraps, strict=True):
            count = _patch_count(length, is_periodic)
            extended_length = (count - 1) * _STRIDE + SIDE
            self.grid.append(count)
            self.lines.append(_folded(torch.arange(extended_length), length, is_periodic))

        axes = [torch.arange(count, dtype=torch.int32) * _STRIDE for count in self.grid]
        self.corners = torch.stack(torch.meshgrid(*axes, indexing="ij"), 2)
        is_active = ~whole_patches(~self._extended(free))[::_STRIDE, ::_STRIDE]
        flat_corners = self.corners[..., 0] * len(self.lines[1]) + self.corners[..., 1]
        self.sites = flat_corners.where(is_active, -1)

        self.is_whole = whole_patches(source.known)
        self.choices = self.is_whole.flatten().nonzero()[:, 0]
        self.origins = torch.zeros_like(self.corners)
        self.costs = torch.zeros(self.grid)

    def energy(self) -> float:
        """The sum of the patches' costs in the last search."""
        return float(self.costs.sum())

    def follow(self, layout: Layout) -> None:
        """Start each patch with the shift that the layout gives to the pixel at its middle."""
        fine_size = np.array(layout.fine_known.shape)
        corners = self.corners.numpy() << self.octave
        middles = corners + (SIDE << self.octave) // 2
        middles = np.where(self.wraps, middles, np.minimum(middles, fine_size - 1))
        shifts = layout.origins_of(middles % fine_size) - middles
        self.origins = torch.from_numpy(corners + shifts).int()

    def inherit(self, coarser: "Matches") -> None:
        """Start each patch with the shift of the coarser patch whose middle is nearest its own."""
        corner_to_middle = SIDE // (2 * _STRIDE)  # in steps of the grid
        origins = coarser.origins
        for axis, is_periodic in enumerate(self.wraps):
            children = torch.arange(self.grid[axis])
            parents = _folded((children - corner_to_middle) // 2, coarser.grid[axis], is_periodic)
            offsets = (children - 2 * parents) * _STRIDE  # from the parent's corner, in pixels
            if is_periodic:  # the shorter way around
                length = self.size[axis]
                offsets = (offsets + length // 2) % length - length // 2
            origins = origins.index_select(axis, parents)
            origins[..., axis] += offsets.unsqueeze(1 - axis) << self.octave
        self.origins = origins

    def search(self, image: Tensor, random_tries: int, random: Random) -> None:
        """Match the patches of an (H, W, 4) image anew, by one round of PatchMatch."""
        from texmgrf.photo.kernels import SearchSettings, patch_search
        from texmgrf.support.compiled import runtime

        source_regions = target_regions = torch.empty(0, 0, CHANNELS)
        if self.source.regions is not None and self.target.regions is not None:
            source_regions = self.source.regions
            target_regions = self._extended(self.target.regions)
        new_origins = self.origins.clone()
        runtime.run(
            patch_search,
            self.source.values.numpy(),
            self._handicaps().numpy(),
            self.choices.numpy(),
            self._extended(image).numpy(),
            source_regions.numpy(),
            target_regions.numpy(),
            self.sites.numpy(),
            self.origins.numpy(),
            new_origins.numpy(),
            self.costs.numpy(),
            SearchSettings(self.octave, _STRIDE, random_tries, key=random.key()),
        )
        self.origins = new_origins

    def voted_target(self) -> Tensor:
        """Return the target's (H, W, 4) features, with the unknown ones voted on by the matches."""
        from texmgrf.photo.kernels import patch_votes

        sums = self._sums(patch_votes, self.source.values, self._ballots(), _SEARCH_DEVIATION)
        weighted_values, weights = sums.split(CHANNELS, -1)
        votes = weighted_values.div_(weights.clamp_(min=1e-30))
        return self.target.values.where(self.target.known[..., None], votes)

    def rendered(self, planes: Tensor) -> Tensor:
        """Put together (C, H, W) planes from any (C, h, w) ones that are aligned with the source.

        The result is zero where no active patch reaches. No search may follow.
        """
        from texmgrf.photo.kernels import plane_votes

        ballots, weights = self._final_votes
        result = torch.empty(len(planes), *self.size)
        for plane, blend in zip(planes, result, strict=True):
            sums = self._sums(plane_votes, plane.contiguous(), ballots, _FINAL_DEVIATION)
            torch.div(sums, weights, out=blend)
        return result

    def copied(self, planes: Tensor, shift: tuple[int, int] = (0, 0)) -> Tensor:
        """Do as `rendered` does, but take each pixel from the nearest patch alone, unblended.

        With a `shift` of one row or column, it takes that neighbor of the pixel in the source.
        """
        _, height, width = planes.shape
        offset = shift[0] * width + shift[1]
        pixels = self.source_pixels.flatten()
        if offset:
            pixels = (pixels + offset).clamp_(max=height * width - 1)
        return torch.stack([plane.flatten()[pixels].view(self.size) for plane in planes])

    @functools.cached_property
    def source_pixels(self) -> Tensor:
        """For each of the (H, W) pixels, its flat index in the source by the nearest patch."""
        patches = []
        offsets = []
        for length, count, is_periodic in zip(self.size, self.grid, self.wraps, strict=True):
            pixels = torch.arange(length, dtype=torch.int32)
            nearest = _folded((pixels - (SIDE - _STRIDE) // 2) // _STRIDE, count, is_periodic)
            patches.append(nearest)
            offsets.append((pixels - nearest * _STRIDE) % length)
        corners, _ = self._ballots()
        width = self.source.known.shape[1]
        return corners[patches[0]][:, patches[1]] + offsets[0][:, None] * width + offsets[1]

    @functools.cached_property
    def _final_votes(self) -> tuple[tuple[Tensor, Tensor], Tensor]:
        """The ballots of the last vote, and the (H, W) weight that each pixel gets in it."""
        from texmgrf.photo.kernels import plane_votes

        origins, weights = self._ballots()
        at_zero = (torch.zeros_like(origins), weights)
        totals = self._sums(plane_votes, torch.ones(SIDE, SIDE), at_zero, _FINAL_DEVIATION)
        return (origins, weights), totals.clamp_(min=1e-30)

    def _ballots(self) -> tuple[Tensor, Tensor]:
        """Each of the (R, C) patches' flat corner in the source, and the weight of its vote."""
        rows, columns = self._source_corners()
        return rows * self.source.known.shape[1] + columns, self._vote_weights(rows, columns)

    def _sums(
        self,
        votes: Callable[..., None],
        values: Tensor,
        ballots: tuple[Tensor, Tensor],
        deviation: float,
    ) -> Tensor:
        """Run a kernel of votes on the source's (h, w) or (h, w, 4) values, and return its sums."""
        from texmgrf.support.compiled import runtime

        channels = [2 * count for count in values.shape[2:]]
        sums = torch.zeros(len(self.lines[0]), len(self.lines[1]), *channels)
        origins, weights = ballots
        window = _gaussian_window(deviation)
        runtime.run(
            votes,
            values.numpy(),
            origins.numpy(),
            weights.numpy(),
            window.numpy(),
            _STRIDE,
            sums.numpy(),
        )
        return self._folded_back(sums)

    def _vote_weights(self, rows: Tensor, columns: Tensor) -> Tensor:
        """Return the (R, C) weight of each patch, given the corner of its match in the source."""
        weights = torch.where(self.is_whole[rows, columns], 1, _BROKEN_PATCH_VOTE)
        weights = weights.where(self.sites >= 0, 0)
        return weights / (1 + self.costs / _HALF_VOTE_COST)

    def _handicaps(self) -> Tensor:
        """Return a factor on the distance to each source patch, which grows with its use.

        Uses are counted in blocks of a patch's size. A patch that is not whole gets infinity.
        """
        height, width = self.is_whole.shape
        block_rows = math.ceil(height / SIDE)
        block_columns = math.ceil(width / SIDE)
        rows, columns = (lines[self.sites >= 0] // SIDE for lines in self._source_corners())
        uses = (rows * block_columns + columns).bincount(minlength=block_rows * block_columns)
        uses = uses.view(block_rows, block_columns)

        # One plain copy of an area uses every `_STRIDE`th corner each way, which is always fair.
        fair_use_of_corner = max(len(rows) / len(self.choices), 1 / _STRIDE**2)
        fair_use_of_block = fair_use_of_corner * SIDE**2
        handicaps = 1 + _OVERUSE * uses / fair_use_of_block
        handicaps = handicaps.repeat_interleave(SIDE, 0).repeat_interleave(SIDE, 1)
        return handicaps[:height, :width].where(self.is_whole, torch.inf)

    def _source_corners(self) -> tuple[Tensor, Tensor]:
        """Return the origins' (R, C) rows and columns, rounded to this octave's pixels."""
        half_pixel = 2**self.octave // 2
        rows, columns = ((self.origins + half_pixel) >> self.octave).unbind(2)
        height, width = self.is_whole.shape
        return rows.clamp(0, height - 1), columns.clamp(0, width - 1)

    def _extended(self, image: Tensor) -> Tensor:
        """Continue an (H, W, ...) image to the end of the last patch."""
        return image.index_select(0, self.lines[0]).index_select(1, self.lines[1])

    def _folded_back(self, sums: Tensor) -> Tensor:
        """Crop extended sums to (H, W, ...). On a torus, the excess is added where it belongs."""
        for axis, length in enumerate(self.size):
            excess = sums.narrow(axis, length, sums.shape[axis] - length)
            sums = sums.narrow(axis, 0, length)
            if self.wraps[axis]:
                sums.index_add_(axis, self.lines[axis][length:], excess.clone())
        return sums


def _patch_count(length: int, is_periodic: bool) -> int:
    """Count the patches that it takes to cover an axis."""
    if is_periodic:
        return math.ceil(length / _STRIDE)
    return math.ceil(max(length - SIDE, 0) / _STRIDE) + 1


def _folded(indices: Tensor, length: int, is_periodic: bool) -> Tensor:
    """Bring indices onto an axis of that length, by wrapping around or else by clamping."""
    return indices % length if is_periodic else indices.clamp(0, length - 1)


def _gaussian_window(deviation: float) -> Tensor:
    """Return the (SIDE, SIDE) weights of a patch's pixels in its vote."""
    distances = (torch.arange(SIDE) - (SIDE - 1) / 2) / deviation
    profile = (-(distances**2) / 2).exp()
    return profile[:, None] * profile
