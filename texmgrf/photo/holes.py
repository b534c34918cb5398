"""What filling a hole needs besides the search: pieces that suit it, and the light around it.

Throughout, `free` is the (H, W) mask of the pixels to fill.
"""

import numpy as np
from scipy import ndimage
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.ops.patches import interior
from texmgrf.ops.resampling import coarsened
from texmgrf.ops.smoothing import blurred, membrane

_PIECE_SIDES = (1.0, 1.6, 0.7, 2.1, 0.7, 1.0)  # in depths of the hole, for each layout to try
_SPECK_DEPTH = 12  # in pixels: the rim of a hole no deeper decides its fill, so one layout will do
_SPECK_PIECE_SIDE = 2  # in depths of the hole
_VAST_DEPTH = 0.65  # of the widest usable area of the source: pieces that deep would not fit in it
_VAST_PIECE_SIDES = (0.45, 0.3)  # of that area, for a deeper hole
_LARGE_WINDOW = 2**21  # in pixels: a larger one gets half the layouts, and a coarser light
_RIM = 3  # the pixels around a hole on which a fill's tone is compared with the image's


def piece_sides_for(free: Tensor, coarsest: int, source_known: Tensor) -> list[float]:
    """Choose the side of the pieces, in the finest pixels, for each layout that is to be tried.

    The sides follow the depth of the deepest hole: the distance from its middle to its edge, as
    measured at the octave `coarsest`. In a hole that dwarfs the source, they follow the source's
    usable pixels, which are given at that octave.
    """
    scale = 2**coarsest
    depth = _depths(coarsened(free, scale)).max() * scale
    if depth <= _SPECK_DEPTH:
        return [depth * _SPECK_PIECE_SIDE]
    room = 2 * _depths(source_known).max() * scale
    if depth > _VAST_DEPTH * room:
        return [side * room for side in _VAST_PIECE_SIDES]
    count = len(_PIECE_SIDES) // (2 if free.numel() > _LARGE_WINDOW else 1)
    return [depth * side for side in _PIECE_SIDES[:count]]


def _depths(mask: Tensor) -> np.ndarray:
    """The distance of each marked pixel from the nearest other one, or from beyond the image."""
    return ndimage.distance_transform_edt(fn.pad(mask, (1,) * 4))[1:-1, 1:-1]


def rim_of(free: Tensor) -> Tensor:
    """Return the (H, W) mask of the known pixels within `_RIM` of a hole."""
    # Without the padding, `interior` would take the edge of the image for a hole.
    padded_known = fn.pad(~free, (_RIM,) * 4, value=True)
    is_far_from_holes = interior(padded_known, _RIM)[_RIM:-_RIM, _RIM:-_RIM]
    return ~free & ~is_far_from_holes


def relit(fill: Tensor, given: Tensor, rim: Tensor, is_exact: bool = False) -> Tensor:
    """Give a fill the light around its hole, as far as its patches do not have it already.

    The fill's error on the rim is spread smoothly over the hole, and added to it.

    Args:
        fill: The (c, H, W) planes rendered from the matches, which also cover the rim. They are
            changed in place, and returned.
        given: The (c, H, W) planes with the holes.
        rim: The (H, W) pixels on which the two are compared.
        is_exact: Whether the fill must meet every pixel of the rim, as heights must. Otherwise it
            meets their local mean, and keeps its own grain.
    """
    weights = rim.float()
    errors = (given - fill).where(rim, 0)
    if is_exact:
        return fill.add_(membrane(errors, weights))
    if rim.numel() <= _LARGE_WINDOW:
        return fill.add_(membrane(blurred(errors, _RIM, weights), weights))

    # The light is smooth, so a coarser grid finds it as well.
    weights = fn.avg_pool2d(weights[None], _RIM, ceil_mode=True)[0]
    errors = fn.avg_pool2d(errors, _RIM, ceil_mode=True) / weights.clamp(min=1e-6)
    light = membrane(blurred(errors, 1.0, weights), (weights > 0).float())
    return fill.add_(fn.interpolate(light[None], rim.shape, mode="bilinear")[0])
