"""Every selector in the nesting loop, a user's own included."""

from dataclasses import dataclass, replace

import pytest

import texmgrf
from tests.helpers import SMALL_CHAINS
from tests.learning.helpers import chosen_offsets, pair_recipe, planted_pairs
from texmgrf import features as ft
from texmgrf import learning
from texmgrf.recipes.composing import CONF


@pytest.mark.parametrize("name", sorted(path.stem for path in (CONF / "selectors").glob("*.yaml")))
def test_every_selector_adds_new_features(name, weave):
    recipe = texmgrf.load_recipe("paper", *SMALL_CHAINS, f"selectors=[{name}]", "recipe.steps=3")
    small = [replace(s, radius=6) if hasattr(s, "radius") else s for s in recipe.selectors]
    recipe = replace(recipe, selectors=[replace(selector, rounds=2) for selector in small])
    features = texmgrf.fit(weave[:, :64, :64], recipe).field.features
    assert len({feature.statistic_key() for feature in features}) == len(features) > 3


def test_a_users_selector_joins_the_loop(weave):
    @dataclass(frozen=True, kw_only=True)
    class Corners(learning.Selector):
        def candidates(self, evidence):
            return [ft.Cooccurrence(evidence.levels, [(0, d), (d, 0)]) for d in (1, 2, 3)]

    model = texmgrf.fit(weave, pair_recipe(selectors=[Corners(rounds=5)], steps=3))
    assert [len(feature.sites) for feature in model.field.features] == [1, 3, 3, 3]


class Above(ft.Feature):
    def __init__(self, levels, least):
        super().__init__(levels, [(0, 1)], bins=2)
        self.least = least

    def bin(self, pixels):
        return (pixels[0] + pixels[1] > self.least).long()


def offering(make, rounds=1):
    class Offering(learning.Selector):
        def candidates(self, evidence):
            return make(evidence)

    return pair_recipe(selectors=[Offering(rounds=rounds)], steps=5)


class Scaled(ft.Feature):
    def __init__(self, factor):
        super().__init__(4, [(0, 1), (1, 0)], bins=4)
        self.factor = factor

    def bin(self, pixels):
        return pixels[2] * self.factor


@pytest.mark.parametrize(
    ("offered", "hint"),
    [
        ([ft.GrayLevelDifference(2, (0, 2))], "evidence.levels"),
        ([Scaled(2)], "Scaled.bin returns 0..6"),
        ([Scaled(0.5)], "fractions"),
        (None, "NoneType"),
    ],
)
def test_a_selectors_mistakes_are_named(gravel, offered, hint):
    with pytest.raises(texmgrf.InputError, match=hint):
        texmgrf.fit(gravel, offering(lambda _: offered))


def test_a_users_features_are_told_apart_by_their_attributes(gravel):
    model = texmgrf.fit(gravel, offering(lambda _: (Above(4, n) for n in (2, 3)), rounds=3))
    assert sorted(feature.least for feature in model.field.features[1:]) == [2, 3]


def test_a_selector_may_change_its_list_in_place():
    listed = [ft.GrayLevelDifference(4, offset) for offset in [(0, 5), (3, -2), (2, 2), (1, 6)]]
    recipe = offering(lambda _: listed.reverse() or listed, rounds=2)
    model = texmgrf.fit(planted_pairs([(0, 5), (3, -2)]), recipe)
    assert set(chosen_offsets(model)) == {(0, 5), (3, -2)}


def test_a_selector_may_return_an_iterator(weave):
    @dataclass(frozen=True, kw_only=True)
    class Lazy(learning.Selector):
        def select(self, evidence):
            yield ft.GrayLevelDifference(evidence.levels, (0, 3))

    recipe = texmgrf.Recipe(base=["marginal"], selectors=[Lazy(rounds=1)], steps=1, chain_size=16)
    assert texmgrf.fit(weave[:, :32, :32], recipe).field.features[-1].offsets == ((0, 3),)
