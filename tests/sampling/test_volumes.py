"""Sweeps over volumes are exact in every engine, and their histograms are those of the slices."""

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
from tests.sampling.helpers import CHAINS, ENGINES, TRITON_DEVICE, assert_drawn_from
from texmgrf import features as ft
from texmgrf.sampling.chains import UPDATES
from texmgrf.sampling.engines.numba.table_chains import blocks_by_turn
from texmgrf.sampling.engines.triton.trial import TOLERANCE, largest_error
from texmgrf.sampling.histograms import Histograms
from texmgrf.sampling.lattice import FOLD, FOLDED, Lattice
from texmgrf.sampling.plan import Plan
from texmgrf.sampling.start import start_chains

# For (B, D, H, W) volumes: the axis that counts the slices, and then their rows and columns.
AXES = {"xy": (1, 2, 3), "xz": (2, 1, 3), "yz": (3, 1, 2), "zx": (2, 3, 1)}
each_engine = pytest.mark.parametrize("engine", ENGINES)
# Triton's interpreter takes seconds for each case.
with_triton = pytest.mark.parametrize(
    "engine", [*ENGINES, pytest.param("triton", marks=pytest.mark.slow)]
)
each_update = pytest.mark.parametrize("update", UPDATES)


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

    def chains(self, state, engine, seed=0, periodic=True):
        state = state.to(TRITON_DEVICE if engine == "triton" else "cpu")
        return start_chains(self.features, state, seed, periodic, engine, planes=self.planes)

    def gibbs(self, state, sweeps, engine, **options):
        field = texmgrf.MGRF(self.features, potentials=self.tables)
        state = state.to(TRITON_DEVICE if engine == "triton" else "cpu")
        return texmgrf.gibbs(
            field, state, sweeps, engine=engine, planes=self.planes, **options
        ).cpu()

    def energies(self, volumes, periodic):
        total = torch.zeros(len(volumes), dtype=torch.float64)
        for feature, plane, table in zip(self.features, self.planes, self.tables, strict=True):
            field = texmgrf.MGRF([feature], potentials=[table])
            by_slice = field.energy(sliced(volumes, plane), periodic).detach()
            total += by_slice.view(len(volumes), -1).sum(1)
        return total

    def recounted(self, volumes):
        by_feature = zip(self.features, self.planes, strict=True)
        return torch.cat(
            [Histograms([x]).pooled(sliced(volumes, plane), True) for x, plane in by_feature]
        )


@functools.cache
def enumerated(levels, size, periodic=True):
    """A material, all its volumes of a size, and their energies."""
    material = Material(levels)
    every_state = itertools.product(range(levels), repeat=math.prod(size))
    states = torch.tensor(list(every_state)).view(-1, *size)
    return material, states, material.energies(states, periodic)


def exact_draws(states, weights):
    return states[torch.multinomial(weights, CHAINS, replacement=True)]


@with_triton
@each_update
@pytest.mark.parametrize(
    ("levels", "size", "periodic"),
    [
        (2, (2, 2, 2), True),
        (2, (3, 1, 3), True),
        (3, (2, 3, 1), True),
        (3, (1, 1, 5), True),
        (2, (3, 2, 2), False),
    ],
    ids=str,
)
def test_sweeps_keep_the_fields_distribution(engine, update, levels, size, periodic):
    material, states, energies = enumerated(levels, size, periodic)
    weights = (-energies).softmax(0)
    start = exact_draws(states, weights)
    drawn = material.gibbs(start, 3, engine, update=update, periodic=periodic)
    assert_drawn_from(drawn, states, weights, levels)
    assert (drawn != start).flatten(1).any(1).float().mean() > 0.1


@with_triton
@each_update
def test_each_chain_has_its_own_mask_temperature_and_external_energies(engine, update):
    material, states, energies = enumerated(3, (2, 1, 3))
    masks = torch.arange(6).view(2, 1, 3) != torch.tensor([1, 5]).view(2, 1, 1, 1)
    temperatures = torch.tensor([0.7, 2.0])
    externals = torch.randn(2, 3, 2, 1, 3)
    externals[0, 2, 0, 0, 0] = torch.inf
    all_weights = []
    for mask, temperature, external in zip(masks, temperatures, externals, strict=True):
        total = energies + external.gather(0, states).sum((1, 2, 3))
        all_weights.append((-total / temperature).softmax(0) * (states[:, ~mask][:, 0] == 1))
    start = torch.cat([exact_draws(states, weights) for weights in all_weights])

    conditions = {"mask": masks, "temperature": temperatures, "external": externals}
    by_chain = {name: value.repeat_interleave(CHAINS, 0) for name, value in conditions.items()}
    drawn = material.gibbs(start, 3, engine, update=update, periodic=True, **by_chain)
    assert torch.equal(drawn[~by_chain["mask"]], start[~by_chain["mask"]])
    assert (drawn != start).flatten(1).any(1).float().mean() > 0.1
    for own, weights in zip(drawn.chunk(2), all_weights, strict=True):
        assert_drawn_from(own, states, weights, 3)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("has_filter", [False, True])
