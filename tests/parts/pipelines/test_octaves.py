"""How many octaves an example gets."""

import pytest
import torch

import texmgrf
from tests.helpers import quick
from texmgrf.parts.pipelines.coarse_to_fine import CoarseToFine


@pytest.mark.parametrize(("period", "octaves"), [(4, 1), (16, 2)])
def test_octaves_end_where_halving_depends_on_the_phase(period, octaves):
    stripes = (
        (torch.arange(128) % period < period // 2) * 0.5 + 0.25 + 0.05 * torch.randn(1, 128, 128)
    )
    assert texmgrf.fit(stripes, quick()).require(CoarseToFine).octaves == octaves
