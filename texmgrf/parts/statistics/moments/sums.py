"""The sums of rectified filters' outputs over one image, in plain torch."""

from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as fn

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
