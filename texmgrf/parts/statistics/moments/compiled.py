"""The Numba kernel of `kernels.py`, as a differentiable function of float32 images on the CPU.

This module lays the tensors out as the kernel wants them, and ties its two directions to autograd.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.parts.statistics.moments.kernels import GRAIN, Sizes, filter_bands
from texmgrf.parts.statistics.moments.sums import Sums, plain_sums
from texmgrf.support.compiled.matrices import LANES, ROWS
from texmgrf.support.compiled.runtime import run
from texmgrf.support.modes import is_batched

# Each job has its own table of products. With many filters, clearing and summing those tables
# would take longer than filling them, so there are fewer jobs.
_MOST_JOBS = 64
_FEW_FILTERS = 128
_MOST_JOBS_OF_MANY_FILTERS = 16


def compiled_sums(image: Tensor, filters: Tensor, biases: Tensor, axes: Tensor) -> Sums:
    """Sum the outputs of the filters at every place where they lie inside a (C, H, W) image."""
    count, channels, side, _ = filters.shape
    height = image.shape[1] - side + 1
    width = image.shape[2] - side + 1
    to_whole_tiles = (0, -width % GRAIN, 0, height % 2)
    extended = fn.pad(image, to_whole_tiles).movedim(0, -1).contiguous()

    taps = _padded(filters.movedim(1, -1).reshape(count, side * side * channels))
    weights = torch.cat([_padded(biases), taps.T.flatten(), taps.flatten()])
    padded_axes = _padded(axes)
    sizes = Sizes(
        height=height,
        width=width,
        channels=channels,
        stride=extended[0].numel(),
        band=_band_height(height, side, count),
        side=side,
        taps=taps.shape[1],
        filters=len(taps),
        summaries=len(padded_axes),
    )
    outputs, products, summaries = _KernelSums.apply(extended, weights, padded_axes, sizes)
    summaries = summaries[: height // 2, : width // 2, : len(axes)].movedim(-1, 0)
    return Sums(outputs[:count], products[:count, :count], summaries)


def _band_height(height: int, side: int, filter_count: int) -> int:
    """The rows of one job: an even number, and so many that its filters reach only the next."""
    jobs = _MOST_JOBS if filter_count <= _FEW_FILTERS else _MOST_JOBS_OF_MANY_FILTERS
    rows = max(math.ceil(height / jobs), side - 1)
    return rows + rows % 2


def _padded(values: Tensor) -> Tensor:
    """Append zeros along every axis, up to a whole number of SIMD vectors."""
    padding = []
    for length in reversed(values.shape):
        padding += [0, -length % len(LANES)]
    return fn.pad(values, padding)


def _flat(values: Tensor) -> np.ndarray:
    """A flat array, which shares the memory of a contiguous tensor."""
    return values.detach().contiguous().view(-1).numpy()


@torch.enable_grad()
def _gradient_by_torch(
    image: Tensor, weights: Tensor, axes: Tensor, sizes: Sizes, by_sums: Sums
) -> Tensor:
    """What the kernel's backward pass gives, in operations that are differentiable in turn."""
    count = sizes.filters
    side = sizes.side
    taps = weights[-count * sizes.taps :].view(count, -1)[:, : side * side * sizes.channels]
    filters = taps.reshape(count, side, side, sizes.channels).movedim(-1, 1)
    unpadded = image[: sizes.height + side - 1, : sizes.width + side - 1].movedim(-1, 0)
    sums = plain_sums(unpadded, filters, weights[:count], axes)
    by_summaries = by_sums.summaries[: sizes.height // 2, : sizes.width // 2].movedim(-1, 0)
    by_sums = by_sums._replace(summaries=by_summaries)
    return torch.autograd.grad(sums, image, by_sums, create_graph=True)[0]


class _KernelSums(torch.autograd.Function):
    """Maps a channels-last image to padded sums. `by_x` is the loss's gradient in x."""

    @staticmethod
    def forward(
        context: Any, image: Tensor, weights: Tensor, axes: Tensor, sizes: Sizes
    ) -> tuple[Tensor, Tensor, Tensor]:
        count = sizes.filters
        jobs = np.arange(math.ceil(sizes.height / sizes.band))
        moments = image.new_zeros(len(jobs), (1 + count + ROWS) * count)
        rows, columns = ((length - sizes.side + 1) // 2 for length in image.shape[:2])
        summaries = image.new_zeros(rows, columns, len(axes))
        no_gradient = image.new_empty(0)
        run(
            filter_bands,
            jobs,
            sizes,
            _flat(image),
            _flat(weights),
            _flat(axes.T),
            moments.numpy(),
            _flat(summaries),
            _flat(no_gradient),
        )
        context.save_for_backward(image, weights, axes)
        context.sizes = sizes
        context.jobs = jobs

        totals = moments.sum(0).view(-1, count)
        upper_products = totals[1 : 1 + count].triu()
        return totals[0], upper_products + upper_products.triu(1).T, summaries

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None, None, None]:
        by_outputs, by_products, by_summaries = gradients
        image, weights, axes = context.saved_tensors
        # The kernel has no gradient of its own, and takes no batch of gradients.
        if torch.is_grad_enabled() or any(map(is_batched, gradients)):
            by_image = _gradient_by_torch(image, weights, axes, context.sizes, Sums(*gradients))
            return by_image, None, None, None
        by_moments = torch.cat([by_outputs[None], by_products + by_products.T]).view(1, -1)
        by_summaries = by_summaries.contiguous()
        by_image = torch.zeros_like(image)
        # A band's filters reach into the next band, so neighbors must not run at once.
        for jobs in (context.jobs[0::2], context.jobs[1::2]):
            run(
                filter_bands,
                jobs.copy(),
                context.sizes,
                _flat(image),
                _flat(weights),
                _flat(axes),
                by_moments.numpy(),
                _flat(by_summaries),
                _flat(by_image),
            )
        return by_image, None, None, None
