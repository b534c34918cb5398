"""The detector that a `restoration` model has beside its other parts."""

import pytest
import torch
from PIL import Image
from torch.nn import functional as fn

import texmgrf
from tests.helpers import quick, unseen_pieces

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
def test_clean_pieces_raise_no_alarm(names, request):
    image, model = map(request.getfixturevalue, names)
    found = texmgrf.detect_defects(unseen_pieces(image, 64), model)
    assert found.anomaly_map.shape == (3, 64, 64)
    assert not found.pred_label.any()


def test_the_threshold_follows_the_rate_and_the_area(weave, restorer):
    def threshold(side, rate):
        return texmgrf.detect_defects(
            weave[:, :side, :side], restorer, false_alarm_rate=rate
        ).threshold

    assert threshold(64, 0.1) < threshold(64, 0.01) < threshold(192, 0.01)


def test_a_model_without_a_detector_is_refused(weave, model):
    with pytest.raises(texmgrf.InputError, match="inspection"):
        texmgrf.detect_defects(weave, model)


def test_a_small_example_gets_no_detector_and_no_notice(weave, caplog):
    recipe = texmgrf.load_recipe("inspection", "parts.surface.from_pieces=true")
    assert not texmgrf.fit(weave[:, :24, :24], recipe).parts
    assert texmgrf.fit(weave[:, :64, :64], recipe).parts
    assert not caplog.messages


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
