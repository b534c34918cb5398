"""A trial of a new detector on a plain flaw, so that one that is nearly blind says so."""

import itertools
from collections.abc import Callable, Iterable

import torch
from torch import Tensor

from texmgrf.images.examples import ExampleImage
from texmgrf.images.patches import fullest
from texmgrf.support.errors import InputError
from texmgrf.support.progress import log

_TRIALS = 3  # the majority decides
_LEAST_RADIUS = 6  # of the spot, in pixels
_RADIUS_SHARE = 0.02  # of the image's shorter side, if that is more
_DARKENING = 0.15  # what is left of the light in a dark spot
_DARK_LEVEL = 0.15  # on a surface darker than this, the spot is bright
_BRIGHT_LEVEL = 0.8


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
    for _, image, known in itertools.islice(shots, _TRIALS):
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
    color = image[:, spot].mean(1)[:, None, None]
    is_dark = color.mean() < _DARK_LEVEL
    return image.where(~spot, _BRIGHT_LEVEL if is_dark else _DARKENING * color), spot
