"""Given points hold, their surroundings agree with them, and holes are filled with labels."""

import numpy as np
import pytest
import torch

import texmgrf
from tests.helpers import square
from tests.labels.helpers import blobs, changes

HOLE = square((96, 96), 28, 28, 40)


def disagreement(labels, given):
    """The share of the given sites' free neighbors that have another label."""
    differing = []
    for axis in range(labels.ndim):
        for step in (-1, 1):
            has_free_neighbor = given & ~given.roll(step, axis)
            differing.append((labels != labels.roll(step, axis))[has_free_neighbor])
    return float(torch.cat(differing).float().mean())


def made_through(model, truth, index, **options):
    """A result through part of `truth`, and the mask of that part."""
    given = torch.zeros_like(truth, dtype=torch.bool)
    given[index] = True
    made = texmgrf.synthesize_labels(model, known=truth.where(given, -1), **options)
    assert torch.equal(made[given], truth[given])
    return made, given


def test_a_known_slice_differs_from_the_next_no_more_than_any_other_does(label_model, pores):
    made, given = made_through(label_model, blobs(size=(32, 32, 32), seed=3), 10)
    assert 0.3 < disagreement(made, given) / changes(pores, 0) < 1.35


@pytest.mark.slow
@pytest.mark.parametrize("size", [(96, 96), (32, 32, 32)], ids=str)
@pytest.mark.parametrize("tileable", [False, True])
def test_points_and_wells_do_not_stand_alone(label_model, size, tileable):
    truth = blobs(size=size, seed=5)
    wells = (..., slice(4, None, 8), slice(4, None, 8))
    results = [made_through(label_model, truth, wells, tileable=tileable, seed=x) for x in range(3)]
    assert sum(disagreement(*result) for result in results) / 3 < 0.17
    assert not torch.equal(results[0][0], results[1][0])


@pytest.mark.parametrize("step", [64, *(pytest.param(x, marks=pytest.mark.slow) for x in (4, 8))])
def test_given_points_leave_the_fractions_alone(label_model, step):
    size = (48, 48) if step == 64 else (32, 32, 32)
    made, _ = made_through(
        label_model, blobs(size=size, seed=3), (slice(2, None, step),) * len(size)
    )
    assert float(made.float().mean()) == pytest.approx(0.3, abs=0.015)


@pytest.mark.slow
def test_wells_leave_no_notches_and_lie_no_deeper_than_real_ones(label_model):
    truth = blobs(size=(48, 48, 48), seed=5)
    made, given = made_through(label_model, truth, np.s_[:, 4::10, 4::10], tileable=True)
    unlike = sum((made != made.roll(step, axis)).long() for axis in (1, 2) for step in (-1, 1))
    assert (unlike[given] >= 3).float().mean() < 0.01
    assert 0.6 < unlike[given].float().mean() / unlike.float().mean() < 1.4


def test_free_sites_do_not_make_up_for_unusual_given_ones(label_model):
    solid = torch.zeros(96, 96, dtype=torch.long)
    made, given = made_through(label_model, solid, slice(48), tileable=True)
    assert float(made[~given].float().mean()) == pytest.approx(0.3, abs=0.07)


def test_all_sites_or_none_may_be_given(brief_label_model, pores):
    assert torch.equal(texmgrf.synthesize_labels(brief_label_model, known=pores), pores)
    nothing = torch.full((8, 8, 8), -1)
    through_nothing = texmgrf.synthesize_labels(brief_label_model, tileable=True, known=nothing)
    assert torch.equal(
        through_nothing, texmgrf.synthesize_labels(brief_label_model, (8,) * 3, True)
    )


@pytest.mark.parametrize("estimate", ["sample", pytest.param("mean", marks=pytest.mark.slow)])
def test_a_fill_has_labels_that_go_on_across_the_rim(label_model, estimate):
    legend = label_model.quantizer
    truth = blobs(seed=5)
    image = legend.decode(truth)
    filled = texmgrf.inpaint(image.masked_fill(HOLE, 0.77), HOLE, label_model, estimate)
    labels = legend.nearest(filled)
    assert torch.equal(filled, legend.decode(labels))
    assert torch.equal(labels[~HOLE], truth[~HOLE])
    assert disagreement(labels, ~HOLE) < 0.22  # and 0.42 by chance
    assert 0.05 < labels[HOLE].float().mean() < 0.55


def test_inpainting_refuses_foreign_colors_and_settings(brief_label_model, pores):
    image = brief_label_model.quantizer.decode(pores)
    with pytest.raises(texmgrf.InputError, match="none of the model's labels"):
        texmgrf.inpaint(image + 0.5, HOLE, brief_label_model)
    with pytest.raises(texmgrf.InputError, match="sweeps"):
        texmgrf.inpaint(image, HOLE, brief_label_model, sweeps=3)
