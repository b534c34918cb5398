"""The step rules of annealing."""

import pytest
import torch

import texmgrf
from tests.learning.helpers import pair_recipe, planted_pairs
from texmgrf import learning


def test_cooling_follows_the_thesis():
    step = learning.Cooling().begin(torch.ones(1), 200)
    found = [float(step(t, torch.ones(1), torch.zeros(1))) for t in (0, 1, 199)]
    assert found == pytest.approx([32, 30.4, 1])


@pytest.mark.parametrize("step", [learning.RobbinsMonro(), learning.Almeida(), learning.Ratio()])
def test_every_step_rule_reaches_the_target_histograms(step):
    image = planted_pairs([(0, 2)])
    model = texmgrf.fit(image, pair_recipe(step=step, first_step=0, steps=100))
    made = model.quantizer.encode(texmgrf.synthesize(model, (128, 128)))
    feature = model.field.features[1]
    assert (feature(made[None]) - feature(model.quantizer.encode(image)[None])).abs().sum() < 0.06
