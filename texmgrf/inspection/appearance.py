"""How an image looks as a whole: its light, its contrast and its spectrum.

Every cue is relative to the image at hand, so a frame of noise with the lamp off has no odd place.
Only a comparison of whole images can tell that there is nothing to judge, or why alarms are many.
"""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from texmgrf.ops.patches import fullest
from texmgrf.support.errors import tensor_of_shape
from texmgrf.support.storable import Stored

_SAMPLED_SIDE = 96  # light is measured at about so many pixels along the shorter side
_SPECTRUM_SIDE = 256  # of the crop that the spectrum is taken from
_BANDS = 11  # from a period of 2 pixels to one of 25
_BANDS_PER_OCTAVE = 3
_WHITE = 0.98  # a pixel so bright may be clipped
_LEAST_LEVEL = 1e-6
_LEAST_AMPLITUDE = 1e-3  # relative to the level; less is lost in rounding

# The columns of a look. All but the clipped share are logarithms.
_LEVEL, _CLIPPED, _CONTRAST = range(3)
_TONES = slice(0, 3)
_LIGHT = [_LEVEL, _CLIPPED, 3, 4]  # the last two tell how light falls off, down and across
_SHAPE = slice(5, None)  # the amplitude in each band from the finest, less their mean
_VALUES = 5 + _BANDS

# How far beyond the good images' range a look must lie to be foreign.
_TONE_MARGINS = (math.log(3.5), 0.75, math.log(3))
_RANGE_SHARE = 0.15  # of that range, which is added, since a wide one is known less well
_SHAPE_MARGINS = (0.9, 0.35)  # deviations over the bands: a weave that turns changes by 0.7,
_SHAPE_COUNTS = (30, 150)  # but so many good images would have shown it
_SHAPE_FACTOR = 2  # times the widest gap between good images, if that is more

# How far it must lie to be named as a cause of alarms.
_LIGHT_MARGINS = (math.log(1.4), 0.1, 0.2, 0.2)
_NOTICED_SHAPE_CHANGE = 0.12
_MOST_UNEXPLAINED = 0.6  # of a change of shape, after the best scale or focus is allowed for
_TIE = 1.35  # a cause that leaves up to so many times what the best one leaves is named too
_ZOOMS = (-3, -2.5, -2, -1.5, -1, -0.6, 0.6, 1, 1.5, 2, 2.5, 3)  # in bands
_BLURS = (0.5, 0.7, 1.0, 1.4, 2.0, 3.0, 4.0)  # deviations, in pixels
_BLUR_FLOORS = (0.3, 0.1, 0.03, 0.01)  # the share of an amplitude that noise may keep up


