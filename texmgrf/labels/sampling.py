"""Sampling an image or a volume of labels that wraps around, from the coarsest octave on."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from texmgrf.features.base import Feature
from texmgrf.labels.canvas import corner
from texmgrf.labels.layer import Placed
from texmgrf.labels.octaves import enlarged, interpolated
from texmgrf.labels.orders import Order
from texmgrf.labels.points import allowing_for, with_given
from texmgrf.labels.soft import Soft, SoftSteering, on_grid, over_sites
from texmgrf.labels.steering import LabelSteps, is_pair
from texmgrf.labels.surroundings import Surroundings
from texmgrf.labels.tilting import tilted, with_trend
from texmgrf.sampling.annealing import Annealing
from texmgrf.sampling.lattice import FOLDED, laid_on
from texmgrf.sampling.start import start_chains
from texmgrf.support.progress import Bar
from texmgrf.support.randomness import Random

MOST_STEP_FACTOR = 8  # each coarser octave gets twice the steps, up to so many times the finest's
_LEAST_COARSE_SITES = 16
_MOST_PAIR_REACH = 0.4  # of a side of the sample; a longer pair would meet itself around it
# The planes' energies add up at a site, so each starts weaker by this power of their number.
_PLANE_POWER = 0.7
# The energies of soft data take longer to renew the more labels there are, and a sweep does not.
_LEAST_STEPS_A_RENEWAL = 2
_LABELS_A_STEP = 4
_BARRIER = 100.0  # the energy of a label that is to have no share
_MOST_TREND_CELLS = 64  # along each axis, on which a trend's covariances are worked out
_MOST_GIVEN_SHARE = 0.5  # with more, the free sites are holes, which need not be typical


def sampled(
    octaves: Sequence[Sequence[Placed]],
    order: Order,
    annealing: Annealing,
    random: Random,
    bar: Bar,
) -> Tensor:
    """Sample uint8 levels that wrap around.

    Args:
        octaves: From the finest, the features that lie on each of the sample's planes.
        order: What the finest octave is to have.
        annealing: That of the finest octave.
        random: The source of all draws.
        bar: It is advanced by 1 in all.
    """
    sizes = _octave_sizes(order.canvas, len(octaves))
    steps = [annealing.steps * min(2**octave, MOST_STEP_FACTOR) for octave in range(len(sizes))]
    updates = sum(math.prod(size) * count for size, count in zip(sizes, steps, strict=True))
    finest_fractions = _fractions(octaves[0])

    state = None
    for octave, size in reversed(list(enumerate(sizes))):
        own_order = order
        if octave:
            own_order = order.coarsened(size, finest_fractions, _fractions(octaves[octave]))
        state = _start(state, own_order, random)
        own_annealing = replace(annealing, steps=steps[octave])
        advance = functools.partial(bar.update, math.prod(size) / updates)
        state = _annealed(octaves[octave], state, own_order, own_annealing, random, advance)
    assert state is not None
    return state.to(torch.uint8)


def _octave_sizes(size: Sequence[int], most: int) -> list[tuple[int, ...]]:
    halved = (tuple(math.ceil(side / 2**octave) for side in size) for octave in range(1, most))
    return [tuple(size), *(sides for sides in halved if math.prod(sides) >= _LEAST_COARSE_SITES)]


def _fractions(placed: Sequence[Placed]) -> Tensor:
    """The mean of the planes' (Q,) fractions, as a volume has only one set."""
    return torch.stack([own.fractions for own in placed]).mean(0)


def _start(coarser: Tensor | None, order: Order, random: Random) -> Tensor:
    """The levels from which an octave is annealed: those of the coarser one, or else noise."""
    levels = len(order.fractions)
    if coarser is not None:
        state = enlarged(coarser, levels, order.canvas)
    else:
        draws = random.uniform(*order.canvas)
        state = torch.bucketize(draws, order.fractions.cumsum(0)[:-1]).to(torch.uint8)
        if order.soft is not None:
            result = corner(order.size)
            bounds = _filled(order.soft.shares, order.fractions).cumsum(-1)[..., :-1]
            state[result] = (draws[result][..., None] > over_sites(bounds, order.size)).sum(-1)
    return state if order.points is None else state.where(order.points == levels, order.points)


def _filled(shares: Tensor, fractions: Tensor) -> Tensor:
    return fractions.where(shares.isnan(), shares)


