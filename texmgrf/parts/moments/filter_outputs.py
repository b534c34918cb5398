"""Sums over the outputs of rectified filters on a torus, with their gradient in the image.

Outputs are made in blocks. Those of a large image are made again in the backward pass, since all of
them would take gigabytes.
"""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as fn

from texmgrf.images.resampling import wrapped

_BLOCK = 2**12  # pixels whose outputs stay in the second cache
_MOST_KEPT = 2**25  # outputs, or 130 MB: enough for 640x640


def output_sums(
    image: Tensor, filters: Tensor, biases: Tensor, axes: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """For a periodic (C, H, W) image, (K, C, side, side) filters and (K,) biases.

    Returns the outputs' (K,) means and (K, K) mean products, and their summaries along (P, K)
    `axes`, averaged over squares of 2x2: (P, H // 2, W // 2). P may be 0.
    """
    side = filters.shape[2]
    extended = wrapped(image, (0, side, 0, side - 1)).contiguous()
    sums: tuple[Tensor, Tensor, Tensor] = _OutputSums.apply(extended, filters, biases, axes)
    return sums


def _blocks(extended: Tensor, filters: Tensor, biases: Tensor) -> Iterator[tuple[int, Tensor]]:
    """Each block's first row, which is even, and its (K, n) outputs.

    Rows run on through the wrapped columns, whose outputs are set to zero.
    """
    count, channels, side, _ = filters.shape
    height, stride = extended.shape[1] - side, extended.shape[2]
    rows = max(_BLOCK // stride // 2, 1) * 2
    for top in range(0, height, rows):
        shape = channels, side, side, min(rows, height - top) * stride
        patches = extended[:, top:].as_strided(shape, (extended.stride(0), stride, 1, 1))
        outputs = torch.addmm(biases[:, None], filters.flatten(1), patches.flatten(0, 2))
        outputs.view(count, -1, stride)[..., stride - side + 1 :] = 0
        yield top, outputs.relu_()


def _squares(block: Tensor, stride: int, columns: int) -> Tensor:
    """A (P, rows / 2, 2, columns, 2) view of the 2x2 squares of a (P, rows * stride) block."""
    rows = block.shape[1] // stride // 2
    maps = block.unflatten(1, (-1, stride))[:, : 2 * rows, : 2 * columns]
    return maps.unflatten(2, (columns, 2)).unflatten(1, (rows, 2))


class _OutputSums(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, extended: Tensor, filters: Tensor, biases: Tensor, axes: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        side, stride, axes = filters.shape[2], extended.shape[2], axes / 4
        height, width = extended.shape[1] - side, stride - side + 1
        context.save_for_backward(extended, filters, biases, axes)
        context.pixels = height * width
        sums, products = torch.zeros_like(biases), biases.new_zeros(len(biases), len(biases))
        summaries = biases.new_empty(len(axes), height // 2, width // 2)
        context.kept, is_kept = [], context.pixels * len(biases) <= _MOST_KEPT
        for top, outputs in _blocks(extended, filters, biases):
            context.kept += [(top, outputs)] * is_kept
            sums += outputs.sum(1)
            products.addmm_(outputs, outputs.T)
            if len(axes):
                upper, lower = _squares(axes @ outputs, stride, width // 2).unbind(2)
                left, right = (upper + lower).unbind(3)
                summaries[:, top // 2 :][:, : left.shape[1]] = left + right
        return sums / context.pixels, products / context.pixels, summaries

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None, None, None]:
        extended, filters, biases, axes = context.saved_tensors
        by_means, by_products, by_summaries = gradients
        by_means = by_means[:, None] / context.pixels
        by_products = (by_products + by_products.T) / context.pixels
        _, channels, side, _ = filters.shape
        total, stride = torch.zeros_like(extended).flatten(1), extended.shape[2]
        kept, context.kept = context.kept, []
        for top, outputs in kept or _blocks(extended, filters, biases):
            by_outputs = torch.addmm(by_means, by_products, outputs)
            if len(axes):
                spread = outputs.new_zeros(len(axes), outputs.shape[1])
                for column in _squares(spread, stride, by_summaries.shape[2]).unbind(4):
                    column.copy_(by_summaries[:, top // 2 :][:, : column.shape[1], None])
                by_outputs.addmm_(axes.T, spread)
            torch.ops.aten.threshold_backward.grad_input(
                by_outputs, outputs, 0, grad_input=by_outputs
            )
            by_taps = (filters.flatten(1).T @ by_outputs).view(channels, side, side, -1)
            # Padded and read one short a row, the taps of a row line up for a single sum.
            length = by_taps.shape[3] + side - 1
            skewed = fn.pad(by_taps, (0, side)).flatten(2)[..., : side * length]
            for dy, row in enumerate(skewed.unflatten(2, (side, length)).sum(2).unbind(1)):
                total[:, (top + dy) * stride :][:, :length] += row
        return total.view_as(extended), None, None, None
