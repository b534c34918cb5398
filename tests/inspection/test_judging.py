"""What `recipe=inspection` refuses to call clean, and what it remembers and says."""

import numpy as np
import pytest
import torch
from torch.nn import functional as fn

import texmgrf
from tests.helpers import flawed
from texmgrf.inspection import trust
from texmgrf.inspection.detection import inspected, likely_causes
from texmgrf.inspection.surface import Surface
from texmgrf.inspection.thresholds import allowance_for_pieces
from texmgrf.inspection.trial import warn_if_blind
from texmgrf.io.examples import Examples
from texmgrf.ops.smoothing import blurred
from texmgrf.recipes.recipe import PartRecipe

BELT = (torch.arange(120) < 24).expand(120, 120)


def noise(seed):
    return torch.randn(1, 120, 120, generator=torch.Generator().manual_seed(seed))


def is_flagged(image, model, **options):
    return bool(texmgrf.detect_defects(image, model, **options).pred_label)


@pytest.fixture(scope="module")
def inspector(swatches):
    return texmgrf.fit(swatches[:7], "inspection")


@pytest.fixture(scope="module")
def older(inspector):
    part = inspector.require(Surface)
    parts = [Surface(part.reference, part.tops, part.tolerance)]
    return texmgrf.TextureModel("inspection", inspector.mean, parts)


def test_a_frame_with_nothing_to_judge_is_flagged(inspector, older, swatches):
    dark = swatches[8] * 0.03
    for image in dark, (swatches[8] * 12).clamp(max=1), 0.4 + 0.01 * noise(0):
        assert is_flagged(image, inspector)
    assert not is_flagged(dark, older)
    for gain in 0.5, 2:
        assert not is_flagged(swatches[8] * gain, inspector)


def test_small_clean_images_pass_and_tiny_ones_get_no_verdict(inspector, older, swatches):
    pieces = [image[:, at : at + 64, at : at + 64] for image in swatches[7:] for at in (0, 25, 50)]
    assert sum(is_flagged(piece, inspector) for piece in pieces) <= 1
    assert sum(is_flagged(piece, older) for piece in pieces) > 1
    assert is_flagged(flawed(swatches[8], "crack")[:, 30:94, 30:94], inspector)
    for image, exclude in (swatches[8][:, :40], None), (swatches[8], ~BELT):
        with pytest.raises(texmgrf.InputError, match="too small to be judged"):
            texmgrf.detect_defects(image, inspector, exclude)


def test_likely_causes(inspector, older, swatches):
    good = swatches[8]
    zoomed = fn.interpolate(good[None], scale_factor=1.5, mode="bicubic")[0].clamp(0, 1)
    assert likely_causes(inspector, good) == []
    assert likely_causes(inspector, good * 0.3) == ["lighting"]
    assert "focus" in likely_causes(inspector, blurred(good, 1.5))
    assert "scale" in likely_causes(inspector, zoomed)
    assert likely_causes(older, good * 0.3) == []


def test_copies_count_once(swatches, caplog):
    near_copy = swatches[0] * 0.9 + 0.004 * noise(0)
    sources = Examples([swatches[0], swatches[0].clone(), swatches[1], near_copy])
    assert [shot.name for shot in sources.windows(distinct=True)] == ["image 0", "image 2"]
    assert len(list(sources)) == sources.count() == 2
    assert "image 0 has 2 copies" in caplog.text


def test_only_a_mask_that_serves_all_is_shared(swatches):
    for exclude, is_shared in (
        (BELT, True),
        ([BELT, BELT.clone()], True),
        ([BELT, None], False),
        ([BELT, BELT.T], False),
    ):
        sources = Examples(swatches[:2], exclude)
        sources.windows()
        assert sources.has_masks()
        assert (sources.shared_exclude() is not None) == is_shared


@pytest.mark.slow
def test_a_saved_model_remembers_its_exclude(swatches, tmp_path, caplog):
    texmgrf.save(texmgrf.fit(swatches[:7], "inspection", BELT), tmp_path / "model.safetensors")
    model = texmgrf.load(tmp_path / "model.safetensors")
    image = swatches[8].clone()
    image[:, 50:60, 8:18] = 1
    assert not is_flagged(image, model)
    assert is_flagged(image, model, exclude=BELT.flip(1))
    assert inspected(image, None, model)[1].equal(~BELT)
    assert is_flagged(image[:, :100], model)
    assert "does not fit an image of 100x120" in caplog.text


@pytest.mark.slow
def test_masks_that_differed_get_a_notice(swatches, caplog):
    model = texmgrf.fit(swatches[:4], "inspection", [BELT, None, BELT.T, None])
    texmgrf.detect_defects(swatches[8], model, BELT)
    assert "different exclude" not in caplog.text
    texmgrf.detect_defects(swatches[8], model)
    assert "different exclude" in caplog.text


@pytest.mark.slow
def test_a_trusted_image_counts_and_passes(swatches, caplog):
    good = [*swatches[:6], flawed(swatches[6], "crack")]
    assert is_flagged(good[6], texmgrf.fit(good, "inspection"))
    assert "`trusted`" in caplog.text
    caplog.clear()
    model = texmgrf.fit(good, PartRecipe(parts={"surface": {"trusted": [6]}}))
    assert "is unlike" not in caplog.text
    assert not is_flagged(good[6], model)


def test_trusted_names():
    names = ["a.png", "more/b.png"]
    assert trust.trusted_names(True, names) == set(names)
    for entry in 1, "b.png", "more/b.png", "good/more/b.png":
        assert trust.trusted_names(trust.checked(entry), names) == {"more/b.png"}
    for entry in 2, "c.png", "", 0.5, [True]:
        with pytest.raises(texmgrf.InputError, match="trusted"):
            trust.trusted_names(trust.checked(entry), names)


@pytest.mark.slow
def test_a_color_image_that_does_not_count_leaves_the_model_gray(swatches):
    colored = torch.cat([noise(seed) for seed in range(3)]).sigmoid()
    assert texmgrf.fit([*swatches[:7], colored], "inspection").channels == 1


@pytest.mark.slow
def test_a_nearly_blind_model_says_so(swatches, caplog):
    texmgrf.fit(swatches[:6], "inspection")
    assert "little will be caught" not in caplog.text
    spotted = [0.5 + 0.01 * noise(seed) for seed in range(6)]
    for index, image in enumerate(spotted):
        left = 5 + 37 * index % 85  # marks in one column would be those of a whole part
        image[:, 5 + 15 * index : 33 + 15 * index, left : left + 28] = 0
    texmgrf.fit(spotted, "inspection")
    assert "little will be caught" in caplog.text


def test_the_trial_stops_at_a_majority(swatches, caplog):
    warn_if_blind(Examples(swatches), lambda image, known: ~known)
    assert "missed in 2 of 2" in caplog.text


def test_an_outlying_piece_raises_the_threshold():
    assert allowance_for_pieces(np.zeros(8), 0.02) == 0
    assert allowance_for_pieces(np.array([0.0] * 7 + [1.5]), 0.02) > 0.4
