"""Telling whether a rendered height map has cliffs, and rendering it from its slopes if so."""

import torch
from torch import Tensor

from texmgrf.ops.resampling import PLANE
from texmgrf.photo.matches import Matches
from texmgrf.photo.relief import Tilt, correction_of, has_steps, steps_of

# A map has cliffs if the squares of the steps that the seams add exceed this share of its own.
# A fill has more seams. In either case, the image's own gray reaches about half of the share.
_CLIFF_SHARE = 0.08
_CLIFF_SHARE_OF_FILL = 0.18
_MOST_RIM_ERROR = 2  # in usual steps
_CLIFF_REACH = 1 / 12  # of the source's side, over which a cliff is spread


class MatchedHeights:
    """The heights that the matches bring from the source, each with its own steps to its neighbors.

    Args:
        source: The source's (1, h, w) heights.
        matches: Where each patch comes from.
        covered: The (H, W) pixels that the matches cover.
    """

    def __init__(self, source: Tensor, matches: Matches, covered: Tensor) -> None:
        self._source = source
        self._matches = matches
        self._covered = covered
        self._counts = has_steps(covered, matches.wraps)
        self._heights = matches.copied(source)
        neighbors = [matches.copied(source, shift) for shift in ((1, 0), (0, 1))]
        self._own_steps = torch.cat(neighbors).sub_(self._heights)

    def has_cliffs(self, blend: Tensor) -> bool:
        """Whether the seams of the (1, H, W) blended heights would show."""
        added_squares = self._excess(blend, self._own_steps).square_().sum()
        own_squares = (self._own_steps * self._counts).square_().sum()
        most_share = _CLIFF_SHARE if self._covered.all() else _CLIFF_SHARE_OF_FILL
        return bool(added_squares > most_share * own_squares)

    def leveled(self, tilt: Tilt) -> Tensor:
        """Return (1, H, W) heights without the source's tilt, and with no cliff at any seam."""
        size = self._source.shape[1:]
        heights = self._heights - self._matches.copied(tilt.plane(self._source))
        excess = self._excess(heights, self._own_steps - tilt.slopes(size))
        return heights + correction_of(excess, _CLIFF_REACH * min(size), self._matches.wraps)

    def _excess(self, heights: Tensor, own_steps: Tensor) -> Tensor:
        steps = steps_of(heights, self._covered, self._matches.wraps)
        return steps.sub_(own_steps).mul_(self._counts)


def misses_rim(blend: Tensor, given: Tensor, rim: Tensor) -> bool:
    """Whether (1, H, W) blended heights would meet the given ones around a hole in a cliff."""
    steps = steps_of(given, rim, PLANE)[has_steps(rim, PLANE)]
    if len(steps) < 2:
        return False
    return bool((blend - given)[0, rim].std() > _MOST_RIM_ERROR * steps.square().mean().sqrt())
