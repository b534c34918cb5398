"""Two near-regular textures that the package draws itself: a plain weave and chair caning.

Both are made of strands with the jitter of handwork, and then blurred and given grain as by a
camera. Their seeds are fixed. Lengths are in pixels, and brightness runs from 0 to 1.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

Plane = NDArray[np.float64]
_SIDE = 384

# The grid that all strands follow is slightly bent.
_BEND = 0.5
_BEND_BLUR = 24

# Strands differ from each other, by these standard deviations.
_DISTINCT_STRANDS = 256
_SHIFT_JITTER = 0.25
_WIDTH_JITTER = 0.06  # as a share of the width
_PHASE_JITTER = 3  # of the wobble, in radians
_TONE_JITTER = 0.05

# Each strand wobbles, shows its fibers, and is shaded like a cylinder.
_WOBBLE = 0.3
_WOBBLE_SCALE = 23  # pixels along the strand for each radian
_FIBER_BLUR = (0.7, 6)  # across the strand, and along it
_FIBER_CONTRAST = 0.04
_SHADING_MARGIN = 0.6  # by which the shaded cylinder's radius exceeds the strand's
_RIM_SHADE = 0.45
_CREST_GAIN = 0.55

_LENS_BLUR = 0.5
_GRAIN = 0.012
_GRAIN_BLUR = 0.5

_WEAVE_PITCH = 12
_THREAD_WIDTH = 9
_WEAVE_BACKGROUND = 0.08
_WEFT_BRIGHTNESS = 0.66
_WEFT_RELIEF = 0.24  # the brightness that a thread gains on top, and loses below
_WARP_BRIGHTNESS = 0.56
_WARP_RELIEF = 0.22

_CANE_PERIOD = 30
_PAIR_OFFSET = 3.5  # of either strand of a pair from its middle
_PAIRED_WIDTH = 4
_DIAGONAL_WIDTH = 4.5
_CANE_BACKGROUND = 0.07
_CANE_BRIGHTNESS = 0.88
_SHADOW_DEPTH = 0.35
_SHADOW_BLUR = 1.2


class _Strands(NamedTuple):
    """One layer of parallel strands, as (H, W) maps."""

    cover: Plane  # the share of each pixel that a strand hides
    shade: Plane
    number: NDArray[np.int_]  # of the nearest strand


def weave() -> Plane:
    """Draw a (384, 384) plain weave with a period of 24 pixels."""
    rng = np.random.default_rng(1)
    y, x = _bent_grid(rng)
    weft = _strands(y, x, _WEAVE_PITCH, _THREAD_WIDTH, rng)
    warp = _strands(x, y, _WEAVE_PITCH, _THREAD_WIDTH, rng)

    # A thread goes over and under in turn, and its neighbors do the opposite.
    weft_height = np.cos(np.pi * (x / _WEAVE_PITCH + weft.number))
    warp_height = -np.cos(np.pi * (y / _WEAVE_PITCH + warp.number))
    weft_shade = weft.shade * (_WEFT_BRIGHTNESS + _WEFT_RELIEF * weft_height)
    warp_shade = warp.shade * (_WARP_BRIGHTNESS + _WARP_RELIEF * warp_height)

    visible_weft = weft.cover * np.where(weft_height > warp_height, 1, 1 - warp.cover)
    without_weft = _WEAVE_BACKGROUND + warp.cover * (warp_shade - _WEAVE_BACKGROUND)
    scene = without_weft + visible_weft * (weft_shade - without_weft)
    return _photographed(scene, rng)


def cane() -> Plane:
    """Draw (384, 384) chair caning with a period of 30 pixels.

    Pairs of uprights and pairs of crosspieces lie below two layers of diagonals.
    """
    rng = np.random.default_rng(2)
    y, x = _bent_grid(rng)

    layers = []
    for offset in (-_PAIR_OFFSET, _PAIR_OFFSET):
        layers.append(_strands(x + offset, y, _CANE_PERIOD, _PAIRED_WIDTH, rng))
        layers.append(_strands(y + offset, x, _CANE_PERIOD, _PAIRED_WIDTH, rng))

    diagonal = (y + x) / np.sqrt(2)
    antidiagonal = (y - x) / np.sqrt(2)
    period = _CANE_PERIOD / np.sqrt(2)
    layers.append(_strands(diagonal + period / 2, antidiagonal, period, _DIAGONAL_WIDTH, rng))
    layers.append(_strands(antidiagonal + period / 2, diagonal, period, _DIAGONAL_WIDTH, rng))

    scene = np.full((_SIDE, _SIDE), _CANE_BACKGROUND)
    for layer in layers:
        shadow = _SHADOW_DEPTH * ndimage.gaussian_filter(layer.cover, _SHADOW_BLUR)
        scene *= 1 - shadow
        scene += layer.cover * (_CANE_BRIGHTNESS * layer.shade - scene)
    return _photographed(scene, rng)


def _strands(
    across: Plane, along: Plane, period: float, width: float, rng: np.random.Generator
) -> _Strands:
    """Draw rounded strands `period` apart, given each pixel's position across and along them."""
    number = np.floor(across / period + 0.5).astype(int)
    jitters = rng.normal(size=(4, _DISTINCT_STRANDS))
    shift, girth, tone, phase = jitters[:, number % _DISTINCT_STRANDS]

    wobble = _WOBBLE * np.sin(along / _WOBBLE_SCALE + _PHASE_JITTER * phase)
    from_middle = across - number * period - _SHIFT_JITTER * shift - wobble
    radius = width / 2 * (1 + _WIDTH_JITTER * girth)
    cover = np.clip(radius - np.abs(from_middle) + 0.5, 0, 1)

    fibers = ndimage.map_coordinates(_noise(rng, _FIBER_BLUR), [across, along], mode="grid-wrap")
    brightness = 1 + _TONE_JITTER * tone + _FIBER_CONTRAST * fibers
    roundness = np.sqrt(np.clip(1 - (from_middle / (radius + _SHADING_MARGIN)) ** 2, 0, 1))
    shade = (_RIM_SHADE + _CREST_GAIN * roundness) * brightness
    return _Strands(cover, shade, number)


def _bent_grid(rng: np.random.Generator) -> tuple[Plane, Plane]:
    """Return each pixel's y and x, displaced by smooth noise."""
    rows, columns = np.indices((_SIDE, _SIDE))
    y = rows + _BEND * _noise(rng, _BEND_BLUR)
    x = columns + _BEND * _noise(rng, _BEND_BLUR)
    return y, x


def _photographed(scene: Plane, rng: np.random.Generator) -> Plane:
    blurred = ndimage.gaussian_filter(scene, _LENS_BLUR)
    grain = _GRAIN * _noise(rng, _GRAIN_BLUR)
    return np.clip(blurred + grain, 0, 1)


def _noise(rng: np.random.Generator, blur: float | tuple[float, float]) -> Plane:
    """Return blurred white noise with a deviation of 1."""
    smooth = ndimage.gaussian_filter(rng.normal(size=(_SIDE, _SIDE)), blur, mode="wrap")
    return smooth / smooth.std()
