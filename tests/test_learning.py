from dataclasses import dataclass, replace

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import jensenshannon

import texmgrf
from tests.helpers import SMALL_CHAINS, quick
from texmgrf import features as ft
from texmgrf import learning
from texmgrf.learning.data import TrainingLevels
from texmgrf.learning.distances import DISTANCES
from texmgrf.learning.history import History
from texmgrf.learning.selectors.filters import fitted_filter
from texmgrf.recipes.composing import CONF
from texmgrf.support.randomness import Random


def planted_pairs(offsets, levels=4, side=128, strength=0.45):
    """A (1, side, side) image from a field that favors equal levels at the offsets."""
    table = strength * (torch.arange(2 * levels - 1) - levels + 1).abs()
    features = [ft.GrayLevelDifference(levels, offset) for offset in offsets]
    field = texmgrf.MGRF(features, potentials=[table] * len(features))
    return texmgrf.gibbs(field, torch.randint(levels, (1, side, side)), 100) / (levels - 1)


def pair_recipe(**changes):
    pairs = learning.Pairs(rounds=1, per_round=1, radius=10)
    settings = {"quantizer": learning.Uniform(4), "base": ["marginal"], "selectors": [pairs]}
    return texmgrf.Recipe(**{"chain_size": 64, "chain_start": "noise", **settings, **changes})


def chosen_offsets(model):
    return [feature.offsets[0] for feature in model.field.features if feature.offsets]


@pytest.mark.parametrize("distance", ["jensen_shannon", "l1", "chi_square"])
def test_nesting_recovers_planted_offsets(distance):
    offsets = {(0, 5), (3, -2), (7, 4)}
    pairs = learning.Pairs(rounds=3, per_round=1, radius=10)
    model = texmgrf.fit(planted_pairs(offsets), pair_recipe(selectors=[pairs], distance=distance))
    assert set(chosen_offsets(model)) == offsets


def test_only_plain_likelihood_selects_a_pattern_of_one_corner():
    image = planted_pairs([(0, 3)], side=196, strength=0.15)
    corner = torch.randint(4, (80, 80)) / 3
    for row in range(5, 80):
        corner[row] = corner[row - 5].roll(2)
    image[0, :80, :80] = corner
    plain = texmgrf.fit(image, pair_recipe())
    hard = texmgrf.fit(image, pair_recipe(objective=learning.MinimumLikelihood("hard")))
    assert chosen_offsets(plain) == [(5, 2)]
    assert chosen_offsets(hard) == [(0, 3)]


def test_minimum_likelihood_targets_favor_the_worst_window():
    """With a marginal alone the pixels are independent, so likelihoods are exact."""
    image = torch.multinomial(torch.tensor([8.0, 4, 1, 1]), 196**2, True).view(1, 196, 196)
    image[0, :80, :80] = torch.randint(4, (80, 80))
    windows = TrainingLevels.of(image[0], 4, Random(0)).windows(80, 22)

    def worst(objective):
        model = texmgrf.fit(image / 3, pair_recipe(selectors=[], objective=objective, steps=200))
        log_chances = (-model.field.potentials[0].detach()).log_softmax(0)
        return log_chances[windows].mean((1, 2)).min()

    assert worst(learning.MinimumLikelihood(alpha=5)) > worst(learning.Objective()) + 0.05


def test_soft_selection_weighs_the_least_likely_window():
    objective = learning.MinimumLikelihood("soft", alpha=50)
    weights = objective.weights(torch.tensor([0.0, 1.0]))
    scores = objective.score(torch.tensor([[0.9, 0.2], [0.1, 0.3]]), weights)
    torch.testing.assert_close(scores, torch.tensor([0.1, 0.3]))


@given(st.integers(0, 1000))
def test_distances_are_zero_only_between_equal_histograms(seed):
    first, second = Random(seed).normal(2, 7).softmax(1)
    for name in ("jensen_shannon", "l1", "chi_square"):
        assert (
            DISTANCES[name](first, first).sum().abs() < 1e-6 < DISTANCES[name](first, second).sum()
        )
    theirs = jensenshannon(first, second, base=2) ** 2
    assert DISTANCES["jensen_shannon"](first, second).sum() == pytest.approx(theirs, abs=1e-5)


