"""The schemes that choose a whole structure of pairs."""

import pytest
import torch

import texmgrf
from texmgrf import features as ft
from texmgrf import learning
from texmgrf.learning.interactions import ChainedPairs

A = (0, 3)
B = (4, 1)
SUM = (4, 4)


@pytest.fixture(scope="module")
def two_interactions():
    """A field with only the offsets A and B."""
    table = 0.9 * (1 - torch.eye(4)).flatten()
    field = texmgrf.MGRF([ft.Cooccurrence(4, [o]) for o in (A, B)], potentials=[table, table])
    start = torch.randint(4, (1, 160, 160), generator=torch.Generator().manual_seed(0))
    return texmgrf.gibbs(field, start, 200) / 3


def offsets_of(image, *selectors, **changes):
    settings = {"quantizer": learning.Uniform(4), "base": [], "chain_size": 64, "steps": 30}
    model = texmgrf.fit(image, texmgrf.Recipe(selectors=selectors, **settings | changes))
    return [feature.offsets[0] for feature in model.field.features]


@pytest.mark.parametrize("measure", ["relative_energy", "chi_square"])
def test_the_analytical_scheme_drops_the_secondary_interaction(two_interactions, measure):
    options = {"radius": 9, "measure": measure, "per_round": 4}
    parallel = offsets_of(two_interactions, learning.ThresholdedPairs(deviations=0, **options))
    assert SUM in parallel
    analytical = offsets_of(two_interactions, learning.AnalyticalPairs(**options))
    assert set(analytical[:2]) == {A, B}
    # On a lattice two paths lead to A + B, and a chain counts one: what is left is small.
    state = (two_interactions * 3).round().long()
    table = {o: ft.Cooccurrence(4, [o])(state).view(4, 4).T for o in (A, B, SUM)}
    model = ChainedPairs(ft.Marginal(4)(state)[0], 9)
    before = (table[SUM] - model.at(torch.tensor([SUM]))).square().sum()
    for offset in (A, B):
        model.add(torch.tensor(offset), table[offset])
    assert (table[SUM] - model.at(torch.tensor([SUM]))).square().sum() < 0.25 * before


def test_a_weak_primary_is_chosen_before_a_stronger_secondary():
    weak = (7, -5)
    tables = [strength * (1 - torch.eye(4)).flatten() for strength in (0.9, 0.9, 0.25)]
    field = texmgrf.MGRF([ft.Cooccurrence(4, [o]) for o in (A, B, weak)], potentials=tables)
    image = texmgrf.gibbs(field, torch.randint(4, (1, 200, 200)), 200) / 3
    options = {"radius": 9, "measure": "chi_square", "per_round": 3}
    assert weak not in offsets_of(image, learning.ThresholdedPairs(deviations=0, **options))
    assert set(offsets_of(image, learning.AnalyticalPairs(**options))) == {A, B, weak}


@pytest.mark.parametrize("update", ["gibbs", "metropolis"])
def test_the_combined_scheme_continues_empirically(two_interactions, update):
    analytical = learning.AnalyticalPairs(per_round=1, radius=9)
    empirical = learning.Pairs(rounds=1, per_round=1, family="cooccurrence", radius=9)
    assert set(offsets_of(two_interactions, analytical, empirical, update=update)) == {A, B}


def test_the_analytical_scheme_refuses_differences():
    with pytest.raises(texmgrf.InputError, match="cooccurrence"):
        learning.AnalyticalPairs(family="gld")


def test_sequential_thresholding_takes_what_stands_out_and_then_stops():
    pairs = [ft.Cooccurrence(4, [offset]) for offset in ((2, 5), (6, -3))]
    field = texmgrf.MGRF(pairs, potentials=[-0.7 * torch.eye(4).flatten()] * 2)
    image = texmgrf.gibbs(field, torch.randint(4, (1, 96, 96)), 40) / 3
    selector = learning.SequentialThreshold(rounds=1, radius=8)
    found = texmgrf.fit(
        image, texmgrf.Recipe(quantizer=learning.Uniform(4), base=[], selectors=[selector], steps=2)
    )
    assert {f.offsets for f in found.field.features} == {f.offsets for f in pairs}