def test_numba_has_torchs_conditionals_in_a_volume_of_several_bands(periodic, has_filter):
    material = Material(3, reach=5)
    if has_filter:  # which is too large for a table
        material.features.append(ft.FilterResponse(3, torch.randn(3, 5)))
        material.planes.append("zx")
    chains = material.chains(torch.randint(3, (2, 23, 9, 12)), "numba", periodic=periodic)
    assert largest_error(chains, "neighbor") < TOLERANCE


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
    start = torch.randint(levels, (2, *size), dtype=torch.uint8)
    kept = start.clone()
    chains = material.chains(start, engine)
    for update in UPDATES:
        chains.sweep(material.potentials, 1, update)
        expected = material.recounted(chains.state)
        torch.testing.assert_close(chains.frequencies(), expected, atol=1e-6, rtol=0)
    assert torch.equal(start, kept)
    assert not torch.equal(chains.state, start)


@with_triton
def test_a_folded_clique_fills_three_dimensions(engine):
    shifts = [(0, 0, 0), (0, 1, 0), (1, 0, 2), (2, 1, 1)]
    feature = ft.Cooccurrence(2, [(z * FOLD + y, x) for z, y, x in shifts[1:]])
    potentials = torch.randn(16)

    def codes(volume):
        members = (volume.long().roll([-x for x in shift], (0, 1, 2)) for shift in shifts)
        return sum(member << place for place, member in enumerate(members))

    start = torch.randint(2, (1, 5, 4, 6)).to(TRITON_DEVICE if engine == "triton" else "cpu")
    chains = start_chains([feature], start, 0, True, engine, planes=[FOLDED])
    chains.sweep(potentials, 1, "neighbor")
    volume = chains.state[0].cpu().clone()
    counted = codes(volume).flatten().bincount(minlength=16) / volume.numel()
    torch.testing.assert_close(chains.frequencies().cpu(), counted)

    energies = []
    for level in range(2):
        volume[0, 0, 0] = level
        energies.append(potentials[codes(volume)].sum())
    conditional = chains.conditionals(potentials)[0, 0, 0, 0].cpu()
    torch.testing.assert_close(
        conditional, torch.stack(energies).neg().softmax(0), atol=1e-4, rtol=0
    )


@pytest.mark.parametrize("size", [(19, 37, 13), (2, 3, 4), (1, 10, 11)], ids=str)
def test_the_halo_repeats_the_far_side(size):
    material = Material(3, reach=5)
    chains = material.chains(torch.randint(3, (2, *size)), "numba")
    for update in UPDATES:
        chains.sweep(material.potentials, 2, update)
    halos = [(0, 0), *((reach, reach) for reach in chains.plan.reach)]
    assert np.array_equal(chains._voxels, np.pad(chains.state.numpy(), halos, "wrap"))


@each_update
def test_the_number_of_threads_changes_no_bit(update, two_threads):
    material = Material(3, reach=9)
    start = torch.randint(3, (1, 37, 41, 23))

    def swept(threads, seed=0):
        torch.set_num_threads(threads)
        chains = material.chains(start, "numba", seed)
        chains.sweep(material.potentials, 2, update)
        return chains.state, chains.frequencies()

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
    return Plan(features, Lattice(size, True), planes, prefers_tables=True), [
        x for x in shifts if (x % size).any()
    ]


@given(placed_arms, st.tuples(st.integers(1, 70), st.integers(1, 70), st.integers(1, 3)))
def test_no_two_blocks_of_a_turn_interact(placed, size):
    plan, shifts = plan_and_shifts(placed, size)
    blocks, turn_ends = blocks_by_turn(plan, chains=1)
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


@pytest.mark.parametrize(
    ("shape", "planes", "message"),
    [
        ((1, 2, 3, 4), None, "planes= for volumes"),
        ((1, 3, 4), ["xy"], r"shape \(B, D, H, W\)"),
        ((1, 2, 3, 4), "xy", "one for each of the 1 features"),
        ((1, 2, 3, 4), ["up"], "A plane is 'up'"),
    ],
)
def test_planes_that_do_not_fit_are_refused(shape, planes, message):
    field = texmgrf.MGRF([ft.Marginal(2)])
    with pytest.raises(texmgrf.InputError, match=message):
        texmgrf.gibbs(field, torch.zeros(shape, dtype=torch.long), planes=planes)
