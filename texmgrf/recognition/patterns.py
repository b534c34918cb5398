"""Materials at any turn, scale and light: joint histograms of binary patterns, scored linearly.

The patterns are the rotation-free uniform ones of Ojala, Pietikainen and Maenpaa, with the contrast
and tone bits of Guo, Zhang and Zhang's completed patterns.
"""

import functools
import math
from collections.abc import Iterable

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.patches import fullest, interior
from texmgrf.images.smoothing import blurred
from texmgrf.support.errors import InputError, shaped
from texmgrf.support.randomness import Random
from texmgrf.support.storable import Stored

_RADII = (1, 2, 4, 7)
_SCALES = 5  # each half an octave below the last; a class is learned at all of them
_KINDS = 10  # of patterns: 0 to 8 set bits in one run, or several runs
_PAIRS = ((0, 1), (1, 2), (2, 3), (0, 2), (1, 3))
_BINS = len(_PAIRS) * _KINDS**2 * 4 + len(_RADII) * _KINDS**2 * 2
LEAST_SIDE = 2 * max(_RADII) + 6
_MOST_SIDE = 512  # a larger image is counted in its middle: its histograms are steady by then
_RIDGE = 0.3  # against the mean variance within a class


@functools.cache
def _kinds() -> Tensor:
    bits = torch.arange(256)[:, None] >> torch.arange(8) & 1
    return bits.sum(1).where((bits != bits.roll(1, 1)).sum(1) <= 2, 9)


def _ring(plane: Tensor, radius: int) -> Tensor:
    """(8, h, w): each neighbor on the circle less the center, away from the border."""
    reach, (height, width) = max(_RADII), plane.shape

    def at(source: Tensor, dy: int, dx: int) -> Tensor:
        return source[reach + dy : height - reach + dy, reach + dx : width - reach + dx]

    near = int(radius / math.sqrt(2))
    share, ring = radius / math.sqrt(2) - near, []
    for (dy, dx), (y, x) in zip(
        ((0, 1), (1, 0), (0, -1), (-1, 0)), ((1, 1), (1, -1), (-1, -1), (-1, 1)), strict=True
    ):
        rows = [
            at(plane, y * k, x * near).lerp(at(plane, y * k, x * (near + 1)), share)
            for k in (near, near + 1)
        ]
        ring += [at(plane, dy * radius, dx * radius), rows[0].lerp(rows[1], share)]
    return torch.stack(ring).sub_(at(plane, 0, 0))


def _kind_of(bits: Tensor) -> Tensor:
    codes = torch.tensordot(2.0 ** torch.arange(8.0, device=bits.device), bits, 1)
    return _kinds().to(bits.device).take(codes.long())


def _histogram(plane: Tensor, known: Tensor) -> Tensor:
    """(bins,) square roots of frequencies, of an (h, w) plane."""
    reach = max(_RADII)
    counted = interior(known, reach)[reach:-reach, reach:-reach] if not known.all() else None
    signs, tables, extras, smooth = [], [], [], plane
    for index, radius in enumerate(_RADII):
        # Each radius sees the detail of its own size; one blur builds on the last.
        smooth = blurred(smooth, 0.3 * radius) if index else smooth
        ring = _ring(smooth, radius)
        sizes, center = ring.abs(), smooth[reach:-reach, reach:-reach]
        signs.append(_kind_of(ring.sign_().add_(1).clamp_(max=1)))
        contrast, is_bright = sizes.mean(0), center > center.mean()
        extras.append(2 * is_bright + (contrast > contrast.mean()))
        strong = _kind_of(sizes.sub_(contrast.mean()).sign_().clamp_(min=0))
        tables.append(((signs[-1] * _KINDS + strong) * 2 + is_bright, 2 * _KINDS**2))
    tables += [((signs[a] * _KINDS + signs[b]) * 4 + extras[a], 4 * _KINDS**2) for a, b in _PAIRS]
    counts = [
        (codes.flatten() if counted is None else codes[counted]).bincount(minlength=bins)
        for codes, bins in tables
    ]
    return torch.cat([x / x.sum().clamp(min=1) for x in counts]).sqrt()


