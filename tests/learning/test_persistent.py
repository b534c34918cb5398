"""The pieces that let persistent chains learn a stable field in few steps."""

import torch
from hypothesis import given
from hypothesis import strategies as st

from texmgrf import features as ft
from texmgrf.learning.blocks import Blocks
from texmgrf.learning.centering import Centering
from texmgrf.learning.directions import Directions
from texmgrf.sampling.histograms import Histograms
from texmgrf.support.randomness import Random

CPU = torch.device("cpu")


@given(st.lists(st.tuples(st.integers(1, 4), st.integers(0, 3)), min_size=1, max_size=5))
def test_blocks_are_a_block_diagonal_matrix(shapes):
    tables = [torch.randn(shape) for shape in shapes]
    matrix = torch.block_diag(*tables)
    blocks = Blocks(tables, CPU)
    by_bin, coefficients = (torch.randn(length) for length in matrix.shape)
    torch.testing.assert_close(blocks(coefficients), matrix @ coefficients)
    torch.testing.assert_close(blocks.transposed(by_bin), by_bin @ matrix)


@given(st.integers(2, 6))
def test_centering_removes_what_depends_on_one_pixel_and_nothing_else(levels):
    joints = torch.rand(2, levels**2).softmax(1).view(2, levels, levels)
    tables = torch.randn(2, levels, levels)
    centered = Centering(joints, CPU)(tables)
    for axis in (1, 2):
        assert (joints * centered).sum(axis).abs().max() < 0.01
    interactions = (centered - tables).diff(dim=1).diff(dim=2)
    assert interactions.abs().max() < 1e-4


def test_the_curvature_joins_pairs_that_measure_the_same():
    """In columns of one level, pairs along a column are the same at any offset."""
    state = torch.randint(4, (1, 1, 200)).expand(1, 60, 200).contiguous().short()
    pairs = [ft.Cooccurrence(4, [offset]) for offset in [(5, 0), (9, 0), (0, 7)]]
    directions = Directions(pairs, Histograms(pairs).pooled(state), is_centered=False)
    first_of_each = slice(0, None, 9)
    curvature = directions.curvature(state, Random(0))[first_of_each, first_of_each]
    assert curvature[0, 1] > 0.5 * curvature[0, 0]
    assert curvature[0, 2].abs() < 0.2 * curvature[0, 0]
