"""Step rules: how annealing moves the potentials, given the sample's and the target frequencies.

A bin that is too frequent in the sample has its potential raised, which makes it rarer. The rules
differ in how far. In their formulas, t is the number of the step, counted from 0.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import torch
from torch import Tensor

from texmgrf.sampling.bins import Bins
from texmgrf.support.settings import Between, Checked
from texmgrf.support.storable import Storable

# From t, the sample's frequencies and the target frequencies to the change of the potentials.
# The number t is an int, or a scalar tensor for a rule that is replayed.
Stepper = Callable[[Any, Tensor, Tensor], Tensor]
Positive = Annotated[float, Between(1e-9, 1e6)]

# One step multiplies each of Almeida's gains by a factor between these.
_LEAST_GAIN_FACTOR = 0.5
_MOST_GAIN_FACTOR = 2
# Left unbounded, the gain of a bin that never fills would grow exponentially.
_MOST_GAIN_GROWTH = 10
_TINY_POWER = 1e-20  # avoids 0 / 0 in a bin whose difference has always been zero


class StepRule(ABC, Checked, Storable):
    """The base of the rules by which annealing changes the potentials.

    To write your own, subclass this as a frozen dataclass whose fields are its settings, and
    define `begin`. One rule serves many runs, so whatever changes during a run belongs in the
    function that `begin` returns.

    Example:
        >>> from dataclasses import dataclass
        >>> import torch
        >>> from texmgrf.learning import StepRule
        >>> @dataclass(frozen=True)
        ... class ConstantRate(StepRule):
        ...     rate: float = 2.0
        ...
        ...     def begin(self, bins, steps):
        ...         return lambda t, sample, target: self.rate * (sample - target)
        >>> step = ConstantRate().begin(torch.tensor([2.0, 2.0]), steps=10)
        >>> step(0, torch.tensor([0.75, 0.25]), torch.tensor([0.5, 0.5])).tolist()
        [0.5, -0.5]
    """

    _group = "step"

    @abstractmethod
    def begin(self, bins: Tensor, steps: int) -> Stepper:
        """Start a run of annealing. Every subclass must supply this.

        Args:
            bins: (total bins,) floats: for each potential, the size of the table that it is in.
            steps: The most steps that the run will take.

        Returns:
            A function `step(t, sample, target)`, which is called after each step's sweeps with
            the step's number, counted from 0, and the (total bins,) frequencies of the sample and
            of the target. It returns the (total bins,) change to add to the potentials.
        """

    def _begin_for(self, bins: Bins, like: Tensor, steps: int) -> Stepper:
        """Do as `begin` does, for a rule that must know the features and not just their sizes."""
        return self.begin(bins.table_sizes(like), steps)

    def _can_replay(self) -> bool:
        """Whether its steps take t as a tensor, and suit `Replayed`. A user's own need not."""
        return self.is_built_in()


def _at_least(value: Any, floor: float) -> Any:
    """The larger of a floor and a number or a tensor."""
    return value.clamp(min=floor) if isinstance(value, Tensor) else max(value, floor)


@dataclass(frozen=True)
class RobbinsMonro(StepRule):
    """The step of plain CSA, with a gain that falls as the run goes on.

    The change is `rate * delay / (delay + t) * (sample - target)`.

    Attributes:
        rate: The gain of the first step.
        delay: The number of steps after which the gain has halved.
    """

    rate: Positive = 1.0
    delay: Positive = 15.0

    def begin(self, bins: Tensor, steps: int) -> Stepper:
        def step(t: int | Tensor, sample: Tensor, target: Tensor) -> Tensor:
            gain = self.rate * self.delay / (self.delay + t)
            return gain * (sample - target)

        return step


@dataclass(frozen=True)
class Almeida(StepRule):
    """The step of the nested MGRF paper's ACSA, in which each bin has a gain of its own.

    The change is `gain * (sample - target)`. A bin's gain grows while that difference keeps its
    sign, and shrinks otherwise. It changes by a factor of 0.5 to 2 a step, and is capped at 10
    times its start.

    After Almeida, Langlois, Amaral and Plakhov, "Parameter adaptation in stochastic optimization".

    Attributes:
        rate: The gain with which every bin starts.
        adaptation: How fast the gains change: about the share by which a steady difference makes
            a gain grow in one step.
        memory: The weight of the past in the running mean of each bin's squared difference, by
            which the change of its gain is normalized.
    """

    rate: Positive = 1.0
    adaptation: Positive = 0.1
    memory: Annotated[float, Between(1e-9, 0.9999)] = 0.9

    def begin(self, bins: Tensor, steps: int) -> Stepper:
        gains = torch.full_like(bins, self.rate)
        previous_difference = torch.zeros_like(bins)
        power = torch.zeros_like(bins)  # the running mean of the squared difference

        def step(t: int | Tensor, sample: Tensor, target: Tensor) -> Tensor:
            difference = sample - target
            # In the first steps, this gives a plain mean.
            newest_weight = _at_least(1 / (t + 1), 1 - self.memory)
            power.lerp_(difference.square(), newest_weight)
            agreement = difference * previous_difference / (power + _TINY_POWER)
            factors = 1 + self.adaptation * agreement
            gains.mul_(factors.clamp(_LEAST_GAIN_FACTOR, _MOST_GAIN_FACTOR))
            gains.clamp_(max=_MOST_GAIN_GROWTH * self.rate)
            previous_difference.copy_(difference)
            return gains * difference

        return step


@dataclass(frozen=True)
class Ratio(StepRule):
    """A step by the relative error, so that rare bins and large tables move as fast as others.

    The change is `rate * (sample - target) / (sample + target + floor / bins)`, where `bins` is
    the size of the table.

    Attributes:
        rate: The rate of the first step. It decays geometrically from there.
        final: The rate of the last step, as a share of the first's.
        floor: Damps the steps of nearly empty bins. It is measured in units of the frequency that
            each bin of an even histogram has.
    """

    rate: Positive = 0.05
    final: Positive = 0.1
    floor: Positive = 0.3

    def begin(self, bins: Tensor, steps: int) -> Stepper:
        floor = self.floor / bins

        def step(t: int | Tensor, sample: Tensor, target: Tensor) -> Tensor:
            progress = t / max(steps - 1, 1)
            rate = self.rate * self.final**progress
            return rate * (sample - target) / (sample + target + floor)

        return step


@dataclass(frozen=True)
class Cooling(StepRule):
    """The FRAME thesis's step (its Eq. 4.3), whose gain is a falling temperature.

    The change is `max(start * (1 - rate)^t, floor) * (sample - target)`.

    Attributes:
        start: The temperature of the first step.
        rate: The share by which the temperature falls at each step.
        floor: The temperature at which it stops falling.
    """

    start: Positive = 32.0
    rate: Annotated[float, Between(1e-9, 1)] = 0.05
    floor: Positive = 1.0

    def begin(self, bins: Tensor, steps: int) -> Stepper:
        def step(t: int | Tensor, sample: Tensor, target: Tensor) -> Tensor:
            temperature = _at_least(self.start * (1 - self.rate) ** t, self.floor)
            return temperature * (sample - target)

        return step
