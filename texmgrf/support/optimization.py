"""Minimizing a smooth loss with torch's L-BFGS, without the wait for torch's compiler to load."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

_HISTORY = 20  # steps
_SHORT_HISTORY = 7  # for a large variable, since each step holds two tensors of its size
_LARGE = 2**20  # values
_LEAST_CHANGE = 1e-12  # of the loss or the variable, below which the descent stops


class _LBFGS(torch.optim.LBFGS):
    """L-BFGS with a bare `add_param_group`.

    Torch's own imports its compiler, which takes longer than most descents.
    """

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        self.param_groups.append({**self.defaults, **param_group})


def minimize(loss: Callable[[], Tensor], variable: Tensor, evaluations: int) -> None:
    """Move `variable` in place to lower `loss()`, evaluating that about `evaluations` times."""
    optimizer = _LBFGS(
        [variable],
        max_iter=evaluations,
        max_eval=evaluations,
        tolerance_change=_LEAST_CHANGE,
        history_size=_HISTORY if variable.numel() < _LARGE else _SHORT_HISTORY,
        line_search_fn="strong_wolfe",
    )

    def closure() -> Tensor:
        variable.grad = None  # `zero_grad` imports the compiler too
        value = loss()
        value.backward()
        return value

    optimizer.step(closure)
