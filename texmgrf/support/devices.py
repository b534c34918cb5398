"""Handing work to a GPU without waiting for it."""

import contextlib
from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor

_GPU_BLOCK_FACTOR = 16


def block_values(in_a_cache: int, device: torch.device) -> int:
    """How many values to take at a time. A GPU gains more from few launches than from a cache."""
    return in_a_cache * _GPU_BLOCK_FACTOR if device.type == "cuda" else in_a_cache


def sent(values: Tensor | NDArray[Any], device: torch.device) -> Tensor:
    """Move values to a device. Unlike `to`, it does not wait for a GPU to finish its queue."""
    tensor = values if isinstance(values, Tensor) else torch.from_numpy(values)
    return tensor.to(device, non_blocking=device.type == "cuda")


def current(device: torch.device) -> contextlib.AbstractContextManager[object]:
    """Make a GPU the current one: Triton and graphs launch there, wherever the tensors are."""
    return torch.cuda.device(device) if device.type == "cuda" else contextlib.nullcontext()
