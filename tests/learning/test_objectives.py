"""Plain and minimum likelihood, in selection and in the targets."""

import torch

import texmgrf
from tests.learning.helpers import chosen_offsets, pair_recipe, planted_pairs
from texmgrf import learning
from texmgrf.learning.data import TrainingLevels
from texmgrf.support.randomness import Random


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


def test_hardmin_takes_its_targets_from_one_window():
    weights = learning.MinimumLikelihood("hard").weights(torch.tensor([1.0, 1.2, 1.1]))
    assert weights.tolist() == [0, 1, 0]
