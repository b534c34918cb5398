"""Synthesis by the fields alone, at one scale."""

from collections.abc import Sequence
from dataclasses import dataclass

from torch import Tensor

from texmgrf.parts.base import Model
from texmgrf.parts.mgrf.layer import Layer, chains_near
from texmgrf.parts.statistics.gaussian import GaussianField
from texmgrf.parts.statistics.tessellation import Tessellation
from texmgrf.sampling.annealing import Annealing
from texmgrf.sampling.coloring import Size
from texmgrf.sampling.gibbs import start_chains
from texmgrf.sampling.growth import SWEEPS_PER_RING, Grown, for_a_ring, grow
from texmgrf.sampling.histograms import Histograms
from texmgrf.support import limits
from texmgrf.support.errors import instance, one_of
from texmgrf.support.randomness import Random
from texmgrf.support.storable import Storable

_RING = 6  # narrow, so that each new pixel has old ones in its cliques
_FRONT = 24  # the last four rings still move
_STEERED_PIXELS = 384 * 384
_SLACK = 0.15  # the variance of the pull toward spot noise, as a share of the texture's
_LEAST_SIDE = 96  # below it, histograms are too noisy to steer by


@dataclass(frozen=True)
class Synthesis(Storable):
    """How a model's fields are sampled: the annealing, its first image, and the borders."""

    annealing: Annealing
    start: str = "noise"
    periodic: bool = False

    def __post_init__(self) -> None:
        instance("annealing", self.annealing, Annealing)
        instance("recipe.periodic", self.periodic, bool)
        one_of("recipe.synthesis_start", self.start, ("noise", "spot_noise", "seed", "template"))

    def run(self, model: Model, layer: Layer, size: Size, periodic: bool, random: Random) -> Tensor:
        """(H, W) levels, by CSA."""
        features, potentials = layer.field.features, layer.field.flat_potentials()
        if self.start == "spot_noise":
            gaussian = model.require(GaussianField)
            noise = model.mean[:, None, None] + gaussian.noise(1, size, random)
            variance = _SLACK * gaussian.variance_along(layer.quantizer.axis)
            chains = chains_near(layer, noise, variance, None, random, periodic)
        else:
            state = random.integers(layer.field.levels, 1, *size)
            if self.start == "template" and (lattice := model.find(Tessellation)):
                cells = model.mean[:, None, None] + lattice.render(
                    size, random.uniform(2), periodic
                )
                state = layer.quantizer.nearest(cells)
            elif layer.piece is not None:
                pieces = layer.piece.view(-1, *layer.piece.shape[-2:])
                piece = pieces[int(random.integers(len(pieces)))]
                state, potentials = _grown(piece, size, layer, self.annealing, random)
            chains = start_chains(features, state, random.seed(), periodic)
        return self.annealing.run(
            chains, Histograms(features), potentials, lambda _: layer.targets
        ).state[0]


def with_margin(size: Size, layers: Sequence[Layer]) -> Size:
    """Pixels near a free border are in fewer cliques, and look different."""
    margins = [feature.margins for layer in layers for feature in layer.field.features]
    margin = min(max(max(sum(m[:2]), sum(m[2:])) for m in margins), limits.KERNEL_SIDE)
    return max(size[0] + 2 * margin, _LEAST_SIDE), max(size[1] + 2 * margin, _LEAST_SIDE)


def _grown(
    piece: Tensor, size: Size, layer: Layer, annealing: Annealing, random: Random
) -> tuple[Tensor, Tensor]:
    """A (1, H, W) state grown around the (h, w) piece, and the potentials as steering left them."""
    features = layer.field.features
    histograms = Histograms(features)
    potentials = layer.field.flat_potentials()
    steering = for_a_ring(annealing)

    def settle(state: Tensor, grown: Grown) -> Tensor:
        nonlocal potentials
        chains = start_chains(features, state, random.seed())
        if state.numel() <= _STEERED_PIXELS:
            potentials, *_ = steering.run(chains, histograms, potentials, lambda _: layer.targets)
        else:  # sweeping everything for each ring would cost more than the area
            front = state[0] >= 0
            inset_y, inset_x = (_FRONT if has_grown else 0 for has_grown in grown)
            front[inset_y : len(front) - inset_y, inset_x : front.shape[1] - inset_x] = False
            chains.free_sites(front)
            chains.sweep(potentials, SWEEPS_PER_RING, annealing.update)
        return chains.state

    state = grow(piece, size, layer.field.levels, _RING, settle, random)
    return state, potentials
