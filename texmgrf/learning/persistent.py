"""Fitting potentials under which plain sweeps keep the texture, or even make it from noise.

The pseudo-likelihood sees only images that differ from the source in one pixel, so a blank or a
striped image may be likelier than the texture. The likelihood compares the source with the field's
own samples. Here these are chains that go on running while the potentials change.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

import torch
from torch import Tensor

from texmgrf.features import Feature, Marginal
from texmgrf.field import MGRF
from texmgrf.learning.calibration import Calibration, draw_sites, pseudo_likelihood_loss
from texmgrf.learning.centering import Centering, is_full_pair
from texmgrf.learning.data import TrainingLevels
from texmgrf.learning.directions import Directions, is_far_pair
from texmgrf.learning.objectives import Objective
from texmgrf.learning.observations import Observations, Targets
from texmgrf.sampling.chains import Chains
from texmgrf.sampling.histograms import Histograms
from texmgrf.sampling.start import start_chains
from texmgrf.support import graphs, limits
from texmgrf.support.indexing import looked_up
from texmgrf.support.optimization import minimize
from texmgrf.support.randomness import Random
from texmgrf.support.settings import Between

_FINAL_RATE_SHARE = 0.1  # the rate decays to this share of its start
_DAMPING = 1.0  # added to each direction's curvature
_LONGEST_STEP = 1.0  # of any potential, in one of Newton's steps
_FINE_DECAY = 0.5  # relative to a far pair's
_RATIO_FLOOR = 0.3  # of an even histogram, which slows the bins that are nearly empty

# A blank image has no entropy, so it may have less energy than the texture, by so many nats a
# pixel. Beyond that it counts as a sample, with a weight that grows to this one.
_BLANK_ALLOWANCE = 0.7
_BLANK_WEIGHT = 0.02


@dataclass(frozen=True)
class Persistent(Calibration):
    """Persistent contrastive divergence, which gives a field that plain sweeps can sample.

    It starts at a fit of the pseudo-likelihood. Each step sweeps the chains once, and moves the
    potentials so that the chains' histograms come nearer the image's. The result is the mean over
    the last half of the steps.

    Attributes:
        steps: The number of steps.
        rate: The size of the first step, as a share of the change that would undo the chains'
            error in one sweep. It decays to a tenth.
        chains: The number of chains, which start from pieces of the image.
        chain_size: The side of each chain, in pixels, unless the image is smaller.
        restart: Every so many steps, one chain goes back to the image, with a hole of noise in
            its middle; 0 for never. Without this the chains never leave the texture, and nothing
            teaches the field to lead back to it.
        hole: The side of that hole, as a share of the chain's. At 1 a chain restarts from noise.
        decay: The weight of a penalty on the squares of the potentials, above all those of far
            pairs. Less fits the histograms better, but lets chains split into phases, such as
            stripes in two directions, which are right only on average.
        sites: The most pixels that the start is fitted on.
        iterations: The start's steps of L-BFGS.
        whole_image: Whether all of the image counts alike, whatever the recipe's objective.

    Example:
        >>> import texmgrf
        >>> from texmgrf import learning
        >>> from_noise = learning.Persistent(steps=1000, rate=0.02, chains=4, restart=60, hole=1)
        >>> texmgrf.Recipe(selectors=[learning.Pairs()], calibration=from_noise).calibration.chains
        4
    """

    steps: Annotated[int, Between(2, limits.SWEEPS)] = 200
    rate: Annotated[float, Between(1e-9, 10)] = 0.15
    chains: Annotated[int, Between(1, 64)] = 1
    chain_size: Annotated[int, Between(8, 1024)] = 128
    restart: Annotated[int, Between(0)] = 0
    _: KW_ONLY
    hole: Annotated[float, Between(0, 1)] = 0.5
    decay: Annotated[float, Between(0)] = 0.1
    sites: Annotated[int, Between(1)] = 6000
    iterations: Annotated[int, Between(0, limits.SWEEPS)] = 20
    whole_image: bool = True

    def __call__(self, field: MGRF, observations: Observations, random: Random) -> Tensor:
        if self.whole_image:
            observations = Observations(observations.data, Objective())
        data = observations.data
        histograms = Histograms(field.features)
        targets = Targets(observations, histograms)
        learner = _Learner(histograms, observations.parts, self.decay, random)
        learner.start(observations, self.sites, self.iterations, random)

        side = min(self.chain_size, max(data.state.shape))
        chains = start_chains(field.features, data.crops(self.chains, side, random), random.seed())
        device = chains.home
        # A chain counts in full only when it has had time to leave its restart behind.
        ripe_age = max(self.restart, 1)
        ages = torch.full((self.chains,), float(ripe_age), device=device)

        def take_step(potentials: Tensor, rate: Tensor) -> list[Tensor]:
            chains.sweep(potentials)
            weights = ages.add_(1).clamp(max=ripe_age)
            sample = weights @ histograms(chains.levels).to(device) / weights.sum()
            return [learner.step(potentials, sample, targets(potentials), rate)]

        step = graphs.Replayed(take_step, chains.can_replay and graphs.can_capture(chains.device))
        rates = self.rate * _FINAL_RATE_SHARE ** torch.linspace(0, 1, self.steps, device=device)
        potentials = learner.potentials()
        total = torch.zeros_like(potentials)
        first_averaged = self.steps // 2
        for index, rate in enumerate(rates.unbind()):
            if self.restart and index and index % self.restart == 0:
                turn = index // self.restart % self.chains
                self._restart_one(chains, turn, data, random)
                ages[turn].zero_()
            [potentials] = step(potentials, rate)
            if index >= first_averaged:
                total += potentials
        return total / (self.steps - first_averaged)

    def _restart_one(self, chains: Chains, turn: int, data: TrainingLevels, random: Random) -> None:
        """Replace the chain whose turn it is by a crop of the image with a hole of noise."""
        state = chains.state.clone()
        side = state.shape[1]
        hole_side = round(self.hole * side)
        margin = (side - hole_side) // 2
        hole = slice(margin, margin + hole_side)
        state[turn] = data.crops(1, side, random)[0]
        state[turn, hole, hole] = random.integers(data.levels, hole_side, hole_side)
        chains.restart(state, random.seed())


class _Learner:
    """Holds the potentials as a smooth part and a fine one, both of which change in place.

    The smooth part is a sum of `Directions`, and takes Newton's steps. The fine part adds sharp
    edges and patterns, and steps by each bin's relative error. A far pair has no fine part.
    """

    def __init__(self, histograms: Histograms, parts: Tensor, decay: float, random: Random) -> None:
        self._features = features = histograms.features
        self._fine_decay = _FINE_DECAY * decay
        device = parts.device
        frequencies = histograms.pooled(parts)
        # Only a marginal can take over what centering removes.
        has_marginal = any(isinstance(feature, Marginal) for feature in features)

        self._directions = Directions(features, frequencies, is_centered=has_marginal)
        self._decays = decay * self._directions.decays
        curvature = self._directions.curvature(parts, random) + (self._decays + _DAMPING).diag()
        factor = torch.linalg.cholesky(curvature.cpu().double())
        identity = torch.eye(len(factor), dtype=factor.dtype)
        whitening = torch.linalg.solve_triangular(factor.T, identity, upper=True)
        self._whitening = whitening.float().to(device)  # times its transpose, the inverse curvature
        self._coefficients = torch.zeros_like(self._decays)

        is_far = torch.tensor(list(map(is_far_pair, features)))
        self._has_fine_part = histograms.spread(~(is_far & self._directions.is_covered)).to(device)
        self._floors = _RATIO_FLOOR / histograms.table_sizes(frequencies)
        self._fine = torch.zeros_like(frequencies)
        is_centered = [has_marginal and is_full_pair(x) and not is_far_pair(x) for x in features]
        levels = features[0].levels
        places = histograms.spread(torch.tensor(is_centered)).nonzero()
        self._centered_places = places.view(-1, levels, levels).to(device)
        self._centering = Centering(looked_up(frequencies, self._centered_places).cpu(), device)
        self._blank_bins = _blank_bins(features, device)

    def potentials(self) -> Tensor:
        """The (total bins,) sum of both parts."""
        return self._directions.blocks(self._coefficients) + self._fine

    def start(
        self, observations: Observations, sites: int, iterations: int, random: Random
    ) -> None:
        """Fit the smooth part to the pseudo-likelihood, so that the chains do not melt at once."""
        if not len(self._coefficients):
            return
        parts = observations.parts
        drawn = draw_sites(self._features, parts, sites, random)
        misfit = pseudo_likelihood_loss(self._features, parts, drawn, observations.objective)

        def loss(free: Tensor) -> Tensor:
            coefficients = self._whitening @ free
            penalty = self._decays @ coefficients.square() / 2
            return misfit(self._directions.blocks(coefficients)) + penalty

        self._coefficients = self._whitening @ minimize(loss, self._coefficients, iterations)

    def step(self, potentials: Tensor, sample: Tensor, target: Tensor, rate: Tensor) -> Tensor:
        """Return the next potentials. All but the scalar `rate` are (total bins,)."""
        sample = self._with_blanks(sample, target, potentials)
        error = sample - target
        blocks = self._directions.blocks

        gradient = blocks.transposed(error) - self._decays * self._coefficients
        move = self._whitening @ (gradient @ self._whitening)
        longest = blocks(move).abs().max()
        self._coefficients += move * rate.minimum(_LONGEST_STEP / longest)

        relative_error = error / (sample + target + self._floors)
        self._fine += rate * self._has_fine_part * (relative_error - self._fine_decay * self._fine)
        centered = self._centering(looked_up(self._fine, self._centered_places))
        self._fine.index_copy_(0, self._centered_places.flatten(), centered.flatten())
        return self.potentials()

    def _with_blanks(self, sample: Tensor, target: Tensor, potentials: Tensor) -> Tensor:
        """Mix into the sample each blank image whose energy is too low.

        A chain would take thousands of sweeps to find such an image, and would then never leave.
        """
        advantages = target @ potentials - looked_up(potentials, self._blank_bins).sum(0)
        weights = _BLANK_WEIGHT * (advantages - _BLANK_ALLOWANCE).clamp(0, 1)
        by_bin = weights.expand_as(self._blank_bins).flatten()
        return sample.index_add(0, self._blank_bins.flatten(), by_bin) / (1 + weights.sum())


def _blank_bins(features: Sequence[Feature], device: torch.device) -> Tensor:
    """Return (features, Q) the place in the potentials of a clique that is all of one level."""
    levels = torch.arange(features[0].levels, device=device)
    places = []
    first_bin = 0
    for feature in features:
        places.append(first_bin + feature.bin([levels] * len(feature.sites)).long())
        first_bin += feature.bins
    return torch.stack(places)
