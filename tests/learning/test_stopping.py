"""The rules that end a selector."""

import pytest

import texmgrf
from tests.learning.helpers import chosen_offsets, pair_recipe, planted_pairs
from texmgrf import learning


@pytest.mark.parametrize("stopping", [learning.Threshold(0.003), learning.HeldOut()])
def test_stopping_rules_end_a_selector_once_the_texture_is_explained(stopping):
    recipe = pair_recipe(selectors=[learning.Pairs(per_round=1, radius=6)], stopping=stopping)
    offsets = chosen_offsets(texmgrf.fit(planted_pairs([(2, 3)]), recipe))
    assert offsets[0] == (2, 3)
    assert len(offsets) <= 3
