"""The conditionals and marginals of each engine's chains."""

import pytest
import torch

from tests.helpers import every_family, random_field
from tests.sampling.helpers import ENGINES
from texmgrf import features as ft
from texmgrf.sampling.engines.numba.scan_chains import ScanChains
from texmgrf.sampling.engines.numba.strip_chains import StripChains
from texmgrf.sampling.engines.portable import TorchChains
from texmgrf.sampling.lattice import Lattice
from texmgrf.sampling.plan import Plan
from texmgrf.sampling.start import start_chains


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
    chains = kind(
        Plan(field.features, Lattice(size, periodic)), torch.randint(levels, (2, *size)), 0
    )
    chains.sweep(field.flat_potentials(), 3)
    found = chains.conditionals(field.flat_potentials())
    for y, x in [(0, 0), (82, 66), (41, 30), (20, 66), (42, 1)]:
        variants = chains.state[1].repeat(levels, 1, 1)
        variants[:, y, x] = torch.arange(levels)
        exact = (-field.double().energy(variants, periodic)).softmax(0).float()
        torch.testing.assert_close(found[1, y, x], exact, atol=1e-4, rtol=1e-3)


def test_external_energies_weigh_on_single_sites():
    for engine in ENGINES:
        chains = start_chains([ft.Marginal(3)], torch.zeros(1, 2, 2).long(), 0, engine=engine)
        external = torch.randn(1, 2, 2, 3)
        chains.add_external(external)
        torch.testing.assert_close(chains.marginals(torch.zeros(3), 2), (-external).softmax(3))


@pytest.mark.parametrize("periodic", [False, True])
def test_both_engines_give_a_joint_of_filters_the_same_conditionals(periodic):
    edge = ft.FilterResponse(5, [[1.0, -0.6], [0.2, -0.7]], 6)
    features = [
        ft.Joint(edge, ft.BinaryEquality(5, [(2, 1), (0, -1), (3, 3), (4, 0)]), (1, -2)),
        ft.Joint(ft.Marginal(5), edge),
    ]
    state = torch.randint(5, (2, 20, 23))
    potentials = torch.randn(126)
    chains = [start_chains(features, state, 0, periodic, engine) for engine in ("torch", "numba")]
    assert type(chains[0]) is not type(chains[1])
    torch.testing.assert_close(*(x.conditionals(potentials) for x in chains), atol=1e-4, rtol=0)
