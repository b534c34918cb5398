"""Smooth minimization with torch's L-BFGS."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

_LARGE = 2**20  # values; each step in the history holds the variable twice


class _LBFGS(torch.optim.LBFGS):
    """Torch's own `add_param_group` imports its compiler, which takes longer than most descents."""

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        self.param_groups.append({**self.defaults, **param_group})


def minimize(loss: Callable[[], Tensor], variable: Tensor, evaluations: int) -> None:
    """Move `variable` in place to lower `loss()`, with about that many evaluations."""
    history = 20 if variable.numel() < _LARGE else 7
    budget: Any = {"max_iter": evaluations, "max_eval": evaluations, "history_size": history}
    optimizer = _LBFGS([variable], line_search_fn="strong_wolfe", tolerance_change=1e-12, **budget)

    def closure() -> Tensor:
        variable.grad = None  # `zero_grad` imports the compiler too
        value = loss()
        value.backward()
        return value

    optimizer.step(closure)
