"""Controllable simulated annealing (CSA): sample while steering the histograms to a target."""

import collections
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import torch
from torch import Tensor

from texmgrf.sampling.chains import UPDATES, Chains
from texmgrf.sampling.histograms import Histograms
from texmgrf.sampling.steps import StepRule
from texmgrf.support import limits
from texmgrf.support.errors import instance, one_of, optional, real_number, whole_number
from texmgrf.support.settings import Between, Checked
from texmgrf.support.storable import Storable

AVERAGED_STEPS = 32  # the last ones, for the targets that a run reports


class Annealed(NamedTuple):
    potentials: Tensor
    errors: Tensor  # (steps,) L1 distance to the targets, averaged over the features
    state: Tensor  # (B, H, W): the last sample, or the best
    targets: Tensor  # their mean over the last steps: the least likely window keeps changing


@dataclass(frozen=True)
class Convergence(Checked, Storable):
    """The FRAME thesis's three reasons to stop early.

    Every feature's squared error is below `shrunk` times its first; or the total is `grown` times
    that of the step before; or a step changed no pixel.
    """

    _group = "convergence"
    shrunk: Annotated[float, Between(0, 1)] = 0.05
    grown: Annotated[float, Between(1)] = 2.0

    def is_reached(self, squared_errors: Sequence[Tensor], has_moved: bool) -> bool:
        """From the (features,) errors before the first step, and after each one since."""
        first, previous, last = squared_errors[0], squared_errors[-2], squared_errors[-1]
        is_diverging = last.sum() > self.grown * previous.sum()
        return bool((last < self.shrunk * first).all() or is_diverging or not has_moved)


@dataclass(frozen=True)
class Annealing(Storable):
    """Up to `steps` changes of the potentials, each after `sweeps_per_step` sweeps.

    The histograms, and with them the changes, are smoothed by a Gaussian of `smoothing` bins.
    If `balanced`, a filter's changes are divided by the area over which its responses are alike:
    a step that suits a small filter makes a large one oscillate. With `keep_best`, the result is
    the sample of least error, and the potentials that made it.
    """

    step: StepRule
    steps: int
    sweeps_per_step: int = 1
    update: str = "gibbs"
    smoothing: float = 0.0
    convergence: Convergence | None = None
    balanced: bool = False
    keep_best: bool = False

    def __post_init__(self) -> None:
        instance("step", self.step, StepRule)
        whole_number("The number of steps", self.steps, 1, limits.SWEEPS)
        whole_number("recipe.sweeps_per_step", self.sweeps_per_step, 1, 1000)
        one_of("recipe.update", self.update, UPDATES)
        real_number("recipe.smoothing", self.smoothing, 0, 100)
        optional("convergence", self.convergence, Convergence)
        instance("recipe.balanced_steps", self.balanced, bool)
        instance("recipe.keep_best", self.keep_best, bool)

    def run(
        self,
        chains: Chains,
        histograms: Histograms,
        potentials: Tensor,
        targets: Callable[[Tensor], Tensor],
    ) -> Annealed:
        """Advance the chains. `targets` maps the present potentials to the wanted frequencies."""

        aims: collections.deque[Tensor] = collections.deque(maxlen=AVERAGED_STEPS)
        best: tuple[float, Tensor, Tensor] | None = None

        def compared() -> tuple[Tensor, Tensor]:
            sample = histograms(chains.state, chains.plan.periodic).mean(0)
            aims.append(targets(potentials))
            # A family that has no clique on so small a lattice is left alone.
            target = aims[-1] * histograms.spread(histograms.sums(sample) > 0)
            sample, target = (histograms.smoothed(x, self.smoothing) for x in (sample, target))
            return sample, target

        stepper, errors = self.step.begin(histograms.table_sizes(potentials), self.steps), []
        squared = [histograms.sums(torch.sub(*compared()) ** 2)] if self.convergence else []
        gains = self._gains(histograms, potentials)
        for index in range(self.steps):
            before = chains.state.clone() if self.convergence else chains.state
            chains.sweep(potentials, self.sweeps_per_step, self.update)
            sample, target = compared()
            errors.append((sample - target).abs().sum() / len(histograms.sizes))
            if self.keep_best and (best is None or errors[-1] < best[0]):
                best = float(errors[-1]), potentials, chains.state.clone()
            potentials = potentials.addcmul(stepper(index, sample, target), gains)
            if self.convergence:
                squared.append(histograms.sums((sample - target) ** 2))
                if self.convergence.is_reached(squared, not torch.equal(before, chains.state)):
                    break
        potentials, state = best[1:] if best else (potentials, chains.state)
        return Annealed(potentials, torch.stack(errors), state, torch.stack(list(aims)).mean(0))

    def _gains(self, histograms: Histograms, like: Tensor) -> Tensor:
        if not self.balanced:
            return torch.ones_like(like)
        # The overlap is that on white noise; a texture's own correlation adds to it.
        overlaps = like.new_tensor([feature.clique_overlap() for feature in histograms.features])
        return histograms.spread(1 / (2 * overlaps + 4))
