"""The moments of rectified filters' outputs, differentiable in the image.

The outputs of a large image would take gigabytes, so they are never held all at once. They are
summed a block at a time, and made again in the backward pass.
"""

import functools

import torch
from torch import Tensor
from torch.autograd import forward_ad
from torch.utils.checkpoint import checkpoint

from texmgrf.ops.geometry import TORUS, Wraps
from texmgrf.ops.resampling import wrapped
from texmgrf.parts.statistics.moments.sums import Sums, plain_sums
from texmgrf.support.modes import is_under_transform

_BLOCK = 2**19  # pixels that torch filters at a time: 130 MB of outputs
_GPU_BYTES_A_PIXEL = 4096  # of a GPU's memory, for each pixel of a block: a few times what it needs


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
