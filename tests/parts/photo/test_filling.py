"""The patch field's fills."""

import torch

import texmgrf
from tests.helpers import square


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
