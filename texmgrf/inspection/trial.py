"""A trial of a new detector on a plain flaw, so that one that is nearly blind says so."""

import itertools
from collections.abc import Callable, Iterable

import numpy as np
import torch
from torch import Tensor

from texmgrf.io.examples import ExampleImage
from texmgrf.ops.patches import fullest
from texmgrf.ops.tiles import grown
from texmgrf.support.errors import InputError
from texmgrf.support.progress import log

_TRIALS = 3  # the majority decides
_LEAST_RADIUS = 8  # of the spot, in pixels
_RADIUS_SHARE = 0.02  # of the image's shorter side, if that is more
_LEAST_CONTRAST = 0.5  # of the spot, as a share of the tone around it,
_DEVIATIONS = 5  # or in deviations of that tone, if that is more
_ONE_DEVIATION = (0.16, 0.84)  # the quantiles that lie so far from a Gaussian's mean
_SURROUNDINGS = 2  # in radii, beyond the spot


def warn_if_blind(
    shots: Iterable[ExampleImage], flagged: Callable[[Tensor, Tensor], Tensor]
) -> None:
    """Plant a spot in a few good images, and give a notice if most of the spots are missed.

    Args:
        shots: The good images. No more are read than the majority needs.
        flagged: Gives the (H, W) defects of a (C, H, W) image with (H, W) usable pixels.
    """
    caught = 0
    missed = 0
    for _, image, known, _ in itertools.islice(shots, _TRIALS):
        spotted, spot = _with_spot(image, known)
        try:
            is_caught = bool(flagged(spotted, known)[spot].any())
        except InputError:
            continue  # this one is too small to be judged
        caught += is_caught
        missed += not is_caught
        if max(caught, missed) > _TRIALS // 2:
            break
    if missed > caught:
        log.warning(
            "The good images leave the threshold so high that little will be caught: a plain spot "
            "was missed in %d of %d of them. Check that they are all good and alike, exclude what "
            "varies among them, or give more.",
            missed,
            missed + caught,
        )


def _with_spot(image: Tensor, known: Tensor) -> tuple[Tensor, Tensor]:
    """Return a (C, H, W) image with a round spot amid its usable pixels, and the spot's mask."""
    radius = max(_LEAST_RADIUS, round(_RADIUS_SHARE * min(known.shape)))
    rows = fullest(known.sum(1), 2 * radius)
    columns = fullest(known[rows].sum(0), 2 * radius)
    down, across = (torch.arange(side, device=known.device) - radius for side in known.shape)
    spot = known & ((down[:, None] - rows.start) ** 2 + (across - columns.start) ** 2 < radius**2)
    around = grown((rows, columns), _SURROUNDINGS * radius, known.shape)
    colors = image[:, *around][:, known[around]]
    tone = float(colors.mean())
    # A mark nearby would swell a plain deviation, and make the spot easy to catch.
    low, high = np.quantile(colors.mean(0).cpu().numpy(), _ONE_DEVIATION)
    contrast = max(_LEAST_CONTRAST * tone, _DEVIATIONS * float(high - low) / 2)
    # It is dark, unless a coarse texture leaves more room on the bright side.
    is_bright = contrast > tone and tone < 0.5
    color = (colors.mean(1) + (contrast if is_bright else -contrast)).clamp(min=0)
    return image.where(~spot, color[:, None, None]), spot
