"""Sweeps over volumes are exact in both engines, and their histograms are those of the slices."""

import functools
import itertools
import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import texmgrf
from tests.helpers import Median
from tests.sampling.helpers import CHAINS, ENGINES, assert_drawn_from
from texmgrf import features as ft
from texmgrf.sampling.engines.numba.volume_chains import _blocks
from texmgrf.sampling.engines.portable_volumes import TorchVolumeChains
from texmgrf.sampling.gibbs import start_volume_chains
from texmgrf.sampling.histograms import Histograms
from texmgrf.sampling.volume_chains import VOLUME_UPDATES
from texmgrf.sampling.volume_plan import VolumePlan

# For (B, D, H, W) volumes: the axis that counts the slices, and then their rows and columns.
AXES = {"xy": (1, 2, 3), "xz": (2, 1, 3), "yz": (3, 1, 2), "zx": (2, 3, 1)}
each_engine = pytest.mark.parametrize("engine", ENGINES)
each_update = pytest.mark.parametrize("update", VOLUME_UPDATES)


def sliced(volumes, plane):
    return volumes.permute(0, *AXES[plane]).flatten(0, 1)


class Material:
    """Features on every plane with random potentials. None is symmetric, and some are long."""

    def __init__(self, levels, reach=2):
        placed = [
            (ft.Marginal(levels), "xy"),
            (ft.Cooccurrence(levels, [(0, 1), (1, 0), (1, 1)]), "xy"),
            (ft.Cooccurrence(levels, [(1, 0), (reach, -1)]), "xz"),
            (ft.Cooccurrence(levels, [(1, reach)]), "yz"),
            (ft.BinaryPattern(levels, [(0, 1), (-1, 0)]), "yz"),
            (ft.GrayLevelDifference(levels, (reach, 1)), "zx"),
            (Median(levels, [(0, 1), (1, -1)]), "zx"),
        ]
        self.levels = levels
        self.features = [feature for feature, _ in placed]
        self.planes = [plane for _, plane in placed]
        random = torch.Generator().manual_seed(levels)
        self.tables = [0.25 * torch.randn(x.bins, generator=random) for x in self.features]
        self.potentials = torch.cat(self.tables)

    def chains(self, state, engine, seed=0):
        return start_volume_chains(self.features, self.planes, state, seed, engine)

    def energies(self, volumes):
        total = torch.zeros(len(volumes), dtype=torch.float64)
        for feature, plane, table in zip(self.features, self.planes, self.tables, strict=True):
            field = texmgrf.MGRF([feature], potentials=[table])
            by_slice = field.energy(sliced(volumes, plane), periodic=True).detach()
            total += by_slice.view(len(volumes), -1).sum(1)
        return total

    def recounted(self, volumes):
        by_feature = zip(self.features, self.planes, strict=True)
        return torch.cat(
            [Histograms([x]).pooled(sliced(volumes, plane), True) for x, plane in by_feature]
        )


@functools.cache
def enumerated(levels, size):
    """A material, all its volumes of a size, and their energies."""
    material = Material(levels)
    every_state = itertools.product(range(levels), repeat=math.prod(size))
    states = torch.tensor(list(every_state)).view(-1, *size)
    return material, states, material.energies(states)


def exact_draws(states, weights):
    return states[torch.multinomial(weights, CHAINS, replacement=True)]


@each_engine
@each_update
@pytest.mark.parametrize(
    ("levels", "size"), [(2, (2, 2, 2)), (2, (3, 1, 3)), (3, (2, 3, 1)), (3, (1, 1, 5))], ids=str
)
def test_sweeps_keep_the_fields_distribution(engine, update, levels, size):
    material, states, energies = enumerated(levels, size)
    weights = (-energies).softmax(0)
    start = exact_draws(states, weights)
    chains = material.chains(start, engine)
    chains.sweep(material.potentials, 4, update)
    assert_drawn_from(chains.state, states, weights, levels)
    assert (chains.state != start).flatten(1).any(1).float().mean() > 0.1


@each_engine
@each_update
def test_fixed_sites_and_external_energies_condition_an_image(engine, update):
    material, volumes, energies = enumerated(3, (1, 2, 3))
    states = volumes[:, 0]
    free = torch.tensor([[True, False, True], [True, True, False]])
    external = torch.randn(2, 3, 3)
    energies = energies + external.movedim(2, 0).gather(0, states).sum((1, 2))
    has_given_levels = (states[:, ~free] == torch.tensor([2, 1])).all(1)
    weights = (-energies).softmax(0) * has_given_levels
    start = exact_draws(states, weights)

    chains = material.chains(start, engine)
    chains.free_sites(free)
    chains.add_external(external)
    chains.sweep(material.potentials, 4, update)
    assert torch.equal(chains.state[:, ~free].long(), start[:, ~free])
    assert (chains.state != start).flatten(1).any(1).float().mean() > 0.1
    assert_drawn_from(chains.state, states, weights, 3)


@each_engine
@each_update
def test_a_lone_site_is_drawn_exactly(engine, update):
    material, states, energies = enumerated(3, (1, 1, 1))
    chains = material.chains(torch.zeros(CHAINS, 1, 1, 1, dtype=torch.long), engine)
    chains.sweep(material.potentials, 20, update)
    assert_drawn_from(chains.state, states, (-energies).softmax(0), 3)


