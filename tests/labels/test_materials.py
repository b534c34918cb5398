"""Images and volumes are like the material that they were learned from."""

import numpy as np
import pytest
import torch
from scipy import ndimage

import texmgrf
from benchmarks.materials import foam
from tests.labels.helpers import (
    BRIEF,
    blobs,
    changes,
    curve_error,
    fit,
    fraction_error,
    seam,
)

slow = pytest.mark.slow


@pytest.mark.parametrize("size", [(96, 96), (32, 32, 32)], ids=str)
def test_a_result_has_the_sources_fractions_and_correlations(label_model, pores, size, caplog):
    made = texmgrf.synthesize_labels(label_model, size, tileable=True)
    assert fraction_error(made, pores) < 0.015
    assert curve_error(made, pores) < 0.25
    assert not caplog.text


@pytest.mark.parametrize(
    ("names", "tileable"),
    [
        ("yx", "x"),
        *(pytest.param("yx", x, marks=slow) for x in (False, "y", True)),
        *(
            pytest.param("zyx", x, marks=slow)
            for x in (False, "x", "y", "z", "xy", "zx", "yz", True)
        ),
    ],
)
def test_opposite_faces_join_only_along_the_chosen_axes(label_model, names, tileable):
    size = (128, 128) if names == "yx" else (32, 36, 40)
    made = texmgrf.synthesize_labels(label_model, size, tileable)
    assert made.shape == size
    wrapped = {True: names, False: ""}.get(tileable, tileable)
    # Neighbors differ in 8% of all cases, and far sites in 42%.
    assert [seam(made, axis) < 0.2 for axis in range(made.ndim)] == [x in wrapped for x in names]


@slow
def test_a_small_result_is_cut_where_it_is_typical(label_model, pores):
    made = [texmgrf.synthesize_labels(label_model, (16, 16), seed=seed) for seed in range(12)]
    assert np.mean([fraction_error(x, pores) for x in made]) < 0.06


@slow
@pytest.mark.parametrize("size", [(1, 64, 64), (64, 1, 64), (64, 64, 3)], ids=str)
@pytest.mark.parametrize("tileable", [False, True])
def test_a_thin_volume_is_like_the_source(label_model, pores, size, tileable):
    made = texmgrf.synthesize_labels(label_model, size, tileable)
    assert fraction_error(made, pores) < 0.04
    for axis in np.flatnonzero(np.array(size) == 64).tolist():
        assert changes(made, axis) == pytest.approx(changes(pores, 0), rel=0.4)


@slow
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (1, 2, 0)], ids=str)
def test_labels_have_no_order(order):
    source = blobs((0.5, 0.3, 0.2))  # whose first and last phases hardly ever touch
    renamed = torch.tensor(order)
    made = renamed.argsort()[texmgrf.synthesize_labels(fit(renamed[source]), (96, 96), True)]
    assert fraction_error(made, source) < 0.02
    assert curve_error(made, source) < 0.25
    assert (made.diff(dim=0).abs() == 2).float().mean() < 0.005


@pytest.mark.parametrize("blur", [(1, 2, 5), pytest.param((5, 1, 2), marks=slow)], ids=str)
def test_slices_of_each_plane_keep_each_direction(blur, caplog):
    truth = blobs(size=(64, 64, 64), blur=blur)
    cuts = [list(truth.movedim(axis, 0)[::16]) for axis in range(3)]
    planes = dict(zip(["xy", "xz", "yz"], cuts, strict=True))
    made = texmgrf.synthesize_labels(fit(planes), (32, 32, 32), True)
    for axis in range(3):
        assert changes(made, axis) == pytest.approx(changes(truth, axis), rel=0.3)
    assert not caplog.text


@slow
def test_layered_slices_give_a_layered_image_but_an_isotropic_volume_and_a_notice(caplog):
    model = fit(blobs(blur=(1.5, 5)))
    image = texmgrf.synthesize_labels(model, (96, 96), True)
    assert changes(image, 0) > 2 * changes(image, 1)
    assert not caplog.text
    volume = texmgrf.synthesize_labels(model, (64, 64, 64), True)
    by_axis = [changes(volume, axis) for axis in range(3)]
    assert max(by_axis) < 1.25 * min(by_axis)
    assert "xy, xz and yz" in caplog.text


def cell_area(images):
    """The mean area of the cell in which a pore pixel lies. A leak merges two cells."""
    areas = np.concatenate([np.bincount(ndimage.label(x)[0].ravel())[1:] for x in images])
    return (areas**2).sum() / areas.sum()


@slow
def test_closed_walls_stay_closed():
    slices = foam(96, cell=20, wall=2, seed=0)[::24]
    model = fit(list(slices))
    images = [texmgrf.synthesize_labels(model, (96, 96), True, seed) for seed in range(4)]
    assert 0.6 < cell_area(images) / cell_area(slices) < 1.8
    volume = texmgrf.synthesize_labels(model, (48, 48, 48), True)
    assert 0.5 < cell_area(volume[::6]) / cell_area(slices) < 1.8


@slow
@pytest.mark.parametrize("index", [np.s_[:, :24], np.s_[::4]], ids=["a side", "scan lines"])
def test_excluded_pixels_are_not_learned(pores, index):
    exclude = torch.zeros(96, 96, dtype=torch.bool)
    exclude[index] = True
    model = fit(pores.masked_fill(exclude, 9), exclude=exclude)
    made = texmgrf.synthesize_labels(model, (96, 96), True)
    assert made.unique().tolist() == [0, 1]
    assert fraction_error(made, pores[~exclude]) < 0.015
    assert curve_error(made, pores) < 0.35


def test_slices_in_which_no_two_known_pixels_touch_are_refused(pores):
    checkers = (torch.arange(96)[:, None] + torch.arange(96)) % 2 == 0
    with pytest.raises(texmgrf.InputError):
        fit(pores, *BRIEF, exclude=checkers)


@slow
def test_slices_of_different_sizes_count_by_their_area():
    slices = [blobs((0.8, 0.2)), blobs((0.4, 0.6), (20, 200)), blobs(size=(9, 9))]
    made = texmgrf.synthesize_labels(fit(slices), (96, 96), True)
    assert fraction_error(made, torch.cat([x.flatten() for x in slices])) < 0.02
