"""Measures of how alike two textures are, which depend on no recipe."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.patches import fullest_square
from texmgrf.images.smoothing import blurred
from texmgrf.parts.statistics.gaussian import autocovariance
from texmgrf.support.randomness import Random

_SIDE = 5  # with the four octaves, it sees up to 40 pixels
_DIRECTIONS = 64  # about the dimension of a color patch
_SCALES = 4  # a 256x256 image still has 32 pixels a side
_QUANTILES = 256  # as fine as 8-bit tones
_MOST_SIDE = 512  # bounds the time of the sorting
_FARTHEST_LAG = 96  # pixels
_NEAREST_SHARE = 1 / 6  # of that; shorter lags see the elements, not their order
_GRAIN = 2.0  # the deviation of a blur that takes it out
_SHADING = 24.0  # and of one that leaves only slow changes of light


def _quantiles(image: Tensor, filters: Tensor) -> Tensor:
    """Of the patches without NaN, which marks an unknown pixel; of all, if there is none."""
    responses = fn.conv2d(image.nan_to_num(float(image.nanmean()))[None], filters)[0].flatten(1)
    is_whole = fn.max_pool2d(image[:1].isnan().float(), _SIDE, 1).flatten() == 0
    if is_whole.any() and not is_whole.all():
        responses = responses[:, is_whole]
    ordered = torch.from_numpy(np.sort(responses.numpy()))  # many times faster than torch's sort
    ranks = (torch.arange(_QUANTILES) + 0.5) * ordered.shape[1] / _QUANTILES
    return ordered[:, ranks.long()]


def patch_distance(reference: Tensor, other: Tensor, known: Tensor | None = None) -> float:
    """The sliced Wasserstein distance between the 5x5 patches of two (C, H, W) images.

    It is averaged over up to four octaves, in units of the reference's deviation. Lower is closer.
    `known` is the (H, W) mask of the reference's usable pixels.
    """
    if known is not None:
        top = min(int(known.any(1).int().argmax()), len(known) - _SIDE)
        left = int(known[top : top + _MOST_SIDE].any(0).int().argmax())
        left = min(left, known.shape[1] - _SIDE)
        reference = reference.where(known, torch.nan)[:, top:, left:]
    random, distances, least_spread = Random(0), [], 1e-9
    images = [image[:, :_MOST_SIDE, :_MOST_SIDE].cpu() for image in (reference, other)]
    for _ in range(_SCALES):
        if min(*images[0].shape[1:], *images[1].shape[1:]) < _SIDE or images[0].isnan().all():
            break
        filters = random.normal(_DIRECTIONS, len(reference), _SIDE, _SIDE)
        filters -= filters.mean((2, 3), keepdim=True)
        wanted, found = (_quantiles(image, filters) for image in images)
        # A fine pattern is flat at coarse octaves, where the slightest error would seem huge.
        least_spread = max(least_spread, 0.02 * float(wanted.std()))
        distances.append((wanted - found).abs().mean() / wanted.std().clamp(min=least_spread))
        images = [fn.avg_pool2d(image, 2) for image in images]
    return float(torch.stack(distances).mean())


def order_distance(reference: Tensor, other: Tensor, known: Tensor | None = None) -> float:
    """How far the autocorrelations of two (C, H, W) images differ at long lags.

    Those of the tones and of the edges count, at 16 to 96 pixels, or less in a small image. The
    distance is in units of the reference's own: 0 for its order, and about 1 for none. A texture
    that has no order gives 1 or more, whatever the other. `known` is as in `patch_distance`.
    """
    known = torch.ones_like(reference[0], dtype=torch.bool) if known is None else known
    first = fullest_square(reference.cpu(), known.cpu(), _MOST_SIDE)
    second = fullest_square(other.cpu(), torch.ones(other.shape[1:], dtype=torch.bool), _MOST_SIDE)
    farthest = min(_FARTHEST_LAG, min(*first[1].shape, *second[1].shape) // 2)
    wanted, overlap = _correlations(*first, farthest)
    found, _ = _correlations(*second, farthest)
    steps = torch.arange(-farthest, farthest + 1.0)
    lengths = torch.hypot(steps[:, None], steps)
    counts = (lengths >= _NEAREST_SHARE * farthest) & (lengths <= farthest) & (overlap > 0.1)
    return float((found - wanted)[:, counts].norm() / wanted[:, counts].norm().clamp(min=1e-6))


def _correlations(image: Tensor, known: Tensor, farthest: int) -> tuple[Tensor, Tensor]:
    """(2, n, n) of the tones and the edges, and each lag's (n, n) share of the pixels."""
    weights = known.float()
    tones = blurred(image.mean(0), _GRAIN, weights)
    edges = torch.hypot(*torch.gradient(tones))
    planes = torch.stack([tones, blurred(edges, _GRAIN, weights)])
    detail = (planes - blurred(planes, _SHADING, weights)) * weights
    lags = farthest, farthest
    overlap = autocovariance(weights[None], weights.sum(), lags)
    covariances = autocovariance(detail[None], weights.sum(), lags) / overlap.clamp(min=1e-3)
    variances = covariances[:, farthest, farthest, None, None]
    return covariances / variances.clamp(min=1e-12), overlap


def ranking_scores(truth: Tensor, scores: Tensor) -> tuple[float, float]:
    """AUROC and average precision of (N,) scores for (N,) bool labels; NaN without both labels."""
    values, ranks = scores.unique(return_inverse=True)
    hits, misses = (
        ranks[x].bincount(minlength=len(values)).flip(0).double() for x in (truth, ~truth)
    )
    found = hits.cumsum(0)
    area = (misses * (found - hits / 2)).sum() / hits.sum() / misses.sum()
    return float(area), float((hits * found / (found + misses.cumsum(0))).sum() / hits.sum())
