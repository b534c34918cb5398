"""Shielding the package from the torch modes that its caller has set.

Autocast, TF32, inference mode, or another default type or device would change results or break
them.
"""

import contextlib
from collections.abc import Iterator

import torch
from torch import Tensor

from texmgrf.support.precision import full_precision

_AUTOCAST_DEVICES = ("cpu", "cuda", "mps", "xpu")


@contextlib.contextmanager
def plain_modes() -> Iterator[None]:
    """Run a block, or a decorated function, without gradients, autocast, TF32 or inference mode.

    New tensors are float32 and on the CPU. The caller's modes are restored afterward.
    """
    with contextlib.ExitStack() as changes:
        changes.enter_context(torch.inference_mode(False))
        changes.enter_context(torch.no_grad())
        for device_type in _AUTOCAST_DEVICES:
            if torch.is_autocast_enabled(device_type):
                changes.enter_context(torch.autocast(device_type, enabled=False))
        default_device = torch.empty(0).device
        if default_device.type != "cpu":
            changes.enter_context(torch.device("cpu"))
        changes.enter_context(full_precision)
        yield


def without_autocast(device: torch.device) -> contextlib.AbstractContextManager[object]:
    """Return a context that turns off autocast on a device, and leaves other modes alone.

    Unlike `plain_modes`, it suits code that gradients flow through, or that torch.compile traces.
    TF32 stays as the caller set it, since a backward pass runs outside any block.
    """
    if device.type in _AUTOCAST_DEVICES:
        return torch.autocast(device.type, enabled=False)
    return contextlib.nullcontext()


def widened(values: Tensor) -> Tensor:
    """Convert half-precision floats to float32, since a sum over pixels would overflow them."""
    is_narrow_float = values.is_floating_point() and values.itemsize < 4
    return values.float() if is_narrow_float else values


def is_under_transform() -> bool:
    """Whether a transform of `torch.func`, such as `grad` or `vmap`, is running.

    These allow no hooks on saved tensors, and no `requires_grad_`.
    """
    return torch._C._are_functorch_transforms_active()


def is_batched(gradient: Tensor) -> bool:
    """Whether a gradient stands for several, as in a vectorized Jacobian. It has no memory then."""
    return is_under_transform() or torch._C._functorch.is_legacy_batchedtensor(gradient)
