"""Labels at coarser octaves, and the way back."""

import torch

from tests.labels.helpers import blobs
from texmgrf.labels.octaves import coarsened, coarsened_points, enlarged, fractions_of


def test_a_thin_wall_stays_whole_on_every_coarse_grid():
    state = torch.zeros(48, 48, dtype=torch.uint8)
    state[:, 21] = 1
    for octave in (1, 2):
        grids = coarsened(state, fractions_of([state], 2), octave)
        assert (grids == 1).any(2).all()
        assert grids.float().mean() < 0.3


def test_unknown_pixels_give_no_label():
    state = blobs().byte()
    state[:, :48] = 2
    grids = coarsened(state, fractions_of([state], 2), 1)
    assert (grids[..., :24] == 2).all()
    assert (grids[..., 24:] < 2).all()


def test_a_lone_point_settles_only_its_own_coarse_site():
    given = torch.full((8, 8, 8), 2, dtype=torch.uint8)
    given[5, 2, 7] = 0
    coarse = coarsened_points(given, torch.tensor([0.9, 0.1]), (2, 2, 2))
    assert (coarse != 2).nonzero().tolist() == [[1, 0, 1]]
    assert coarse[1, 0, 1] == 0


def test_enlarging_wraps_around_and_puts_no_label_between_two_others():
    state = 2 * blobs(size=(16, 16), blur=1.5).byte()
    larger = enlarged(state, 3, (32, 32))
    assert larger.unique().tolist() == [0, 2]
    assert (larger[::2, ::2] == state).float().mean() > 0.95
    shifted = enlarged(state.roll((5, 7), (0, 1)), 3, (32, 32))
    assert torch.equal(shifted, larger.roll((10, 14), (0, 1)))
