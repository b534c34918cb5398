"""The figures of a whole volume, on known shapes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays
from skimage import measure

from texmgrf.labels.report.volume_figures import volume_figures

Z, Y, X = np.ogrid[-20:20, -20:20, -20:20]
RADII = np.sqrt(Z**2 + Y**2 + X**2)


@given(arrays(bool, array_shapes(min_dims=3, max_dims=3)))
def test_the_euler_number_is_that_of_scikit_image(mask):
    assert volume_figures(mask).euler_number == measure.euler_number(mask, connectivity=1)


def test_the_euler_numbers_of_a_ball_a_shell_and_a_ring():
    ring = np.hypot(np.hypot(Y, X) - 12, Z) < 4
    shapes = [RADII < 15, np.abs(RADII - 12) < 3, ring]
    assert [volume_figures(shape).euler_number for shape in shapes] == [1, 2, 0]


def test_a_ball_has_the_area_of_a_sphere():
    area = volume_figures(RADII < 15).specific_surface * RADII.size
    assert area == pytest.approx(4 * np.pi * 15**2, rel=0.04)


def test_a_boundary_with_unknown_voxels_is_no_surface():
    assert volume_figures(RADII < 15, known=RADII < 15).specific_surface == 0


@pytest.mark.parametrize("axis", range(3))
def test_a_rod_spans_its_own_axis_and_a_speck_at_its_edge_does_not(axis):
    mask = np.zeros((4, 5, 6), bool)
    mask[:, 1, 1] = True
    mask[0, 2, 2] = True
    spanning = volume_figures(np.moveaxis(mask, 0, axis)).spanning
    assert spanning == tuple(0.8 * (other == axis) for other in range(3))


def test_an_absent_label_has_figures_of_zero():
    assert volume_figures(np.zeros((1, 1, 1), bool)) == ((0, 0, 0), 0, 0)
