"""Sampling an image or a volume of labels that wraps around, from the coarsest octave on."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from texmgrf.features.base import Feature
from texmgrf.labels.layer import Placed
from texmgrf.labels.octaves import coarsened_points, enlarged
from texmgrf.labels.points import allowing_for, pull_toward
from texmgrf.labels.steering import LabelSteps
from texmgrf.sampling.annealing import Annealing
from texmgrf.sampling.lattice import slices_of
from texmgrf.sampling.start import start_chains
from texmgrf.support.progress import Bar
from texmgrf.support.randomness import Random

MOST_STEP_FACTOR = 8  # each coarser octave gets twice the steps, up to so many times the finest's
_LEAST_COARSE_SITES = 16
_MOST_PAIR_REACH = 0.4  # of a side of the sample; a longer pair would meet itself around it
# The planes' energies add up at a site, so each starts weaker by this power of their number.
_PLANE_POWER = 0.7


def sampled(
    octaves: Sequence[Sequence[Placed]],
    given: Tensor,
    annealing: Annealing,
    random: Random,
    bar: Bar,
) -> Tensor:
    """Sample uint8 levels that wrap around.

    Args:
        octaves: From the finest, the features that lie on each of the sample's planes.
        given: (H, W) or (D, H, W) levels to keep, with Q at the free sites.
        annealing: That of the finest octave.
        random: The source of all draws.
        bar: It is advanced by 1 in all.
    """
    fractions = _fractions(octaves[0])
    levels = len(fractions)
    has_points = bool((given < levels).any())
    sizes = _octave_sizes(given.shape, len(octaves))
    steps = [annealing.steps * min(2**octave, MOST_STEP_FACTOR) for octave in range(len(sizes))]
    updates = sum(math.prod(size) * count for size, count in zip(sizes, steps, strict=True))

    state = _noise(_fractions(octaves[len(sizes) - 1]), sizes[-1], random)
    for octave, size in reversed(list(enumerate(sizes))):
        if state.shape != size:
            state = enlarged(state, levels, size)
        points = coarsened_points(given, fractions, size) if has_points else None
        own_annealing = replace(annealing, steps=steps[octave])
        advance = functools.partial(bar.update, math.prod(size) / updates)
        state = _annealed(octaves[octave], state, points, own_annealing, random, advance)
    return state.to(torch.uint8)


def _octave_sizes(size: Sequence[int], most: int) -> list[tuple[int, ...]]:
    halved = (tuple(math.ceil(side / 2**octave) for side in size) for octave in range(1, most))
    return [tuple(size), *(sides for sides in halved if math.prod(sides) >= _LEAST_COARSE_SITES)]


def _fractions(placed: Sequence[Placed]) -> Tensor:
    """The mean of the planes' (Q,) fractions, as a volume has only one set."""
    return torch.stack([own.fractions for own in placed]).mean(0)


def _noise(fractions: Tensor, size: Sequence[int], random: Random) -> Tensor:
    return torch.bucketize(random.uniform(*size), fractions.cumsum(0)[:-1]).to(torch.uint8)


def _annealed(
    placed: Sequence[Placed],
    state: Tensor,
    points: Tensor | None,
    annealing: Annealing,
    random: Random,
    after_step: Callable[[], object],
) -> Tensor:
    """Anneal one octave from `state`, while any `points` that are not Q stay as they are."""
    fractions = _fractions(placed)
    placed = [_within(own, state).with_fractions(fractions) for own in placed]
    if points is not None:
        placed = [allowing_for(points, own) for own in placed]

    features = [feature for own in placed for feature in own.features]
    planes = [own.plane for own in placed for _ in own.features]
    targets = torch.cat([own.targets for own in placed])
    potentials = torch.cat([own.potentials for own in placed]) / len(placed) ** _PLANE_POWER
    borders = torch.tensor([own.layer.borders for own in placed]).mean(0).tolist()
    annealing = replace(annealing, step=LabelSteps(annealing.step, borders, len(placed)))

    if points is not None:
        state = state.where(points == len(fractions), points)
    chains = start_chains(
        features, state[None], random.seed(), periodic=True, planes=planes, update=annealing.update
    )
    if points is not None:
        chains.free_sites(points == len(fractions))
        chains.add_external(pull_toward(points, borders))
    return annealing.run(chains, potentials, targets, after_step).state[0]


def _within(placed: Placed, state: Tensor) -> Placed:
    """Without the pairs that are too long for the slices of this state."""
    _, height, width = slices_of(state, placed.plane).shape

    def is_kept(feature: Feature) -> bool:
        if len(feature.sites) != 2:
            return True
        dy, dx = feature.offsets[0]
        return max(abs(dy) / height, abs(dx) / width) <= _MOST_PAIR_REACH

    return placed.only(is_kept)
