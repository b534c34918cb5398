"""What the tasks for tones do with a model or an image of labels."""

import numpy as np
import pytest
import torch

import texmgrf
from tests.cli.labels.helpers import INDICES, PALETTE, QUICK, grains
from tests.labels.files.helpers import indexed

HOLE = np.zeros((32, 40), bool)
HOLE[8:24, 10:30] = True


def fitted(source):
    return texmgrf.fit(source, texmgrf.load_recipe("labels", *QUICK[1:]))


@pytest.fixture(scope="module")
def deep_model():
    return fitted(grains().astype(np.uint16))


def assert_filled(filled, model):
    levels = model.quantizer.nearest(filled)
    assert torch.equal(model.quantizer.decode(levels), filled)
    assert (levels.numpy()[..., ~HOLE] == grains()[~HOLE]).all()
    assert np.unique(levels.numpy()[..., HOLE]).tolist() == [0, 1, 2]


@pytest.mark.parametrize("dtype", [np.int64, np.uint16, np.float64])
def test_labels_are_filled_whatever_their_type(deep_model, dtype):
    spoiled = np.where(HOLE, -1, grains().astype(int)).astype(dtype)
    filled = texmgrf.inpaint(spoiled, HOLE, deep_model)
    assert filled.shape == (1, 32, 40)
    assert_filled(filled, deep_model)


def test_a_batch_of_indices_or_their_picture_is_filled_in_the_palette_s_colors():
    picture = indexed(INDICES[grains()], PALETTE)
    model = fitted(picture)
    batch = torch.from_numpy(INDICES[grains()]).long().expand(2, 1, -1, -1)
    filled = texmgrf.inpaint(batch, HOLE, model)
    assert filled.shape == (2, 3, 32, 40)
    assert_filled(filled, model)
    assert_filled(texmgrf.inpaint(picture, HOLE, model), model)


def test_a_label_next_to_the_model_s_own_is_not_taken_for_it(deep_model):
    with pytest.raises(texmgrf.InputError, match="label 3"):
        texmgrf.inpaint(grains() + 1, HOLE, deep_model)


@pytest.mark.slow
def test_a_fill_or_a_band_of_tones_names_the_recipe_for_labels(caplog, gravel, deep_model):
    texmgrf.inpaint(gravel[:, :32, :40], HOLE)
    texmgrf.inpaint(grains(), HOLE, deep_model)
    assert "recipe=labels" not in caplog.text
    texmgrf.inpaint(100 * grains(), HOLE)
    texmgrf.make_tileable(100 * grains())
    assert caplog.text.count("recipe=labels") == 2


@pytest.mark.parametrize(
    "task",
    [
        texmgrf.TexturePrior,
        texmgrf.TextureLoss,
        texmgrf.TextureDenoiser,
        texmgrf.synthesize_maps,
        lambda model: texmgrf.denoise(grains(), model, 0.1),
        lambda model: texmgrf.detect_defects(grains(), model),
    ],
)
def test_a_task_that_needs_tones_names_a_recipe_that_has_them(deep_model, task):
    with pytest.raises(texmgrf.InputError, match="model of recipe 'labels'; fit one with recipe="):
        task(deep_model)
