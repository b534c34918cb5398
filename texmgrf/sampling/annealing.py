"""Controllable simulated annealing (CSA): sampling while steering the histograms to a target.

Each step sweeps the chains, compares their histograms with the target, and changes the potentials
so that the difference shrinks. The same loop both learns potentials and synthesizes textures.
On a GPU a step is replayed as one graph, and only a `Convergence` makes the loop wait for it.
"""

import collections
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import torch
from torch import Tensor

from texmgrf.sampling.bins import Bins
from texmgrf.sampling.chains import UPDATES, Chains
from texmgrf.sampling.steps import StepRule
from texmgrf.support import graphs, limits
from texmgrf.support.devices import sent
from texmgrf.support.errors import instance, one_of, optional, real_number, whole_number
from texmgrf.support.settings import Between, Checked
from texmgrf.support.storable import Storable

AVERAGED_STEPS = 32  # a run reports the mean of its targets over so many last steps
_MOST_SWEEPS_PER_STEP = 1000
_MOST_SMOOTHING = 100
# A balanced step is divided by `_OVERLAP_FACTOR * overlap + _OVERLAP_ADDED`. A feature's overlap
# is that on white noise, and a texture's own correlation adds to it.
_OVERLAP_FACTOR = 2
_OVERLAP_ADDED = 4


class Annealed(NamedTuple):
    """The result of a run of annealing.

    Attributes:
        potentials: The (total bins,) potentials at the end, or those that made the best sample.
        errors: (steps,) L1 distances from the histograms to the targets, averaged over features.
        state: The chains' last sample, or the best.
        targets: The (total bins,) mean of the targets over the last steps. They keep changing if
            they are those of the source's least likely window.
    """

    potentials: Tensor
    errors: Tensor
    state: Tensor
    targets: Tensor


class _Best(NamedTuple):
    """The sample of least error so far, and the potentials that made it."""

    error: Tensor
    potentials: Tensor
    state: Tensor

    def or_better(self, other: "_Best") -> "_Best":
        """Whichever of the two has the smaller error, chosen without reading it back."""
        is_better = other.error < self.error
        return _Best(*(new.where(is_better, old) for new, old in zip(other, self, strict=True)))


@dataclass(frozen=True)
class Convergence(Checked, Storable):
    """The FRAME thesis's three reasons to stop annealing early.

    A run stops when its errors have shrunk enough, when they jump, or when a step changes no
    pixel. A feature's error is the sum of the squared differences of its histogram from the target.

    Attributes:
        shrunk: Stop once every feature's error is below this share of what it was at the start.
        grown: Stop once the total error is more than this many times that of the step before.
    """

    _group = "convergence"
    shrunk: Annotated[float, Between(0, 1)] = 0.05
    grown: Annotated[float, Between(1)] = 2.0

    def is_reached(self, squared_errors: Sequence[Tensor], has_moved: bool) -> bool:
        """Whether to stop, given the (features,) errors at the start and after each step since."""
        first = squared_errors[0]
        previous, last = squared_errors[-2:]
        has_shrunk = (last < self.shrunk * first).all()
        is_diverging = last.sum() > self.grown * previous.sum()
        return bool(has_shrunk or is_diverging or not has_moved)


