"""The older detector, which finds defects with a `restoration` model."""

import pytest
import torch
from PIL import Image
from torch.nn import functional as fn

import texmgrf
from tests.helpers import quick, unseen_pieces
from texmgrf.compat.older_detector import detector as older_detector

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
