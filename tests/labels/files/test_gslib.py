"""GSLIB grids, as various programs write them."""

import numpy as np
import pytest

from texmgrf import InputError
from texmgrf.labels.files.grids import read_grid
from texmgrf.labels.files.gslib import read_variables

VOLUME = np.random.default_rng(0).integers(0, 3, (2, 3, 4))
ROWS = "".join(f"{value:.4f}\n" for value in VOLUME.flat)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "facies.GSLIB"


@pytest.mark.parametrize(
    ("header", "voxel_size"),
    [
        ("4 3 2\n1\nfacies\n", None),
        ("\ufeff4 3 2\r\n1\r\nfacies\r\n\r\n", None),
        ("4 3 2 25 50 0.5 100 200 0\n1\ncode\n", (0.5, 50, 25)),
        ("Facies grid NX=4, NY=3, NZ=2\n1\nfacies\n", None),
        ("channels 4 3 2\n1\nZ\n", None),
        ("ti 7 (4x3x2)\n1\nti__real0\n", None),
        ("SISIM SIMULATIONS\n 1 4 3 2 12.5 25 .25 25. 50. .5 1\nSimulated Value\n", (0.5, 50, 25)),
        ("# from Julia\n#\n4 3 2\n0.0 0.0 0.0\n25.0 50.0 0.5\nfacies\n", (0.5, 50, 25)),
        ("4 3 2\n0.0 0.0 0.0\n1.0 1.0 1.0\nfacies\n", None),
    ],
)
def test_each_program_s_header_gives_the_grid(header, voxel_size, path):
    path.write_text(header + ROWS, "utf-8", newline="")
    grid = read_grid(path, "texture")
    assert grid.sites.samples.dtype == np.uint8
    assert np.array_equal(grid.sites.samples[..., 0], VOLUME)
    assert grid.placement().voxel_size == voxel_size


@pytest.mark.parametrize("names", ["Z Y X", "k_index j_index i_index"])
def test_rows_with_coordinates_may_have_any_order(names, path):
    rows = [f"{z + 1} {10 * y} {5 * x} {v} 0.3\n" for (z, y, x), v in np.ndenumerate(VOLUME)]
    header = "\n".join(["export", "5", *names.split(), "Facies", "porosity", ""])
    path.write_text(header + "".join(rows[::-1]))
    grid = read_grid(path, "texture")
    assert np.array_equal(grid.sites.samples[..., 0], VOLUME)
    assert grid.placement().voxel_size == ((1, 10, 5) if names == "Z Y X" else None)


@pytest.mark.parametrize("counts", ["4 6", "4 6 1", "4 1 6", "1 4 6"])
def test_one_layer_is_an_image(counts, path):
    path.write_text(f"{counts}\n1\nfacies\n{ROWS}")
    assert np.array_equal(read_grid(path, "texture").sites.samples[..., 0], VOLUME.reshape(6, 4))


def test_marks_of_no_data_are_void(path):
    path.write_text("3 2 1\n1\nfacies\n-1 -999 nan\n-9966699 -1e21 2\n")
    levels, labels = read_grid(path, "texture").numbered()
    assert (levels.tolist(), labels) == ([[0, 2, 2], [2, 2, 1]], [-1, 2])


def test_several_variables_are_read_in_their_order(path):
    path.write_text("2 2 1\n2\nshale\nsand\n.1 .9\n.2 .8\n.3 .7\n.4 .6\n")
    assert read_variables(path, "soft")[1].tolist() == [[0.9, 0.8], [0.7, 0.6]]


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        (f"no size\n1\nfacies\n{ROWS}", "250 250 1"),
        (f"4 3 1\n1\nfacies\n{ROWS}", "24 rows for 4x3x1"),
        (f"4 3 1\n2\nreal0\nreal1\n{ROWS}", "not clear which"),
        ("4 3 2\n1\nfacies\n", "after its header"),
        ("1 1 1\n1\nfacies\nsand\n", "after its header"),
        ("x,y\n", "no GSLIB file"),
        ("wells\n3\nx\ny\nfacies\n1 1 0\n2 5 1\n", "do not fill a grid"),
    ],
)
def test_what_is_no_whole_grid_is_refused(text, hint, path):
    path.write_text(text)
    with pytest.raises(InputError, match=hint):
        read_grid(path, "texture")
