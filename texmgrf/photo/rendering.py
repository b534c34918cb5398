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

from texmgrf.io.materials import has_few_colors, known_sample
from texmgrf.ops.geometry import Size
from texmgrf.ops.resampling import stretched
from texmgrf.photo.heights import MatchedHeights, misses_rim
from texmgrf.photo.holes import relit
from texmgrf.photo.matches import Matches
from texmgrf.photo.normals import lengths_of, scale_to, zero_of_normals
from texmgrf.photo.relief import Tilt
from texmgrf.support.progress import log

_CLEAR_WEIGHT = 1e-3  # of a clear pixel's color in a blend, in which an opaque one has 1
_CLEAR_DARKNESS = 3  # a cutout's clear pixels are matched as darker by so many deviations,
_LEAST_CLEAR_DARKNESS = 0.3  # and by at least this, so that its outline counts most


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

    def as_matched(self, image: Tensor, opacity: Tensor | None) -> Tensor:
        """Return a (C, H, W) image as the search sees it: if it is a cutout, over a dark ground."""
        if opacity is None or self.opacity is None:
            return image
        is_opaque = self.known & (self.opacity[0] > 0.5)
        colors = known_sample(self.planes, is_opaque if is_opaque.any() else self.known)
        darkness = max(_CLEAR_DARKNESS * float(colors.std(0, False).mean()), _LEAST_CLEAR_DARKNESS)
        ground = colors.mean(0)[:, None, None] - darkness
        return ground.lerp(image, opacity.clamp(0, 1))

    def new(self, matches: Matches, size: Size) -> Tensor:
        """Render (c, *size) planes from the matches of a new image, which may be a bit off size."""
        if self.is_discrete:
            return fn.interpolate(matches.copied(self.planes)[None], size, mode="nearest-exact")[0]
        if self._zero is not None:
            lengths = lengths_of(matches.copied(self.planes), self._zero)
            blend = stretched(matches.rendered(self.planes), size, matches.wraps)
            return scale_to(blend, stretched(lengths, size, matches.wraps), self._zero)

        blend = self._blend(matches)
        if self.may_be_height:
            everywhere = torch.ones(matches.size, dtype=torch.bool)
            heights = MatchedHeights(self.planes, matches, everywhere)
            if self._tilt.is_clear():
                log.warning("The map %r has a slope, which is taken out.", self.name)
            if self._tilt.is_clear() or heights.has_cliffs(blend):
                blend = heights.leveled(self._tilt)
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

        blend = self._blend(matches)
        is_leveled = False
        if self.may_be_height:
            heights = MatchedHeights(self.planes, matches, hole.free | hole.rim)
            has_cliffs = heights.has_cliffs(blend) or misses_rim(blend, given, hole.rim)
            is_leveled = has_cliffs or self._tilt.is_clear()
            if is_leveled:
                blend = heights.leveled(self._tilt) + Tilt.of(given, ~hole.free).plane(given)
        rim = hole.rim if self.opacity is None else hole.lit_rim
        blend = relit(blend, given, rim, is_exact=is_leveled)
        low = min(self._range[0], float(given.where(~hole.free, 0).min()))
        high = max(self._range[1], float(given.where(~hole.free, 1).max()))
        return blend.clamp_(low, high).where(hole.free, given)

    def _blend(self, matches: Matches) -> Tensor:
        if self.opacity is None:
            return matches.rendered(self.planes)
        weights = self.opacity + _CLEAR_WEIGHT
        sums = matches.rendered(torch.cat([self.planes * weights, weights]))
        return sums[:-1] / sums[-1].clamp(min=_CLEAR_WEIGHT / 2)
