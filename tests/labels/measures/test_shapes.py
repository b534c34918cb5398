"""Surfaces, lines and clusters of shapes whose figures are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from skimage import measure

from texmgrf import measure_labels
from texmgrf.labels.files.placement import Placement
from texmgrf.labels.measures.boundaries import interface_areas, triple_boundary
from texmgrf.labels.measures.clusters import euler_number
from texmgrf.labels.measures.measuring import measure_levels

SIDE = 40
Z, Y, X = np.indices((SIDE,) * 3) - np.array([19.3, 19.6, 19.85])[:, None, None, None]
RADII = np.sqrt(Z**2 + Y**2 + X**2)
CUBIC = np.ones(3)


def area_of(mask, voxel_size=CUBIC):
    return interface_areas(mask.astype(np.uint8), 2, np.array(voxel_size, float))[0, 1]


@pytest.mark.parametrize(
    ("mask", "area"),
    [
        pytest.param(RADII < 15, 4 * np.pi * 15**2, id="ball"),
        pytest.param(RADII < 4, 4 * np.pi * 4**2, id="small ball"),
        pytest.param(abs(RADII - 15) < 0.6, 4 * np.pi * (14.4**2 + 15.6**2), id="thin shell"),
        pytest.param(np.hypot(Y, X) < 6, 2 * np.pi * 6 * SIDE, id="tube"),
        pytest.param(Z > 0.5 * Y + 0.3 * X, SIDE**2 * np.sqrt(1.34), id="slanted plane"),
    ],
)
def test_a_smooth_surface_has_its_area(mask, area):
    assert area_of(mask) == pytest.approx(area, rel=0.02)


@pytest.mark.parametrize("thickness", [1, 2, 9])
def test_a_slab_has_exactly_two_faces(thickness):
    slab = np.zeros((12, 5, 6), bool)
    slab[1 : 1 + thickness] = True
    assert area_of(slab, (7, 2, 3)) == pytest.approx(2 * 10 * 18)


def test_a_ball_keeps_its_area_in_voxels_of_unequal_sides():
    assert area_of((RADII < 16)[::2], (2, 1, 1)) == pytest.approx(4 * np.pi * 16**2, rel=0.03)


def test_a_disk_has_its_perimeter():
    found = measure_labels(np.hypot(Y, X)[0] < 15, 0.5)
    assert found["specific_surface"][1] * 20**2 == pytest.approx(2 * np.pi * 7.5, rel=0.02)


@pytest.mark.parametrize("normal", [(1, 0, 0), (1, 0.3, 0.2), (1, 1, 0.1)])
def test_a_ball_between_two_halves_has_a_circle_of_three_labels(normal):
    above = normal[0] * Z + normal[1] * Y + normal[2] * X > 0
    levels = np.where(RADII < 14, 2, above).astype(np.uint8)
    assert triple_boundary(levels, 3, 2 * CUBIC) == pytest.approx(2 * np.pi * 28, rel=0.04)
    areas = interface_areas(levels, 3, CUBIC)
    assert [areas[0, 2], areas[2, 1]] == pytest.approx([2 * np.pi * 14**2] * 2, rel=0.03)


def test_three_bars_meet_in_one_line_and_their_cut_in_one_point():
    bars = np.zeros((6, 8, 10), int)
    bars[:, 4:] = 5
    bars[:, 4:, 5:] = 9
    assert measure_labels(bars, (3, 2, 1))["triple_phase_boundary"] == pytest.approx(1 / 160)
    assert measure_labels(bars[0], (2, 1))["triple_phase_boundary"] == pytest.approx(1 / 160)


def test_a_void_is_no_part_of_the_sample():
    core = np.where(np.hypot(Y, X) < 10, 1.0 * (X > 0), np.nan)[:6]
    found = measure_labels(core)
    assert found["fraction"][1] == pytest.approx(0.5, abs=0.03)
    assert found["diffusivity"][1][0] == pytest.approx(found["fraction"][1])
    assert found["specific_surface"][1] == pytest.approx(20 / (np.pi * 100), rel=0.03)


@given(arrays(bool, array_shapes(min_dims=2, max_dims=3)))
def test_the_euler_number_is_that_of_scikit_image(mask):
    assert euler_number(mask) == measure.euler_number(mask, connectivity=1)


@pytest.mark.parametrize("axis", range(3))
def test_a_rod_spans_its_own_axis_and_a_speck_at_its_edge_does_not(axis):
    mask = np.zeros((5, 5, 6), bool)
    mask[:, 1, 1] = True
    mask[0, 2, 2] = True
    spanning = measure_labels(np.moveaxis(mask, 0, axis))["connected_share"][1]
    assert spanning == tuple(5 / 6 * (other == axis) for other in range(3))


@given(arrays(np.uint8, array_shapes(min_dims=2, max_dims=3), elements=st.integers(0, 2)))
def test_any_levels_give_figures_that_a_turn_only_reorders(levels):
    found, turned = (measure_levels(x, [0, 1, 2], Placement()) for x in (levels, levels.T[::-1]))
    assert turned["interface_area"] == pytest.approx(found["interface_area"])
    assert turned["triple_phase_boundary"] == pytest.approx(found["triple_phase_boundary"])
    for label, fraction in found["fraction"].items():
        assert turned["diffusivity"][label][::-1] == pytest.approx(found["diffusivity"][label])
        assert 0 <= min(found["diffusivity"][label]) <= max(found["diffusivity"][label])
        assert max(found["diffusivity"][label]) <= fraction + 1e-9
