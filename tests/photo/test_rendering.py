"""Normals, heights, palette art and cutouts come out right, in every task."""

import pytest
import torch
from torch.nn import functional as fn

import texmgrf
from tests.photo.helpers import color, disk, grain, leaves, rock, step_between

TASKS = {
    "synthesize": lambda image, maps: texmgrf.synthesize_maps(
        texmgrf.fit(image, "photo", maps=maps), (96, 96), tileable=True
    ),
    "tile": lambda image, maps: texmgrf.make_tileable({"image": image, **maps}),
    "inpaint": lambda image, maps: texmgrf.inpaint({"image": image, **maps}, disk(96, 24)),
}
each_task = pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)


@each_task
def test_normals_keep_their_lengths_in_every_encoding(task):
    vectors = fn.normalize(
        torch.cat([0.4 * grain(3), 0.4 * grain(4), torch.ones(1, 96, 96)]), dim=0
    )
    stored = (vectors + 1) / 2
    maps = {
        "Mud_NormalGL": (0.87 * vectors + 1) / 2,
        "signed": vectors,
        "normal_xy": torch.cat([stored[:2], torch.zeros(1, 96, 96)]),
        "pair": stored[:2],
        "roughness_normalized": rock(),
    }
    made = task(rock(), maps)
    assert ((2 * made["Mud_NormalGL"] - 1).norm(dim=0) - 0.87).abs().max() < 1e-3
    assert (made["signed"].norm(dim=0) - 1).abs().max() < 1e-3
    assert not made["normal_xy"][2].any()
    torch.testing.assert_close(made["normal_xy"][:2], made["pair"], atol=0.02, rtol=0)
    torch.testing.assert_close(made["roughness_normalized"], made["image"])


@pytest.mark.slow
@each_task
@pytest.mark.parametrize("rise", [0, 400])
def test_heights_in_any_unit_get_no_cliffs(task, rise, caplog):
    heights = 10 * grain(5, 5.0) + torch.linspace(-1000, -1000 + rise, 96)
    made = task(rock(), {"height": heights})["height"]
    assert made.diff().abs().max() < 1.8 * heights.diff().abs().max()
    assert made.mean() == pytest.approx(float(heights.mean()), abs=10)
    assert ("slope" in caplog.text) == (rise > 0 and task is not TASKS["inpaint"])


@each_task
def test_a_fourth_channel_moves_with_the_others(task):
    made = task(rock(), {"packed": torch.cat([rock(), 1 - rock()[:1]])})
    torch.testing.assert_close(made["packed"][3], 1 - made["image"][0], atol=1e-4, rtol=0)


@each_task
def test_palette_art_and_labels_are_never_blended(task):
    indices = torch.bucketize(grain(0, 1.5), torch.tensor([-0.7, 0, 0.7]))
    art = color(0.2, 0.1, 0.25) * indices + color(0.1, 0.3, 0.2)
    made = task(art, {"index": indices / 255})
    assert not torch.equal(made["image"], art)
    made_indices = (255 * made["index"]).round()
    assert torch.equal(made["image"], color(0.2, 0.1, 0.25) * made_indices + color(0.1, 0.3, 0.2))


@each_task
def test_a_cutout_keeps_its_outlines_and_gets_no_dark_fringe(task):
    planes = torch.tensor(leaves()).permute(2, 0, 1) / 255
    colors = planes[:3] + 0.02 * grain(1) * planes[3]
    made = task(colors, {"opacity": planes[3:]})
    assert made["image"][1, made["opacity"][0] > 0.5].min() > 0.35
    assert made["opacity"].diff().abs().mean() < 1.3 * planes[3].diff().abs().mean()


def test_the_outline_is_matched_even_if_the_colors_do_not_show_it():
    alpha = torch.tensor(leaves()[None, ..., 3]) / 255
    made = texmgrf.make_tileable({"image": rock(), "alpha": alpha})["alpha"]
    as_data = texmgrf.make_tileable({"image": rock(), "other": alpha})["other"]
    assert made.diff().abs().mean() < 0.9 * as_data.diff().abs().mean()
    assert step_between(made, made) < 2