@pytest.mark.parametrize("step", [learning.RobbinsMonro(), learning.Almeida(), learning.Ratio()])
def test_every_step_rule_reaches_the_target_histograms(step):
    image = planted_pairs([(0, 2)])
    model = texmgrf.fit(image, pair_recipe(step=step, first_step=0, steps=100))
    made = model.quantizer.encode(texmgrf.synthesize(model, (128, 128)))
    feature = model.field.features[1]
    assert (feature(made[None]) - feature(model.quantizer.encode(image)[None])).abs().sum() < 0.06


def test_the_first_step_alone_nears_a_weak_potential():
    recipe = pair_recipe(steps=1, step=learning.Ratio(rate=1e-9))
    table = texmgrf.fit(planted_pairs([(0, 2)], strength=0.3), recipe).field.potentials[1].detach()
    assert table[2] - table[3] == pytest.approx(0.3, abs=0.15)


@pytest.mark.parametrize("stopping", [learning.Threshold(0.003), learning.HeldOut()])
def test_stopping_rules_end_a_selector_once_the_texture_is_explained(stopping):
    recipe = pair_recipe(selectors=[learning.Pairs(per_round=1, radius=6)], stopping=stopping)
    offsets = chosen_offsets(texmgrf.fit(planted_pairs([(2, 3)]), recipe))
    assert offsets[0] == (2, 3)
    assert len(offsets) <= 3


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


@pytest.mark.parametrize("name", ["default", "paper", "restoration", "nonparametric"])
def test_excluded_pixels_have_no_influence(name, weave):
    image = weave[:, :96, :96]
    mask = torch.zeros(96, 96, dtype=torch.bool)
    mask[20:50, 30:70] = True
    first, second = (
        texmgrf.fit(image.masked_fill(mask, value), quick(name), exclude=mask) for value in (0, 1)
    )
    torch.testing.assert_close(first.state_dict(), second.state_dict(), atol=0, rtol=0)


def test_a_large_image_is_learned_from_windows_and_says_so(capsys):
    image = texmgrf.load_texture("gravel").repeat(1, 3, 3)
    data = TrainingLevels.of((image[0] * 3).long(), 4, Random(0))
    assert data.pieces.numel() <= 640**2
    texmgrf.fit(image, pair_recipe(steps=2), progress=True)
    assert "in windows" in capsys.readouterr().err


def test_fit_is_seeded_silent_and_leaves_global_state_alone(weave, capsys):
    generator = torch.get_rng_state()
    image = weave[:, :64, :64].clone()
    first, again, other = (texmgrf.fit(image, quick(), seed=seed) for seed in (0, 0, 1))
    assert torch.equal(torch.get_rng_state(), generator)
    assert torch.equal(image, weave[:, :64, :64])
    assert capsys.readouterr() == ("", "")
    torch.testing.assert_close(first.state_dict(), again.state_dict(), atol=0, rtol=0)
    assert not torch.equal(first.field.potentials[0], other.field.potentials[0])


def test_the_torch_engine_learns_too():
    recipe = replace(pair_recipe(), engine="torch", steps=10)
    assert chosen_offsets(texmgrf.fit(planted_pairs([(2, 1)]), recipe)) == [(2, 1)]


@pytest.mark.parametrize("rounds_done", [1, 3, 5])
def test_an_interrupted_fit_resumes_to_the_same_model(weave, tmp_path, monkeypatch, rounds_done):
    image = weave[:, :128, :128]
    checkpoint = tmp_path / "checkpoint"
    record = History.record
    recipe = quick("default", "multiscale=pyramid")  # with a field for each octave
    whole = texmgrf.fit(image, recipe)
    recorded = []

    def record_then_stop(history, *arguments):
        recorded.append(record(history, *arguments))
        if len(recorded) == rounds_done:
            raise KeyboardInterrupt

    monkeypatch.setattr(History, "record", record_then_stop)
    with pytest.raises(KeyboardInterrupt):
        texmgrf.fit(image, recipe, checkpoint=checkpoint)
    with pytest.raises(texmgrf.InputError, match="another image, recipe or seed"):
        texmgrf.fit(image, recipe, seed=1, checkpoint=checkpoint)
    resumed = texmgrf.fit(image, recipe, checkpoint=checkpoint)
    assert len(recorded) == 6
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), atol=0, rtol=0)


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


def test_filter_bins_are_fitted_to_the_known_pixels_wherever_they_are():
    levels = torch.randint(8, (1, 320, 320))
    levels[:, :256, :256] = 8
    low, high = fitted_filter("dxx", [[1.0, -2.0, 1.0]], 15, levels, 8).span
    assert low < -1 < 1 < high
