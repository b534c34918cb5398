"""Sums over the outputs of rectified filters on a torus, with their gradient in the image.

The outputs are made again in the backward pass, since those of a large image would take gigabytes.
"""

import torch
from torch import Tensor
from torch.nn import functional as fn
from torch.utils.checkpoint import checkpoint

from texmgrf.images.resampling import wrapped

Sums = tuple[Tensor, Tensor, Tensor]

_BLOCK = 2**19  # pixels at once in torch: 130 MB of outputs


def output_sums(image: Tensor, filters: Tensor, biases: Tensor, axes: Tensor) -> Sums:
    """For a periodic (C, H, W) image, (K, C, side, side) filters and (K,) biases.

    Returns the outputs' (K,) means and (K, K) mean products, and their summaries along (P, K)
    `axes`, averaged over squares of 2x2: (P, H // 2, W // 2). P may be 0.
    """
    if image.device.type == "cpu" and image.dtype == torch.float32:
        from texmgrf.parts.statistics.moments.compiled import compiled_sums

        sums, products, summaries = compiled_sums(image, filters, biases, axes)
    else:
        sums, products, summaries = _by_torch(image, filters, biases, axes)
    return sums / image[0].numel(), products / image[0].numel(), summaries / 4


def _by_torch(image: Tensor, filters: Tensor, biases: Tensor, axes: Tensor) -> Sums:
    def of_block(block: Tensor) -> Sums:
        outputs = fn.conv2d(block, filters, biases).relu()
        flat, (rows, columns) = outputs.flatten(1), (side // 2 for side in outputs.shape[1:])
        squares = outputs[:, : 2 * rows, : 2 * columns].reshape(len(flat), rows, 2, columns, 2)
        return flat.sum(1), flat @ flat.T, torch.tensordot(axes, squares.sum((2, 4)), 1)

    (_, height, width), reach = image.shape, filters.shape[2] - 1
    extended, rows = wrapped(image, (0, reach, 0, reach)), max(_BLOCK // width // 2, 1) * 2
    blocks = (extended[:, top : top + rows + reach] for top in range(0, height, rows))
    found = [checkpoint(of_block, block, use_reentrant=False) for block in blocks]
    sums, products, summaries = zip(*found, strict=True)
    return torch.stack(sums).sum(0), torch.stack(products).sum(0), torch.cat(summaries, 1)
