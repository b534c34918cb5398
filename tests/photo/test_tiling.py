"""`make_tileable` on a photograph."""

import pytest
import torch

import texmgrf
from tests.tasks.helpers import seam


def test_a_photograph_is_made_to_tile_and_mostly_kept(gravel):
    made = texmgrf.make_tileable(gravel)
    assert max(seam(made, 1), seam(made, 2)) < 1.15 < min(seam(gravel, 1), seam(gravel, 2))
    assert torch.equal(made[:, 20:-20, 20:-20], gravel[:, 20:-20, 20:-20])
    assert torch.equal(texmgrf.make_tileable(gravel, "y")[:, 20:-20], gravel[:, 20:-20])
    slope = texmgrf.make_tileable(gravel * torch.linspace(0.4, 1, 192), even_lighting=True)
    assert slope[..., :64].mean() == pytest.approx(float(slope[..., -64:].mean()), rel=0.1)


@pytest.mark.parametrize("tileable", [True, "x", "y"])
def test_a_line_of_pixels_is_refused(tileable, weave):
    with pytest.raises(texmgrf.InputError, match="8x8"):
        texmgrf.make_tileable(weave[:, :1], tileable)


def test_a_batch_is_no_map(weave):
    with pytest.raises(texmgrf.InputError, match="'height' is a batch of 2"):
        texmgrf.make_tileable({"image": weave, "height": torch.stack([weave, weave])})


@pytest.mark.slow
def test_a_large_image_is_redrawn_in_stretches_that_join(gravel, monkeypatch):
    monkeypatch.setattr("texmgrf.photo.tiling._MOST_PIXELS_AT_ONCE", 0)
    monkeypatch.setattr("texmgrf.photo.tiling._LEAST_STRETCH", 64)
    monkeypatch.setattr("texmgrf.photo.patches.Photo.context", 16)
    made = texmgrf.make_tileable(gravel)
    assert seam(made, 1) + seam(made, 2) < 2.1
    assert torch.equal(made[:, 20:-20, 20:-20], gravel[:, 20:-20, 20:-20])


@pytest.mark.slow
def test_a_long_strip_is_redrawn_from_what_is_near(gravel):
    strip = torch.cat(gravel.split(24, 1), 2)
    is_right = (torch.arange(1536) >= 768).expand(1, 24, -1).float()
    made = texmgrf.make_tileable({"image": strip, "side": is_right}, "y")
    assert seam(made["image"], 1) < 1.15
    assert not made["side"][..., :512].any()
