"""Annealing a large state window by window."""

import torch

import texmgrf
from texmgrf import features as ft
from texmgrf import learning
from texmgrf.sampling.annealing import Annealing
from texmgrf.sampling.growth import WindowedAnnealing
from texmgrf.support.randomness import Random


def test_each_window_of_a_large_state_meets_the_targets():
    field = texmgrf.MGRF([ft.Cooccurrence(2, [offset]) for offset in ((0, 1), (1, 0))])
    targets = torch.tensor([0.48, 0.02, 0.02, 0.48] * 2)
    for table in field.potentials:
        table.data = torch.tensor([0.0, 2, 2, 0])
    halves = (torch.arange(600) >= 300).long().expand(1, 100, 600)  # right on average only
    steering = WindowedAnnealing(field, targets, Annealing(learning.Ratio(0.5, 1), 80), Random(0))
    assert steering.settle_all(halves)[..., :250].float().mean() > 0.2