@pytest.mark.slow
@each_engine
@pytest.mark.parametrize(
    ("update", "sweeps"), [("gibbs", 60), ("metropolis", 60), ("neighbor", 900)]
)
def test_chains_reach_the_distribution_from_a_single_label(engine, update, sweeps):
    material, states, energies = enumerated(3, (2, 1, 2))
    chains = material.chains(torch.zeros(CHAINS, 2, 1, 2, dtype=torch.long), engine)
    chains.sweep(material.potentials, sweeps, update)
    assert_drawn_from(chains.state, states, (-energies).softmax(0), 3)


@each_engine
@pytest.mark.parametrize(
    ("levels", "size"), [(3, (19, 37, 5)), (2, (1, 35, 11)), (16, (3, 2, 7))], ids=str
)
def test_the_frequencies_are_those_of_the_slices_after_any_update(engine, levels, size):
    material = Material(levels, reach=5)
    histograms = Histograms(material.features)
    start = torch.randint(levels, (2, *size), dtype=torch.uint8)
    kept = start.clone()
    chains = material.chains(start, engine)
    for update in VOLUME_UPDATES:
        chains.sweep(material.potentials, 1, update)
        expected = material.recounted(chains.state)
        torch.testing.assert_close(chains.frequencies(histograms), expected, atol=1e-6, rtol=0)
    assert torch.equal(start, kept)
    assert not torch.equal(chains.state, start)


@pytest.mark.parametrize("size", [(19, 37, 13), (2, 3, 4), (1, 10, 11)], ids=str)
def test_the_halo_repeats_the_far_side(size):
    material = Material(3, reach=5)
    chains = material.chains(torch.randint(3, (2, *size)), "numba")
    for update in VOLUME_UPDATES:
        chains.sweep(material.potentials, 2, update)
    halos = [(0, 0), *((reach, reach) for reach in chains.plan.reach)]
    assert np.array_equal(chains._voxels, np.pad(chains.state.numpy(), halos, "wrap"))


@each_update
def test_the_number_of_threads_changes_no_bit(update, two_threads):
    material = Material(3, reach=9)
    histograms = Histograms(material.features)
    start = torch.randint(3, (1, 37, 41, 23))

    def swept(threads, seed=0):
        torch.set_num_threads(threads)
        chains = material.chains(start, "numba", seed)
        chains.sweep(material.potentials, 2, update)
        return chains.state, chains.frequencies(histograms)

    alone = swept(1)
    torch.testing.assert_close(swept(2), alone, atol=0, rtol=0)
    assert not torch.equal(swept(1, seed=1)[0], alone[0])


arms = st.lists(
    st.tuples(st.integers(-12, 12), st.integers(-12, 12)).filter(any),
    min_size=1,
    max_size=3,
    unique=True,
)
placed_arms = st.lists(st.tuples(arms, st.sampled_from(list(AXES))), min_size=1, max_size=3)


def plan_and_shifts(placed, size):
    """A plan, and by the definition every shift from a site to another that its update reads."""
    features = [ft.Cooccurrence(2, offsets) for offsets, _ in placed]
    planes = [plane for _, plane in placed]
    shifts = list(np.eye(3, dtype=int))
    for feature, plane in zip(features, planes, strict=True):
        for first, second in itertools.combinations(feature.sites, 2):
            shift = np.zeros(4, int)
            shift[list(AXES[plane][1:])] = np.subtract(first, second)
            shifts.append(shift[1:])
    return VolumePlan(features, planes, size), [x for x in shifts if (x % size).any()]


@given(placed_arms, st.tuples(st.integers(1, 70), st.integers(1, 70), st.integers(1, 3)))
def test_no_two_blocks_of_a_turn_interact(placed, size):
    plan, shifts = plan_and_shifts(placed, size)
    blocks, turn_ends = _blocks(plan, chains=1)
    visits = np.zeros(size, int)
    owners = np.zeros(size, int)
    for index, (_, first_slice, end_slice, first_row, end_row) in enumerate(blocks):
        visits[first_slice:end_slice, first_row:end_row] += 1
        owners[first_slice:end_slice, first_row:end_row] = index
    assert (visits == 1).all()
    turns = np.searchsorted(turn_ends, owners, side="right")
    for shift in shifts:
        in_one_turn = turns == np.roll(turns, shift, (0, 1, 2))
        assert (owners == np.roll(owners, shift, (0, 1, 2)))[in_one_turn].all()


@given(placed_arms, st.tuples(*[st.integers(1, 14)] * 3))
def test_no_two_sites_of_a_color_interact(placed, size):
    plan, shifts = plan_and_shifts(placed, size)
    groups = list(TorchVolumeChains(plan, torch.zeros(1, *size), 0)._independent_sites())
    assert torch.cat(groups).sort().values.tolist() == list(range(math.prod(size)))
    colors = np.zeros(size, int)
    for color, sites in enumerate(groups):
        colors.flat[sites.numpy()] = color
    for shift in shifts:
        assert (colors != np.roll(colors, shift, (0, 1, 2))).all()


def test_a_feature_too_large_for_a_table_and_an_engine_without_volumes_are_refused():
    state = torch.zeros(1, 4, 4, 4, dtype=torch.long)
    pattern = ft.BinaryPattern(16, [(0, step) for step in range(1, 7)])
    with pytest.raises(texmgrf.InputError, match="7 pixels of 16 levels"):
        start_volume_chains([pattern], ["xy"], state, 0)
    with pytest.raises(texmgrf.InputError, match="triton"):
        start_volume_chains([ft.Marginal(2)], ["xy"], state, 0, "triton")
