"""Measure whether a synthesis's patches have matches in the source as often as real ones do.

A patch across a tear in a lattice, or over two merged elements, is like none of the source's. The
distributions of the patch distance miss that, since such patches are few and their tones usual.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from texmgrf.ops.patches import covariance_of, eigenpairs, fullest_square, whole_patches
from texmgrf.ops.smoothing import blurred

_MOST_SIDE = 1024  # of what is compared
_PATCH_SIDE = 7  # samples
_SPACINGS = (1, 2, 4, 8)  # pixels between them, so that a patch spans 7 to 49 pixels
_CANDIDATES = 8192  # patches among which a match is sought
_QUERIES = 1024  # patches for which one is sought. A scale with fewer is left out.
_QUERIES_AT_ONCE = 64  # their table of distances stays in the cache
_FLAT_SHARE = 0.1  # of the mean patch's energy; a patch with much less is not stretched to noise
_EXACT_MATCH = 0.01  # closer matches than this squared distance count alike
# The most that too close a match costs. A copy then scores like a good synthesis. If it cost more,
# a spoiled copy would beat a sound one.
_MOST_COPYING_COST = 0.1


class _Part(NamedTuple):
    """The (H, W) tones of a part of an image, and its (H, W) usable pixels."""

    tones: Tensor
    known: Tensor


def match_distance(source: Tensor, known: Tensor, first_row: int, other: Tensor) -> float:
    """Compare how well an image matches a source's last rows with how well its first rows do.

    At each of four scales, the image's patches seek their nearest among those of the last rows,
    and the reverse. The first way sees what is wrong, and the second what is missing. The first
    rows do the same, and so show how close real texture comes. Matches that are closer than those
    count against the image too, up to a limit, so nothing is gained by copying.

    Args:
        source: A (C, H, W) image.
        known: The (H, W) mask of its usable pixels.
        first_row: Where its last rows begin.
        other: A (C, h, w) image.

    Returns:
        The mean absolute log ratio of the quantiles of the squared distances. It is near 0 for
        real texture, and 0 if the images are too small to tell.
    """
    source, known, other = source.cpu(), known.cpu(), other.cpu()
    axis = _main_color_axis(source, known)
    parts = [
        _part(source[:, first_row:], known[first_row:], axis),
        _part(source[:, :first_row], known[:first_row], axis),
        _part(other, torch.ones_like(other[0], dtype=torch.bool), axis),
    ]
    gaps = []
    for spacing in _SPACINGS:
        patches = [_random_patches(part, spacing) for part in parts]
        if min(map(len, patches)) < _QUERIES:
            break
        flat_energy = _FLAT_SHARE * patches[0].square().sum(1).mean().clamp(min=1e-12)
        last, real, made = (x / (x.square().sum(1, True) + flat_energy).sqrt() for x in patches)
        gaps.append(_log_distances(made, last) - _log_distances(real, last))
        gaps.append(_log_distances(last, made) - _log_distances(last, real))
    if not gaps:
        return 0.0
    return float(torch.stack(gaps).clamp(min=-_MOST_COPYING_COST).abs().mean())


def _main_color_axis(image: Tensor, known: Tensor) -> Tensor:
    """Find the (C,) direction in which the colors vary most. It need not be the brightness."""
    crop, crop_known = fullest_square(image, known, _MOST_SIDE)
    _, axes = eigenpairs(covariance_of(crop[:, crop_known].T))
    return axes[:, -1]


def _part(image: Tensor, known: Tensor, axis: Tensor) -> _Part:
    crop, crop_known = fullest_square(image, known, _MOST_SIDE)
    return _Part(torch.einsum("c,chw->hw", axis, crop).where(crop_known, 0), crop_known)


def _random_patches(part: _Part, spacing: int) -> Tensor:
    """Draw (N, side²) usable patches without their means, in a random order."""
    span = (_PATCH_SIDE - 1) * spacing + 1
    corners = whole_patches(part.known, span).nonzero()
    if not len(corners):
        return torch.empty(0, _PATCH_SIDE**2)
    tones = part.tones
    if spacing > 1:
        tones = blurred(tones, spacing / 2, part.known.float())
    order = torch.randperm(len(corners), generator=torch.Generator().manual_seed(0))
    rows, columns = corners[order[:_CANDIDATES]].T
    windows = tones.unfold(0, span, 1).unfold(1, span, 1)[..., ::spacing, ::spacing]
    patches = windows[rows, columns].flatten(1)
    return patches - patches.mean(1, keepdim=True)


def _log_distances(patches: Tensor, candidates: Tensor) -> Tensor:
    """Return the sorted logarithms of the first patches' squared distances to their nearest."""
    queries = patches[:_QUERIES]
    energies = candidates.square().sum(1)
    nearest = [
        torch.addmm(energies, some, candidates.T, alpha=-2).amin(1)
        for some in queries.split(_QUERIES_AT_ONCE)
    ]
    distances = torch.cat(nearest) + queries.square().sum(1)
    return (distances + _EXACT_MATCH).log().sort().values
