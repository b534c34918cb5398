"""Finding what a mask has left of a removed object's shadow.

A fill continues what lies on the rim of its hole, so a sliver of shadow would grow into a black
pool. Such a sliver is dark, runs along much of the rim, and ends near it. A texture's own dark
parts are found far from the hole too.
"""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.nn import functional as fn

_LEAST_HOLE_SIDE = 48  # in pixels: in a smaller hole, a shadow has no room to grow
_CELLS_ACROSS = 48  # the hole, in the grid on which shadows are sought
_DARKNESS = 0.62  # of the median brightness around the hole
_MOST_REACH = 0.8  # of a shadow from the hole, in depths of the hole
_RIM_SHARES = (0.1, 0.6)  # between which a shadow covers the rim
_LEAST_CONCENTRATION = 2.0  # that share, over the share of dark cells elsewhere
_PENUMBRA = 2  # in cells


def shadow_of(image: Tensor, hole: Tensor, unknown: Tensor) -> Tensor | None:
    """Return the (H, W) mask of a shadow beside the hole of a (C, H, W) image, if there is one.

    `hole` and `unknown` are (H, W) masks, of which the second includes the first.
    """
    hole_side = float(hole.count_nonzero()) ** 0.5
    if hole_side < _LEAST_HOLE_SIDE:
        return None
    cell = round(hole_side / _CELLS_ACROSS)

    def by_cell(plane: Tensor) -> np.ndarray:
        return fn.avg_pool2d(plane[None].float(), cell, ceil_mode=True)[0].cpu().numpy()

    known_shares = by_cell(~unknown)
    is_known = known_shares > 0
    is_hole = by_cell(hole) > 0
    if not is_known.any():
        return None
    brightness = by_cell(image.detach().mean(0) * ~unknown) / known_shares.clip(1e-6)
    is_dark = is_known & (brightness < _DARKNESS * np.median(brightness[is_known]))
    # Thin cracks and joints would link a shadow with all that is dark.
    is_wide = ndimage.binary_opening(is_dark | is_hole, np.ones((3, 3)))
    cells = _hugging(is_dark & is_wide, is_known, is_hole)
    if cells is None:
        return None
    cells = ndimage.binary_dilation(cells, iterations=_PENUMBRA)
    # What the shadow cuts off from the rest lies in it too.
    lit_areas, _ = ndimage.label(is_known & ~cells)
    sizes = np.bincount(lit_areas.ravel())
    cells |= sizes[lit_areas] < cells.sum() / 2
    pixels = torch.from_numpy(cells).repeat_interleave(cell, 0).repeat_interleave(cell, 1)
    return pixels[: hole.shape[0], : hole.shape[1]].to(hole.device) & ~unknown


def _hugging(is_dark: np.ndarray, is_known: np.ndarray, is_hole: np.ndarray) -> np.ndarray | None:
    """The dark areas that lie along the hole as a shadow does, or None if there are none."""
    rim = is_known & ndimage.binary_dilation(is_hole)
    if (is_dark & rim).sum() < max(_RIM_SHARES[0] * rim.sum(), 1):
        return None
    areas, _ = ndimage.label(is_dark, np.ones((3, 3)))
    depth = ndimage.distance_transform_edt(is_hole).max()
    is_far = ndimage.distance_transform_edt(~is_hole) > _MOST_REACH * depth
    near_areas = np.setdiff1d(areas[rim], [0, *np.unique(areas[is_far])])
    contacts = np.bincount(areas[rim], minlength=areas.max() + 1)
    shadow = np.isin(areas, near_areas[contacts[near_areas] >= depth / 2])

    rim_share = shadow[rim].mean()
    elsewhere = is_known & ~shadow
    is_concentrated = rim_share * elsewhere.sum() > _LEAST_CONCENTRATION * is_dark[elsewhere].sum()
    return shadow if is_concentrated and _RIM_SHARES[0] < rim_share < _RIM_SHARES[1] else None
