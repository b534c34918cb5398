"""Controllable simulated annealing (CSA): sample while steering the histograms to a target."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from texmgrf import limits
from texmgrf.errors import InputError, one_of, whole_number
from texmgrf.sampling.chains import UPDATES, Chains
from texmgrf.sampling.histograms import Histograms
from texmgrf.sampling.steps import StepRule
from texmgrf.storable import Storable


class Annealed(NamedTuple):
    potentials: Tensor
    errors: Tensor  # (steps,) L1 distance to the targets, averaged over the features


@dataclass(frozen=True)
class Annealing(Storable):
    """Up to `steps` changes of the potentials, each after `sweeps_per_step` sweeps."""

    step: StepRule
    steps: int
    sweeps_per_step: int = 1
    update: str = "gibbs"

    def __post_init__(self) -> None:
        if not isinstance(self.step, StepRule):
            raise InputError(f"step is {self.step!r}; give a StepRule.")
        whole_number("The number of steps", self.steps, 1, limits.SWEEPS)
        whole_number("sweeps_per_step", self.sweeps_per_step, 1, 1000)
        one_of("update", self.update, UPDATES)

    def run(
        self,
        chains: Chains,
        histograms: Histograms,
        potentials: Tensor,
        targets: Callable[[Tensor], Tensor],
    ) -> Annealed:
        """Advance the chains. `targets` maps the present potentials to the wanted frequencies."""
        stepper, errors = self.step.begin(histograms.table_sizes(potentials), self.steps), []
        for index in range(self.steps):
            chains.sweep(potentials, self.sweeps_per_step, self.update)
            sample = histograms(chains.state, chains.plan.periodic).mean(0)
            # A family that has no clique on so small a lattice is left alone.
            target = targets(potentials) * histograms.spread(histograms.sums(sample) > 0)
            potentials = potentials + stepper(index, sample, target)
            errors.append((sample - target).abs().sum() / len(histograms.sizes))
        return Annealed(potentials, torch.stack(errors))
