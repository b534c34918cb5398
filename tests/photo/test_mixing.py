"""Several photographs all take part."""

import pytest
import torch

import texmgrf
from tests.photo.helpers import is_moss, moss, rock


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_two_materials_share_the_image_and_keep_their_colors(seed, tmp_path):
    texmgrf.save(texmgrf.fit([moss(), rock()], "photo"), tmp_path / "model")
    made = texmgrf.synthesize(texmgrf.load(tmp_path / "model"), (96, 128), seed=seed)
    assert 0.4 < is_moss(made).float().mean() < 0.6


def test_photographs_of_one_material_take_turns():
    # A slight tint of one channel tells them apart, and would make the search keep to one.
    photos = [rock(seed) for seed in range(3)]
    for index, photo in enumerate(photos):
        photo[index] += 0.05
    recipe = texmgrf.load_recipe("photo", "parts.patches.match_exposure=false")
    made = texmgrf.synthesize(texmgrf.fit(photos, recipe), (128, 128))
    tints = made - rock().mean((1, 2), True)
    assert tints.argmax(0).flatten().bincount().min() > 0.2 * 128**2


def test_one_material_gets_the_exposure_of_its_first_photograph():
    photos = [rock(2), 0.5 * rock(3)]
    made = texmgrf.synthesize(texmgrf.fit(photos, "photo"), (128, 128))
    assert made.mean() == pytest.approx(float(rock().mean()), abs=0.02)
    assert made.std() < 1.2 * rock().std()
    recipe = texmgrf.load_recipe("photo", "parts.patches.match_exposure=false")
    assert texmgrf.synthesize(texmgrf.fit(photos, recipe), (128, 128)).mean() < 0.9 * made.mean()


def test_matched_exposures_keep_the_depth():
    photos = [(255 * x).round().to(torch.uint8) for x in (rock(2), 0.7 * rock(3))]
    assert texmgrf.fit(photos, "photo").parts[0].depths() == {"image": 8}
