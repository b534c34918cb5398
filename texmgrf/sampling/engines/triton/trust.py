"""Deciding whether to use the Triton kernels on a GPU.

Each compiled variant is used only after a trial on that device has agreed with the torch engine.
The trial is made once, when the variant is first needed.
"""

import functools

import torch

from texmgrf.sampling.engines.triton.trials import disagreement
from texmgrf.sampling.engines.triton.variants import Variant
from texmgrf.support.errors import InputError
from texmgrf.support.progress import log, notices

GPUS = ("cuda",)  # ROCm's devices have this type too

_warned_devices: set[torch.device] = set()


class FailedTrialError(InputError):
    """The Triton engine was asked for by name, and a variant that it needs has failed its trial."""


@functools.cache
def _fault(device: torch.device, variant: Variant) -> str | None:
    """Why the variant cannot be used on this device, or None if it can."""
    try:
        return disagreement(device, variant)
    except Exception as error:  # a driver or a compiler can fail in any way
        return f"{type(error).__name__}: {error}".splitlines()[0]


def is_trusted(device: torch.device, variant: Variant) -> bool:
    """Whether the device is a GPU on which the variant passes. The first failure there warns."""
    if device.type not in GPUS:
        return False
    reason = _fault(device, variant)
    if reason and device not in _warned_devices:
        _warned_devices.add(device)
        with notices():
            log.warning(
                "Using the slower torch engine on %s where Triton's fails (%s).", device, reason
            )
    return reason is None


def require_trusted(device: torch.device, variant: Variant) -> None:
    """Refuse a variant that fails on a GPU. Elsewhere it is interpreted, and has no trial."""
    if device.type in GPUS and (reason := _fault(device, variant)):
        raise FailedTrialError(
            f"engine 'triton' fails its check on {device} ({reason}); use 'torch' or 'auto'."
        )
