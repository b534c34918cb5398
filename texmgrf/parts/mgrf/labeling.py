"""Turning a fit's pictures into texton labels, on a grid that suits the texture.

The grid's sites lie `spacing` pixels apart. Each is labeled with the texton that is nearest to its
patch, which covers the site's own square of pixels and those of its neighbors.
"""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.learning.data import TrainingLevels
from texmgrf.ops.patches import interior, usable_side
from texmgrf.ops.rows import side_by_side
from texmgrf.parts.statistics.gaussian import autocovariance
from texmgrf.quantize.textons import SPAN, TextonQuantizer, most_patches
from texmgrf.support.randomness import Random

USUAL_SPACING = 4
_MOST_SPACING = 32
_BORDER = SPAN // 2  # the sites by which a patch reaches beyond its own

# Numbers of sites along one side of a grid
_LEAST_SITES = 16  # a smaller grid has no order to learn
_ENOUGH_SITES = 44  # a source that has fewer gets a finer grid
_AMPLE_SITES = 80  # a grid may be coarser than usual only if it keeps as many

_LEAST_KEPT_SHARE = 0.75  # of the variance that a grid explains, for a coarser one to be taken
_MOST_WINDOWS = 9  # few, as every candidate's Q x Q table is compared with each window's

# Measuring regularity
_LEAST_LONG_OFFSET = 10  # in sites: past most elements
_MOST_LONG_OFFSET = 32  # within the reach of a pair
_LEAST_OVERLAP = 0.2  # the share of the sites that an offset must pair up, for it to count

Picture = tuple[Tensor, Tensor]  # a (C, H, W) image and its (H, W) usable pixels


def largest_side(pictures: list[Picture]) -> int:
    """Estimate the side, in pixels, of the largest square of usable pixels in any picture."""
    return max(usable_side(known) for _, known in pictures)


def choose_quantizer(
    pictures: list[Picture], labels: int, spacing: int, random: Random
) -> TextonQuantizer | None:
    """Learn up to `labels` textons, or return None if the pictures are not enough for them.

    A `spacing` of 0 asks for the coarsest grid whose textons still show the texture.
    """
    if spacing:
        quantizer, _ = _fitted(pictures, labels, spacing, random)
        return quantizer

    side = largest_side(pictures)
    spacing = USUAL_SPACING
    while spacing > 1 and side // spacing < _ENOUGH_SITES:
        spacing //= 2
    quantizer, explained = _fitted(pictures, labels, spacing, random)
    while side // (2 * spacing) >= _AMPLE_SITES and spacing < _MOST_SPACING:
        spacing *= 2
        coarser, still_explained = _fitted(pictures, labels, spacing, random)
        if coarser is None or still_explained < _LEAST_KEPT_SHARE * explained:
            break
        quantizer = coarser
        explained = still_explained
    return quantizer


def training_labels(
    pictures: list[Picture], quantizer: TextonQuantizer, random: Random
) -> TrainingLevels:
    """Label the pictures, and put the grids side by side, without the sites on their borders."""
    inner = slice(_BORDER, -_BORDER)
    grids = []
    for image, known in _large_enough(pictures, quantizer.spacing):
        labels = quantizer.encode(image)
        is_whole = _whole_sites(known, quantizer.spacing)
        grids.append((labels[inner, inner], is_whole[inner, inner]))
    labels, is_whole = side_by_side(grids)
    state = labels.where(is_whole, quantizer.levels).short()  # level Q marks an unusable site
    data = TrainingLevels.of(state, quantizer.levels, random)
    return replace(data, most_windows=_MOST_WINDOWS)


def regularity(data: TrainingLevels) -> float:
    """Return the labels' autocorrelation, at the long offset where it is highest.

    Rare labels count for more than their share, since thin joints have such labels.
    """
    # One plane for each label, (N, Q, h, w). An unusable site is zero in all of them.
    planes = fn.one_hot(data.pieces.long(), data.levels + 1).movedim(-1, 1)[:, :-1].float()
    is_known = planes.sum(1)
    shares = (planes.sum((0, 2, 3)) / is_known.sum())[:, None, None]
    rarities = shares.clamp(min=1e-6) ** -0.25
    weighted = (planes - shares) * rarities * is_known[:, None]

    _, height, width = is_known.shape
    lags = (min(_MOST_LONG_OFFSET, height // 2), min(_MOST_LONG_OFFSET, width // 2))
    pairs = autocovariance(is_known, 1, lags)
    covariances = autocovariance(weighted.flatten(0, 1), 1, lags) / pairs.clamp(min=1)
    correlations = covariances / covariances[lags].clamp(min=1e-9)

    dy, dx = (torch.arange(-lag, lag + 1.0, device=pairs.device) for lag in lags)
    is_long = torch.hypot(dy[:, None], dx) >= min(_LEAST_LONG_OFFSET, *lags)
    has_overlap = pairs > _LEAST_OVERLAP * pairs.max()
    return float((correlations * (is_long & has_overlap)).max())


def _fitted(
    pictures: list[Picture], labels: int, spacing: int, random: Random
) -> tuple[TextonQuantizer | None, float]:
    """Return the textons at one spacing, and the share of the variance that they explain."""
    if largest_side(pictures) // spacing < _LEAST_SITES:
        return None, 0.0
    patches = _patches(_large_enough(pictures, spacing), spacing, random)
    if len(patches) < (_LEAST_SITES - 2 * _BORDER) ** 2:
        return None, 0.0
    quantizer = TextonQuantizer.of(patches, labels, random)
    if quantizer is None:
        return None, 0.0
    return quantizer, quantizer.explained(patches)


def _large_enough(pictures: list[Picture], spacing: int) -> list[Picture]:
    """Keep the pictures that hold at least one patch."""
    return [(image, known) for image, known in pictures if min(known.shape) >= SPAN * spacing]


def _patches(pictures: list[Picture], spacing: int, random: Random) -> Tensor:
    """Draw a bounded sample of the sites' whole patches, (N, C, side, side)."""
    side = SPAN * spacing
    first_image, _ = pictures[0]
    most_each = most_patches(len(first_image), spacing) // len(pictures)
    found = []
    for image, known in pictures:
        y, x = random.subset(_whole_sites(known, spacing).nonzero(), most_each).unbind(1)
        patches = image.unfold(1, side, spacing).unfold(2, side, spacing)
        found.append(patches[:, y - _BORDER, x - _BORDER].transpose(0, 1))
    return torch.cat(found)


def _whole_sites(known: Tensor, spacing: int) -> Tensor:
    """Mark, as (H // spacing, W // spacing), the sites whose patch holds only usable pixels."""
    rows, columns = (side // spacing for side in known.shape)
    squares = known[: rows * spacing, : columns * spacing].reshape(rows, spacing, columns, spacing)
    return interior(squares.all(3).all(1), _BORDER)
