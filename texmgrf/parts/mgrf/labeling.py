"""From a fit's pictures to texton labels, on a grid that suits the texture."""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.examples import side_by_side
from texmgrf.images.patches import interior, usable_side
from texmgrf.images.texton_quantizer import SPAN, TextonQuantizer, most_patches
from texmgrf.learning.data import TrainingLevels
from texmgrf.parts.statistics.gaussian import autocovariance
from texmgrf.support.randomness import Random

USUAL_SPACING = 4
_MOST_SPACING = 32
_LEAST_SITES = 16  # a side; a smaller lattice of labels has no order to learn
_ENOUGH_SITES = 44  # a side; a smaller source gets a finer grid
_AMPLE_SITES = 80  # a side; only a grid that keeps as many may be coarser than usual
_LEAST_KEPT = 0.75  # of the variance that a grid explains, for the next coarser one to be taken
_MOST_WINDOWS = 9  # every candidate's table of Q x Q is compared with each one's
_LONG_OFFSETS = (10, 32)  # sites: past most elements, and within the reach of a pair
_LEAST_OVERLAP = 0.2  # of the sites, that an offset must pair up for its correlation to count

Picture = tuple[Tensor, Tensor]  # a (C, H, W) image and its (H, W) usable pixels


def largest_side(pictures: list[Picture]) -> int:
    """In pixels: about that of the largest square of usable pixels."""
    return max(usable_side(known) for _, known in pictures)


def _whole_sites(known: Tensor, spacing: int) -> Tensor:
    """(H // spacing, W // spacing): the sites whose patch holds only usable pixels."""
    rows, columns = (side // spacing for side in known.shape)
    squares = known[: rows * spacing, : columns * spacing].reshape(rows, spacing, columns, spacing)
    return interior(squares.all(3).all(1), SPAN // 2)


def _patches(pictures: list[Picture], spacing: int, random: Random) -> Tensor:
    """A bounded sample of the sites' whole patches, (N, C, side, side)."""
    side = SPAN * spacing
    most_each = most_patches(len(pictures[0][0]), spacing) // len(pictures)
    found = []
    for image, known in pictures:
        y, x = random.subset(_whole_sites(known, spacing).nonzero(), most_each).unbind(1)
        patches = image.unfold(1, side, spacing).unfold(2, side, spacing)
        found.append(patches[:, y - 1, x - 1].transpose(0, 1))
    return torch.cat(found)


def _fitted(
    pictures: list[Picture], labels: int, spacing: int, random: Random
) -> tuple[TextonQuantizer | None, float]:
    """The textons at one spacing, and the share of the patches' variance that they explain."""
    large = [picture for picture in pictures if min(picture[1].shape) >= SPAN * spacing]
    if largest_side(pictures) // spacing < _LEAST_SITES:
        return None, 0.0
    patches = _patches(large, spacing, random)
    if len(patches) < (_LEAST_SITES - 2) ** 2:
        return None, 0.0
    quantizer = TextonQuantizer.of(patches, labels, random)
    return quantizer, quantizer.explained(patches) if quantizer else 0.0


def choose_quantizer(
    pictures: list[Picture], labels: int, spacing: int, random: Random
) -> TextonQuantizer | None:
    """At the given spacing or, for 0, at the coarsest whose textons still show the texture."""
    if spacing:
        return _fitted(pictures, labels, spacing, random)[0]
    side = largest_side(pictures)
    spacing = USUAL_SPACING
    while spacing > 1 and side // spacing < _ENOUGH_SITES:
        spacing //= 2
    quantizer, explained = _fitted(pictures, labels, spacing, random)
    while side // (2 * spacing) >= _AMPLE_SITES and spacing < _MOST_SPACING:
        spacing *= 2
        coarser, still_explained = _fitted(pictures, labels, spacing, random)
        if coarser is None or still_explained < _LEAST_KEPT * explained:
            break
        quantizer, explained = coarser, still_explained
    return quantizer


def labeled(pictures: list[Picture], quantizer: TextonQuantizer, random: Random) -> TrainingLevels:
    """The pictures' labels side by side, without the sites on their borders."""
    spacing = quantizer.spacing
    grids = [
        (quantizer.encode(image)[1:-1, 1:-1], _whole_sites(known, spacing)[1:-1, 1:-1])
        for image, known in pictures
        if min(known.shape) >= SPAN * spacing
    ]
    labels, is_whole = side_by_side(grids)
    state = labels.where(is_whole, quantizer.levels).short()
    data = TrainingLevels.of(state, quantizer.levels, random)
    return replace(data, most_windows=_MOST_WINDOWS)


def regularity(data: TrainingLevels) -> float:
    """The labels' autocorrelation, at the long offset where it is highest.

    Rare labels count for more than their share, since thin joints have such labels.
    """
    planes = fn.one_hot(data.pieces.long(), data.levels + 1).movedim(-1, 1)[:, :-1].float()
    is_known = planes.sum(1)
    shares = (planes.sum((0, 2, 3)) / is_known.sum())[:, None, None]
    weighted = (planes - shares) * shares.clamp(min=1e-6) ** -0.25 * is_known[:, None]
    nearest, farthest = _LONG_OFFSETS
    lags = min(farthest, is_known.shape[1] // 2), min(farthest, is_known.shape[2] // 2)
    pairs = autocovariance(is_known, 1, lags)
    covariances = autocovariance(weighted.flatten(0, 1), 1, lags) / pairs.clamp(min=1)
    correlations = covariances / covariances[lags].clamp(min=1e-9)
    dy, dx = (torch.arange(-lag, lag + 1.0, device=pairs.device) for lag in lags)
    is_long = torch.hypot(dy[:, None], dx) >= min(nearest, *lags)
    return float((correlations * (is_long & (pairs > _LEAST_OVERLAP * pairs.max()))).max())
