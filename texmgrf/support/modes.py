"""Shielding the tasks from the torch modes that their caller has set, and from a fork."""

import contextlib
import multiprocessing
import os
from collections.abc import Iterator

import torch

_FIRST_PROCESS = os.getpid()  # taken when the package is imported, long before any kernel


@contextlib.contextmanager
def plain_modes() -> Iterator[None]:
    """No gradients, and new tensors in float32 on the CPU, as the kernels and generators need."""
    with contextlib.ExitStack() as changes:
        changes.enter_context(torch.no_grad())
        if torch.empty(0).device.type != "cpu":
            changes.enter_context(torch.device("cpu"))
        if torch.get_default_dtype() != torch.float32:
            changes.callback(torch.set_default_dtype, torch.get_default_dtype())
            torch.set_default_dtype(torch.float32)
        yield


def is_forked() -> bool:
    """Whether this process is a fork, from before or after the package was imported."""
    is_worker = multiprocessing.parent_process() is not None
    return os.getpid() != _FIRST_PROCESS or (
        is_worker and multiprocessing.get_start_method(allow_none=True) == "fork"
    )
