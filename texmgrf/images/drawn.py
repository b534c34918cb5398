"""Two near-regular textures that the package draws itself, with the jitter of handwork."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

Plane = NDArray[Any]
_SIDE = 384


def _noise(rng: np.random.Generator, blur: float | tuple[float, float]) -> Plane:
    smooth = ndimage.gaussian_filter(rng.normal(size=(_SIDE, _SIDE)), blur, mode="wrap")
    return smooth / smooth.std()


def _strands(
    across: Plane, along: Plane, period: float, width: float, rng: np.random.Generator
) -> tuple[Plane, Plane, Plane]:
    """Parallel rounded strands: how much of each pixel they cover, its shade, and their number."""
    number = np.floor(across / period + 0.5).astype(int)
    shift, girth, tone, phase = rng.normal(size=(4, 256))[:, number % 256]
    distance = across - number * period - 0.25 * shift - 0.3 * np.sin(along / 23 + 3 * phase)
    half = width / 2 * (1 + 0.06 * girth)
    fibers = ndimage.map_coordinates(_noise(rng, (0.7, 6)), [across, along], mode="grid-wrap")
    roundness = np.sqrt(np.clip(1 - (distance / (half + 0.6)) ** 2, 0, 1))
    shade = (0.45 + 0.55 * roundness) * (1 + 0.05 * tone + 0.04 * fibers)
    return np.clip(half - np.abs(distance) + 0.5, 0, 1), shade, number


def _loom(rng: np.random.Generator) -> tuple[Plane, Plane]:
    y, x = np.indices((_SIDE, _SIDE))
    return y + 0.5 * _noise(rng, 24), x + 0.5 * _noise(rng, 24)


def _photographed(scene: Plane, rng: np.random.Generator) -> Plane:
    return np.clip(ndimage.gaussian_filter(scene, 0.5) + 0.012 * _noise(rng, 0.5), 0, 1)


def weave() -> Plane:
    """A plain weave with a period of 24 pixels."""
    rng, pitch = np.random.default_rng(1), 12
    y, x = _loom(rng)
    weft, weft_shade, row = _strands(y, x, pitch, 9, rng)
    warp, warp_shade, column = _strands(x, y, pitch, 9, rng)
    weft_height = np.cos(np.pi * (x / pitch + row))
    warp_height = -np.cos(np.pi * (y / pitch + column))
    weft_shade = weft_shade * (0.66 + 0.24 * weft_height)
    warp_shade = warp_shade * (0.56 + 0.22 * warp_height)
    weft_on_top = weft * np.where(weft_height > warp_height, 1, 1 - warp)
    below = 0.08 + warp * (warp_shade - 0.08)
    return _photographed(below + weft_on_top * (weft_shade - below), rng)


def cane() -> Plane:
    """Chair caning with a period of 30 pixels: paired uprights and crosspieces, and diagonals."""
    rng, period = np.random.default_rng(2), 30
    y, x = _loom(rng)
    down, up, slant = (y + x) / np.sqrt(2), (y - x) / np.sqrt(2), period / np.sqrt(2)
    layers = [(x - 3.5, y), (y - 3.5, x), (x + 3.5, y), (y + 3.5, x)]
    strands = [_strands(across, along, period, 4, rng) for across, along in layers]
    strands += [_strands(a + slant / 2, b, slant, 4.5, rng) for a, b in ((down, up), (up, down))]
    scene = np.full((_SIDE, _SIDE), 0.07)
    for cover, shade, _ in strands:
        scene *= 1 - 0.35 * ndimage.gaussian_filter(cover, 1.2)
        scene += cover * (0.88 * shade - scene)
    return _photographed(scene, rng)
