"""Choosing the offsets of pairs."""

import torch

from texmgrf import learning
from texmgrf.learning.data import TrainingLevels
from texmgrf.learning.nesting import Nesting, nest
from texmgrf.learning.selectors.pairs import half_window
from texmgrf.support.randomness import Random


def test_chance_does_not_favor_long_offsets():
    def mean_length(power):
        pairs = learning.Pairs(
            family="cooccurrence", rounds=1, per_round=30, radius=20, clique_power=power
        )
        data = TrainingLevels.of(Random(0).integers(16, 48, 48).short(), 16, Random(0))
        *_, last = nest(data, Nesting(base=[], selectors=[pairs], steps=1), Random(0))
        return torch.tensor([f.offsets[0] for f in last.field.features]).float().norm(dim=1).mean()

    assert mean_length(1.0) < 15 < 18 < mean_length(0.0)


def test_a_cross_has_only_offsets_along_the_axes():
    assert half_window(2, "cross") == [(0, 1), (0, 2), (1, 0), (2, 0)]
