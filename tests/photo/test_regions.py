"""A guide says which region of the source goes where."""

import pytest
import torch

import texmgrf
from tests.photo.helpers import color, disk, grain, is_moss, moss, rock
from texmgrf.photo.regions import regions_of

INSIDE = disk(112, 34)
IS_CLEAR_OF_BORDER = disk(112, 28) | ~disk(112, 40)
GREEN = color(0.2, 0.7, 0.1)
GRAY = color(0.6, 0.6, 0.6)


@pytest.fixture(scope="module")
def mossy():
    return texmgrf.fit(torch.cat([moss(), rock()], 2), "photo")


def share_right(found):
    return (found == INSIDE)[IS_CLEAR_OF_BORDER].float().mean()


@pytest.mark.parametrize("tileable", [False, True])
def test_rough_paints_place_the_regions_without_tint_or_blur(mossy, tileable):
    made = texmgrf.synthesize(mossy, tileable=tileable, guide=GREEN.where(INSIDE, GRAY))
    assert share_right(is_moss(made)) > 0.99
    middle = made[:, 36:76, 36:76]
    assert (middle.mean((1, 2)) - moss().mean((1, 2))).abs().max() < 0.02
    assert middle.diff().std() == pytest.approx(float(moss().diff().std()), rel=0.15)


def test_a_material_that_is_not_painted_stays_out_and_a_guide_is_stretched(mossy):
    made = texmgrf.synthesize(mossy, (64, 80), guide=moss().mean((1, 2), True).expand(3, 4, 4))
    assert made.shape == (3, 64, 80)
    assert is_moss(made).float().mean() > 0.98


@pytest.mark.slow
@pytest.mark.parametrize("ground", ["black", "clear", "source"])
def test_marks_tell_regions_of_one_color_apart(ground):
    source = (0.5 + 0.1 * torch.cat([grain(1, 0.6), grain(2, 2.5)], 2)).expand(3, -1, -1)
    is_left = (torch.arange(192) < 96).expand(1, 96, 192)
    marks = color(1, 0, 0).where(is_left, source if ground == "source" else 0)
    if ground == "clear":
        marks = torch.cat([marks, is_left.float()])
    model = texmgrf.fit(source, "photo", maps={"guide": marks, "side": is_left.float()})
    made = texmgrf.synthesize_maps(model, guide=color(1, 0, 0) * INSIDE)
    assert share_right(made["side"][0] > 0.5) > 0.99


def test_borders_are_those_of_the_source():
    is_inside = disk(96, 30)
    outline = disk(96, 33) & ~disk(96, 27)
    source = moss().where(is_inside, rock()).masked_fill(outline, 0.0)
    model = texmgrf.fit(source, "photo", maps={"guide": is_inside[None].float()})
    is_dark = texmgrf.synthesize(model, guide=INSIDE[None].float()).mean(0) < 0.15
    assert is_dark[disk(112, 36) & ~disk(112, 32)].float().mean() > 0.8
    assert is_dark[IS_CLEAR_OF_BORDER].float().mean() < 0.03


def test_a_useless_guide_is_named(mossy, model, caplog):
    with pytest.raises(texmgrf.InputError, match="recipe='photo'"):
        texmgrf.synthesize(model, guide=GREEN * INSIDE)
    with pytest.raises(texmgrf.InputError, match="transparent all over"):
        texmgrf.synthesize(mossy, guide=torch.zeros(4, 8, 8))
    texmgrf.synthesize(mossy, (16, 16), guide=GREEN.where(INSIDE, color(0, 1, 0)))
    assert "match one region" in caplog.text


GRAY = torch.tensor([0.53, 0.5, 0.46])[:, None, None]
LEAVES = torch.tensor([[0.8, 0.5, 0.05], [0.9, 0.9, 0.88], [0.3, 0.22, 0.1]])


def least_share_found(paint_of_leaves):
    """Of a wall and of leaves in three colors, how much the region of each one's paint covers."""
    kinds = torch.randint(3, (32, 16), generator=torch.manual_seed(2))
    litter = LEAVES[kinds.repeat_interleave(4, 0).repeat_interleave(4, 1)].permute(2, 0, 1)
    image = torch.cat([GRAY + 0.1 * torch.randn(128, 64), litter], 2)
    guide = paint_of_leaves[:, None, None].where(disk(64, 20), GRAY)
    source, target = regions_of(guide, image, torch.ones(128, 128, dtype=torch.bool), None)
    halves = [source[:, :64] == target[0, 0], source[:, 64:] == target[32, 32]]
    return min(half.float().mean() for half in halves)


def test_a_material_of_many_colors_is_one_region():
    assert least_share_found(LEAVES[0]) > 0.8


def test_a_paint_keeps_its_material_however_thinness_is_weighed(monkeypatch):
    monkeypatch.setattr("texmgrf.photo.regions._THINNESS_WEIGHT", 0)
    assert least_share_found(LEAVES.mean(0)) > 0.8
