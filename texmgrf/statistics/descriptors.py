"""Local descriptors of an image, for finding defects."""

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.smoothing import blurred
from texmgrf.statistics.patches import PatchMixture

WINDOWS = (1.5, 3.0, 5.0)  # deviations, in pixels
REACH = 80  # how far a descriptor looks
STEP = 2  # maps are measured on every second pixel
ENERGIES = 10
_DRIFT, _MOST_DRIFT = 24.0, 5.0  # in pixels, and in deviations


def measure_cues(
    image: Tensor, known: Tensor, mixture: PatchMixture, floor: float
) -> tuple[Tensor, Tensor]:
    """(F, H/2, W/2) cues of a (C, H, W) image, and the weight of each place.

    They are the patches' surprise, the colors, the local extremes, and energies of detail.
    """
    side, gray = mixture.side, image.mean(0)
    # Patches are centered on the 2x2 cells, and those that overhang the border weigh nothing.
    before, (height, width) = side // 2 - 1, known.shape
    padding = (before, before + width % 2, before, before + height % 2)
    weights = 1 - fn.max_pool2d(fn.pad((~known).float()[None], padding, value=1), side, STEP)[0]
    surprise = -mixture.log_density(fn.pad(image, padding)[None], STEP) / mixture.means.shape[1]
    details = []
    for plane in (gray, blurred(gray, 1.5)):
        edged = fn.pad(plane[None], (1,) * 4, "replicate")[0]
        near = edged.unfold(0, 3, 1).unfold(1, 3, 1)
        details += [
            near[..., y, x] - near[..., 2 - y, 2 - x] for y, x in ((0, 0), (0, 1), (0, 2), (1, 0))
        ]
        details.append(
            4 * plane - near[..., 0, 1] - near[..., 2, 1] - near[..., 1, 0] - near[..., 1, 2]
        )
    extremes = [fn.max_pool2d(sign * gray[None], 5, 1, 2) for sign in (1, -1)]
    # Logarithms, so that a stain counts by its ratio, on dark threads as on bright ones.
    tones = (torch.cat([image, *extremes]).abs() + 10 * floor).log()
    planes = torch.cat([tones, torch.stack(details).abs_()])
    return torch.cat([surprise, fn.avg_pool2d(planes, STEP, ceil_mode=True)]), weights


def descriptors(cues: Tensor, weights: Tensor, floor: float) -> list[Tensor]:
    """One (F, h, w) map for each window size. Energies are logged: too smooth then shows too."""
    maps = [blurred(cues, window / STEP, weights) for window in WINDOWS]
    for values in maps:
        values[-ENERGIES:].add_(floor).log_()
    return maps


def less_drift(values: Tensor, weights: Tensor, mean: Tensor, deviation: Tensor) -> Tensor:
    """(F, h, w) standardized, less the slow drift that light and focus cause.

    Only so much is forgiven, so that a defect larger than the drift's window still shows.
    """
    standard = (values - mean[:, None, None]) / deviation[:, None, None]
    bounded = standard.clamp(-_MOST_DRIFT, _MOST_DRIFT)
    sums, counts = (
        fn.avg_pool2d(x, 4, ceil_mode=True, divisor_override=1)
        for x in (bounded * weights, weights[None])
    )
    drift = blurred(sums / counts.clamp(min=1e-6), _DRIFT / (4 * STEP), counts[0])
    drift = fn.interpolate(drift[None], scale_factor=4, mode="bilinear")[0]
    return standard - drift[:, : values.shape[1], : values.shape[2]]
