import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import texmgrf
from tests.helpers import Median, cliques, every_family, plain_energy, random_field
from texmgrf import features as ft
from texmgrf.sampling.coloring import color_lattice, interactions
from texmgrf.sampling.engines.numba.chains import ScanChains, StripChains
from texmgrf.sampling.engines.portable import TorchChains
from texmgrf.sampling.gibbs import start_chains
from texmgrf.sampling.plan import Plan

CHAINS = 3000
ENGINES = ["torch", "numba"]
offsets = st.tuples(st.integers(-6, 6), st.integers(-6, 6)).filter(any)


def pair_frequencies(states, weights, levels):
    one_hot = torch.nn.functional.one_hot(states.flatten(1).long(), levels).flatten(1).double()
    return (one_hot * weights[:, None]).T @ one_hot


def assert_matches_enumeration(field, shape, draw, periodic=False, mask=None):
    levels = field.levels
    states = torch.cartesian_prod(*[torch.arange(levels)] * (shape[0] * shape[1])).view(-1, *shape)
    start = torch.randint(levels, shape)
    weights = (-plain_energy(field, states, periodic)).exp()
    if mask is not None:
        weights = weights * (states == start)[:, ~mask].all(1)
    exact = pair_frequencies(states, weights / weights.sum(), levels)
    seen = pair_frequencies(draw(start.repeat(CHAINS, 1, 1)), torch.ones(CHAINS) / CHAINS, levels)
    assert ((seen - exact).abs() / ((exact * (1 - exact) + 1e-3) / CHAINS).sqrt()).max() < 4.5


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("name", every_family(3))
def test_each_family_matches_enumeration(name, periodic, engine):
    field = random_field([every_family(3)[name]], 0.4)

    def draw(start):
        sweeps = 40 if engine == "torch" else 150
        return texmgrf.gibbs(field, start, sweeps, periodic=periodic, engine=engine)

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


@pytest.mark.parametrize("update", ["gibbs", "metropolis"])
def test_strips_match_enumeration(update):
    families = every_family(3)
    field = random_field([families[name] for name in ("marginal", "difference", "pair", "pattern")])

    def draw(start):
        chains = StripChains(Plan(field.features, (3, 3), False), start, 0)
        chains.sweep(field.flat_potentials(), 40, update)
        return chains.state

    assert_matches_enumeration(field, (3, 3), draw)


def test_a_users_feature_runs_on_torch_and_is_refused_by_numba():
    field = random_field([Median(3, [(0, 1), (1, 0)])])
    assert_matches_enumeration(field, (3, 3), lambda start: texmgrf.gibbs(field, start, 20))
    with pytest.raises(texmgrf.InputError, match="Median"):
        texmgrf.gibbs(field, torch.zeros(1, 3, 3).long(), engine="numba")


def test_a_subclass_that_redefines_bin_loses_the_shortcut():
    class Reversed(ft.BinaryPattern):
        def bin(self, pixels):
            return super().bin([-pixel for pixel in pixels])

    field = random_field([Reversed(3, [(0, 1), (1, 0)])])
    assert_matches_enumeration(field, (3, 3), lambda start: texmgrf.gibbs(field, start, 20))


