"""When annealing stops, and which sample it keeps."""

import pytest
import torch

from texmgrf import features as ft
from texmgrf import learning
from texmgrf.sampling.annealing import Annealing
from texmgrf.sampling.start import start_chains


@pytest.mark.parametrize(
    ("errors", "has_moved", "stops"),
    [
        ([[1, 1], [0.5, 0.5], [0.04, 0.04]], True, True),
        ([[1, 1], [0.5, 0.5], [0.04, 0.3]], True, False),
        ([[1, 1], [0.2, 0.2], [0.5, 0.4]], True, True),
        ([[1, 1], [0.5, 0.5], [0.5, 0.5]], False, True),
    ],
)
def test_the_three_stopping_conditions(errors, has_moved, stops):
    assert learning.Convergence().is_reached(list(torch.tensor(errors)), has_moved) == stops


def test_annealing_can_keep_its_best_sample():
    features = [ft.Marginal(2)]
    target = torch.tensor([0.3, 0.7])
    annealing = Annealing(learning.RobbinsMonro(rate=30, delay=1e3), 9, keep_best=True)  # it swings
    chains = start_chains(features, torch.randint(2, (1, 32, 32)), 0)
    found = annealing.run(chains, torch.zeros(2), lambda _: target)
    error = float((features[0](found.state)[0] - target).abs().sum())
    assert error == pytest.approx(float(found.errors.min()), abs=1e-6)
    assert error < found.errors[-1]
