"""Score results by measures that depend on no recipe.

`patch_distance` compares two textures locally, and `order_distance` at long range.
`ranking_scores` tells how well anomaly scores separate defects from clean texture.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.ops.patches import fullest_square
from texmgrf.ops.smoothing import blurred
from texmgrf.parts.statistics.gaussian import autocovariance
from texmgrf.support.randomness import Random

_MOST_SIDE = 512  # of what is compared; it bounds the time of the sorting

_PATCH_SIDE = 5  # over the four octaves, a patch spans up to 40 pixels
_OCTAVES = 4  # a 256x256 image still has 32 pixels a side
_DIRECTIONS = 64  # about the dimension of a color patch
_QUANTILES = 256  # as fine as 8-bit tones
_LEAST_SPREAD_SHARE = 0.02  # of the largest spread at any finer octave

_FARTHEST_LAG = 96  # pixels
_NEAREST_SHARE = 1 / 6  # of the farthest lag; shorter lags see the elements, not their order
_LEAST_OVERLAP = 0.1  # the share of the pixels that must have a usable partner at a lag
_GRAIN_DEVIATION = 2.0  # of a blur that takes out the grain
_SHADING_DEVIATION = 24.0  # of a blur that leaves only slow changes of light


def patch_distance(reference: Tensor, other: Tensor, known: Tensor | None = None) -> float:
    """Measure the sliced Wasserstein distance between the 5x5 patches of two images.

    Args:
        reference: A (C, H, W) image.
        other: A (C, h, w) image.
        known: The (H, W) mask of the reference's usable pixels. By default, all are.

    Returns:
        The mean over up to four octaves, in units of the reference's deviation. Lower is closer.
    """
    if known is not None:
        reference = _usable_region(reference, known)
    reference = reference[:, :_MOST_SIDE, :_MOST_SIDE].cpu()
    other = other[:, :_MOST_SIDE, :_MOST_SIDE].cpu()
    random = Random(0)
    distances = []
    least_spread = 1e-9
    for _ in range(_OCTAVES):
        if min(*reference.shape[1:], *other.shape[1:]) < _PATCH_SIDE or reference.isnan().all():
            break
        directions = random.normal(_DIRECTIONS, len(reference), _PATCH_SIDE, _PATCH_SIDE)
        directions -= directions.mean((2, 3), keepdim=True)
        wanted = _projection_quantiles(reference, directions)
        found = _projection_quantiles(other, directions)
        spread = wanted.std()
        # A fine pattern is flat at coarse octaves, where the slightest error would seem huge.
        least_spread = max(least_spread, _LEAST_SPREAD_SHARE * float(spread))
        distances.append((wanted - found).abs().mean() / spread.clamp(min=least_spread))
        reference = fn.avg_pool2d(reference, 2)
        other = fn.avg_pool2d(other, 2)
    return float(torch.stack(distances).mean())


def _usable_region(image: Tensor, known: Tensor) -> Tensor:
    """Crop an image to begin at its first usable row and column, with NaN at unknown pixels."""
    height, width = known.shape
    first_row = int(known.any(1).int().argmax())
    top = min(first_row, height - _PATCH_SIDE)
    first_column = int(known[top : top + _MOST_SIDE].any(0).int().argmax())
    left = min(first_column, width - _PATCH_SIDE)
    return image.where(known, torch.nan)[:, top:, left:]


def _projection_quantiles(image: Tensor, directions: Tensor) -> Tensor:
    """Project an image's patches on (D, C, side, side) directions, and return (D, n) quantiles.

    NaN marks an unknown pixel. Patches that hold one are left out, unless every patch does.
    """
    filled = image.nan_to_num(float(image.nanmean()))
    projections = fn.conv2d(filled[None], directions)[0].flatten(1)
    is_whole = fn.max_pool2d(image[:1].isnan().float(), _PATCH_SIDE, stride=1).flatten() == 0
    if is_whole.any() and not is_whole.all():
        projections = projections[:, is_whole]
    ordered = torch.from_numpy(np.sort(projections.numpy()))  # many times faster than torch's sort
    ranks = (torch.arange(_QUANTILES) + 0.5) * ordered.shape[1] / _QUANTILES
    return ordered[:, ranks.long()]


def order_distance(reference: Tensor, other: Tensor, known: Tensor | None = None) -> float:
    """Measure how far the autocorrelations of two images differ at long lags.

    Those of the tones and of the edges both count, at lags of 16 to 96 pixels, or at shorter ones
    in a small image.

    Args:
        reference: A (C, H, W) image.
        other: A (C, h, w) image.
        known: The (H, W) mask of the reference's usable pixels. By default, all are.

    Returns:
        The difference in units of the reference's own autocorrelations: 0 if the other image has
        the same long-range order, and about 1 if it has none. A reference without such order
        gives 1 or more, whatever the other image.
    """
    if known is None:
        known = torch.ones_like(reference[0], dtype=torch.bool)
    other_known = torch.ones(other.shape[1:], dtype=torch.bool)
    reference, known = fullest_square(reference.cpu(), known.cpu(), _MOST_SIDE)
    other, other_known = fullest_square(other.cpu(), other_known, _MOST_SIDE)
    farthest = min(_FARTHEST_LAG, min(*known.shape, *other_known.shape) // 2)
    wanted, overlap = _autocorrelations(reference, known, farthest)
    found, _ = _autocorrelations(other, other_known, farthest)

    lags = torch.arange(-farthest, farthest + 1.0)
    lengths = torch.hypot(lags[:, None], lags)
    is_long = (lengths >= _NEAREST_SHARE * farthest) & (lengths <= farthest)
    is_counted = is_long & (overlap > _LEAST_OVERLAP)
    difference = (found - wanted)[:, is_counted].norm()
    return float(difference / wanted[:, is_counted].norm().clamp(min=1e-6))


def _autocorrelations(image: Tensor, known: Tensor, farthest: int) -> tuple[Tensor, Tensor]:
    """Correlate an image's tones and edges with themselves, at lags of up to `farthest`.

    Returns:
        The (2, n, n) autocorrelations, with n = 2 `farthest` + 1 and lag zero in the middle, and
        the (n, n) share of the usable pixels that have a usable partner at each lag.
    """
    weights = known.float()
    tones = blurred(image.mean(0), _GRAIN_DEVIATION, weights)
    edges = torch.hypot(*torch.gradient(tones))
    planes = torch.stack([tones, blurred(edges, _GRAIN_DEVIATION, weights)])
    detail = (planes - blurred(planes, _SHADING_DEVIATION, weights)) * weights
    lags = (farthest, farthest)
    overlap = autocovariance(weights[None], weights.sum(), lags)
    covariances = autocovariance(detail[None], weights.sum(), lags) / overlap.clamp(min=1e-3)
    variances = covariances[:, farthest, farthest, None, None]
    return covariances / variances.clamp(min=1e-12), overlap


def ranking_scores(truth: Tensor, scores: Tensor) -> tuple[float, float]:
    """Measure how well scores rank the positives above the negatives.

    Args:
        truth: The (N,) bool labels, true for a positive.
        scores: The (N,) scores.

    Returns:
        The area under the ROC curve (AUROC), and the average precision. The area is NaN unless
        both labels occur, and the precision is NaN without a positive.
    """
    values, ranks = scores.unique(return_inverse=True)
    # The counts at each distinct score, from the highest down.
    positives = ranks[truth].bincount(minlength=len(values)).flip(0).double()
    negatives = ranks[~truth].bincount(minlength=len(values)).flip(0).double()
    true_positives = positives.cumsum(0)
    false_positives = negatives.cumsum(0)

    ordered_pairs = (negatives * (true_positives - positives / 2)).sum()  # a tie counts as half
    auroc = ordered_pairs / positives.sum() / negatives.sum()
    precision_sum = (positives * true_positives / (true_positives + false_positives)).sum()
    return float(auroc), float(precision_sum / positives.sum())