@pytest.mark.parametrize("levels", [5, 16, 24])
@pytest.mark.parametrize(
    ("kind", "periodic"),
    [(k, p) for k in (TorchChains, ScanChains) for p in (False, True)] + [(StripChains, False)],
)
def test_conditionals_stay_exact_as_caches_are_updated(kind, periodic, levels):
    """On a lattice with several bands, where enumeration cannot reach."""
    features = [
        ft.GrayLevelDifference(levels, (5, -7)),
        ft.BinaryPattern(levels, [(3, 1), (-4, 2)]),
    ]
    # Its table is too large for registers, and the filters' fill one, two, and more.
    features.append(
        ft.BinaryPattern(levels, [(arm // 3 - 1, arm - 5) for arm in range(11) if arm != 5])
    )
    if kind is not StripChains:
        features += every_family(levels).values()
        features += [ft.FilterResponse(levels, torch.randn(2, 3), bins) for bins in (16, 32, 33)]
    field = random_field(features, 0.3)
    size = (83, 67)
    chains = kind(Plan(field.features, size, periodic), torch.randint(levels, (2, *size)), 0)
    chains.sweep(field.flat_potentials(), 3)
    found = chains.conditionals(field.flat_potentials())
    for y, x in [(0, 0), (82, 66), (41, 30), (20, 66), (42, 1)]:
        variants = chains.state[1].repeat(levels, 1, 1)
        variants[:, y, x] = torch.arange(levels)
        exact = (-field.double().energy(variants, periodic)).softmax(0).float()
        torch.testing.assert_close(found[1, y, x], exact, atol=1e-4, rtol=1e-3)


@pytest.mark.parametrize(("arms", "width"), [(15, 600), (16, 600), (2, 32760), (2, 32770)])
def test_numba_is_exact_on_both_sides_of_what_16_bits_hold(arms, width):
    pattern = ft.BinaryPattern(5, [(1 + arm % 2, arm // 2 - 4) for arm in range(arms)])
    field = random_field([ft.GrayLevelDifference(5, (1, -7)), pattern], 0.3)
    potentials = field.flat_potentials()
    chains = start_chains(field.features, torch.randint(5, (1, 5, width)), 0, engine="numba")
    chains.sweep(potentials, 2)
    exact = start_chains(field.features, chains.state, 0, engine="torch").conditionals(potentials)
    torch.testing.assert_close(chains.conditionals(potentials), exact, atol=1e-4, rtol=1e-3)


@given(
    st.lists(offsets, min_size=1, max_size=4, unique=True),
    st.integers(1, 17),
    st.integers(1, 17),
    st.booleans(),
)
def test_no_two_sites_of_a_color_share_a_clique(arms, height, width, periodic):
    feature = ft.BinaryPattern(2, arms)
    size = (height, width)
    colors = color_lattice(interactions([feature], size, periodic), size, periodic)
    for sites in map(set, cliques(feature, size, periodic)):
        assert len({colors[site] for site in sites}) == len(sites)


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


@pytest.mark.parametrize("periodic", [False, True])
def test_a_sweep_stays_on_the_device_and_reads_nothing_back(periodic):
    """Meta tensors have no values, so any host synchronization would raise."""
    field = random_field([*every_family(4).values(), Median(4, [(0, 1), (1, 0)])]).to("meta")
    state = torch.zeros(2, 5, 6, dtype=torch.long, device="meta")
    drawn = texmgrf.gibbs(field, state, mask=torch.ones(5, 6).bool(), periodic=periodic)
    assert (drawn.device.type, drawn.shape) == ("meta", state.shape)
    assert field.energy(state, periodic).is_meta


def test_external_energies_weigh_on_single_sites():
    for engine in ENGINES:
        chains = start_chains([ft.Marginal(3)], torch.zeros(1, 2, 2).long(), 0, engine=engine)
        external = torch.randn(1, 2, 2, 3)
        chains.add_external(external)
        torch.testing.assert_close(chains.marginals(torch.zeros(3), 2), (-external).softmax(3))


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_cuda_matches_enumeration():
    field = random_field(list(every_family(3).values()), 0.25)
    assert_matches_enumeration(field, (3, 3), lambda s: texmgrf.gibbs(field, s.cuda(), 30).cpu())


def test_bins_out_of_range_are_refused():
    class Wide(ft.Feature):
        def bin(self, pixels):
            return pixels[0] + pixels[1]

    with pytest.raises(texmgrf.InputError, match=r"0\.\.3"):
        texmgrf.gibbs(texmgrf.MGRF([Wide(4, [(0, 1)], 4)]), torch.zeros(1, 4, 4).long())


@pytest.mark.slow
def test_a_color_step_compiles_without_graph_breaks_to_the_same_result():
    families = every_family(4)
    field = random_field([families[name] for name in ("difference", "pattern", "filter")])
    state = torch.randint(4, (2, 20, 20))
    eager, compiled = (
        texmgrf.gibbs(field, state, engine="torch", compiled=c) for c in (False, True)
    )
    assert (eager == compiled).float().mean() > 0.99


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
