"""Minimizing a smooth loss by L-BFGS, without ever waiting for the device.

A line search would have to read each loss back to decide what to do next. Here every evaluation is
at the full quasi-Newton step, and tensors decide whether it is kept. A step that does not lower the
loss is dropped, but the curvature that it has shown shortens the next. The direction is in the
compact form of Byrd, Nocedal and Schnabel, "Representations of quasi-Newton matrices and their use
in limited memory methods", which takes a few matrix products.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from texmgrf.support.graphs import Replayed

_HISTORY = 20  # steps
_SHORT_HISTORY = 7  # for a large variable, since each step holds two tensors of its size
_LARGE = 2**20  # values
_MOST_REPLAYED = 2**21  # values; more keep a GPU busy anyway, and a graph would hold their memory
_LEAST_FALL = 1e-4  # of what the slope promises, for a step to be kept
_LEAST_CURVATURE = 1e-10
_BACKING_OFF = 0.5  # after a step that is dropped
_PRESSING_ON = 3.0  # after one along which the loss curves down, and so gives no length


def minimize(
    loss: Callable[[Tensor], Tensor],
    start: Tensor,
    evaluations: int,
    after_each: Callable[[], object] | None = None,
) -> Tensor:
    """Descend from `start`, and return the point of least loss.

    Args:
        loss: Maps a tensor like `start` to a scalar. It must suit `Replayed`.
        start: The first point. The first step goes down the gradient, and its sizes sum to at
            most 1.
        evaluations: The number of steps, each of which evaluates the loss and its gradient once.
        after_each: Called after each step, as for a progress bar.
    """
    if not evaluations:
        return start
    descent = _Descent(loss, start)
    step = Replayed(descent.step, is_wanted=start.numel() <= _MOST_REPLAYED)
    [trial] = step(descent.point.clone())
    for _ in range(evaluations):
        [trial] = step(trial)
        if after_each is not None:
            after_each()
    return descent.point.view_as(start)


class _Descent:
    """The best point so far, and the last steps. All of it changes in place."""

    def __init__(self, loss: Callable[[Tensor], Tensor], start: Tensor) -> None:
        self._loss = lambda flat: loss(flat.view_as(start))
        self.point = start.detach().flatten().clone()
        self._value = start.new_full((), torch.inf)
        self._gradient = torch.zeros_like(self.point)
        self._length = start.new_ones(())  # of the next step, as a share of the quasi-Newton one
        self._curvature = _Curvature(self.point)

    def step(self, trial: Tensor) -> list[Tensor]:
        """Evaluate the loss at a flat trial point, and return the next one."""
        with torch.enable_grad():
            variable = trial.detach().requires_grad_()
            value = self._loss(variable)
            [gradient] = torch.autograd.grad(value, variable)
        value = value.detach()
        move = trial - self.point
        is_kept = value <= self._value + _LEAST_FALL * (self._gradient @ move)
        is_first = self._value.isinf()
        is_curved = self._curvature.learn(move, gradient - self._gradient)

        self.point.copy_(trial.where(is_kept, self.point))
        self._value.copy_(value.where(is_kept, self._value))
        self._gradient.copy_(gradient.where(is_kept, self._gradient))
        if_kept = (self._length * _PRESSING_ON).masked_fill(is_curved | is_first, 1)
        self._length.copy_(if_kept.where(is_kept, self._length * _BACKING_OFF))
        return [self.point.addcmul(self._curvature.solve(self._gradient), self._length, value=-1)]


class _Curvature:
    """The inverse Hessian that the last moves, and the gradient's changes over them, suggest."""

    def __init__(self, like: Tensor) -> None:
        size = _HISTORY if like.numel() < _LARGE else _SHORT_HISTORY
        # A ring of moves, and one of changes. A slot that is not yet used holds zeros.
        self._rings = like.new_zeros(2, size, len(like))
        self._products = like.new_zeros(2, size, size)  # of each of those with each change
        self._by_age = torch.arange(size, device=like.device)  # the slots, from the oldest
        self._scale = like.new_zeros(())  # of the Hessian before any of these; 0 if none is known

    def learn(self, move: Tensor, change: Tensor) -> Tensor:
        """Replace the oldest move by this one if the loss curved up along it, and say if so."""
        curvature = move @ change
        is_curved = (curvature > _LEAST_CURVATURE) & curvature.isfinite()
        slot = self._by_age[:1].clone()
        pair = torch.stack([move, change])[:, None].where(is_curved, self._rings[:, slot])
        self._rings.index_copy_(1, slot, pair)
        with_change = (self._rings.flatten(0, 1) @ pair[1, 0]).view(2, -1, 1)
        self._products.index_copy_(2, slot, with_change)
        self._products[1].index_copy_(0, slot, with_change[1].T)
        self._by_age.copy_(self._by_age.roll(-1).where(is_curved, self._by_age))
        self._scale.copy_((curvature / (change @ change)).where(is_curved, self._scale))
        return is_curved

    def solve(self, gradient: Tensor) -> Tensor:
        """The inverse Hessian times a gradient."""
        first_scale = gradient.abs().sum().clamp(min=1).reciprocal()
        scale = self._scale.where(self._scale > 0, first_scale)
        order = self._by_age
        rings = self._rings.flatten(0, 1)
        of_moves, of_changes = (rings @ gradient).view(2, -1, 1)[:, order]
        crossed, among_changes = self._products[:, order][:, :, order]

        diagonal = crossed.diagonal()
        upper = crossed.triu() + torch.diag_embed((diagonal == 0).to(crossed))
        first = torch.linalg.solve_triangular(upper, of_moves, upper=True)
        rest = diagonal[:, None] * first + scale * (among_changes @ first - of_changes)
        second = torch.linalg.solve_triangular(upper.T, rest, upper=False)

        by_age = torch.stack([second, -scale * first])[..., 0]
        weights = torch.empty_like(by_age).index_copy_(1, order, by_age)
        return (scale * gradient).addmv_(rings.T, weights.flatten())
