"""The rock benchmark: its drawn materials, its properties and its command."""

import numpy as np
import pytest
import tifffile
import torch
from scipy import ndimage
from scipy.spatial import KDTree

import texmgrf
from benchmarks import rock
from benchmarks.materials import foam, packed_spheres, sintered_grains
from benchmarks.properties import properties


def test_packed_spheres_are_dense_and_do_not_overlap():
    centers, radii = packed_spheres(40, 5, seed=0)
    distances, nearest = KDTree(centers, boxsize=40).query(centers, 13)
    assert (distances - radii[:, None] - radii[nearest])[:, 1:].min() > -1e-9
    assert (4 / 3 * np.pi * radii**3).sum() / 40**3 > 0.6


def test_grains_have_the_porosity_and_connected_pores():
    found = properties(sintered_grains(32, 0.25, 5, seed=0))
    assert found["Porosity"] == pytest.approx(0.25, abs=0.001)
    assert found["Connected share"] > 0.9
    assert 0 < found["Relative diffusivity"] < 0.25**1.5 * 1.2  # Bruggeman's estimate


@pytest.mark.parametrize("wall", [0.1, 2])
def test_the_cells_of_a_foam_are_closed(wall):
    pores = foam(32, 10, wall, seed=0)
    assert pores.mean() > 0.4
    assert np.bincount(ndimage.label(pores)[0][pores]).max() < 0.1 * pores.size


@pytest.mark.parametrize(("name", "write"), [("a.npy", np.save), ("a.tif", tifffile.imwrite)])
def test_the_command_learns_from_slices_of_a_scan(name, write, tmp_path, monkeypatch, capsys):
    def from_slices(source, size, seed):
        slices = source["scan"] if isinstance(source, dict) else source
        assert (len(slices), size) == (8 if isinstance(source, dict) else 2, (8, 8, 8))
        return torch.from_numpy(slices[0]).expand(size)

    monkeypatch.setattr(texmgrf, "fit", lambda slices, recipe, seed: slices)
    monkeypatch.setattr(texmgrf, "synthesize_labels", from_slices, raising=False)
    scan = np.full((8, 8, 8), 255, np.uint8)
    scan[:, :2] = 0
    write(tmp_path / name, scan)
    rock.main([str(tmp_path / name), "--pore=0", "--slices=2", "--side=8"])
    *_, truth, _, result, of_scan = capsys.readouterr().out.splitlines()
    assert truth.startswith("| Whole volume | 0.25 |")
    assert truth.split("|")[2:7] == result.split("|")[2:7] == of_scan.split("|")[2:7]


@pytest.mark.parametrize(
    ("scan", "words"), [(np.eye(4), "three sides"), (np.arange(8).reshape(2, 2, 2), "8 values")]
)
def test_the_command_refuses_what_is_no_segmented_volume(scan, words, tmp_path, capsys):
    np.save(tmp_path / "scan.npy", scan)
    with pytest.raises(SystemExit):
        rock.main([str(tmp_path / "scan.npy")])
    assert words in capsys.readouterr().err
