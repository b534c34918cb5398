"""Controllable simulated annealing (CSA): sampling while steering the histograms to a target.

Each step sweeps the chains, compares their histograms with the target, and changes the potentials
so that the difference shrinks. The same loop both learns potentials and synthesizes textures.
"""

import collections
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import torch
from torch import Tensor

from texmgrf.sampling.chains import Chains
from texmgrf.sampling.histograms import Histograms
from texmgrf.sampling.steps import StepRule
from texmgrf.sampling.volume_chains import VOLUME_UPDATES, VolumeChains
from texmgrf.support import limits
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
        state: The (B, H, W) last sample, or the best.
        targets: The (total bins,) mean of the targets over the last steps. They keep changing if
            they are those of the source's least likely window.
    """

    potentials: Tensor
    errors: Tensor
    state: Tensor
    targets: Tensor


class _Best(NamedTuple):
    """The sample of least error so far, and the potentials that made it."""

    error: float
    potentials: Tensor
    state: Tensor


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
        update: How a site is updated: "gibbs", "metropolis", or in a volume also "neighbor".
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
        one_of("recipe.update", self.update, VOLUME_UPDATES)
        real_number("recipe.smoothing", self.smoothing, 0, _MOST_SMOOTHING)
        optional("convergence", self.convergence, Convergence)
        instance("recipe.balanced_steps", self.balanced, bool)
        instance("recipe.keep_best", self.keep_best, bool)

    def run(
        self,
        chains: Chains | VolumeChains,
        histograms: Histograms,
        potentials: Tensor,
        targets: Callable[[Tensor], Tensor],
        after_step: Callable[[], object] | None = None,
    ) -> Annealed:
        """Advance the chains in place, while steering their histograms toward the targets.

        Args:
            chains: The samples, whose histograms are averaged.
            histograms: Those of the chains' features.
            potentials: The (total bins,) potentials to start from. They are not changed.
            targets: Maps the present potentials to the (total bins,) frequencies that are wanted.
            after_step: Called after each step, as for a progress bar.
        """
        stepper = self.step._begin_for(histograms, potentials, self.steps)
        gains = self._gains(histograms, potentials)
        recent_targets: collections.deque[Tensor] = collections.deque(maxlen=AVERAGED_STEPS)
        errors = []
        squared_errors = []
        best: _Best | None = None
        if self.convergence:
            recent_targets.append(targets(potentials))
            sample, target = self._frequencies(chains, histograms, recent_targets[-1])
            squared_errors.append(histograms.sums((sample - target) ** 2))

        for index in range(self.steps):
            before = chains.state.clone() if self.convergence else chains.state
            chains.sweep(potentials, self.sweeps_per_step, self.update)
            recent_targets.append(targets(potentials))
            sample, target = self._frequencies(chains, histograms, recent_targets[-1])
            error = (sample - target).abs().sum() / len(histograms.sizes)
            errors.append(error)
            if self.keep_best and (best is None or error < best.error):
                best = _Best(float(error), potentials, chains.state.clone())
            potentials = potentials.addcmul(stepper(index, sample, target), gains)
            if after_step is not None:
                after_step()
            if self.convergence:
                squared_errors.append(histograms.sums((sample - target) ** 2))
                has_moved = not torch.equal(before, chains.state)
                if self.convergence.is_reached(squared_errors, has_moved):
                    break

        mean_targets = torch.stack(list(recent_targets)).mean(0)
        if best is not None:
            return Annealed(best.potentials, torch.stack(errors), best.state, mean_targets)
        return Annealed(potentials, torch.stack(errors), chains.state, mean_targets)

    def _frequencies(
        self, chains: Chains | VolumeChains, histograms: Histograms, target: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The chains' (total bins,) frequencies and the target, made ready to be compared."""
        sample = chains.frequencies(histograms)
        # A family that has no clique on so small a lattice is left alone.
        has_cliques = histograms.sums(sample) > 0
        target = target * histograms.spread(has_cliques)
        smoothed_sample = histograms.smoothed(sample, self.smoothing)
        smoothed_target = histograms.smoothed(target, self.smoothing)
        return smoothed_sample, smoothed_target

    def _gains(self, histograms: Histograms, like: Tensor) -> Tensor:
        """The (total bins,) factors by which the step rule's changes are multiplied."""
        if not self.balanced:
            return torch.ones_like(like)
        overlaps = like.new_tensor([feature.clique_overlap() for feature in histograms.features])
        return histograms.spread(1 / (_OVERLAP_FACTOR * overlaps + _OVERLAP_ADDED))
