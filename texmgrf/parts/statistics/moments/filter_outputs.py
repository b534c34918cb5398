"""The moments of rectified filters' outputs, differentiable in the image.

The outputs of a large image would take gigabytes, so they are never held all at once. They are
summed a block at a time, and made again in the backward pass.
"""

import functools
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.autograd import forward_ad
from torch.nn import functional as fn
from torch.utils.checkpoint import checkpoint

from texmgrf.ops.geometry import TORUS, Wraps
from texmgrf.ops.resampling import wrapped
from texmgrf.support.modes import is_under_transform

_BLOCK = 2**19  # pixels that torch filters at a time: 130 MB of outputs
_GPU_BYTES_A_PIXEL = 4096  # of a GPU's memory, for each pixel of a block: a few times what it needs
_MOST_MULTIPLIED_AT_ONCE = 2**15  # pixels; one product over more would leave most of a GPU idle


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


def suits_kernel(images: Tensor) -> bool:
    """Whether the compiled kernel can take these images. Torch's transforms cannot see into it."""
    if _is_traced() or images.device.type != "cpu" or images.dtype != torch.float32:
        return False
    return forward_ad.unpack_dual(images).tangent is None


def _is_traced() -> bool:
    return torch.compiler.is_compiling() or is_under_transform()


def output_means(
    image: Tensor, filters: Tensor, biases: Tensor, axes: Tensor, wraps: Wraps = TORUS
) -> Sums:
    """Filter an image, rectify the outputs, and return their means.

    Args:
        image: A (C, H, W) image.
        filters: (K, C, side, side).
        biases: (K,), added before the outputs are rectified.
        axes: The (P, K) axes of the summaries. P may be 0.
        wraps: The axes along which the image is periodic. Along another, the filters stay inside
            it, and so have side - 1 fewer outputs.
    """
    reach = filters.shape[2] - 1
    margins = (0, reach if wraps.y else 0, 0, reach if wraps.x else 0)
    extended = wrapped(image, margins) if wraps else image
    is_one_block = _is_traced() or image[0].numel() <= _block_pixels(image.device)
    if suits_kernel(image):
        # Imported here, so that Numba is loaded only when it is needed.
        from texmgrf.parts.statistics.moments.compiled import compiled_sums

        sums = compiled_sums(extended, filters, biases, axes)
    elif is_one_block:  # tracing allows no checkpoint
        sums = plain_sums(extended, filters, biases, axes)
    else:
        sums = _sums_by_blocks(extended, filters, biases, axes)
    places = (extended.shape[1] - reach) * (extended.shape[2] - reach)
    return Sums(sums.outputs / places, sums.products / places, sums.summaries / 4)


def plain_sums(image: Tensor, filters: Tensor, biases: Tensor, axes: Tensor) -> Sums:
    """Sum the outputs at every place where the filters lie inside the image, all at once."""
    outputs = fn.conv2d(image, filters, biases).relu()
    height, width = outputs.shape[1:]
    if height * width > _MOST_MULTIPLIED_AT_ONCE:
        runs = outputs.transpose(0, 1).contiguous()
        projected = (axes @ runs).transpose(0, 1)
    else:
        runs = outputs.flatten(1)[None]
        projected = (axes @ runs).view(len(axes), height, width)
    rows = height // 2
    columns = width // 2
    squares = projected[:, : 2 * rows, : 2 * columns].reshape(len(axes), rows, 2, columns, 2)
    # The compiler takes no function that has a forward derivative of its own.
    products = _Products.forward(runs) if torch.compiler.is_compiling() else _Products.apply(runs)
    return Sums(runs.sum((0, 2)), products, squares.sum((2, 4)))


class _Products(torch.autograd.Function):
    """The (K, K) products of (R, K, N) runs of outputs. Their symmetry halves the backward pass."""

    generate_vmap_rule = True

    @staticmethod
    def forward(runs: Tensor) -> Tensor:
        return (runs @ runs.mT).sum(0)

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Tensor], output: Tensor) -> None:
        context.save_for_backward(*inputs)
        context.save_for_forward(*inputs)

    @staticmethod
    def backward(context: Any, *by_products: Tensor) -> Tensor:
        [runs] = context.saved_tensors
        symmetric = by_products[0] + by_products[0].T
        return symmetric.expand(len(runs), -1, -1).bmm(runs)

    @staticmethod
    def jvp(context: Any, *changes: Tensor) -> Tensor:
        [runs] = context.saved_tensors
        one_sided = (changes[0] @ runs.mT).sum(0)
        return one_sided + one_sided.T


def _block_pixels(device: torch.device) -> int:
    if device.type != "cuda":
        return _BLOCK
    return max(torch.cuda.get_device_properties(device).total_memory // _GPU_BYTES_A_PIXEL, _BLOCK)


def _sums_by_blocks(image: Tensor, filters: Tensor, biases: Tensor, axes: Tensor) -> Sums:
    reach = filters.shape[2] - 1
    height = image.shape[1] - reach
    width = image.shape[2] - reach
    pairs_of_rows = max(_block_pixels(image.device) // width // 2, 1)  # no square is split
    block_rows = 2 * pairs_of_rows
    blocks = (image[:, top : top + block_rows + reach] for top in range(0, height, block_rows))
    recomputed = functools.partial(checkpoint, use_reentrant=False, preserve_rng_state=False)
    by_block = [recomputed(plain_sums, block, filters, biases, axes) for block in blocks]
    outputs, products, summaries = zip(*by_block, strict=True)
    return Sums(torch.stack(outputs).sum(0), torch.stack(products).sum(0), torch.cat(summaries, 1))
