import pytest
import torch
from PIL import Image
from torch.nn import functional as fn

import texmgrf
from tests.helpers import quick
from texmgrf.compat import older_detector


@pytest.fixture(scope="module")
def textures(weave, gravel):
    grass = texmgrf.load_texture("grass")[:, :192, :192]
    images = {"weave": weave, "gravel": gravel, "grass": grass}
    return {name: (x - x.mean()) / x.std() * 0.15 + 0.5 for name, x in images.items()}


@pytest.fixture(scope="module")
def classifier(textures):
    return texmgrf.Classifier.fit({name: image[:, :96] for name, image in textures.items()})


def unseen_pieces(image, side=32):
    """Of the bottom half, which nothing is trained on."""
    return image[:, 96:].unfold(1, side, side).unfold(2, side, side).flatten(1, 2).transpose(0, 1)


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


DAMAGE = {
    "too smooth": lambda image: fn.avg_pool2d(image, 5, 1, 2, count_include_pad=False),
    "too rough": lambda image: image + 0.15 * torch.randn_like(image),
    "faded": lambda image: 0.5 * image + 0.4,
    "foreign": lambda image: image.roll(3, 2).flip(1).cummax(2).values,
}


@pytest.mark.parametrize("kind", DAMAGE)
@pytest.mark.parametrize("corner", [(40, 30), (0, 76)])
def test_defects_are_found_where_they_are(weave, restorer, kind, corner):
    clean = weave[:, 96:, :96]
    area = torch.zeros(96, 96, dtype=torch.bool)
    area[corner[0] :, corner[1] :][:20, :20] = True
    found = texmgrf.detect_defects(DAMAGE[kind](clean).where(area, clean), restorer)
    assert found.pred_label
    assert found.pred_mask[area].float().mean() > 0.6
    assert not found.pred_mask[fn.max_pool2d(area[None].float(), 33, 1, 16)[0] == 0].any()


@pytest.mark.parametrize("names", [("weave", "restorer"), ("plaid", "color_restorer")])
def test_clean_pieces_and_their_borders_raise_few_alarms(names, request):
    image, model = map(request.getfixturevalue, names)
    found = texmgrf.detect_defects(unseen_pieces(image, 31), model)
    assert found.anomaly_map.shape == (18, 31, 31)
    assert found.pred_label.float().mean() < 0.12
    assert found.anomaly_map[:, 0].mean() < 1.15 * found.anomaly_map[:, 15].mean()


def test_the_threshold_follows_the_rate_and_the_area(weave, restorer):
    def threshold(side, rate):
        return texmgrf.detect_defects(
            weave[:, :side, :side], restorer, false_alarm_rate=rate
        ).threshold

    assert threshold(64, 0.1) < threshold(64, 0.01) < threshold(192, 0.01)


def test_tiles_leave_no_trace_and_other_recipes_are_refused(weave, restorer, model, monkeypatch):
    whole = texmgrf.detect_defects(weave, restorer).anomaly_map
    monkeypatch.setattr(older_detector, "_TILE", 96)
    torch.testing.assert_close(
        texmgrf.detect_defects(weave, restorer).anomaly_map, whole, atol=1e-3, rtol=0
    )
    with pytest.raises(texmgrf.InputError, match="inspection"):
        texmgrf.detect_defects(weave, model)


@pytest.mark.parametrize("method", ["combined", "energy"])
def test_what_transparency_hides_is_not_classified(classifier, textures, method):
    alpha = (torch.arange(96) < 36).expand(1, 96, 96)
    shown, *hidden = (textures[name][:, :96, :96] for name in ("gravel", "weave", "grass"))
    cutouts = [torch.cat([shown.where(alpha, other), alpha]) for other in hidden]
    first, second = (cutout.permute(1, 2, 0).numpy() for cutout in cutouts)
    assert torch.equal(*classifier.scores([first, second], method=method))
    assert classifier.predict(first) == ["gravel"]


def test_a_model_of_a_jpeg_passes_the_same_material_uncompressed(plaid, tmp_path):
    Image.fromarray((plaid[:, :96].permute(1, 2, 0) * 255).byte().numpy()).save(
        tmp_path / "a.jpg", quality=95
    )
    model = texmgrf.fit(tmp_path / "a.jpg", quick("restoration"))
    clean = plaid[:, 96:, :96]
    stained = plaid[:, 96:, :96].clone()
    stained[2, 40:56, 40:56] += 0.15
    found = texmgrf.detect_defects(torch.stack([clean, stained]), model)
    assert found.pred_label.tolist() == [False, True]
