"""The nesting loop: its targets, its first step, and the structure that it finds."""

from dataclasses import replace

import pytest
import torch

import texmgrf
from tests.helpers import quick
from tests.learning.helpers import chosen_offsets, pair_recipe, planted_pairs
from texmgrf import learning
from texmgrf.learning.data import TrainingLevels
from texmgrf.parts.mgrf.fields import Fields
from texmgrf.support.randomness import Random


@pytest.mark.parametrize("distance", ["jensen_shannon", "l1", "chi_square"])
def test_nesting_recovers_planted_offsets(distance):
    offsets = {(0, 5), (3, -2), (7, 4)}
    pairs = learning.Pairs(rounds=3, per_round=1, radius=10)
    model = texmgrf.fit(planted_pairs(offsets), pair_recipe(selectors=[pairs], distance=distance))
    assert set(chosen_offsets(model)) == offsets


def test_the_first_step_alone_nears_a_weak_potential():
    recipe = pair_recipe(steps=1, step=learning.Ratio(rate=1e-9))
    table = texmgrf.fit(planted_pairs([(0, 2)], strength=0.3), recipe).field.potentials[1].detach()
    assert table[2] - table[3] == pytest.approx(0.3, abs=0.15)


def test_a_large_image_is_learned_from_windows_and_says_so(capsys):
    image = texmgrf.load_texture("gravel").repeat(1, 3, 3)
    data = TrainingLevels.of((image[0] * 3).long(), 4, Random(0))
    assert data.pieces.numel() <= 640**2
    texmgrf.fit(image, pair_recipe(steps=2), progress=True)
    assert "in windows" in capsys.readouterr().err


def test_the_torch_engine_learns_too():
    recipe = replace(pair_recipe(), engine="torch", steps=10)
    assert chosen_offsets(texmgrf.fit(planted_pairs([(2, 1)]), recipe)) == [(2, 1)]


def test_smoothed_targets_leave_no_bin_empty(weave):
    for smoothing, is_full in (0, False), (0.01, True):
        model = texmgrf.fit(
            (weave[:, :64, :64] > 0.6) * weave[:, :64, :64],
            quick("paper", f"recipe.target_smoothing={smoothing}"),
        )
        assert bool(model.require(Fields).layers[0].targets.min() > 0) == is_full


def test_a_toroidal_source_counts_the_cliques_across_its_edges():
    image = (torch.arange(16.0) >= 8).expand(1, 16, 16).float()
    recipe = texmgrf.Recipe(base=["gld"], steps=1, chain_size=16, periodic_source=True)
    targets = texmgrf.fit(image, recipe).require(Fields).layers[0].targets
    assert targets[:3].tolist() == pytest.approx([1 / 16, 14 / 16, 1 / 16])