@dataclass(frozen=True)
class Annealing(Storable):
    """The settings of CSA, which `run` carries out.

    Attributes:
        step: The rule by which the potentials change.
        steps: The most changes of the potentials.
        sweeps_per_step: The sweeps before each change.
        update: How a site is updated: "gibbs", "metropolis" or "neighbor".
        smoothing: The deviation, in bins, of a Gaussian that smooths the histograms, and with
            them the changes.
        convergence: When to stop early; None takes all the steps.
        balanced: Whether a filter's changes are divided by the area over which its responses are
            alike. A step that suits a small filter makes a large one oscillate.
        keep_best: Whether the result is the sample of least error and the potentials that made
            it, instead of the last ones.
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
        whole_number("recipe.sweeps_per_step", self.sweeps_per_step, 1, _MOST_SWEEPS_PER_STEP)
        one_of("recipe.update", self.update, UPDATES)
        real_number("recipe.smoothing", self.smoothing, 0, _MOST_SMOOTHING)
        optional("convergence", self.convergence, Convergence)
        instance("recipe.balanced_steps", self.balanced, bool)
        instance("recipe.keep_best", self.keep_best, bool)

    def run(
        self,
        chains: Chains,
        potentials: Tensor,
        targets: Tensor | Callable[[Tensor], Tensor],
        after_step: Callable[[], object] | None = None,
    ) -> Annealed:
        """Advance the chains in place, while steering their histograms toward the targets.

        Args:
            chains: The samples, whose histograms are averaged.
            potentials: The (total bins,) potentials to start from. They are not changed.
            targets: The (total bins,) frequencies that are wanted, or a function that gives them
                for the present potentials and suits `Replayed`.
            after_step: Called after each step, as for a progress bar.
        """
        bins = chains.bins
        home = potentials.device
        potentials = potentials.to(chains.device)  # which may be the CPU, for a GPU's narrow work
        if isinstance(targets, Tensor):
            targets = targets.to(chains.device)

        def targets_of(potentials: Tensor) -> Tensor:
            if isinstance(targets, Tensor):
                return targets
            return targets(potentials.to(home)).to(chains.device)

        stepper = self.step._begin_for(bins, potentials, self.steps)
        gains = self._gains(bins, potentials)
        is_replayed = self._suits_graphs(chains) and graphs.can_capture(chains.device)

        def take_step(potentials: Tensor, t: Tensor | int) -> list[Tensor]:
            chains.sweep(potentials, self.sweeps_per_step, self.update)
            wanted = targets_of(potentials)
            sample, target = self._frequencies(chains, wanted)
            change = stepper(t, sample, target)
            return [potentials.addcmul(change, gains), wanted, sample - target]

        step = graphs.Replayed(take_step, is_replayed)
        recent_targets: collections.deque[Tensor] = collections.deque(maxlen=AVERAGED_STEPS)
        distances = []
        squared_errors = []
        best: _Best | None = None
        if self.convergence:
            recent_targets.append(targets_of(potentials))
            sample, target = self._frequencies(chains, recent_targets[-1])
            squared_errors.append(bins.sums((sample - target) ** 2))

        for t in graphs.step_numbers(self.steps, chains.device, is_replayed):
            before = chains.levels.clone() if self.convergence else None
            swept_under = potentials
            potentials, wanted, difference = step(potentials, t)
            recent_targets.append(wanted)
            distances.append(difference.abs().sum())
            if self.keep_best:
                latest = _Best(distances[-1], swept_under, chains.levels.clone())
                best = latest if best is None else best.or_better(latest)
            if after_step is not None:
                after_step()
            if self.convergence and before is not None:
                squared_errors.append(bins.sums(difference**2))
                has_moved = not torch.equal(before, chains.levels)
                if self.convergence.is_reached(squared_errors, has_moved):
                    break

        errors = torch.stack(distances) / len(bins.sizes)
        mean_targets = torch.stack(list(recent_targets)).mean(0)
        state = chains.levels
        if best is not None:
            _, potentials, state = best
        return Annealed(*(result.to(home) for result in (potentials, errors, state, mean_targets)))

    def can_replay_runs(self, chains: Chains) -> bool:
        """Whether a whole run on these chains suits `Replayed`, and not just each of its steps."""
        return self._suits_graphs(chains) and not (self.convergence or self.balanced)

    def _suits_graphs(self, chains: Chains) -> bool:
        return chains.can_replay and self.step._can_replay()

    def _frequencies(self, chains: Chains, target: Tensor) -> tuple[Tensor, Tensor]:
        """The chains' (total bins,) frequencies and the target, made ready to be compared."""
        bins = chains.bins
        sample = chains.frequencies()
        # A family that has no clique on so small a lattice is left alone.
        if not chains.plan.has_all_cliques:
            target = target * bins.spread(bins.sums(sample) > 0)
        return bins.smoothed(sample, self.smoothing), bins.smoothed(target, self.smoothing)

    def _gains(self, bins: Bins, like: Tensor) -> Tensor:
        """The (total bins,) factors by which the step rule's changes are multiplied."""
        if not self.balanced:
            return torch.ones_like(like)
        overlaps = torch.tensor([feature.clique_overlap() for feature in bins.features])
        return bins.spread(sent(1 / (_OVERLAP_FACTOR * overlaps + _OVERLAP_ADDED), like.device))
