"""Synthesis by the fields alone, at one scale.

A field is sampled by controllable simulated annealing (CSA), which keeps changing the potentials to
steer the sample's histograms toward their targets.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from texmgrf.ops.geometry import Size
from texmgrf.parts.base import Model
from texmgrf.parts.mgrf.layer import Layer, chains_near
from texmgrf.parts.statistics.gaussian import GaussianField
from texmgrf.parts.statistics.tessellation import Tessellation
from texmgrf.sampling.annealing import Annealing
from texmgrf.sampling.chains import Chains
from texmgrf.sampling.growth import SWEEPS_PER_RING, Grown, for_a_ring, grow
from texmgrf.sampling.start import start_chains
from texmgrf.support import limits
from texmgrf.support.errors import instance, one_of
from texmgrf.support.randomness import Random
from texmgrf.support.storable import Storable

_RING_WIDTH = 6  # narrow, so that each new pixel has old ones in its cliques
# In a larger state, sweeping everything for each ring would cost far more than the area. So only
# its front is swept, without steering.
_MOST_STEERED_PIXELS = 384 * 384
_FRONT_WIDTH = 4 * _RING_WIDTH
_SLACK = 0.15  # the variance of the pull toward spot noise, as a share of the texture's
_LEAST_SIDE = 96  # below it, histograms are too noisy to steer by


@dataclass(frozen=True)
class Synthesis(Storable):
    """How a model's fields are sampled.

    Attributes:
        annealing: The settings of CSA.
        start: The first image. "noise" is random levels. "spot_noise" is a sample of the Gaussian
            field, toward which the chain is also pulled. "seed" is grown from a piece of the
            source. "template" is the lattice's mean cell, tiled, or noise if there is no lattice.
        periodic: Whether to sample on a torus, even if the picture need not be tileable.
    """

    annealing: Annealing
    start: str = "noise"
    periodic: bool = False

    def __post_init__(self) -> None:
        instance("annealing", self.annealing, Annealing)
        instance("recipe.periodic", self.periodic, bool)
        one_of("recipe.synthesis_start", self.start, ("noise", "spot_noise", "seed", "template"))

    def run(self, model: Model, layer: Layer, size: Size, periodic: bool, random: Random) -> Tensor:
        """Sample the (H, W) levels of one of the model's layers."""
        features = layer.field.features
        update = self.annealing.update
        if self.start == "spot_noise":
            chains = _chains_near_spot_noise(model, layer, size, periodic, update, random)
            potentials = layer.field.flat_potentials()
        else:
            state, potentials = self._first_state(model, layer, size, periodic, random)
            chains = start_chains(features, state, random.seed(), periodic, update=update)
        annealed = self.annealing.run(chains, potentials, layer.targets)
        return annealed.state[0]

    def _first_state(
        self, model: Model, layer: Layer, size: Size, periodic: bool, random: Random
    ) -> tuple[Tensor, Tensor]:
        """Return the (1, H, W) state and the potentials from which the annealing starts."""
        # The noise is drawn for every start, as the draws after it depend on that.
        state = random.integers(layer.field.levels, 1, *size)
        tessellation = model.find(Tessellation)
        if self.start == "template" and tessellation is not None:
            phase = random.uniform(2)
            cells = model.mean[:, None, None] + tessellation.render(size, phase, closed=periodic)
            state = layer.quantizer.nearest(cells)
        elif layer.piece is not None:
            seeds = layer.piece.view(-1, *layer.piece.shape[-2:])
            seed = seeds[random.index(len(seeds))]
            return _grown(seed, size, layer, self.annealing, random)
        return state, layer.field.flat_potentials()


def with_margin(size: Size, layers: Sequence[Layer]) -> Size:
    """Return the size at which to sample a picture, so that its borders can be cut off.

    Pixels near a free border are in fewer cliques, and look different.
    """
    widest_clique = 0
    for layer in layers:
        for feature in layer.field.features:
            top, bottom, left, right = feature.margins
            widest_clique = max(widest_clique, top + bottom, left + right)
    margin = min(widest_clique, limits.KERNEL_SIDE)
    height, width = size
    return max(height + 2 * margin, _LEAST_SIDE), max(width + 2 * margin, _LEAST_SIDE)


def _chains_near_spot_noise(
    model: Model, layer: Layer, size: Size, periodic: bool, update: str, random: Random
) -> Chains:
    gaussian = model.require(GaussianField)
    noise = model.mean[:, None, None] + gaussian.noise(1, size, random)
    variance = _SLACK * gaussian.variance_along(layer.quantizer.axis)
    return chains_near(layer, noise, variance, None, random, periodic, update)


def _grown(
    seed: Tensor, size: Size, layer: Layer, annealing: Annealing, random: Random
) -> tuple[Tensor, Tensor]:
    """Grow a (1, H, W) state around an (h, w) seed. Also return the steered potentials."""
    features = layer.field.features
    potentials = layer.field.flat_potentials()
    steering = for_a_ring(annealing)

    def settle(state: Tensor, grown: Grown) -> Tensor:
        nonlocal potentials
        chains = start_chains(features, state, random.seed(), update=annealing.update)
        if state.numel() <= _MOST_STEERED_PIXELS:
            annealed = steering.run(chains, potentials, layer.targets)
            potentials = annealed.potentials
        else:
            chains.free_sites(_front(state, grown))
            chains.sweep(potentials, SWEEPS_PER_RING, annealing.update)
        return chains.state

    state = grow(seed, size, layer.field.levels, _RING_WIDTH, settle, random)
    return state, potentials


def _front(state: Tensor, grown: Grown) -> Tensor:
    """Mark, as (H, W), the last few rings along the borders at which a state has just grown."""
    _, height, width = state.shape
    inset_y, inset_x = (_FRONT_WIDTH if has_grown else 0 for has_grown in grown)
    is_front = state.new_ones(height, width, dtype=torch.bool)
    is_front[inset_y : height - inset_y, inset_x : width - inset_x] = False
    return is_front
