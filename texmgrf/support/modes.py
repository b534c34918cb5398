"""Shielding the package from the torch modes that its caller has set."""

import contextlib
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

_AUTOCAST_DEVICES = ("cpu", "cuda", "mps", "xpu")


@contextlib.contextmanager
def plain_modes() -> Iterator[None]:
    """No gradients or autocast; new tensors are ordinary ones, in float32 on the CPU."""
    with contextlib.ExitStack() as changes:
        changes.enter_context(torch.inference_mode(False))
        changes.enter_context(torch.no_grad())
        for kind in filter(torch.is_autocast_enabled, _AUTOCAST_DEVICES):
            changes.enter_context(torch.autocast(kind, enabled=False))
        if torch.empty(0).device.type != "cpu":
            changes.enter_context(torch.device("cpu"))
        if torch.get_default_dtype() != torch.float32:
            changes.callback(torch.set_default_dtype, torch.get_default_dtype())
            torch.set_default_dtype(torch.float32)
        yield


def without_autocast(device: torch.device) -> contextlib.AbstractContextManager[Any]:
    """For code that gradients flow through, and that torch.compile traces."""
    if device.type in _AUTOCAST_DEVICES:
        return torch.autocast(device.type, enabled=False)
    return contextlib.nullcontext()


def widened(values: Tensor) -> Tensor:
    """Half-precision floats as float32: a sum over pixels would overflow them."""
    return values.float() if values.is_floating_point() and values.itemsize < 4 else values


def is_under_transform() -> bool:
    """Of `torch.func`, which allows no hooks on saved tensors and no `requires_grad_`."""
    return torch._C._are_functorch_transforms_active()