def histograms(image: Tensor, known: Tensor) -> Tensor:
    """A (C, H, W) image's (scales, bins) histograms; a small one has fewer scales."""
    rows, columns = (fullest(known.sum(axis), _MOST_SIDE) for axis in (1, 0))
    plane, known, found = image.mean(0)[rows, columns], known[rows, columns], []
    for scale in range(_SCALES):
        size = [round(side / 2 ** (scale / 2)) for side in known.shape]
        if min(size) >= (2 * LEAST_SIDE if scale else LEAST_SIDE):
            both = torch.stack([plane, known.float()])[None]
            small, shares = fn.interpolate(both, size, mode="bilinear", antialias=True)[0]
            found.append(_histogram(small, shares > 0.99))
    if not found or not found[0].any():
        raise InputError(
            f"image has no whole area of {LEAST_SIDE}x{LEAST_SIDE}, which patterns need."
        )
    return torch.stack([x for x in found if x.any()])


class PatternModel(Stored):
    """Linear discriminants, (bins + 1, classes), and each class's (classes, bins) mean.

    `typical` is (2,): the mean and deviation of an example's distance from its class's mean.
    """

    measured = staticmethod(histograms)

    def __init__(self, weights: Tensor, means: Tensor, typical: Tensor) -> None:
        super().__init__()
        self.means = shaped("means", means, None, _BINS).float()
        self.weights = shaped("weights", weights, _BINS + 1, len(means)).float()
        self.classes = len(means)
        self.typical = shaped("typical", typical, 2).float()

    @classmethod
    def of(
        cls, examples: Iterable[Iterable[tuple[Tensor, Tensor]]], random: Random
    ) -> "PatternModel":
        """From each class's images and usable pixels. Scale is one more way in which it varies."""
        classes = [[histograms(*example) for example in group] for group in examples]
        groups = [torch.cat(list(images)) for images in classes]
        means = torch.stack([group.mean(0) for group in groups])
        spread = torch.cat([group - mean for group, mean in zip(groups, means, strict=True)])
        scales = (spread.square().mean(0) + spread.square().mean() + 1e-8).rsqrt()
        spread, centered = spread * scales / len(spread) ** 0.5, (means - means.mean(0)) * scales
        ridge = _RIDGE * spread.square().sum() / _BINS + 1e-4
        if len(spread) < _BINS:  # the same solution, by the smaller of the two systems
            inner = spread @ spread.T + ridge * torch.eye(len(spread)).to(spread)
            weights = (
                centered.T - spread.T @ torch.linalg.solve(inner, spread @ centered.T)
            ) / ridge
        else:
            weights = torch.linalg.solve(
                spread.T @ spread + ridge * torch.eye(_BINS).to(spread), centered.T
            )
        weights = weights * scales[:, None]
        biases = -((means + means.mean(0)) / 2 * weights.T).sum(1)
        # An example is part of its class's mean; the factor gives the distance of one that is not.
        distances = torch.stack(
            [
                (x.mean(0) - mean).norm() * len(images) / (len(images) - 1)
                if len(images) > 1
                else (x - mean).norm(dim=1).mean()
                for images, mean in zip(classes, means, strict=True)
                for x in images
            ]
        )
        typical = torch.stack(
            [
                distances.mean(),
                distances.std(correction=0).clamp(min=0.15 * float(distances.mean()) + 0.01),
            ]
        )
        return cls(torch.cat([weights, biases[None]]) / _BINS, means, typical)

    def forward(self, found: Tensor) -> tuple[Tensor, Tensor]:
        """One image's histograms -> (classes,) scores, and deviations beyond each class's usual."""
        mean = found.mean(0)
        deviations = ((mean - self.means).norm(dim=1) - self.typical[0]) / self.typical[1]
        return mean @ self.weights[:-1] + self.weights[-1], deviations.clamp(min=0)
