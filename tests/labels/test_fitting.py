"""`fit` reads labels for a recipe that synthesizes them, and names that recipe to others."""

import pytest
import torch

import texmgrf
from tests.labels.files.helpers import blocks
from texmgrf.labels.files.slices import LabelExamples
from texmgrf.learning.history import fingerprint
from texmgrf.parts.base import PARTS, Part
from texmgrf.parts.capabilities import LabelSynthesizer
from texmgrf.recipes.recipe import PartRecipe
from texmgrf.support.storable import CLASSES

LEVELS = blocks(shape=(32, 32))


@pytest.fixture
def recipe():
    class Keeper(Part, LabelSynthesizer):
        name = "keeper"

        def __init__(self, kept_legend, fingerprint):
            super().__init__()
            self.kept_legend = kept_legend
            self.fingerprint = fingerprint

        @classmethod
        def fit(cls, example, settings):
            return cls(example.sources.legend, fingerprint(example.history.subject[0]))

        @classmethod
        def read_examples(cls, images, exclude, device):
            return LabelExamples(images, exclude, device)

        def read_with_hole(self, image, mask):
            raise NotImplementedError

        def synthesize(self, model, size, tileable, random, bar):
            raise NotImplementedError

        def synthesize_levels(self, given, wraps, random, bar):
            raise NotImplementedError

    yield PartRecipe(name="keeping", parts={"keeper": True})
    del PARTS["keeper"], CLASSES["user:Keeper"]


def test_labels_reach_the_part_and_its_file(recipe, tmp_path, caplog):
    texmgrf.save(texmgrf.fit((LEVELS > 0).astype("uint16"), recipe), tmp_path / "model")
    assert texmgrf.load(tmp_path / "model").parts[0].kept_legend.labels.tolist() == [0, 1]
    assert not caplog.text


def test_a_checkpoint_depends_on_the_plane_of_each_slice(recipe):
    a, b, c, d = (blocks(seed=seed) for seed in range(4))
    sources = [[a, b, c, d], {"xy": [a, b], "xz": c, "yz": d}, {"xy": a, "xz": [b, c], "yz": d}]
    assert len({texmgrf.fit(source, recipe).parts[0].fingerprint for source in sources}) == 3


def test_planes_are_refused_by_other_recipes():
    with pytest.raises(texmgrf.InputError, match="recipe='labels'"):
        texmgrf.fit(dict.fromkeys(["xy", "xz", "yz"], LEVELS), "photo")


def test_a_few_values_get_a_notice_only_in_the_users_own_fit(caplog, gravel):
    hole = torch.zeros(32, 32, dtype=torch.bool)
    hole[12:16, 12:16] = True
    texmgrf.inpaint(LEVELS * 100, hole)
    assert "takes for tones" not in caplog.text
    caplog.clear()
    texmgrf.fit(gravel[:, :32, :32], "photo")
    texmgrf.fit(LEVELS * 100, "inspection")
    assert "recipe=labels" not in caplog.text
    texmgrf.fit(LEVELS * 100, "photo", exclude=hole)
    assert caplog.text.count("recipe=labels") == 1
