"""The moments of rectified filters' outputs on a torus, differentiable in the image.

The outputs of a large image would take gigabytes, so they are never held all at once. They are
summed a block at a time, and made again in the backward pass.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as fn
from torch.utils.checkpoint import checkpoint

from texmgrf.images.resampling import wrapped

_BLOCK = 2**19  # pixels that torch filters at a time: 130 MB of outputs


class Sums(NamedTuple):
    """Sums, or means, of the outputs of K filters.

    Attributes:
        outputs: (K,), over all pixels.
        products: (K, K), of each pair of outputs at one pixel, over all pixels.
        summaries: (P, H // 2, W // 2), of the outputs' projections on P axes, over each square of
            2x2 pixels.
    """

    outputs: Tensor
    products: Tensor
    summaries: Tensor


def output_means(image: Tensor, filters: Tensor, biases: Tensor, axes: Tensor) -> Sums:
    """Filter an image, rectify the outputs, and return their means.

    Args:
        image: A periodic (C, H, W) image.
        filters: (K, C, side, side).
        biases: (K,), added before the outputs are rectified.
        axes: The (P, K) axes of the summaries. P may be 0.
    """
    if image.device.type == "cpu" and image.dtype == torch.float32:
        # Imported here, so that Numba is loaded only when it is needed.
        from texmgrf.parts.statistics.moments.compiled import compiled_sums

        sums = compiled_sums(image, filters, biases, axes)
    else:
        sums = _sums_by_torch(image, filters, biases, axes)
    pixels = image[0].numel()
    return Sums(sums.outputs / pixels, sums.products / pixels, sums.summaries / 4)


def _sums_by_torch(image: Tensor, filters: Tensor, biases: Tensor, axes: Tensor) -> Sums:
    def sums_of_block(block: Tensor) -> Sums:
        outputs = fn.conv2d(block, filters, biases).relu()
        flat = outputs.flatten(1)
        rows, columns = (side // 2 for side in outputs.shape[1:])
        squares = outputs[:, : 2 * rows, : 2 * columns].reshape(len(flat), rows, 2, columns, 2)
        return Sums(flat.sum(1), flat @ flat.T, torch.tensordot(axes, squares.sum((2, 4)), 1))

    _, height, width = image.shape
    reach = filters.shape[2] - 1
    extended = wrapped(image, (0, reach, 0, reach))
    block_rows = max(_BLOCK // width // 2, 1) * 2  # even, so that no square is split
    blocks = (extended[:, top : top + block_rows + reach] for top in range(0, height, block_rows))
    by_block = [checkpoint(sums_of_block, block, use_reentrant=False) for block in blocks]
    outputs, products, summaries = zip(*by_block, strict=True)
    return Sums(torch.stack(outputs).sum(0), torch.stack(products).sum(0), torch.cat(summaries, 1))
