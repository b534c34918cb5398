"""Variants differ, and tileable ones join each other."""

import itertools

import pytest
import torch

import texmgrf
from tests.photo.helpers import step_between


def test_tileable_variants_join_each_other_with_their_maps(gravel):
    model = texmgrf.fit(gravel, "photo", maps={"negative": 1 - gravel})
    tiles = texmgrf.synthesize_variants(model, 3, (96, 112), tileable=True, seed=4)
    assert torch.equal(tiles[0]["image"], texmgrf.synthesize(model, (96, 112), True, 4))
    for first, second in itertools.permutations(tiles, 2):
        assert step_between(first["negative"], second["negative"]) < 1.4
        assert step_between(first["image"].mT, second["image"].mT) < 1.4
        middles = [tile["image"][0, 24:72, 24:88].flatten() for tile in (first, second)]
        assert torch.stack(middles).corrcoef()[0, 1] < 0.5
    inside_frame = [tile["image"].diff()[..., 8:-8, [7, -8]].abs().mean() for tile in tiles]
    assert max(inside_frame) < 1.4 * inside_frame[0]  # the first one has no seam there
    torch.testing.assert_close(tiles[1]["negative"], 1 - tiles[1]["image"], atol=1e-4, rtol=0)


def test_the_variants_of_a_lattice_share_its_phase(weave):
    first, second = texmgrf.synthesize_variants(texmgrf.fit(weave, "photo"), 2, (96, 96), True)
    assert torch.stack([first["image"], second["image"]]).flatten(1).corrcoef()[0, 1] > 0.5


def test_a_field_has_variants_too(model):
    first, second = texmgrf.synthesize_variants(model, 2, (48, 48), tileable="x")
    assert torch.equal(first["image"][..., -2:], second["image"][..., -2:])
    assert not torch.equal(first["image"][:, 0], second["image"][:, 0])
    with pytest.raises(texmgrf.InputError, match="32 a side"):
        texmgrf.synthesize_variants(model, 2, (24, 48), tileable=True)
