"""Describing a whole part on a coarse grid of places, which stretches with the image.

Each place has the largest value there of every cue, and of how much darker or lighter than its
surroundings anything in it is. The cues have no sign, and say little of large patches. It also has
the strongest slanted line, which stands out even beside an edge that runs along a row or a column.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.inspection.cues import CUES
from texmgrf.ops.smoothing import blurred

_TONE_SIDE = 160  # tones are measured on the image shrunk to about this side, or at least by half
_TONE_BLURS = (0.7, 2.0, 6.0, 18.0)  # deviations, in those pixels
_DARK_OFFSET = 0.1  # of the mean: added before the logarithm, or shadows' noise would swell
_LEAST_CONTRAST = 0.03  # added before a contrast's logarithm
_LEAST_CUE = -0.5
_SLANT_BLURS = (0.7, 1.5)
_LEAST_SLANT = 0.01

# The cues; darker and lighter, for the band between each two blurs and for the tone itself; slants.
PLACE_VALUES = CUES + 2 * len(_TONE_BLURS) + len(_SLANT_BLURS)


def describe(cues: Tensor, image: Tensor, known: Tensor, grid: Sequence[int]) -> Tensor:
    """Return the (PLACE_VALUES, *grid) description of a (C, H, W) image with (CUES, h, w) cues."""
    shrinkage = max(round(known.numel() ** 0.5 / _TONE_SIDE), 2)
    weights = fn.avg_pool2d(known[None].float(), shrinkage, ceil_mode=True)
    sums = fn.avg_pool2d(image.clamp(min=0).mean(0, True) * known, shrinkage, ceil_mode=True)
    is_known = weights > 0
    level = (sums.sum() / weights.sum()).clamp(min=1e-6)
    logs = (sums / weights.clamp(min=1e-6) + _DARK_OFFSET * level).log()

    blurs = torch.cat([blurred(logs, deviation, weights[0]) for deviation in _TONE_BLURS])
    bands = (blurs[:-1] - blurs[1:]) * is_known
    tone = (blurs[1:2] - logs[is_known].median()) * is_known
    slants = torch.cat([_slant(logs, deviation, weights[0]) for deviation in _SLANT_BLURS])

    def peaks(planes: Tensor) -> Tensor:
        return fn.adaptive_max_pool2d(planes, list(grid))

    contrasts = peaks(torch.cat([-bands, bands])).clamp(min=0)
    return torch.cat(
        [
            peaks(cues).clamp(min=_LEAST_CUE).log1p(),
            (contrasts + _LEAST_CONTRAST).log(),
            peaks(torch.cat([-tone, tone])),
            (peaks(slants * is_known) + _LEAST_SLANT).log(),
        ]
    )


def _slant(plane: Tensor, deviation: float, weights: Tensor) -> Tensor:
    """The size of a (1, h, w) plane's mixed second derivative, at the scale of a blur."""
    padded = fn.pad(blurred(plane, deviation, weights), (1, 1, 1, 1), "replicate")
    down = padded[:, 2:] - padded[:, :-2]
    twist = down[..., 2:] - down[..., :-2]
    return blurred(twist.abs() * deviation**2, 1.0, weights)


def shifted(descriptions: Tensor, shift: Sequence[int]) -> Tensor:
    """Move (..., h, w) values by (dy, dx) places. Those at the border fill the gap."""
    for axis, step in zip((-2, -1), shift, strict=True):
        side = descriptions.shape[axis]
        sources = torch.arange(side, device=descriptions.device) - step
        descriptions = descriptions.index_select(axis, sources.clamp(0, side - 1))
    return descriptions


def widened(descriptions: Tensor) -> Tensor:
    """Give each place of (..., F, h, w) the largest values of itself and its eight neighbors."""
    padded = fn.pad(descriptions, (1, 1, 1, 1), value=-torch.inf)
    rows = padded[..., :-2, :].maximum(padded[..., 1:-1, :]).maximum(padded[..., 2:, :])
    return rows[..., :-2].maximum(rows[..., 1:-1]).maximum(rows[..., 2:])
