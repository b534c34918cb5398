"""Turning a color image into the discrete levels that a field is learned on.

There are two ways. One palette of colors gives a single field. Or each principal component of
the colors is quantized like a gray image, and gets a field of its own.
"""

import torch
from torch import Tensor

from texmgrf.ops.clustering import k_means, nearest, subsampled
from texmgrf.quantize.quantizers import Quantization, Quantizer

COLOR_MODES = ("palette", "components")
_LEAST_VARIANCE = 1e-5  # of an axis that is kept, as a share of the strongest one's
_ROUNDS_AFTER_SPLIT = 3  # of k-means


def principal_axes(colors: Tensor) -> tuple[Tensor, Tensor]:
    """Return the (K, C) unit axes of (N, C) colors, strongest first, and their (K,) deviations.

    Each axis points from dark to light. One along which the colors hardly vary is left out.
    """
    covariance = torch.atleast_2d(colors.T.cpu().double().cov(correction=0))
    ascending_variances, vectors = torch.linalg.eigh(covariance)
    variances = ascending_variances.flip(0)
    axes = vectors.T.flip(0)
    axes = axes * torch.where(axes.sum(1, keepdim=True) < 0, -1, 1)
    varies = variances > _LEAST_VARIANCE * variances[0]
    deviations = variances[varies].sqrt()
    return axes[varies].float().to(colors), deviations.float().to(colors)


def quantize(
    image: Tensor, known: Tensor, scheme: Quantization, color: str
) -> list[tuple[Quantizer, Tensor]]:
    """Choose the levels of an image, and encode it with them.

    Args:
        image: The (C, H, W) image.
        known: The (H, W) mask of its usable pixels.
        scheme: How to choose the levels of one component. A palette takes only their number.
        color: One of `COLOR_MODES`. Colors that lie along one line, as grays do, are always
            treated as one component.

    Returns:
        A quantizer and its (H, W) int16 levels for the palette, or for each component. Unknown
        pixels get the extra level Q. The decoded components add up to the image, if the mean
        color that they share is counted only once.
    """
    colors = subsampled(image[:, known].T)
    axes, _ = principal_axes(colors)
    if color == "palette" and len(axes) > 1:
        palette = Quantizer(_palette(colors, axes[0], scheme.levels))
        encodings = [(palette, palette.encode(image))]
    else:
        mean = image[:, known].mean(1)
        encodings = [_quantize_component(image, known, scheme, axis, mean) for axis in axes]
    return [
        (quantizer, state.where(known, quantizer.levels).short()) for quantizer, state in encodings
    ]


def _quantize_component(
    image: Tensor, known: Tensor, scheme: Quantization, axis: Tensor, mean: Tensor
) -> tuple[Quantizer, Tensor]:
    """Quantize along the line in color space that runs through `mean`, parallel to `axis`."""
    plane = torch.einsum("c,chw->hw", axis, image)
    positions, state = scheme(plane, known)
    origin = mean - (mean @ axis) * axis
    centers = origin + positions[:, None] * axis
    return scheme.quantizer(centers, plane, known), state


def _palette(colors: Tensor, axis: Tensor, levels: int) -> Tensor:
    """Return up to (levels, C) colors that stand for the (N, C) ones, in order along `axis`.

    Starting from one cluster, the one with the largest squared error is split along its strongest
    axis, and k-means then moves all the centers.
    """
    centers = colors.mean(0, keepdim=True)
    while len(centers) < levels:
        owners = nearest(colors, centers)
        errors = (colors - centers[owners]).square().sum(1)
        cluster_errors = errors.new_zeros(len(centers)).index_add_(0, owners, errors)
        widest = int(cluster_errors.argmax())
        members = colors[owners == widest]
        if (members == members[0]).all():
            break
        axes, deviations = principal_axes(members)
        step = axes[0] * deviations[0] / 2
        centers = torch.cat([centers, centers[widest, None] + step])
        centers[widest] -= step
        centers = k_means(colors, centers, _ROUNDS_AFTER_SPLIT)
    return centers[(centers @ axis).argsort()]
