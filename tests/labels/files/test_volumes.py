"""Labels written for solvers, viewers and geostatistical programs."""

from xml.etree import ElementTree

import numpy as np
import pytest
import torch

from texmgrf import InputError
from texmgrf.labels.files.grids import read_grid
from texmgrf.labels.files.placement import Placement
from texmgrf.labels.files.stacks import write_labels, write_probabilities
from texmgrf.labels.legend import Legend

LEVELS = torch.randint(3, (2, 3, 4), generator=torch.Generator().manual_seed(0)).byte()
PLACEMENT = Placement((0.5, 2.0, 3.0), "µm", origin=(-7.0, 20.0, 100.0))


def legend_of(*labels):
    return Legend(torch.linspace(0, 1, 3)[:, None], torch.tensor(labels))


def test_a_vti_has_a_cell_for_each_voxel(tmp_path):
    legend = legend_of(0, 5, 255)
    content = write_labels(LEVELS, legend, tmp_path / "a.vti", PLACEMENT).read_bytes()
    header, _, appended = content.partition(b'<AppendedData encoding="raw">')
    image = ElementTree.fromstring(header + b"</VTKFile>").find("ImageData")
    found = [image.get(key).strip() for key in ("WholeExtent", "Spacing", "Origin")]
    assert found == ["0 4 0 3 0 2", "3.0 2.0 0.5", "100.0 20.0 -7.0"]
    assert image.find("Piece/CellData/DataArray").get("type") == "UInt8"
    assert legend.labels_of(LEVELS).byte().numpy().tobytes() in appended


@pytest.mark.parametrize(
    ("labels", "dtype", "name"), [((0, 1, 9), "u1", "UCHAR"), ((-1, 0, 300), "<i2", "SHORT")]
)
def test_a_raw_file_has_the_least_type_and_a_header(labels, dtype, name, tmp_path):
    legend = legend_of(*labels)
    path = write_labels(LEVELS, legend, tmp_path / "a.raw", PLACEMENT)
    assert np.array_equal(np.fromfile(path, dtype), legend.labels_of(LEVELS).ravel())
    header = dict(line.split(" = ") for line in (tmp_path / "a.mhd").read_text().splitlines())
    found = [header[key] for key in ("DimSize", "ElementSpacing", "Offset", "ElementType")]
    assert found == ["4 3 2", "3.0 2.0 0.5", "101.5 21.0 -6.75", f"MET_{name}"]
    with pytest.raises(InputError, match="only written"):
        read_grid(path, "image")


@pytest.mark.parametrize("levels", [LEVELS, LEVELS[0]])
def test_a_gslib_grid_comes_back_with_its_cell(levels, tmp_path):
    legend = legend_of(-1, 0, 300)
    grid = read_grid(write_labels(levels, legend, tmp_path / "a.gslib", PLACEMENT), "image")
    assert np.array_equal(grid.sites.samples[..., 0], legend.labels_of(levels))
    assert grid.placement().sides(levels.ndim) == PLACEMENT.sides(levels.ndim)


@pytest.mark.parametrize("name", ["a.npy", "a.tif", "a.gslib"])
def test_probabilities_come_back(name, tmp_path):
    values = np.random.default_rng(0).random((5, 6, 7), np.float32)
    path = write_probabilities(values, tmp_path / name, PLACEMENT)
    assert np.array_equal(read_grid(path, "map").sites.samples[..., 0].astype(np.float32), values)
