"""Recognizing materials at any turn, scale and light, by joint histograms of binary patterns.

A pattern has one bit for each of eight neighbors on a ring around a pixel. The patterns are the
rotation-free uniform ones of Ojala, Pietikainen and Maenpaa, with the contrast and tone bits of
Guo, Zhang and Zhang's completed patterns. Linear discriminants score the histograms.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.ops.patches import fullest, interior
from texmgrf.ops.smoothing import blurred
from texmgrf.recognition.examples import MaskedImage
from texmgrf.support.errors import InputError, tensor_of_shape
from texmgrf.support.randomness import Random
from texmgrf.support.storable import Stored

_RADII = (1, 2, 4, 7)
_REACH = max(_RADII)
_BLUR_PER_RADIUS = 0.3  # so that each ring sees the detail of its own size
_NEIGHBORS = 8
_AXIAL_STEPS = ((0, 1), (1, 0), (0, -1), (-1, 0))  # (dy, dx), in turn around a ring
_DIAGONAL_STEPS = ((1, 1), (1, -1), (-1, -1), (-1, 1))  # each follows the axial one above it
_KINDS = _NEIGHBORS + 2  # of patterns: 0 to 8 set bits in one run, or several runs

_RING_PAIRS = ((0, 1), (1, 2), (2, 3), (0, 2), (1, 3))  # indices into `_RADII`
_RING_BINS = _KINDS**2 * 2  # a ring's signs and magnitudes, and the tone bit
_PAIR_BINS = _KINDS**2 * 4  # two rings' signs, and the inner one's tone and contrast bits
_BINS = len(_RADII) * _RING_BINS + len(_RING_PAIRS) * _PAIR_BINS

_SCALES = 5  # each half an octave below the last; a class is learned at all of them
_LEAST_SIDE = 2 * _REACH + 6
_LEAST_SHRUNKEN_SIDE = 2 * _LEAST_SIDE
_MOST_SIDE = 512  # a larger image is counted in its middle: its histograms are steady by then
_WHOLE_SHARE = 0.99  # a shrunken pixel is known if more than this share of its sources is

_RIDGE = 0.3  # against the mean variance within a class
# The deviation of the examples' distances is at least a share of their mean, plus an offset.
_LEAST_RELATIVE_DEVIATION = 0.15
_DEVIATION_OFFSET = 0.01


class PatternModel(Stored):
    """A model of all classes, by their histograms of binary patterns.

    Args:
        weights: The (bins + 1, classes) linear discriminants, with the biases in the last row.
        means: The (classes, bins) mean histogram of each class.
        typical: The (2,) mean and deviation of an example's distance from its class's mean.
    """

    def __init__(self, weights: Tensor, means: Tensor, typical: Tensor) -> None:
        super().__init__()
        self.means = tensor_of_shape("means", means, None, _BINS).float()
        self.weights = tensor_of_shape("weights", weights, _BINS + 1, len(means)).float()
        self.typical = tensor_of_shape("typical", typical, 2).float()

    @classmethod
    def of(cls, classes: Iterable[Iterable[MaskedImage]], random: Random) -> Self:
        """Learn from each class's (C, H, W) images and their (H, W) usable pixels.

        Each scale of an image is a sample, so scale is one more way in which a class varies.
        Nothing is drawn from `random`, which is taken only to match `TextonModel.of`.
        """
        histograms_by_class = [
            [_histograms_by_scale(image, known) for image, known in examples]
            for examples in classes
        ]
        samples_by_class = [torch.cat(histograms) for histograms in histograms_by_class]
        means = torch.stack([samples.mean(0) for samples in samples_by_class])
        weights = _discriminants(samples_by_class, means)
        return cls(weights, means, _typical_distance(histograms_by_class, means))

    def forward(self, image: Tensor, known: Tensor) -> tuple[Tensor, Tensor]:
        """Score a (C, H, W) image with (H, W) usable pixels.

        Returns:
            The (classes,) scores. Then, for each class, by how many deviations the image lies
            farther from its mean than an example does.
        """
        histogram = _histograms_by_scale(image, known).mean(0)
        scores = histogram @ self.weights[:-1] + self.weights[-1]
        distances = (histogram - self.means).norm(dim=1)
        usual_distance, deviation = self.typical
        return scores, ((distances - usual_distance) / deviation).clamp(min=0)


def _discriminants(samples_by_class: Sequence[Tensor], means: Tensor) -> Tensor:
    """Return (bins + 1, classes) weights and biases, for (N, bins) samples of each class."""
    residuals = torch.cat(
        [samples - mean for samples, mean in zip(samples_by_class, means, strict=True)]
    )
    # Each bin is scaled by its own variance within a class, plus the mean of those variances.
    scales = (residuals.square().mean(0) + residuals.square().mean() + 1e-8).rsqrt()
    residuals = residuals * scales / len(residuals) ** 0.5
    grand_mean = means.mean(0)
    class_offsets = (means - grand_mean) * scales

    weights = _ridge_solve(residuals, class_offsets.T) * scales[:, None]
    midpoints = (means + grand_mean) / 2
    biases = -(midpoints * weights.T).sum(1)
    return torch.cat([weights, biases[None]]) / _BINS


def _ridge_solve(residuals: Tensor, targets: Tensor) -> Tensor:
    """Solve (R'R + ridge I) w = targets, for the (N, bins) residuals R."""
    ridge = _RIDGE * residuals.square().sum() / _BINS + 1e-4
    if len(residuals) >= _BINS:
        covariance = residuals.T @ residuals + ridge * torch.eye(_BINS).to(residuals)
        return torch.linalg.solve(covariance, targets)
    # Woodbury's identity gives the same solution from the smaller, (N, N) system.
    gram = residuals @ residuals.T + ridge * torch.eye(len(residuals)).to(residuals)
    explained = residuals.T @ torch.linalg.solve(gram, residuals @ targets)
    return (targets - explained) / ridge


def _typical_distance(histograms_by_class: Sequence[Sequence[Tensor]], means: Tensor) -> Tensor:
    """Return the (2,) mean and deviation of the examples' distances from their classes' means."""
    each_distance = []
    for examples, mean in zip(histograms_by_class, means, strict=True):
        count = len(examples)
        if count == 1:  # its scales stand in for other examples
            each_distance.append((examples[0] - mean).norm(dim=1).mean())
            continue
        for histograms in examples:
            # An example pulls the mean toward itself. This is its distance from the others' mean.
            each_distance.append((histograms.mean(0) - mean).norm() * count / (count - 1))
    distances = torch.stack(each_distance)
    least_deviation = _LEAST_RELATIVE_DEVIATION * float(distances.mean()) + _DEVIATION_OFFSET
    deviation = distances.std(correction=0).clamp(min=least_deviation)
    return torch.stack([distances.mean(), deviation])


def require_patterns(image: Tensor, known: Tensor) -> None:
    """Refuse a (C, H, W) image whose (H, W) usable pixels are too few to hold a pattern."""
    if min(known.shape) < _LEAST_SIDE or not known.all():
        _histograms_by_scale(image, known)


def _histograms_by_scale(image: Tensor, known: Tensor) -> Tensor:
    """Return the (scales, bins) histograms of a (C, H, W) image. A small one has fewer scales."""
    rows = fullest(known.sum(1), _MOST_SIDE)
    columns = fullest(known.sum(0), _MOST_SIDE)
    gray = image.mean(0)[rows, columns]
    gray_and_known = torch.stack([gray, known[rows, columns].float()])[None]

    histograms = []
    for scale in range(_SCALES):
        size = [round(side / 2 ** (scale / 2)) for side in gray.shape]
        least_side = _LEAST_SIDE if scale == 0 else _LEAST_SHRUNKEN_SIDE
        if min(size) < least_side:
            break
        plane, shares = fn.interpolate(gray_and_known, size, mode="bilinear", antialias=True)[0]
        histograms.append(_histogram(plane, shares > _WHOLE_SHARE))
    if not histograms or not histograms[0].any():
        raise InputError(
            f"image has no whole area of {_LEAST_SIDE}x{_LEAST_SIDE}, which patterns need."
        )
    return torch.stack([histogram for histogram in histograms if histogram.any()])


class _RingCodes(NamedTuple):
    """What one ring shows at each of (h, w) pixels, as integers."""

    signs: Tensor  # the kind of pattern of the neighbors that are no darker than the center
    magnitudes: Tensor  # the kind of pattern of those that differ from it by more than is usual
    tone: Tensor  # 1 where the center is brighter than the mean, else 0
    contrast: Tensor  # 1 where the ring as a whole differs from it by more than is usual, else 0


def _histogram(plane: Tensor, known: Tensor) -> Tensor:
    """Return the (bins,) square roots of the frequencies of the codes in an (H, W) plane."""
    counted = None if known.all() else _shifted(interior(known, _REACH), 0, 0)
    rings = []
    for radius in _RADII:
        if radius > _RADII[0]:
            plane = blurred(plane, _BLUR_PER_RADIUS * radius)  # each blur builds on the last
        rings.append(_ring_codes(plane, radius))

    frequencies = []
    for ring in rings:
        kinds = ring.signs * _KINDS + ring.magnitudes
        frequencies.append(_frequencies(kinds * 2 + ring.tone, counted, _RING_BINS))
    for inner, outer in _RING_PAIRS:
        kinds = rings[inner].signs * _KINDS + rings[outer].signs
        bits = rings[inner].tone * 2 + rings[inner].contrast
        frequencies.append(_frequencies(kinds * 4 + bits, counted, _PAIR_BINS))
    return torch.cat(frequencies).sqrt()


def _frequencies(codes: Tensor, counted: Tensor | None, bins: int) -> Tensor:
    codes = codes.flatten() if counted is None else codes[counted]
    counts = codes.bincount(minlength=bins)
    return counts / counts.sum().clamp(min=1)


def _ring_codes(plane: Tensor, radius: int) -> _RingCodes:
    center = _shifted(plane, 0, 0)
    differences = _ring(plane, radius).sub_(center)
    magnitudes = differences.abs()
    contrast = magnitudes.mean(0)
    usual_contrast = contrast.mean()
    # These are comparisons, made in place so as to give the floats that `_kind_of` takes.
    is_no_darker = differences.sign_().add_(1).clamp_(max=1)
    is_strong = magnitudes.sub_(usual_contrast).sign_().clamp_(min=0)
    return _RingCodes(
        signs=_kind_of(is_no_darker),
        magnitudes=_kind_of(is_strong),
        tone=(center > center.mean()).byte(),
        contrast=(contrast > usual_contrast).byte(),
    )


def _ring(plane: Tensor, radius: int) -> Tensor:
    """Return the (8, h, w) neighbors on a circle around each pixel away from the border."""
    # A diagonal neighbor lies between four pixels, and is interpolated from them.
    offset = radius / math.sqrt(2)
    near = int(offset)
    far = near + 1
    share = offset - near

    def between_columns(dy: int, x_sign: int) -> Tensor:
        return _shifted(plane, dy, x_sign * near).lerp(_shifted(plane, dy, x_sign * far), share)

    neighbors = []
    for (dy, dx), (y_sign, x_sign) in zip(_AXIAL_STEPS, _DIAGONAL_STEPS, strict=True):
        neighbors.append(_shifted(plane, dy * radius, dx * radius))
        near_row = between_columns(y_sign * near, x_sign)
        far_row = between_columns(y_sign * far, x_sign)
        neighbors.append(near_row.lerp(far_row, share))
    return torch.stack(neighbors)


def _shifted(plane: Tensor, dy: int, dx: int) -> Tensor:
    """View the values at an offset from each pixel that is `_REACH` or more from the border."""
    height, width = plane.shape
    return plane[_REACH + dy : height - _REACH + dy, _REACH + dx : width - _REACH + dx]


def _kind_of(bits: Tensor) -> Tensor:
    """Return the (h, w) kinds of (8, h, w) patterns, whose bits are floats."""
    place_values = 2.0 ** torch.arange(float(_NEIGHBORS), device=bits.device)
    patterns = torch.tensordot(place_values, bits, 1)
    return _kind_table().to(bits.device).take(patterns.long())


@functools.cache
def _kind_table() -> Tensor:
    """Return the kind of each of the 256 patterns: its number of set bits, if they form one run."""
    patterns = torch.arange(2**_NEIGHBORS)
    bits = (patterns[:, None] >> torch.arange(_NEIGHBORS)) & 1
    transitions = (bits != bits.roll(1, 1)).sum(1)
    return bits.sum(1).where(transitions <= 2, _KINDS - 1)
