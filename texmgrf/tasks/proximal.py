"""The descent behind `TexturePrior`'s proximal operators, and the distances that hold it back."""

import math
from collections.abc import Callable
from typing import Protocol, runtime_checkable

import torch
from torch import Tensor

from texmgrf.support.errors import InputError

_STEPS = 60
_RATE = 0.25  # times the root of gamma, which is about how far the solution lies
_MOST_RATE = 0.05
_ADAM_EPSILON = 1e-16
_MOST_HALVINGS = 6  # of a step that leaves a potential's domain, before it is taken back whole


@runtime_checkable
class BregmanPotential(Protocol):
    """A convex function of (B, C, H, W) images, such as a `deepinv.optim.Bregman`."""

    def grad(self, images: Tensor, /) -> Tensor:
        """The function's (B, C, H, W) gradient."""

    def div(self, images: Tensor, origins: Tensor, /) -> Tensor:
        """The (B,) heights of the function at `images` over its tangents at `origins`."""


class Distance:
    """Half the squared length of a shift from the (B, C, H, W) images `start`."""

    def __init__(self, start: Tensor) -> None:
        self.start = start

    def measure(self, shift: Tensor) -> tuple[Tensor, Tensor]:
        """Return the (B,) distances, and their gradient."""
        return shift.square().sum((1, 2, 3)) / 2, shift

    def curvature(self) -> Tensor | float:
        """Return the second derivative at the start, by pixel."""
        return 1.0

    def kept_inside(self, moves: Tensor, earlier: Tensor, rates: Tensor) -> Tensor:
        """Draw `moves` toward `earlier` until the shift `rates * moves` has a distance."""
        return moves


class BregmanDistance(Distance):
    """A potential's divergence from the (B, C, H, W) images `start`."""

    def __init__(self, start: Tensor, potential: BregmanPotential) -> None:
        super().__init__(start)
        if isinstance(potential, type) or not isinstance(potential, BregmanPotential):
            raise InputError(
                f"bregman_potential is {potential!r}; give an object with the methods grad and "
                "div, such as deepinv.optim.BurgEntropy()."
            )
        self.potential = potential
        # deepinv's own `grad` marks its argument for autograd, so it only ever gets a copy.
        self.start_slope = potential.grad(start.clone()).detach()
        if self._outside(torch.zeros_like(start)).any():
            raise InputError(
                f"batch has values at which {type(potential).__name__} is not finite. An entropy "
                "needs values above 0: clamp the solver's start, or lower its step."
            )

    def measure(self, shift: Tensor) -> tuple[Tensor, Tensor]:
        distances = self.potential.div(self.start + shift, self.start.clone())
        slope = self.potential.grad(self.start + shift)
        return distances.detach().reshape(len(shift)), slope.detach() - self.start_slope

    def curvature(self) -> Tensor | float:
        """Sum the Hessian's rows. That is its diagonal if the potential is a sum over pixels."""
        with torch.enable_grad():
            images = self.start.clone().requires_grad_()
            slope = self.potential.grad(images)
            if not slope.requires_grad:
                return super().curvature()
            [sums] = torch.autograd.grad(slope.sum(), images, materialize_grads=True)
        return sums.where(sums > 0, super().curvature())

    def kept_inside(self, moves: Tensor, earlier: Tensor, rates: Tensor) -> Tensor:
        for _ in range(_MOST_HALVINGS):
            is_outside = self._outside(rates * moves)
            if not is_outside.any():
                return moves
            moves = moves.where(~is_outside, (moves + earlier) / 2)
        return moves.where(~self._outside(rates * moves), earlier)

    def _outside(self, shift: Tensor) -> Tensor:
        """Mark the pixels beyond the domain, or their whole image if its gradient hides them."""
        distances, gradient = self.measure(shift)
        pixels = ~gradient.isfinite()
        whole_images = ~distances.isfinite() & ~pixels.flatten(1).any(1)
        return pixels | whole_images[:, None, None, None]


def proximal_descent(
    energies_and_gradient: Callable[[Tensor], tuple[Tensor, Tensor]],
    distance: Distance,
    gammas: Tensor,
) -> Tensor:
    """Lower `distance + gamma * energy` from the distance's start, and return the best images.

    It descends by Adam: a fixed step would swing or crawl on the energy's kinks and walls.
    """
    start = distance.start
    weights = gammas[:, None, None, None]
    # Adam has one rate for all pixels, so it works on moves that are in units of each one's.
    rates = (_RATE * (weights / distance.curvature()).sqrt()).clamp(max=_MOST_RATE)
    moves = torch.zeros_like(start)
    optimizer = torch.optim.Adam([moves], eps=_ADAM_EPSILON)
    best = start
    least_costs = torch.full_like(gammas, math.inf)
    for step in range(_STEPS):
        shift = rates * moves
        energies, gradient = energies_and_gradient(start + shift)
        distances, pull = distance.measure(shift)
        costs = distances + gammas * energies

        is_better = costs < least_costs
        best = (start + shift).where(is_better[:, None, None, None], best)
        least_costs = costs.where(is_better, least_costs)

        earlier = moves.clone()
        moves.grad = pull + weights * gradient
        optimizer.param_groups[0]["lr"] = 1 - step / _STEPS
        optimizer.step()
        moves.copy_(distance.kept_inside(moves, earlier, rates))
    return best
