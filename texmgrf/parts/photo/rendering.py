"""Putting an image or a map together from the matches, in the way that suits what it holds.

Most planes are a blend of the matched patches. Palette art and labels are copied instead, a
cutout's colors are weighted by its opacity, normals keep their lengths, and heights lose their
cliffs.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.materials import has_few_colors
from texmgrf.images.normals import lengths_of, scale_to, zero_of_normals
from texmgrf.images.relief import Tilt, correction_of, has_steps, steps_of
from texmgrf.images.resampling import PLANE, stretched
from texmgrf.parts.photo.holes import relit
from texmgrf.parts.photo.matches import Matches
from texmgrf.sampling.coloring import Size
from texmgrf.support.progress import log

_CLEAR_WEIGHT = 1e-3  # of a clear pixel's color in a blend, in which an opaque one has 1
# A map has cliffs if the squares of the steps that the seams add exceed this share of its own.
_CLIFF_SHARE = 0.08
_CLIFF_SHARE_OF_FILL = (
    0.18  # a fill has more seams. The image's own gray reaches about half of each
)
_CLIFF_REACH = 1 / 12  # of the source's side, over which a cliff is spread


class Hole(NamedTuple):
    """The (H, W) masks of a fill.

    Attributes:
        free: The pixels to fill.
        rim: The known ones around them, which the matches cover too.
        lit_rim: Those of the rim that show the light: all but a cutout's clear ones.
    """

    free: Tensor
    rim: Tensor
    lit_rim: Tensor


@dataclass(frozen=True)
class Sheet:
    """The source's image, or one of its maps.

    Attributes:
        name: Its name in the material.
        planes: Its (c, H, W) values.
        known: The (H, W) usable pixels.
        opacity: The (1, H, W) weights of its colors, if it is the image of a cutout.
        may_be_height: Whether it is a gray map that is no opacity.
    """

    name: str
    planes: Tensor
    known: Tensor
    opacity: Tensor | None = None
    may_be_height: bool = False

    @functools.cached_property
    def is_discrete(self) -> bool:
        return has_few_colors(self.planes, self.known)

    @functools.cached_property
    def _zero(self) -> float | None:
        return zero_of_normals(self.name, self.planes, self.known)

    @functools.cached_property
    def _range(self) -> tuple[float, float]:
        low, high = self.planes.aminmax()
        return float(low), float(high)

    @functools.cached_property
    def _tilt(self) -> Tilt:
        return Tilt.of(self.planes, self.known)

    def new(self, matches: Matches, size: Size) -> Tensor:
        """Render (c, *size) planes from the matches of a new image, which may be a bit off size."""
        if self.is_discrete:
            return fn.interpolate(matches.copied(self.planes)[None], size, mode="nearest-exact")[0]
        if self._zero is not None:
            lengths = lengths_of(matches.copied(self.planes), self._zero)
            blend = stretched(matches.rendered(self.planes), size, matches.wraps)
            return scale_to(blend, stretched(lengths, size, matches.wraps), self._zero)

        blend, is_leveled = self._blend(matches)
        if is_leveled and self._tilt.is_clear():
            log.warning("The map %r has a slope, which is taken out.", self.name)
        # A tileable image is stretched by up to half a period, so that whole periods fit.
        return stretched(blend, size, matches.wraps).clamp_(*self._range)

    def fill(self, matches: Matches, given: Tensor, hole: Hole) -> Tensor:
        """Return the (c, H, W) `given` planes, with the hole rendered from its matches."""
        if self.is_discrete:
            return matches.copied(self.planes).where(hole.free, given)
        if self._zero is not None:
            lengths = lengths_of(matches.copied(self.planes), self._zero)
            blend = relit(matches.rendered(self.planes), given, hole.rim)
            return scale_to(blend, lengths, self._zero).where(hole.free, given)

        blend, is_leveled = self._blend(matches, given, hole)
        if is_leveled:
            blend += Tilt.of(given, ~hole.free).plane(given)
        rim = hole.rim if self.opacity is None else hole.lit_rim
        blend = relit(blend, given, rim, is_exact=is_leveled)
        low = min(self._range[0], float(given.where(~hole.free, 0).min()))
        high = max(self._range[1], float(given.where(~hole.free, 1).max()))
        return blend.clamp_(low, high).where(hole.free, given)

    def _blend(
        self, matches: Matches, given: Tensor | None = None, hole: Hole | None = None
    ) -> tuple[Tensor, bool]:
        """Blend the matches of a new image or of a hole. Also tell if a tilt was taken out."""
        if self.opacity is not None:
            weights = self.opacity + _CLEAR_WEIGHT
            sums = matches.rendered(torch.cat([self.planes * weights, weights]))
            return sums[:-1] / sums[-1].clamp(min=_CLEAR_WEIGHT / 2), False
        blend = matches.rendered(self.planes)
        if not self.may_be_height:
            return blend, False

        heights = matches.copied(self.planes)
        own_steps = torch.cat([matches.copied(self.planes, shift) for shift in ((1, 0), (0, 1))])
        own_steps -= heights
        covered = (
            torch.ones_like(blend[0], dtype=torch.bool) if hole is None else hole.free | hole.rim
        )
        counts = has_steps(covered, matches.wraps)
        added = (steps_of(blend, covered, matches.wraps) - own_steps).mul_(counts)
        own_squares = float((own_steps * counts).square_().sum())
        added_share = float(added.square_().sum()) / max(own_squares, 1e-30)
        tilt = self._tilt
        if given is None or hole is None:
            has_cliffs = added_share > _CLIFF_SHARE
        else:
            has_cliffs = added_share > _CLIFF_SHARE_OF_FILL or _misses_rim(blend, given, hole.rim)
        if not (has_cliffs or tilt.is_clear()):
            return blend, False

        heights -= matches.copied(tilt.plane(self.planes))
        own_steps -= tilt.slopes(self.known.shape)
        excess = (steps_of(heights, covered, matches.wraps) - own_steps).mul_(counts)
        reach = _CLIFF_REACH * min(self.known.shape)
        return heights + correction_of(excess, reach, matches.wraps), True


def _misses_rim(blend: Tensor, given: Tensor, rim: Tensor) -> bool:
    """Whether (1, H, W) blended heights miss the given ones on a rim by more than a few steps."""
    steps = steps_of(given.where(rim, 0), rim, PLANE)[has_steps(rim, PLANE)]
    if len(steps) < 2:
        return False
    return bool((blend - given)[0, rim].std() > 2 * steps.square().mean().sqrt())
