"""Calibration, which fits the potentials of a field whose families are chosen."""

import pytest
import torch

import texmgrf
from tests.helpers import every_family, random_field
from texmgrf import features as ft
from texmgrf import learning
from texmgrf.learning.data import TrainingLevels
from texmgrf.learning.observations import Observations
from texmgrf.sampling.start import start_chains
from texmgrf.support.randomness import Random

FITS = {
    "pseudolikelihood": learning.PseudoLikelihood(smoothness=0, iterations=40),
    "persistent": learning.Persistent(steps=150, rate=0.2, chains=2, chain_size=60),
}


def calibrated(calibration, features, state, objective=None):
    data = TrainingLevels.of(state.short(), features[0].levels, Random(0))
    observations = Observations(data, objective or learning.Objective())
    with torch.no_grad():
        return calibration(texmgrf.MGRF(features), observations, Random(0))


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("name", every_family(3))
def test_calibration_recovers_the_conditionals_of_a_known_field(name, fit):
    field = random_field([every_family(3)[name]], 0.4)
    state = texmgrf.gibbs(field, torch.randint(3, (1, 150, 150)), 30, seed=0)
    chains = start_chains(field.features, state, 0)
    truth, found = (
        chains.conditionals(potentials)
        for potentials in (
            field.flat_potentials(),
            calibrated(FITS[fit], field.features, state[0]),
        )
    )
    assert (found - truth).abs().mean() < 0.02 < (1 / 3 - truth).abs().mean()


@pytest.mark.parametrize("fit", FITS)
def test_the_windowed_objective_raises_the_worst_window(fit):
    state = torch.multinomial(torch.tensor([8.0, 4, 1, 1]), 196**2, True).view(196, 196)
    state[:80, :80] = torch.randint(4, (80, 80))
    plain, windowed = (
        (-calibrated(FITS[fit], [ft.Marginal(4)], state, objective)).log_softmax(0)[state[:80, :80]]
        for objective in (learning.Objective(), learning.MinimumLikelihood(alpha=5))
    )
    assert windowed.mean() > plain.mean() + 0.05


@pytest.mark.parametrize(
    "calibration", [learning.PseudoLikelihood(), learning.Persistent(steps=60)]
)
def test_unseen_bins_are_unlikely_but_finite(calibration):
    table = calibrated(
        calibration, [ft.GrayLevelDifference(8, (0, 1))], torch.randint(3, 5, (60, 60))
    )
    assert table[6:9].max() < table[[0, 1, 13, 14]].min()
    assert table.max() < 100


def test_trials_keep_the_best_stretch_and_not_the_last(monkeypatch):
    """The steps here lead to the image's even levels, and then away from them."""

    def begin(rule, bins, steps):
        moves = torch.tensor([[2.0, 0], [-2, 0], [3, 0]])
        return lambda step, sample, target: moves[step]

    monkeypatch.setattr(learning.Ratio, "begin", begin)
    calibration = learning.Persistent(steps=3, chain_size=16, trials=3)
    table = calibrated(calibration, [ft.Marginal(2)], torch.randint(2, (40, 40)))
    assert table.tolist() == [0, 0]


def test_each_trial_needs_a_step():
    with pytest.raises(texmgrf.InputError, match=r"calibration\.trials is 5"):
        learning.Persistent(steps=4, trials=5)


@pytest.mark.slow
def test_large_tables_are_fitted_the_same_each_time(gravel, two_threads):
    """Only tables this large have their gradients summed on several threads."""
    recipe = texmgrf.load_recipe(
        "classification",
        "quantizer.levels=48",
        "calibration.iterations=8",
        "calibration.sites=2000",
    )
    first, *others = (texmgrf.fit(gravel[:, :64, :64], recipe).field for _ in range(3))
    for other in others:
        assert all(map(torch.equal, first.potentials, other.potentials))


def test_a_calibration_on_the_whole_image_ignores_the_objectives_windows(gravel):
    def potentials(objective, whole_image):
        calibration = learning.PseudoLikelihood(3000, 10, whole_image=whole_image)
        recipe = texmgrf.Recipe(objective=objective, calibration=calibration, steps=1, chains=1)
        return texmgrf.fit(gravel, recipe).field.flat_potentials()

    plain = learning.Objective()
    windowed = learning.MinimumLikelihood()
    assert torch.equal(potentials(windowed, True), potentials(plain, False))
    assert not torch.equal(potentials(windowed, False), potentials(plain, False))
