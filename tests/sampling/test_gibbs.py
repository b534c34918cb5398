"""`gibbs` on each engine: against full enumeration, with masks and seeds, and its refusals."""

import pytest
import torch

import texmgrf
from tests.helpers import Median, every_family, plain_energy, random_field
from tests.sampling.helpers import (
    CHAINS,
    ENGINES,
    assert_drawn_from,
    assert_matches_enumeration,
    every_state,
)
from texmgrf import features as ft
from texmgrf.sampling.engines.triton.trial import TOLERANCE, largest_error
from texmgrf.sampling.start import start_chains


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("name", every_family(3))
def test_each_family_matches_enumeration(name, periodic, engine):
    field = random_field([every_family(3)[name]], 0.4)

    def draw(start):
        sweeps = 40 if engine == "torch" else 150
        return texmgrf.gibbs(field, start, sweeps, periodic=periodic, seed=0, engine=engine)

    assert_matches_enumeration(field, (3, 3), draw, periodic)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("update", ["gibbs", "metropolis"])
@pytest.mark.parametrize("shape", [(3, 3), (1, 7), (2, 2)])
def test_masked_mixed_field_matches_enumeration_on_any_torus(shape, update, engine):
    field = random_field(list(every_family(3).values()), 0.25)
    mask = torch.arange(shape[0] * shape[1]).view(shape) % 4 != 2

    def draw(start):
        return texmgrf.gibbs(field, start, 40, mask, True, engine=engine, update=update)

    assert_matches_enumeration(field, shape, draw, True, mask)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("periodic", [False, True])
def test_a_users_feature_runs_as_a_table_beside_the_others(engine, periodic):
    field = random_field([Median(3, [(0, 1), (1, 0)]), every_family(3)["pattern"]])

    def draw(start):
        return texmgrf.gibbs(field, start, 40, periodic=periodic, engine=engine)

    assert_matches_enumeration(field, (3, 3), draw, periodic)


def test_a_users_feature_too_large_for_a_table_runs_on_torch_and_is_refused_by_numba():
    field = random_field([Median(20, [(0, 1), (1, 0), (1, 1), (0, 2)])])
    state = torch.randint(20, (1, 4, 5))
    found = start_chains(field.features, state, 0).conditionals(field.flat_potentials())
    torch.testing.assert_close(found, field.log_conditionals(state).exp().movedim(1, -1))
    with pytest.raises(texmgrf.InputError, match="so large a Median"):
        texmgrf.gibbs(field, state, engine="numba")


@pytest.mark.slow
@pytest.mark.parametrize("levels", [65, 256])
def test_numba_takes_as_many_levels_as_a_field_may_have(levels):
    pattern = ft.BinaryPattern(levels, [(0, 1), (1, -1)])
    edge = ft.FilterResponse(levels, [[1.0, -0.6], [0.2, -0.7]])
    field = random_field(
        [ft.Marginal(levels), ft.GrayLevelDifference(levels, (1, 2)), pattern, edge]
    )
    chains = start_chains(field.features, torch.randint(levels, (2, 9, 11)), 0, engine="numba")
    assert largest_error(chains) < TOLERANCE


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("names", "periodic"), [(["pair", "pattern"], False), (["triple"], True)])
def test_the_neighbor_update_matches_enumeration(names, periodic, engine):
    field = random_field([every_family(3)[name] for name in names], 0.3)
    states = every_state(3, (2, 3))
    weights = (-plain_energy(field, states, periodic)).softmax(0)
    start = states[torch.multinomial(weights, CHAINS, replacement=True)]
    drawn = texmgrf.gibbs(field, start, 10, periodic=periodic, engine=engine, update="neighbor")
    assert_drawn_from(drawn, states, weights, 3)
    assert (drawn != start).float().mean() > 0.2


def test_a_subclass_that_redefines_bin_loses_the_shortcut():
    class Reversed(ft.BinaryPattern):
        def bin(self, pixels):
            return super().bin([-pixel for pixel in pixels])

    field = random_field([Reversed(3, [(0, 1), (1, 0)])])
    assert_matches_enumeration(field, (3, 3), lambda start: texmgrf.gibbs(field, start, 20))


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("engine", ENGINES)
def test_a_seed_fixes_the_result_for_any_thread_count(engine, periodic):
    families = every_family(8)
    field = random_field([families["difference"], families["pattern"]])
    state = torch.randint(8, (1, 150, 90), dtype=torch.uint8)
    threads = torch.get_num_threads()
    before = state.clone()
    generator = torch.get_rng_state()
    try:
        results = []
        for count, seed in [(1, 0), (2, 0), (2, 1)]:
            torch.set_num_threads(count)
            results.append(texmgrf.gibbs(field, state, 3, None, periodic, seed, engine))
    finally:
        torch.set_num_threads(threads)
    assert torch.equal(results[0], results[1])
    assert not torch.equal(results[0], results[2])
    assert results[0].dtype == torch.uint8
    assert torch.equal(state, before)
    assert torch.equal(torch.get_rng_state(), generator)


@pytest.mark.parametrize("engine", ENGINES)
def test_masked_sites_keep_their_levels(engine):
    field = random_field([every_family(8)["pattern"]])
    state = torch.randint(8, (2, 70, 70))
    mask = torch.rand(70, 70) < 0.3
    drawn = texmgrf.gibbs(field, state, 2, mask, engine=engine)
    assert torch.equal(drawn[:, ~mask], state[:, ~mask])
    assert (drawn != state)[:, mask].float().mean() > 0.7


@pytest.mark.cuda
@pytest.mark.parametrize("engine", ["torch", "triton"])
def test_cuda_matches_enumeration(engine):
    field = random_field(list(every_family(3).values()), 0.25)
    assert_matches_enumeration(
        field, (3, 3), lambda s: texmgrf.gibbs(field, s.cuda(), 30, engine=engine).cpu()
    )


def test_bins_out_of_range_are_refused():
    class Wide(ft.Feature):
        def bin(self, pixels):
            return pixels[0] + pixels[1]

    with pytest.raises(texmgrf.InputError, match=r"0\.\.3"):
        texmgrf.gibbs(texmgrf.MGRF([Wide(4, [(0, 1)], 4)]), torch.zeros(1, 4, 4).long())


def test_tables_that_do_not_fit_their_features_are_refused():
    state = torch.zeros(1, 4, 4, dtype=torch.long)
    short = Median(4, [(0, 1), (1, 0)])
    short.bins = 3
    with pytest.raises(texmgrf.InputError, match=r"within 0\.\.2"):
        texmgrf.gibbs(texmgrf.MGRF([short]), state)
    field = texmgrf.MGRF([ft.Marginal(4)])
    field.features[0] = ft.Cooccurrence(4, [(0, 1)])
    with pytest.raises(texmgrf.InputError, match="no longer fit"):
        texmgrf.gibbs(field, state)
