"""The patch field's fills."""

import pytest
import torch

import texmgrf
from tests.helpers import square
from tests.photo.helpers import disk, grain


def test_a_fill_continues_a_lattice_and_a_fine_weave(grid, weave):
    hole = square((192, 192), 70, 70, 50)
    for truth in grid, weave:
        assert (texmgrf.inpaint(truth * ~hole, hole) - truth)[
            :, hole
        ].std() < 0.7 * truth.std()  # out of phase, 1.4


def test_a_fill_takes_its_texture_from_source_and_its_light_from_the_rim(gravel, weave):
    image = torch.cat([gravel, 0.5 * weave], 2)
    hole = square((192, 384), 60, 60, 60)
    near, far = (
        texmgrf.inpaint(image * ~hole, hole, source=source)[0, 70:110, 70:110]
        for source in (None, square((192, 384), 0, 192, 192))
    )
    repeats = [
        torch.stack([x[:, 12:].flatten(), x[:, :-12].flatten()]).corrcoef()[0, 1]
        for x in (near, far)
    ]
    assert repeats[0] < 0.3 < repeats[1]
    assert abs(far.mean() - gravel.mean()) < 0.5 * abs(0.5 * weave.mean() - gravel.mean())


def test_a_large_hole_is_not_filled_with_the_shadow_beside_it():
    hole = disk(192, 56)
    shadow = hole.roll((10, 10), (0, 1))
    table = 0.6 + 0.08 * grain(0, size=(192, 192))
    filled = texmgrf.inpaint(table.masked_fill(shadow, 0.05), hole)
    assert filled[:, hole].min() > 0.25
    assert (filled[:, shadow & ~hole] == 0.05).all()


def test_a_dark_region_that_reaches_far_is_continued():
    hole = disk(192, 40)
    wall = 0.6 + 0.05 * grain(0, size=(192, 192))
    wall[:, 112:] *= 0.3
    assert (texmgrf.inpaint(wall, hole) - wall)[:, hole].abs().mean() < 0.1


@pytest.mark.parametrize(("anchor", "top", "left"), [(None, 16, 32), ("bottom_left", 32, 0)])
def test_a_canvas_is_extended_around_the_image(gravel, anchor, top, left):
    piece = gravel[:, :64, :64]
    material = {"color": piece, "negative": 1 - piece}
    made = texmgrf.inpaint(material, None, size=(96, 128), anchor=anchor)
    assert torch.equal(made["color"][:, top : top + 64, left : left + 64], piece)
    assert made["color"][..., -24:].std() == pytest.approx(float(piece.std()), rel=0.25)
    torch.testing.assert_close(made["negative"], 1 - made["color"], atol=1e-4, rtol=0)


def test_wrong_canvases_and_maps_are_refused(gravel, model):
    hole = disk(192, 9)
    material = {"image": gravel, "height": gravel}
    for arguments, options, reason in [
        ((gravel, None), {"size": (300, 100)}, "can only extend"),
        ((gravel, hole), {"anchor": "top"}, "give that canvas's size"),
        ((material, hole), {"estimate": "mean"}, "filled from patches"),
        ((material, hole, model), {}, "recipe='photo'"),
        ((material, hole, texmgrf.fit(gravel, "photo")), {}, "no map 'height'"),
    ]:
        with pytest.raises(texmgrf.InputError, match=reason):
            texmgrf.inpaint(*arguments, **options)
