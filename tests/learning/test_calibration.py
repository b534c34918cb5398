"""Calibration, which fits the potentials of a field whose families are chosen."""

from dataclasses import replace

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
    "persistent": learning.Persistent(150, 0.3, 2, 60, decay=0, whole_image=False),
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


@pytest.mark.parametrize("fit", FITS)
def test_a_calibration_on_the_whole_image_ignores_the_objectives_windows(fit):
    state = torch.multinomial(torch.tensor([8.0, 4, 1, 1]), 100**2, True).view(100, 100)

    def potentials(objective, whole_image):
        calibration = replace(FITS[fit], whole_image=whole_image)
        return calibrated(calibration, [ft.Marginal(4)], state, objective)

    plain = learning.Objective()
    windowed = learning.MinimumLikelihood()
    assert torch.equal(potentials(windowed, True), potentials(plain, False))
    assert not torch.equal(potentials(windowed, False), potentials(plain, False))


@pytest.fixture(scope="module")
def nested_cane():
    """The paper's pairs on the top of the cane, with the levels of that and of the rest."""
    cane = texmgrf.load_texture("cane")[:, :256, :160]
    short = "selectors.gld.rounds=2", "selectors.gld.radius=8", "recipe.chain_size=48"
    model = texmgrf.fit(cane[:, :160], texmgrf.load_recipe("paper", "selectors=[gld]", *short))
    return model.field, *model.quantizer.encode(cane[None]).split(160, 1)


@pytest.mark.parametrize(
    ("settings", "least_gain"),
    [({}, 0.03), ({"smoothness": 100}, 0), ({"decay": 10}, 0), ({"iterations": 1}, 0)],
    ids=["as it is", "smooth", "decayed", "short"],
)
def test_a_pseudolikelihood_gives_no_more_bits_than_nesting_did(settings, least_gain, nested_cane):
    field, seen, unseen = nested_cane
    data = TrainingLevels.of(seen[0].short(), field.levels, Random(0))
    observations = Observations(data, learning.MinimumLikelihood())
    chains = start_chains(field.features, unseen, 0)

    def bits(potentials):
        return -chains.conditionals(potentials).gather(3, unseen[..., None]).log2().mean()

    calibration = replace(learning.PseudoLikelihood(sites=8000, iterations=40), **settings)
    with torch.no_grad():
        potentials = calibration(field, observations, Random(0))
    assert bits(potentials) <= bits(field.flat_potentials()) - least_gain
