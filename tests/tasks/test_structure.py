"""The interaction map, and the analytical first approximation of a field."""

import pytest
import torch

import texmgrf
from texmgrf import features as ft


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


def test_the_first_approximation_nears_weak_potentials():
    offset = (0, 3)
    table = 0.2 * (1 - torch.eye(4)).flatten()
    field = texmgrf.MGRF([ft.Cooccurrence(4, [offset])], potentials=[table])
    image = texmgrf.gibbs(field, torch.randint(4, (1, 300, 300)), 20, seed=0) / 3
    found = texmgrf.analytical_field(image, [offset], levels=4).potentials[0].detach()
    torch.testing.assert_close(found - found.mean(), table - table.mean(), atol=0.04, rtol=0)
