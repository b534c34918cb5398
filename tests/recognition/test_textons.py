"""The classifier's method `textons`."""

import texmgrf


def test_textons_classify_and_survive_a_file(weave, gravel, tmp_path):
    classes = {
        "weave": weave[:, :96],
        "gravel": gravel[:, :96],
        "turned": weave[:, :96].repeat_interleave(2, 2),
    }
    texmgrf.Classifier.fit(classes, method="textons").save(tmp_path / "c")
    tests = [x[:, 130:162, 50:82] for x in (weave, gravel, weave.repeat_interleave(2, 2))]
    assert texmgrf.load(tmp_path / "c").predict(tests) == list(classes)
