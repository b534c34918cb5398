"""Classifying and segmenting with a field for each class."""

import pytest
import torch

import texmgrf
from tests.helpers import unseen_pieces


@pytest.fixture(scope="module")
def textures(weave, gravel):
    grass = texmgrf.load_texture("grass")[:, :192, :192]
    images = {"weave": weave, "gravel": gravel, "grass": grass}
    return {name: (x - x.mean()) / x.std() * 0.15 + 0.5 for name, x in images.items()}


@pytest.fixture(scope="module")
def classifier(textures):
    return texmgrf.Classifier.fit({name: image[:, :96] for name, image in textures.items()})


def accuracy(classifier, textures, change=lambda x: x, **options):
    hits = [
        found == name
        for name, image in textures.items()
        for found in classifier.predict(change(unseen_pieces(image)), **options)
    ]
    return sum(hits) / len(hits)


@pytest.mark.parametrize(
    ("method", "least"), [("combined", 0.97), ("conditional", 0.95), ("energy", 0.6)]
)
def test_unseen_pieces_are_classified(classifier, textures, method, least):
    assert accuracy(classifier, textures, method=method) >= least


def test_layouts_and_a_saved_classifier(classifier, textures, tmp_path):
    batch = unseen_pieces(textures["grass"])[:3]
    classifier.save(tmp_path / "c")
    for loaded in (texmgrf.Classifier.load(tmp_path / "c"), texmgrf.load(tmp_path / "c")):
        torch.testing.assert_close(loaded.scores(batch), classifier.scores(list(batch)))
    assert classifier.scores(batch[0]).shape == (3,)
    assert classifier.predict(batch[0]) == ["grass"]
    assert classifier.predict(textures["weave"].repeat(1, 3, 3)) == ["weave"]


def test_several_images_a_class_and_invariance(textures):
    classes = {name: [x[:, :96, :90], 0.5 * x[:, :70, 90:]] for name, x in textures.items()}
    classifier = texmgrf.Classifier.fit(classes, invariant=True)
    assert accuracy(classifier, textures, lambda x: 0.2 * x + 0.7) >= 0.95


def test_none_of_these(classifier, textures):
    assert accuracy(classifier, textures, tolerance=4) >= 0.9
    strangers = torch.stack([torch.rand(1, 32, 32), torch.full((1, 32, 32), 0.5)])
    assert classifier.predict(strangers, tolerance=4) == [None, None]


def test_color_alone_tells_classes_apart(gravel):
    tints = {"red": [1, 0.6, 0.8], "green": [0.6, 1, 0.8], "gray": [0.8]}
    images = {name: gravel * torch.tensor(tint)[:, None, None] for name, tint in tints.items()}
    classifier = texmgrf.Classifier.fit(
        {name: image[:, :64, :64] for name, image in images.items()}
    )
    assert accuracy(classifier, images) == 1


def test_segmentation_gains_from_smoothness(classifier, textures):
    y, x = torch.meshgrid(torch.arange(96), torch.arange(192), indexing="ij")
    truth = ((x + y // 2) // 80).clamp(max=2)
    mosaic = torch.cat([image[:, 96:] for image in textures.values()]).gather(0, truth[None])
    smooth, alone = (
        (classifier.segment(mosaic, smoothness=s) == truth).float().mean() for s in (6, 0)
    )
    assert smooth > max(0.93, alone + 0.05)


@pytest.mark.parametrize(
    "classes", [{}, [], {"a": []}, {"a": torch.zeros(1, 20, 20)}, {1: torch.rand(1, 20, 20)}]
)
def test_bad_classes_are_refused(classes):
    with pytest.raises(texmgrf.InputError, match="class"):
        texmgrf.Classifier.fit(classes)


@pytest.mark.parametrize("method", ["combined", "energy"])
def test_what_transparency_hides_is_not_classified(classifier, textures, method):
    alpha = (torch.arange(96) < 36).expand(1, 96, 96)
    shown, *hidden = (textures[name][:, :96, :96] for name in ("gravel", "weave", "grass"))
    cutouts = [torch.cat([shown.where(alpha, other), alpha]) for other in hidden]
    first, second = (cutout.permute(1, 2, 0).numpy() for cutout in cutouts)
    assert torch.equal(*classifier.scores([first, second], method=method))
    assert classifier.predict(first) == ["gravel"]
