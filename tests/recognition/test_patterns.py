"""The classifier's method `patterns`."""

import torch

import texmgrf
from tests.helpers import views


def test_patterns_know_a_material_at_any_turn_scale_and_light(tmp_path):
    names = ["grass", "gravel", "weave", "brick"]
    classes = {name: [views(name, top)[0] for top in (0, 40)] for name in names}
    texmgrf.Classifier.fit(classes, method="patterns").save(tmp_path / "c")
    classifier = texmgrf.load(tmp_path / "c")
    for name in names:
        assert classifier.predict(views(name, 220)) == [name] * 3
    assert classifier.scores(views("grass", 0)[0]).shape == (4,)
    assert classifier.predict([torch.rand(1, 99, 99), views("grass", 20)[0]], tolerance=4) == [
        None,
        "grass",
    ]


def test_a_recipe_that_patterns_cannot_use_gets_a_notice(weave, caplog):
    texmgrf.Classifier.fit({"a": weave[:, :64, :64]}, method="patterns", recipe="paper")
    assert "recipe has no effect" in caplog.text
