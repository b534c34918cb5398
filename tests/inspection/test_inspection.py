"""Finding flaws with `recipe=inspection`."""

import numpy as np
import pytest
import torch

import texmgrf
from tests.helpers import flawed
from texmgrf.inspection import scoring
from texmgrf.inspection.surface import Surface
from texmgrf.inspection.thresholds import allowance_for_tail, log_bound
from texmgrf.ops.smoothing import blurred


@pytest.fixture(scope="module")
def inspector(swatches):
    return texmgrf.fit(swatches[:7], "inspection")


@pytest.mark.parametrize("kind", ["crack", "spot", "thread", "stain", "half", "other"])
def test_a_flaw_is_found_where_it_is(inspector, swatches, gravel, kind):
    found = texmgrf.detect_defects(flawed(swatches[8], kind, gravel), inspector)
    assert found.pred_label
    assert (
        kind in ("half", "other") or found.pred_mask[60, 60]
    )  # of two halves, either is the odd one
    assert kind in ("half", "other") or not found.pred_mask[:16, -16:].any()


def test_light_focus_and_phase_are_forgiven(inspector, swatches):
    soft = blurred(swatches[8], 0.6)
    for image in swatches[7], swatches[8] * 0.5, soft, swatches[8][:, 5:, 3:]:
        assert not texmgrf.detect_defects(image, inspector).pred_label
    assert texmgrf.detect_defects(swatches[8] * 0 + 0.5, inspector).pred_label


def test_the_threshold_keeps_its_rate(inspector):
    for tops in torch.randn(4000) * 0.3, torch.empty(4000).exponential_(3):
        part = Surface(inspector.require(Surface).reference, tops[:300], 1.0)
        assert 0.02 < (tops[300:].exp() > part.threshold(1, 0.1)).float().mean() < 0.13


def test_exclude_threshold_and_least_area(inspector, swatches):
    image = flawed(swatches[8], "spot")
    covered = torch.zeros(120, 120, dtype=torch.bool)
    covered[52:70, 52:70] = True
    area = int(texmgrf.detect_defects(image, inspector).pred_mask.sum())
    for options in {"exclude": covered}, {"threshold": 1e6}, {"least_area": area + 1}:
        assert not texmgrf.detect_defects(image, inspector, **options).pred_label
    with pytest.raises(texmgrf.InputError, match="nothing was inspected"):
        texmgrf.detect_defects(image, inspector, covered | True)


def test_a_long_strip_is_inspected_in_tiles(inspector, swatches, monkeypatch):
    monkeypatch.setattr(scoring, "_TILE", 128)
    strip = texmgrf.load_texture("weave")[:, :101, :381].clone()
    strip[:, 48:53, 300:305] = 0.98
    assert divmod(
        int(texmgrf.detect_defects(strip, inspector).anomaly_map.argmax()), 381
    ) == pytest.approx((50, 302), abs=6)


@pytest.mark.slow
def test_too_few_and_odd_examples_get_a_notice(swatches, caplog):
    texmgrf.fit(swatches[:2], "inspection")
    assert "2 clean image(s) cannot show" in caplog.text
    model = texmgrf.fit([*swatches[:6], flawed(swatches[6], "crack")], "inspection")
    assert "image 6 is unlike" in caplog.text
    assert texmgrf.detect_defects(flawed(swatches[8], "crack"), model).pred_label


def test_a_file_that_is_listed_four_times_is_one_good_image(gravel, tmp_path, caplog):
    texmgrf.write_image(gravel, tmp_path / "good.png")
    texmgrf.fit([tmp_path / "good.png"] * 4, "inspection")
    assert "1 clean image(s)" in caplog.text


def test_the_threshold_of_a_few_images_allows_for_a_long_upper_tail():
    random = np.random.default_rng(0)
    rates = []
    for tops in random.gumbel(0, 0.2, (300, 16)):
        bound = log_bound(tops, 0.02)
        bounds = np.array([bound, bound + allowance_for_tail(tops, 0.02)])
        rates.append(1 - np.exp(-np.exp(-bounds / 0.2)))
    without, allowed = np.mean(rates, 0)
    assert 0.005 < allowed < 0.025 < without


def test_a_fit_takes_that_allowance(gravel, monkeypatch):
    monkeypatch.setattr("texmgrf.inspection.surface.allowance_for_tail", lambda *_: 0.25)
    pieces = [gravel[:, y : y + 96, x : x + 96] for y in (0, 96) for x in (0, 96)]
    assert texmgrf.fit(pieces, "inspection").require(Surface).allowance == 0.25
