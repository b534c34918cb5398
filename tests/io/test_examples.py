"""Learning from several images."""

from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image

import texmgrf
from tests.helpers import quick
from texmgrf.io import examples
from texmgrf.io.datasets import by_class


@pytest.mark.slow
@pytest.mark.parametrize("recipe", ["default", "restoration", "paper", "nonparametric", "photo"])
def test_a_recipe_learns_from_a_folder(weave, recipe, tmp_path, caplog, monkeypatch):
    monkeypatch.chdir(tmp_path)
    spoiled = weave[:, 100:170, :90].clone()
    spoiled[:, :20] = 1
    texmgrf.write_image(0.5 * weave[:, :64, :64], "in/a.png")
    texmgrf.write_image(spoiled * torch.where(spoiled == 1, 1, 0.5), "in/b.png")
    texmgrf.write_image((spoiled == 1).float(), "masks/b.png")
    Path("in/c.png").write_bytes(b"broken")
    Path("in/Thumbs.db").write_bytes(b"litter")
    model = texmgrf.fit("in", recipe if recipe == "photo" else quick(recipe), "masks")
    assert "Skipping c.png" in caplog.text
    assert "Thumbs" not in caplog.text
    assert 0.25 < texmgrf.synthesize(model, (64, 64)).max() < 0.6


def test_what_is_kept_of_many_images_is_bounded(weave, monkeypatch):
    monkeypatch.setattr(examples, "_WINDOW_PIXELS", 24 * 32**2)
    windows = examples.Examples([weave] * 100).windows()
    assert [shot.known.shape for shot in windows] == [(32, 32)] * 24
    assert max(int(shot.name.split()[1]) for shot in windows) > 50


def test_neither_indices_nor_alpha_under_exclude_are_kept():
    indices = np.random.default_rng(0).integers(0, 3, (32, 32), np.uint8)
    hole = np.eye(32, dtype=bool)
    kept = []
    for junk in (0, 3):
        image = Image.fromarray(np.where(hole, junk, indices).astype(np.uint8))
        image.putpalette([9, 0, 0, 0, 0, 99, 0, 255, 0, 0, 200, 255, 7, 7, 7, 255], "RGBA")
        found = examples.Examples(image, hole, cutout=True)
        [window] = found.windows()
        kept.append([window.image, window.opacity, found.shared_palette().table()])
    torch.testing.assert_close(*kept, atol=0, rtol=0)


def test_a_dataset_may_hold_lists_and_name_its_classes_in_an_array(weave):
    class Listed(torch.utils.data.Dataset):
        classes = np.array(["first", "second"])

        def __len__(self):
            return 2

        def __getitem__(self, index):
            return [weave, index]

    classes = by_class(Listed())
    assert list(classes) == ["first", "second"]
    [read] = examples.Examples(classes["second"])
    assert torch.equal(read.image, weave)
