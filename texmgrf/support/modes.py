"""Shielding the tasks from the torch modes that their caller has set."""

import contextlib
from collections.abc import Iterator

import torch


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
