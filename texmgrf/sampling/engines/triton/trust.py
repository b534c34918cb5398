"""Deciding whether to use the Triton kernels on a GPU.

Triton may be missing, or lack the C compiler that it needs, or not know the GPU. So each device is
given one small trial, when it is first used.
"""

import functools

import torch

from texmgrf.sampling.engines.triton.trial import disagreement
from texmgrf.support.errors import InputError
from texmgrf.support.progress import log, notices
from texmgrf.support.troubles import is_out_of_memory

GPUS = ("cuda",)  # ROCm's devices have this type too


class FailedTrialError(InputError):
    """The Triton engine was asked for by name, and has failed its trial."""


@functools.cache
def _fault(device: torch.device) -> str | None:
    """Why the kernels cannot be used on this device, or None if they can."""
    try:
        return disagreement(device)
    except Exception as error:  # a driver or a compiler can fail in any way
        if is_out_of_memory(error):  # which may pass, and says nothing of the kernels
            raise
        return f"{type(error).__name__}: {error}".splitlines()[0]


@functools.cache
def _passes(device: torch.device) -> bool:
    reason = _fault(device)
    if reason:
        with notices():
            log.warning("Using the slower torch engine on %s: Triton's fails (%s).", device, reason)
    return reason is None


def is_trusted(device: torch.device) -> bool:
    """Whether the device is a GPU on which the kernels pass. A failure is announced once."""
    return device.type in GPUS and _passes(device)


def require_trusted(device: torch.device) -> None:
    """Refuse a GPU on which the kernels fail. Elsewhere they are interpreted, and have no trial."""
    if device.type in GPUS and (reason := _fault(device)):
        raise FailedTrialError(
            f"engine 'triton' fails its check on {device} ({reason}); use 'torch' or 'auto'."
        )
