"""Closing a picture into a torus."""

import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.helpers import dots
from texmgrf.ops import torus
from texmgrf.ops.geometry import Wraps
from texmgrf.ops.smoothing import blurred

SLACK = 24


@settings(max_examples=15)
@given(st.integers(1, 90), st.integers(1, 90), st.booleans(), st.booleans())
def test_a_closed_picture_has_the_size_and_no_step(height, width, wraps_y, wraps_x):
    wraps = Wraps(wraps_y, wraps_x)
    picture = blurred(torch.rand(1, 1, *torus.size_to_close((height, width), wraps, SLACK)), 3.0)
    closed = torus.closed(picture, (height, width), wraps, SLACK)
    assert closed.shape == (1, 1, height, width)
    for axis in (2, 3):
        steps = (closed - closed.roll(1, axis)).abs()
        assert steps.max() < 4 * picture.diff(dim=axis).abs().max()


def test_closing_bends_a_lattice_to_whole_periods():
    wraps = Wraps(True, True)
    picture = dots(max(torus.size_to_close((100, 110), wraps, SLACK)), 17.0, 0.07)[None]
    power = torch.fft.fft2(torus.closed(picture, (100, 110), wraps, SLACK)[0, 0]).abs().square()
    strongest = power.flatten().topk(25).values
    assert strongest[1:].sum() > 0.97 * (power.sum() - strongest[0])
