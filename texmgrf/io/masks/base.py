"""What the readers of all kinds of mask share: their result, and simple measures of colors."""

import math
from typing import NamedTuple

import numpy as np

ADVICE = "paint white on black, or give a bool array"  # ends most refusals
SAME_COLOR = 0.08  # colors that differ by less are one, but for a codec's error

_DECIDING_PIXELS = 2**16  # a decision about a large mask is made on about this many
_MOST_OVERSHOOT = 1.5  # samples may reach this multiple of white, and still be on its scale

_LEAST_GRAIN = 4 / 255  # the Laplacian at a grainy pixel
_LEAST_UNLIKE_NEIGHBORS = 3  # of a grainy pixel's four
_LEAST_GRAINY_SHARE = 0.4  # of a photograph's pixels
_LEAST_FLAT_SHARE = 0.4  # of the pixels of a faint shade, if it is paint


class Reading(NamedTuple):
    """What a mask was found to mean.

    Attributes:
        marked: (H, W) bools, true where the mask marks.
        how: A phrase for the user, which completes "Read the mask as".
    """

    marked: np.ndarray
    how: str


def white_of(samples: np.ndarray) -> float:
    """Return the value of white: the least usual scale that the samples fit, or their maximum."""
    brightest = float(samples.max())
    scales = (1, 255, 65535) if samples.dtype.kind in "fb" else (255, 65535)
    for scale in scales:
        if brightest <= _MOST_OVERSHOOT * scale:
            return scale
    return brightest


def to_colors(samples: np.ndarray) -> np.ndarray:
    """Return the samples as float32 on which white is 1."""
    return np.divide(samples, white_of(samples), dtype=np.float32)


def subsampled(planes: np.ndarray) -> np.ndarray:
    """Return a view of an (H, W, ...) array on a grid with few enough pixels to decide quickly."""
    height, width = planes.shape[:2]
    step = math.ceil((height * width / _DECIDING_PIXELS) ** 0.5)
    return planes[::step, ::step]


def border(planes: np.ndarray) -> np.ndarray:
    """Return the pixels along the four edges of an (H, W, ...) array, as (2H + 2W, ...)."""
    return np.concatenate([planes[0], planes[-1], planes[:, 0], planes[:, -1]])


def _four_neighbors(planes: np.ndarray) -> list[np.ndarray]:
    """Views of what is above, below, left and right of each pixel that is not on an edge."""
    return [planes[:-2, 1:-1], planes[2:, 1:-1], planes[1:-1, :-2], planes[1:-1, 2:]]


def is_photographic(colors: np.ndarray, where: np.ndarray) -> bool:
    """Whether the colors look like a photograph, where the (H, W) mask is true.

    Paint is flat or smooth, whereas a photograph has grain in its mid-tones.
    """
    interior = colors[1:-1, 1:-1]
    if not interior.size:
        return False
    counted = subsampled(where[1:-1, 1:-1])
    if not counted.any():
        return False
    centers = subsampled(interior)
    neighbors = [subsampled(side) for side in _four_neighbors(colors)]
    laplacian = np.abs(4 * centers - sum(neighbors)).max(2)
    unlike_neighbors = sum((side != centers).any(2).astype(int) for side in neighbors)
    is_grainy = (laplacian > _LEAST_GRAIN) & (unlike_neighbors >= _LEAST_UNLIKE_NEIGHBORS)
    is_mid_tone = ((centers > SAME_COLOR) & (centers < 1 - SAME_COLOR)).any(2)
    return bool((is_grainy & is_mid_tone)[counted].mean() > _LEAST_GRAINY_SHARE)


def paint_on(colors: np.ndarray, background: np.ndarray) -> np.ndarray:
    """Return the (H, W) mask of the paint on a background of one (C,) color.

    Paint is whatever is over half as far from the background as the strongest paint is, and also
    any fainter shade that is laid on flat.
    """
    distances = np.abs(colors - background).max(2)
    marked = distances > distances.max() / 2
    faint = ~marked & (distances > 0)
    if not faint.any():
        return marked

    # The shades of a soft edge lie beside other shades; paint lies beside itself or the background.
    is_flat = np.ones_like(faint)
    for side in _four_neighbors(np.pad(distances, 1)):
        is_flat &= (side == distances) | (side == 0)
    shades, shade_of_pixel, counts = np.unique(
        distances[faint], return_inverse=True, return_counts=True
    )
    flat_counts = np.bincount(shade_of_pixel, weights=is_flat[faint])
    is_paint = flat_counts >= _LEAST_FLAT_SHARE * counts
    # A codec leaves flat patches too, but only very faint ones, and among others that are not flat.
    if not is_paint.all():
        is_paint &= shades > SAME_COLOR
    marked[faint] = is_paint[shade_of_pixel]
    return marked
