"""The filter kernel as a differentiable function of float32 images on the CPU."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.resampling import wrapped
from texmgrf.parts.statistics.moments.kernels import GRAIN, Sizes, filter_bands
from texmgrf.support.compiled.matrices import LANES, ROWS
from texmgrf.support.compiled.runtime import run

_MOST_JOBS = 64  # each has its own table of products
_FEW_FILTERS = 128  # with more, clearing and summing so many tables takes longer than filling them


def compiled_sums(
    image: Tensor, filters: Tensor, biases: Tensor, axes: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """As `output_sums`, with sums in place of means."""
    (channels, height, width), side, count = image.shape, filters.shape[2], len(biases)
    margins = 0, side - 1 + height % 2, 0, side - 1 + -width % GRAIN
    extended = wrapped(image, margins).movedim(0, -1).contiguous()
    rows, kinds = _padded(filters.movedim(1, -1).reshape(count, side * side * channels)), len(axes)
    weights, axes = torch.cat([_padded(biases), rows.T.flatten(), rows.flatten()]), _padded(axes)
    jobs = _MOST_JOBS if count <= _FEW_FILTERS else _MOST_JOBS // 4
    band = -(-max(-(-height // jobs), side - 1) // 2) * 2
    layout = channels, extended[0].numel(), band, side
    sizes = Sizes(
        height, width, *layout, taps=rows.shape[1], filters=len(rows), summaries=len(axes)
    )
    sums, products, summaries = _Sums.apply(extended, weights, axes, sizes)
    summaries = summaries[: height // 2, : width // 2, :kinds].movedim(-1, 0)
    return sums[:count], products[:count, :count], summaries


def _padded(values: Tensor) -> Tensor:
    """With zeros along every axis, up to whole vectors."""
    return fn.pad(values, [n for side in reversed(values.shape) for n in (0, -side % len(LANES))])


def _flat(*tensors: Tensor) -> list[np.ndarray]:
    return [values.detach().contiguous().view(-1).numpy() for values in tensors]


class _Sums(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, image: Tensor, weights: Tensor, axes: Tensor, sizes: Sizes
    ) -> tuple[Tensor, Tensor, Tensor]:
        count, jobs = sizes.filters, np.arange(-(-sizes.height // sizes.band))
        moments = image.new_zeros(len(jobs), (1 + count + ROWS) * count)
        summaries = image.new_zeros(
            *((n - sizes.side + 1) // 2 for n in image.shape[:2]), len(axes)
        )
        given, made = _flat(image, weights, axes.T), _flat(summaries, image.new_empty(0))
        run(filter_bands, jobs, sizes, *given, moments.numpy(), *made)
        context.save_for_backward(image, weights, axes)
        context.sizes, context.jobs = sizes, jobs
        total = moments.sum(0).view(-1, count)
        upper = total[1 : 1 + count].triu()
        return total[0], upper + upper.triu(1).T, summaries

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None, None, None]:
        by_sums, by_products, by_summaries = gradients
        by_moments = torch.cat([by_sums[None], by_products + by_products.T]).view(1, -1).numpy()
        saved = context.saved_tensors
        by_image = torch.zeros_like(saved[0])
        arrays = *_flat(*saved), by_moments, *_flat(by_summaries, by_image)
        for first in range(2):  # a band's filters reach into the next
            run(filter_bands, context.jobs[first::2].copy(), context.sizes, *arrays)
        return by_image, None, None, None
