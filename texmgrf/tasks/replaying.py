"""Making a loss of many small operations cheap in an ordinary training loop on a GPU.

Each image's value depends on that image alone. So one graph works out all values together with
their gradients, and the backward pass only has to scale those.
"""

import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd import forward_ad

from texmgrf.support import graphs
from texmgrf.support.modes import is_under_transform, without_autocast
from texmgrf.support.precision import cuda_precisions

ByImage = Callable[[Tensor], Tensor]  # from (B, C, H, W) images to (B,) values

_MOST_VALUES = 2**22  # of a batch; more keep a GPU busy anyway, and a graph would hold their memory
_MOST_GRAPHS = 8


class Replays:
    """The graphs of one module's function, for the kinds of batch that it has seen last."""

    def __init__(self) -> None:
        self._steps: dict[Hashable, graphs.Replayed] = {}

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A copy of the module has other tensors, and so starts without graphs."""
        return Replays, ()

    def __call__(self, module: nn.Module, function: ByImage, images: Tensor) -> Tensor:
        """`function(images)`, where the function reads no tensors but the module's buffers."""
        if not _suits_a_graph(images):
            return function(images)
        buffers = list(module.buffers())
        if any(buffer.device != images.device or buffer.requires_grad for buffer in buffers):
            return function(images)

        wants_gradient = images.requires_grad and torch.is_grad_enabled()
        key = (
            (images.shape, images.dtype, wants_gradient),
            tuple(buffer.data_ptr() for buffer in buffers),
            (threading.get_ident(), graphs.stream_of(images.device), cuda_precisions()),
        )
        work = _values_and_gradient if wants_gradient else _values
        step = self._steps.pop(key, None) or graphs.Replayed(functools.partial(work, function))
        self._steps = dict([*list(self._steps.items())[1 - _MOST_GRAPHS :], (key, step)])
        if wants_gradient:
            return _WithKnownGradient.apply(images, step, function)
        [values] = step(images.detach())
        return values


def _suits_a_graph(images: Tensor) -> bool:
    """Torch's compiler and its transforms have to see the operations themselves."""
    if torch.compiler.is_compiling() or is_under_transform() or torch.is_inference_mode_enabled():
        return False
    if not (graphs.can_capture(images.device) and 0 < images.numel() <= _MOST_VALUES):
        return False
    return forward_ad.unpack_dual(images).tangent is None and not torch.is_anomaly_enabled()


def _values(function: ByImage, images: Tensor) -> list[Tensor]:
    return [function(images)]


def _values_and_gradient(function: ByImage, images: Tensor) -> list[Tensor]:
    # These tensors are used up at once, so a caller's checkpoint or offloading must not take them.
    left_alone = torch.autograd.graph.saved_tensors_hooks(Tensor.detach, lambda saved: saved)
    with torch.enable_grad(), left_alone:
        variable = images.detach().requires_grad_()
        values = function(variable)
        [gradient] = torch.autograd.grad(values.sum(), variable)
    return [values.detach(), gradient]


class _WithKnownGradient(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, images: Tensor, step: graphs.Replayed, function: ByImage) -> Tensor:
        values, gradient = step(images.detach())
        context.save_for_backward(images, gradient)
        context.function = function
        return values

    @staticmethod
    def backward(context: Any, *by_values: Tensor) -> tuple[Tensor, None, None]:
        images, gradient = context.saved_tensors
        if torch.is_grad_enabled():  # the caller wants a gradient of the gradient
            with without_autocast(images.device):
                values = context.function(images)
                [gradient] = torch.autograd.grad(values.sum(), images, create_graph=True)
        return by_values[0][:, None, None, None] * gradient, None, None