def look_of(image: Tensor, known: Tensor) -> Tensor:
    """Describe a (C, H, W) image with (H, W) usable pixels by a few numbers, from a sample."""
    stride = max(min(known.shape) // _SAMPLED_SIDE, 1) | 1  # an even one could beat with a weave
    if not known[::stride, ::stride].any():
        stride = 1
    tones = image[:, ::stride, ::stride].mean(0)
    is_usable = known[::stride, ::stride]
    level = tones[is_usable].mean().clamp(min=_LEAST_LEVEL)
    is_clipped = (tones >= _WHITE) & (tones <= 1)  # floats beyond white were never clipped
    falloffs = [_falloff(tones / level, is_usable, axis) for axis in (0, 1)]

    rows = fullest(known[:, ::stride].sum(1), _SPECTRUM_SIDE)
    columns = fullest(known[rows].sum(0), _SPECTRUM_SIDE)
    amplitudes = _band_amplitudes(image[:, rows, columns].mean(0) / level, known[rows, columns])
    bands = amplitudes.clamp(min=_LEAST_AMPLITUDE).log()
    summary = [level.log(), is_clipped[is_usable].float().mean(), bands.mean(), *falloffs]
    return torch.cat([torch.stack(summary), bands - bands.mean()])


def _falloff(tones: Tensor, is_usable: Tensor, axis: int) -> Tensor:
    """Return the log ratio of the light in the two halves of an axis, or 0 if one is unusable."""
    halves = zip(tones.tensor_split(2, axis), is_usable.tensor_split(2, axis), strict=True)
    first, second = (half[usable].mean().clamp(min=_LEAST_AMPLITUDE) for half, usable in halves)
    return (second / first).log().nan_to_num()


def _band_amplitudes(tones: Tensor, known: Tensor) -> Tensor:
    """Return the (_BANDS,) deviations of an (h, w) crop in rings of frequency, from the finest."""
    down, across = (torch.hann_window(side + 2, False)[1:-1].to(tones) for side in known.shape)
    weights = known * down[:, None] * across
    mean = (tones * weights).sum() / weights.sum().clamp(min=1e-12)
    spectrum = torch.fft.rfft2((tones - mean) * weights, (_SPECTRUM_SIDE, _SPECTRUM_SIDE))
    powers = (spectrum.real.square() + spectrum.imag.square()).flatten()
    sums = _rings().to(tones) @ powers
    return (2 * sums / weights.square().sum().clamp(min=1e-12)).sqrt() / _SPECTRUM_SIDE


@functools.cache
def _rings() -> Tensor:
    """Return each frequency's (_BANDS, F) shares in the bands, which overlap so as to be steady."""
    down = torch.fft.fftfreq(_SPECTRUM_SIDE, device="cpu")
    across = torch.fft.rfftfreq(_SPECTRUM_SIDE, device="cpu")
    radii = torch.hypot(down[:, None], across).flatten().clamp(min=1e-6)
    distances = _BANDS_PER_OCTAVE * (radii / _frequencies()[:, None]).log2().abs()
    return (1 - distances).clamp(min=0)


def _frequencies() -> Tensor:
    """Return the middle of each band, in cycles per pixel."""
    return 0.5 * 2 ** (-(torch.arange(_BANDS, device="cpu") + 1) / _BANDS_PER_OCTAVE)


class Appearance(Stored):
    """How the good images vary as wholes.

    Args:
        looks: A row for each good image, as `look_of` gives it.
    """

    def __init__(self, looks: Tensor) -> None:
        super().__init__()
        self.looks = tensor_of_shape("looks", looks, None, _VALUES).float()
        self._widest_gap: float | None = None

    def foreignness(self, look: Tensor) -> float:
        """Tell how unlike the good images a look is. Over 1, its image cannot be called clean."""
        tones = _beyond_range(look[_TONES], self.looks[:, _TONES], _TONE_MARGINS)
        gap = float(_spread(self.looks[:, _SHAPE] - look[_SHAPE]).min())
        margin = float(np.interp(len(self.looks), _SHAPE_COUNTS, _SHAPE_MARGINS))
        return max(tones, gap / max(margin, _SHAPE_FACTOR * self._usual_gap()))

    def changes(self, look: Tensor) -> list[str]:
        """Return those of "scale", "focus" and "lighting" in which a look clearly differs."""
        exposure = [_LEVEL, _CLIPPED]
        if _beyond_range(look[exposure], self.looks[:, exposure], _TONE_MARGINS[:_CONTRAST]) > 1:
            return ["lighting"]  # the spectrum of such an image is that of noise or of clipping
        causes = self._optical_changes(look[_SHAPE].cpu())
        if _beyond_range(look[_LIGHT], self.looks[:, _LIGHT], _LIGHT_MARGINS) > 1:
            causes.append("lighting")
        return causes

    def _usual_gap(self) -> float:
        """How far the shape of a good image's spectrum may be from the nearest other one's."""
        if self._widest_gap is None:
            shapes = self.looks[:, _SHAPE]
            gaps = torch.cdist(shapes, shapes).fill_diagonal_(math.inf).amin(1)
            self._widest_gap = float(gaps.nan_to_num(posinf=0).max()) / math.sqrt(_BANDS)
        return self._widest_gap

    def _optical_changes(self, shape: Tensor) -> list[str]:
        """Name the scale or the focus, if changing it turns a good spectrum into this one."""
        shapes = self.looks[:, _SHAPE].cpu()
        change = float(_spread(shapes - shape).min())
        if change < max(_NOTICED_SHAPE_CHANGE, self._usual_gap()):
            return []
        unexplained = {"scale": _after_zoom(shapes, shape), "focus": _after_blur(shapes, shape)}
        most = min(_MOST_UNEXPLAINED * change, _TIE * min(unexplained.values()))
        return [cause for cause, gap in unexplained.items() if gap <= most]


def foreign_among(looks: Tensor) -> np.ndarray:
    """Return the (N,) mask of the looks whose light or contrast is foreign to all the others."""
    tones = looks[:, _TONES]
    others = (torch.cat([tones[:index], tones[index + 1 :]]) for index in range(len(tones)))
    pairs = zip(tones, others, strict=True)
    return np.array([_beyond_range(own, rest, _TONE_MARGINS) > 1 for own, rest in pairs])


def _beyond_range(values: Tensor, good: Tensor, margins: Sequence[float]) -> float:
    """Return the most margins by which (F,) values lie outside the range of (N, F) good ones."""
    low, high = good.aminmax(dim=0)
    excess = torch.maximum(low - values, values - high)
    return float((excess / (values.new_tensor(margins) + _RANGE_SHARE * (high - low))).max())


def _spread(differences: Tensor) -> Tensor:
    """Return the deviation over the last axis, which ignores a change of contrast."""
    return differences.std(-1, correction=0)


def _after_zoom(shapes: Tensor, shape: Tensor) -> float:
    """Return the least gap from (N, _BANDS) good shapes that a shift along the bands leaves."""
    gaps = []
    for zoom in _ZOOMS:
        places = torch.arange(_BANDS, device="cpu") + float(zoom)
        is_shared = (places >= 0) & (places <= _BANDS - 1)
        places = places[is_shared]
        shifted = shapes[:, places.floor().long()].lerp(shapes[:, places.ceil().long()], places % 1)
        gaps.append(float(_spread(shifted - shape[is_shared]).min()))
    return min(gaps)


def _after_blur(shapes: Tensor, shape: Tensor) -> float:
    """Return the least gap from (N, _BANDS) good shapes that blurring either side leaves."""
    gaps = []
    for deviation, floor in itertools.product(_BLURS, _BLUR_FLOORS):
        gains = torch.exp(-2 * (math.pi * deviation * _frequencies()) ** 2)
        losses = (gains.square() + floor**2).log() / 2
        gaps += [float(_spread(shapes + sign * losses - shape).min()) for sign in (1, -1)]
    return min(gaps)