def _annealed(
    placed: Sequence[Placed],
    state: Tensor,
    order: Order,
    annealing: Annealing,
    random: Random,
    advance: Callable[[], object],
) -> Tensor:
    """Anneal one octave from `state`."""
    placed, soft = _aimed([_within(own, state) for own in placed], order)
    features = [feature for own in placed for feature in own.features]
    planes = [own.plane for own in placed for _ in own.features]
    targets = torch.cat([own.targets for own in placed])
    flat_planes = sum(own.plane != FOLDED for own in placed)
    potentials = torch.cat([own.potentials for own in placed]) / flat_planes**_PLANE_POWER
    fractions = placed[0].fractions
    potentials[: len(fractions)] += _BARRIER * (fractions == 0)
    borders = torch.tensor([own.borders for own in placed]).mean(0).tolist()
    annealing = replace(annealing, step=LabelSteps(annealing.step, borders, flat_planes))

    chains = start_chains(
        features, state[None], random.seed(), periodic=True, planes=planes, update=annealing.update
    )
    if order.points is None and soft is None:
        return annealing.run(chains, potentials, targets, advance).state[0]

    steering = None if soft is None else SoftSteering(soft, order.size, fractions, borders)
    surroundings = None
    if order.points is not None:
        chains.free_sites(order.points == len(borders))
        surroundings = Surroundings(order.points, order.fractions, borders)
    energies = fractions.new_zeros(*order.canvas, len(borders))

    def renew_energies() -> None:
        """They change in place, since a GPU replays its steps."""
        if surroundings is not None:
            energies.zero_()
        if steering is not None:
            energies[corner(order.size)] = steering.pushes(chains.state[0], chains.frequencies())
        if surroundings is not None:
            surroundings.pull(chains.state[0], energies)
        chains.add_external(energies)

    interval = max(_LEAST_STEPS_A_RENEWAL, len(borders) // _LABELS_A_STEP)
    steps_done = itertools.count(1)

    def after_step() -> None:
        if next(steps_done) % interval == 0:
            renew_energies()
        advance()

    renew_energies()
    return annealing.run(chains, potentials, targets, after_step).state[0]


def _aimed(placed: Sequence[Placed], order: Order) -> tuple[list[Placed], Soft | None]:
    """The features with the targets that the order calls for, and the shares to steer to."""
    soft = None if order.soft is None else order.soft.within(order.size)
    fractions = order.fractions
    if soft is None:
        placed = [tilted(own, fractions[None]) for own in placed]
    else:
        if soft.is_scan and not soft.shares.isnan().any():  # it has its own two-point correlation
            placed = [own.only(lambda feature: not is_pair(feature)) for own in placed]
        shares = _filled(soft.shares, fractions)
        regions = on_grid(shares, soft.regions)
        trend = _trend_on_canvas(regions, order)
        placed = [tilted(own, regions.flatten(0, -2)) for own in placed]
        placed = [with_trend(own, trend, order.canvas) for own in placed]
        result_share = math.prod(order.size) / math.prod(order.canvas)
        fractions = fractions.lerp(shares.flatten(0, -2).mean(0), result_share)

    if order.points is not None:
        placed = [allowing_for(order.points, own) for own in placed]
        if soft is None:
            fractions = with_given(order.points, order.fractions)
            soft = _held_in_result(order)
    return [own.with_fractions(fractions) for own in placed], soft


def _trend_on_canvas(regions: Tensor, order: Order) -> Tensor:
    """The (*cells, Q) fractions of the result's regions, with those of the margin beside them."""
    cells = [min(side, _MOST_TREND_CELLS) for side in order.canvas]
    ratios = zip(order.size, cells, order.canvas, strict=True)
    of_result = [max(round(side * count / whole), 1) for side, count, whole in ratios]
    trend = order.fractions.repeat(*cells, 1)
    trend[corner(of_result)] = interpolated(regions, of_result, wraps=False)
    return trend


def _held_in_result(order: Order) -> Soft | None:
    """The result's own fractions. Without them, the margin would take what given points repel."""
    assert order.points is not None
    points = order.points[corner(order.size)]
    given_share = (points < len(order.fractions)).count_nonzero() / points.numel()
    if order.size == order.canvas or given_share > _MOST_GIVEN_SHARE:
        return None
    return Soft.even(with_given(points, order.fractions), points.ndim)


def _within(placed: Placed, state: Tensor) -> Placed:
    """Without the pairs and the cubes that are too long for this state."""
    sides = (1, *state.shape)[-3:]

    def is_kept(feature: Feature) -> bool:
        if len(feature.sites) != 2 and placed.plane != FOLDED:
            return True
        return bool((abs(laid_on(placed.plane, feature.sites)) / sides).max() <= _MOST_PAIR_REACH)

    return placed.only(is_kept)
