"""What filling a hole needs besides the search: pieces that suit it, and the light around it.

Throughout, `free` is the (H, W) mask of the pixels to fill.
"""

from scipy import ndimage
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.patches import interior
from texmgrf.images.resampling import coarsened
from texmgrf.images.smoothing import blurred, membrane

_PIECE_SIDES = (1.0, 1.6, 0.7, 2.1, 0.7, 1.0)  # in depths of the hole, for each layout to try
_SPECK_DEPTH = 12  # in pixels: the rim of a hole no deeper decides its fill, so one layout will do
_SPECK_PIECE_SIDE = 2  # in depths of the hole
_RIM = 3  # the pixels around a hole on which a fill's tone is compared with the image's


def piece_sides_for(free: Tensor, coarsest: int) -> list[float]:
    """Choose the side of the pieces, in the finest pixels, for each layout that is to be tried.

    The sides follow the depth of the deepest hole: the distance from its middle to its edge, as
    measured at the octave `coarsest`.
    """
    scale = 2**coarsest
    # With a known border, a hole also ends at the edge of the image.
    coarse_free = fn.pad(coarsened(free, scale), (1,) * 4)
    depth = ndimage.distance_transform_edt(coarse_free).max() * scale
    if depth <= _SPECK_DEPTH:
        return [depth * _SPECK_PIECE_SIDE]
    return [depth * side for side in _PIECE_SIDES]


def rim_of(free: Tensor) -> Tensor:
    """Return the (H, W) mask of the known pixels within `_RIM` of a hole."""
    # Without the padding, `interior` would take the edge of the image for a hole.
    padded_known = fn.pad(~free, (_RIM,) * 4, value=True)
    is_far_from_holes = interior(padded_known, _RIM)[_RIM:-_RIM, _RIM:-_RIM]
    return ~free & ~is_far_from_holes


def relit(fill: Tensor, given: Tensor, source: Tensor, free: Tensor, rim: Tensor) -> Tensor:
    """Give a fill the light around its hole, as far as its patches do not have it already.

    The fill's error on the rim is spread smoothly over the hole, and added to it.

    Args:
        fill: The (c, H, W) planes rendered from the matches, which also cover the rim. They are
            changed in place.
        given: The (c, H, W) planes with the holes.
        source: The (c, h, w) planes that `fill` was rendered from.
        free: The (H, W) pixels to fill.
        rim: The (H, W) result of `rim_of(free)`.

    Returns:
        The (c, H, W) fill, clamped to [0, 1] or to the wider range of `source` and `given`.
    """
    errors = blurred((given - fill).where(rim, 0), _RIM, rim.float())
    fill += membrane(errors, rim.float())
    low = min(source.min(), given.where(~free, 0).min())
    high = max(source.max(), given.where(~free, 1).max())
    return fill.clamp_(low, high)
