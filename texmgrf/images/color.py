"""Color images as levels: one palette, or one set of levels for each principal component."""

import torch
from torch import Tensor

from texmgrf.images.quantizers import Quantization, Quantizer, k_means, nearest, thinned

COLOR_MODES = ("palette", "components")


def principal_axes(colors: Tensor) -> tuple[Tensor, Tensor]:
    """(N, C) colors -> (K, C) unit axes, strongest first, and their (K,) deviations.

    An axis along which the colors hardly vary is left out.
    """
    covariance = torch.atleast_2d(colors.T.cpu().double().cov(correction=0))
    variances, vectors = torch.linalg.eigh(covariance)
    variances, axes = variances.flip(0), vectors.T.flip(0)
    axes = axes * torch.where(axes.sum(1, keepdim=True) < 0, -1, 1)
    varies = variances > 1e-5 * variances[0]
    return axes[varies].float().to(colors), variances[varies].sqrt().float().to(colors)


def _palette(colors: Tensor, axis: Tensor, levels: int) -> Tensor:
    """(Q, C) colors in order along `axis`, by splitting the widest cluster, then k-means."""
    centers = colors.mean(0, keepdim=True)
    while len(centers) < levels:
        owners = nearest(colors, centers)
        errors = (colors - centers[owners]).square().sum(1)
        spread = errors.new_zeros(len(centers)).index_add_(0, owners, errors)
        widest = int(spread.argmax())
        members = colors[owners == widest]
        if (members == members[0]).all():
            break
        axes, deviations = principal_axes(members)
        step = axes[0] * deviations[0] / 2
        centers = torch.cat([centers, centers[widest, None] + step])
        centers[widest] -= step
        centers = k_means(colors, centers, rounds=3)
    return centers[(centers @ axis).argsort()]


def quantize(
    image: Tensor, known: Tensor, scheme: Quantization, color: str
) -> list[tuple[Quantizer, Tensor]]:
    """A (C, H, W) image as quantizers and their (H, W) levels; unknown pixels get the level Q.

    The decoded components add up to the image, once their shared mean is counted only once.
    """
    colors = thinned(image[:, known].T)
    axes, _ = principal_axes(colors)
    if color == "palette" and len(axes) > 1:
        palette = Quantizer(_palette(colors, axes[0], scheme.levels))
        parts = [(palette, palette.encode(image))]
    else:
        parts, mean = [], image[:, known].mean(1)
        for axis in axes:
            plane = torch.einsum("c,chw->hw", axis, image)
            values, state = scheme(plane, known)
            centers = mean - (mean @ axis) * axis + values[:, None] * axis
            parts.append((scheme.quantizer(centers, plane, known), state))
    return [(part, state.where(known, part.levels).short()) for part, state in parts]
