"""A folder with slices of labels and a model of them."""

import pytest
from PIL import Image

import texmgrf
from tests.cli.labels.helpers import INDICES, PALETTE, QUICK, grains
from tests.labels.files.helpers import indexed


@pytest.fixture(scope="session")
def grain_model():
    return texmgrf.fit(grains(), texmgrf.load_recipe("labels", *QUICK[1:]))


@pytest.fixture(autouse=True)
def in_a_folder_of_slices(tmp_path, monkeypatch, grain_model):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(grains()).save("gray.png")
    indexed(INDICES[grains()], PALETTE).save("palette.png", dpi=(254, 254))
    texmgrf.save(grain_model, "m")
