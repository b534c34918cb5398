"""A blend lies between its materials everywhere, and is a model like any other."""

import numpy as np
import pytest
import torch

import texmgrf
from tests.labels.helpers import BRIEF, blobs, changes, fit, fractions, grains


def test_a_blend_is_saved_and_has_the_mean_fractions(brief_label_model, tmp_path):
    other = fit(blobs((0.5, 0.5), (32, 32), blur=1), *BRIEF)
    blend = texmgrf.blend([brief_label_model, other], [0.75, 0.25])
    texmgrf.save(blend, tmp_path / "blend")
    loaded = texmgrf.load(tmp_path / "blend")
    assert loaded.parts[0].fractions.tolist() == pytest.approx([0.65, 0.35], abs=0.005)
    assert torch.equal(*(texmgrf.synthesize_labels(x, (16, 16), True) for x in (blend, loaded)))


def test_all_weight_on_one_model_gives_that_model(label_model, brief_label_model):
    blend = texmgrf.blend([label_model, brief_label_model], [0, 1])
    made = (texmgrf.synthesize_labels(x, (16, 16), True) for x in (blend, brief_label_model))
    assert torch.equal(*made)


@pytest.mark.slow
def test_every_piece_lies_between():
    sources = [grains((0.5, 0.3, 0.2), 192, width) for width in (5, 16)]
    made = texmgrf.synthesize_labels(texmgrf.blend([fit(x) for x in sources]), (192, 192), True)
    fine, coarse = (changes(x, 0) for x in sources)
    pieces = [piece for band in made.split(64) for piece in band.split(64, 1)]
    places = np.array([(changes(x, 0) - coarse) / (fine - coarse) for x in pieces])
    assert places.mean() == pytest.approx(0.5, abs=0.12)
    assert places.std() < 0.17
    assert fractions(made, 3).tolist() == pytest.approx([0.5, 0.3, 0.2], abs=0.03)


@pytest.mark.slow
def test_a_layered_and_an_isotropic_material_meet_along_each_axis(label_model, pores):
    scan = blobs(size=(48, 64, 64), blur=(1, 4, 4))
    made = texmgrf.synthesize_labels(texmgrf.blend([fit(scan), label_model]), (48, 48, 48), True)
    for axis in range(3):
        mean = (changes(scan, axis) + changes(pores, 0)) / 2
        assert changes(made, axis) == pytest.approx(mean, rel=0.2)


def test_refusals(brief_label_model, pores):
    same = [brief_label_model] * 2
    for arguments, message in [
        ([[brief_label_model, fit(pores * 255, *BRIEF)]], "labels differ.*0, 255"),
        ([[brief_label_model]], "two or more"),
        ([[brief_label_model, pores]], "TextureModel"),
        ([same, [0.5, 0.6]], "sum to 1.1"),
        ([same, [1]], "one for each"),
        ([same, [1.5, -0.5]], "from 0 to 1"),
    ]:
        with pytest.raises(texmgrf.InputError, match=message):
            texmgrf.blend(*arguments)
