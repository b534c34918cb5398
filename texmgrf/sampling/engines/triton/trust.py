"""Deciding whether to use the Triton kernels on a GPU.

Triton may be missing, or lack the C compiler that it needs, or not know the GPU. So each device is
given one small trial, when it is first used. A release of Triton may also fail to compile just one
variant of the sweep kernel, so each is built before chains rely on it.
"""

import functools

import torch

from texmgrf.sampling.engines.triton.trial import disagreement
from texmgrf.support.errors import InputError
from texmgrf.support.progress import log, notices
from texmgrf.support.troubles import fault_of

GPUS = ("cuda",)  # ROCm's devices have this type too


class FailedTrialError(InputError):
    """The Triton engine was asked for by name, and has failed its trial."""


@functools.cache
def _fault(device: torch.device) -> str | None:
    """Why the kernels cannot be used on this device, or None if they can."""
    return fault_of(lambda: disagreement(device))


@functools.cache
def announce(device: torch.device, fault: str) -> None:
    """Say once that the torch engine takes over."""
    with notices():
        log.warning("Using the slower torch engine on %s: Triton's fails (%s).", device, fault)


def refusal(device: torch.device, fault: str) -> FailedTrialError:
    return FailedTrialError(
        f"engine 'triton' fails its check on {device} ({fault}); use 'torch' or 'auto'."
    )


def is_trusted(device: torch.device) -> bool:
    """Whether the device is a GPU on which the kernels pass. A failure is announced once."""
    if device.type not in GPUS:
        return False
    if fault := _fault(device):
        announce(device, fault)
    return fault is None


def require_trusted(device: torch.device) -> None:
    """Refuse a GPU on which the kernels fail. Elsewhere they are interpreted, and have no trial."""
    if device.type in GPUS and (fault := _fault(device)):
        raise refusal(device, fault)
