"""A measure of how alike two textures are that depends on no recipe."""

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.support.randomness import Random

_SIDE = 5  # with the four octaves, it sees up to 40 pixels
_DIRECTIONS = 64  # about the dimension of a color patch
_SCALES = 4  # a 256x256 image still has 32 pixels a side
_QUANTILES = 256  # as fine as 8-bit tones
_MOST_SIDE = 512  # bounds the time of the sorting


def _quantiles(image: Tensor, filters: Tensor) -> Tensor:
    """Of the patches without NaN, which marks an unknown pixel; of all, if there is none."""
    responses = fn.conv2d(image.nan_to_num(float(image.nanmean()))[None], filters)[0].flatten(1)
    is_whole = fn.max_pool2d(image[:1].isnan().float(), _SIDE, 1).flatten() == 0
    responses = (responses[:, is_whole] if is_whole.any() else responses).sort().values
    ranks = (torch.arange(_QUANTILES) + 0.5) * responses.shape[1] / _QUANTILES
    return responses[:, ranks.long()]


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


def ranking_scores(truth: Tensor, scores: Tensor) -> tuple[float, float]:
    """AUROC and average precision of (N,) scores for (N,) bool labels; NaN without both labels."""
    values, ranks = scores.unique(return_inverse=True)
    hits, misses = (
        ranks[x].bincount(minlength=len(values)).flip(0).double() for x in (truth, ~truth)
    )
    found = hits.cumsum(0)
    area = (misses * (found - hits / 2)).sum() / hits.sum() / misses.sum()
    return float(area), float((hits * found / (found + misses.cumsum(0))).sum() / hits.sum())
