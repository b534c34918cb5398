"""Step rules: how annealing moves the potentials, given sample and target frequencies.

A rule is a frozen dataclass. `begin` returns a function, called after each sweep with the step's
number and both (total bins,) frequencies, that returns the change of the potentials.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor

from texmgrf.support.settings import Between, Checked
from texmgrf.support.storable import Storable

Stepper = Callable[[int, Tensor, Tensor], Tensor]
Positive = Annotated[float, Between(1e-9, 1e6)]


class StepRule(ABC, Checked, Storable):
    _group = "step"

    @abstractmethod
    def begin(self, bins: Tensor, steps: int) -> Stepper:
        """Start a run of `steps`; `bins` gives, for each entry, the size of its table."""


@dataclass(frozen=True)
class RobbinsMonro(StepRule):
    """CSA: the difference of frequencies, times `rate * delay / (delay + t)`."""

    rate: Positive = 1.0
    delay: Positive = 15.0

    def begin(self, bins: Tensor, steps: int) -> Stepper:
        return lambda t, sample, target: (
            self.rate * self.delay / (self.delay + t) * (sample - target)
        )


@dataclass(frozen=True)
class Almeida(StepRule):
    """ACSA: each entry's gain grows while its difference keeps its sign, and shrinks otherwise.

    After Almeida, Langlois, Amaral and Plakhov, "Parameter adaptation in stochastic optimization".
    """

    rate: Positive = 1.0
    adaptation: Positive = 0.1
    memory: Annotated[float, Between(1e-9, 0.9999)] = 0.9

    def begin(self, bins: Tensor, steps: int) -> Stepper:
        gains = torch.full_like(bins, self.rate)
        previous, power = torch.zeros_like(bins), torch.zeros_like(bins)

        def step(t: int, sample: Tensor, target: Tensor) -> Tensor:
            difference = sample - target
            power.lerp_(difference.square(), max(1 - self.memory, 1 / (t + 1)))
            agreement = difference * previous / (power + 1e-20)
            gains.mul_((1 + self.adaptation * agreement).clamp(0.5, 2))
            # Left unbounded, the gain of a bin that never fills grows exponentially.
            gains.clamp_(max=10 * self.rate)
            previous.copy_(difference)
            return gains * difference

        return step


@dataclass(frozen=True)
class Ratio(StepRule):
    """The difference over the sum, so that rare bins and large tables move as fast as others.

    The rate decays geometrically to `final` times its start.
    """

    rate: Positive = 0.05
    final: Positive = 0.1
    floor: Positive = 0.3

    def begin(self, bins: Tensor, steps: int) -> Stepper:
        floor = self.floor / bins

        def step(t: int, sample: Tensor, target: Tensor) -> Tensor:
            rate = self.rate * self.final ** (t / max(steps - 1, 1))
            return rate * (sample - target) / (sample + target + floor)

        return step


@dataclass(frozen=True)
class Cooling(StepRule):
    """The FRAME thesis's Eq. 4.3: a temperature falls from `start` to `floor` by `rate`."""

    start: Positive = 32.0
    rate: Annotated[float, Between(1e-9, 1)] = 0.05
    floor: Positive = 1.0

    def begin(self, bins: Tensor, steps: int) -> Stepper:
        return lambda t, sample, target: (
            max(self.start * (1 - self.rate) ** t, self.floor) * (sample - target)
        )
