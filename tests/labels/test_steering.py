"""The pushes that hold a sample's fractions and its two-point correlation."""

import pytest
import torch

import texmgrf
from tests.labels.helpers import blobs, changes, fit, fraction_error, grains
from texmgrf import features as ft
from texmgrf.labels.steering import LabelSteps
from texmgrf.sampling.histograms import Histograms
from texmgrf.sampling.steps import Ratio

TARGET = torch.tensor([0.5, 0.5, 0.3, 0.2, 0.2, 0.3])
FIVE = (0.4, 0.25, 0.2, 0.1, 0.05)
MATERIALS = {
    "five nested phases": lambda: blobs(FIVE, blur=4),
    "sixteen nested phases": lambda: blobs([1 / 16] * 16, blur=4),
    "grains of three": lambda: grains((0.5, 0.3, 0.2)),
    "grains of five": lambda: grains(FIVE),
    "grains of sixteen": lambda: grains([1 / 16] * 16),
}


def two_changes(sample):
    """The pushes alone, for a sample that is off and then for one that is right."""
    histograms = Histograms([ft.Marginal(2), ft.Cooccurrence(2, [(0, 5)])])
    step = LabelSteps(Ratio(rate=1e-9), [0.05, 0.05])._begin_for(histograms, TARGET, 10)
    return step(0, torch.tensor(sample), TARGET), step(1, TARGET, TARGET)


def test_a_surplus_of_a_label_is_pushed_against_only_while_it_lasts():
    first, second = two_changes([0.52, 0.48, 0.32, 0.2, 0.2, 0.28])
    push = first[0] - first[1]
    assert push > 0.02
    assert -push < second[0] - second[1] < -push / 2


def test_too_many_like_pairs_are_pushed_against_only_while_they_last():
    first, second = two_changes([0.5, 0.5, 0.33, 0.17, 0.17, 0.33])
    push = first[2] - first[3]
    assert push > 0.02
    assert -push < second[2] - second[3] < -push / 3


@pytest.mark.slow
@pytest.mark.parametrize("name", MATERIALS)
def test_the_fractions_of_many_labels_are_met(name):
    source = MATERIALS[name]()
    model = fit(source)
    errors = [
        fraction_error(texmgrf.synthesize_labels(model, size, True, seed), source)
        for size in [(96, 96), (40, 40, 40)]
        for seed in range(2)
    ]
    assert max(errors) < 0.01, errors


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.01, 0.005])
def test_a_rare_label_neither_vanishes_nor_spreads(share):
    model = fit(blobs((1 - share, share)))
    ratios = [
        float(texmgrf.synthesize_labels(model, size, True, seed).float().mean()) / share
        for size in [(96, 96), (40, 40, 40)]
        for seed in range(3)
    ]
    assert ratios == pytest.approx([1] * 6, abs=0.5)


@pytest.mark.slow
def test_the_two_point_correlation_is_met_beyond_the_templates():
    source = blobs(size=(128, 128), blur=4)
    model = fit(source)
    errors = []
    for seed in range(8):
        made = texmgrf.synthesize_labels(model, (128, 128), True, seed)
        pairs = [(axis, lag) for axis in (0, 1) for lag in range(8, 24, 2)]
        errors.append(max(abs(changes(made, *x) - changes(source, *x)) for x in pairs))
    assert sum(errors) / len(errors) < 0.033, errors
