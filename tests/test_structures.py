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


@pytest.mark.parametrize("family", ["gld", "cooccurrence"])
@pytest.mark.parametrize("measure", ["relative_energy", "chi_square"])
def test_the_map_finds_the_period_of_a_planted_lattice(family, measure):
    image = torch.rand(1, 9, 13).repeat(1, 12, 9) + 0.05 * torch.randn(1, 108, 117)
    strengths = texmgrf.interaction_map(image, family=family, measure=measure, radius=14)
    peaks = strengths.flatten().topk(8).indices
    found = {(int(peak) // 29 - 14, int(peak) % 29 - 14) for peak in peaks}
    assert found == {(dy, dx) for dy in (-9, 0, 9) for dx in (-13, 0, 13)} - {(0, 0)}


def test_the_search_window_has_the_papers_3280_offsets():
    assert texmgrf.interaction_map(torch.rand(1, 20, 50), levels=2).numel() == 2 * 3280 + 1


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


def test_the_first_approximation_nears_weak_potentials():
    table = 0.2 * (1 - torch.eye(4)).flatten()
    field = texmgrf.MGRF([ft.Cooccurrence(4, [A])], potentials=[table])
    image = texmgrf.gibbs(field, torch.randint(4, (1, 300, 300)), 20) / 3
    found = texmgrf.analytical_field(image, [A], levels=4).potentials[0].detach()
    torch.testing.assert_close(found - found.mean(), table - table.mean(), atol=0.04, rtol=0)


def test_the_analytical_scheme_refuses_differences():
    with pytest.raises(texmgrf.InputError, match="cooccurrence"):
        learning.AnalyticalPairs(family="gld")


def test_chaining_visits_each_offset_once_a_step(monkeypatch):
    """Near-deterministic tables spread across the whole window."""
    model = ChainedPairs(torch.full((2,), 0.5), 12)
    extend = ChainedPairs._extend

    def checked(self, starts, *step):
        assert len(starts.unique(dim=0)) == len(starts)
        return extend(self, starts, *step)

    monkeypatch.setattr(ChainedPairs, "_extend", checked)
    for offset, kept in [
        ((0, 5), 0.9),
        ((4, 1), 0.93),
        ((3, -3), 0.96),
        ((0, 1), 0.99),
        ((1, 0), 0.999),
    ]:
        model.add(torch.tensor(offset), torch.tensor([[kept, 1 - kept], [1 - kept, kept]]) / 2)
    assert (model.strengths > 0).sum() == 25 * 25 - 1
