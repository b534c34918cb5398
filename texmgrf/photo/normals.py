"""Recognizing a normal map, and keeping the lengths of its vectors through a blend.

A blend of vectors is shorter than they are, so it takes the length of the one that counts most in
it. Vectors that were short, as in a map that was scaled down, stay so.
"""

import torch
from torch import Tensor

from texmgrf.io.materials import known_sample, words_of

_NORMAL_WORDS = {"normal", "normals", "normalgl", "normaldx", "normalmap", "nor", "nrm"}
_UNSIGNED_ZERO = 0.5  # such a map stores a component v as (v + 1) / 2
_MOST_UNSIGNED_UNDERSHOOT = 0.02
_USUAL_LENGTHS = (0.8, 1.05)
_LEAST_NORMAL_SHARE = 0.95  # of an unnamed normal map's vectors are so long, and face the viewer
_MOST_MEAN_SLANT = 0.15  # of such a map, in x and y; a blue photograph has more


def zero_of_normals(name: str, planes: Tensor, known: Tensor) -> float | None:
    """Return the value that stands for 0 in (c, H, W) normals, or None for any other map.

    A map of x and y alone also gives None, even with a constant third channel. Its z is derived
    from the others, so it may be blended like any data.
    """
    if len(planes) < 3:
        return None
    stored = known_sample(planes[:3], known)
    if stored[:, 2].min() == stored[:, 2].max():
        return None
    is_signed = stored.min() < -_MOST_UNSIGNED_UNDERSHOOT
    zero = 0.0 if is_signed else _UNSIGNED_ZERO
    if words_of(name) & _NORMAL_WORDS:
        return zero

    vectors = (stored - zero) / (1 - zero)
    lengths = vectors.norm(dim=1)
    is_normal = (lengths == lengths.clamp(*_USUAL_LENGTHS)) & (vectors[:, 2] > 0)
    is_upright = vectors[:, :2].mean(0).norm() < _MOST_MEAN_SLANT
    return zero if is_upright and is_normal.float().mean() > _LEAST_NORMAL_SHARE else None


def lengths_of(planes: Tensor, zero: float) -> Tensor:
    """Return the (1, H, W) lengths of the vectors of (c, H, W) normals."""
    squares = torch.zeros_like(planes[:1])
    for plane in planes[:3]:
        squares += (plane - zero).square_()
    return squares.sqrt_()


def scale_to(planes: Tensor, lengths: Tensor, zero: float) -> Tensor:
    """Scale the vectors of (c, H, W) normals to (1, H, W) lengths, in place."""
    factors = lengths / lengths_of(planes, zero).clamp_(min=1e-12)
    planes[:3].sub_(zero).mul_(factors).add_(zero)
    return planes
