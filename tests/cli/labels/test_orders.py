"""The commands with fractions, wells, soft data, scans, blends and ensembles."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile

import texmgrf
from tests.cli.helpers import refusal, rows_of
from tests.cli.labels.helpers import QUICK, grains, read
from texmgrf.cli import main
from texmgrf.labels.files.grids import read_grid

SOFT = np.array([[[0.5], [0.2]], [[0.3], [0.3]], [[0.2], [0.5]]])


def write_gslib(name, variables, cell=""):
    """Write (H, W) arrays by their names."""
    height, width = np.shape(next(iter(variables.values())))
    header = "\n".join([f"{width} {height} 1 {cell}", str(len(variables)), *variables])
    rows = np.stack([np.ravel(values) for values in variables.values()], 1)
    np.savetxt(name, rows, header=header, comments="")


def write_stack(name, values, side):
    metadata = {"axes": "ZYX"[-values.ndim :], "unit": "um", "spacing": side}
    tifffile.imwrite(name, values, imagej=True, resolution=(1 / side,) * 2, metadata=metadata)


def test_fractions_and_soft_data_are_the_library_s(grain_model):
    write_gslib("soft.gslib", dict(zip("abc", SOFT, strict=True)))
    main(["synthesize", "model=m", "size=24", "fractions={1:0.4}", "soft=soft.gslib"])
    expected = texmgrf.synthesize_labels(grain_model, (24, 24), fractions={1: 0.4}, soft=SOFT)
    assert np.array_equal(read("synthesis.png"), expected)


def test_an_ensemble_through_wells_has_the_source_s_size_and_maps_of_probabilities():
    write_gslib("facies.gslib", {"facies": grains() + 1})
    Path("wells.csv").write_text("X;Y;Facies\n39;2;3\n0;31;1\n")
    keys = ["texture=facies.gslib", "known=wells.csv", "count=3", "output=runs/facies.npy"]
    main(["synthesize", *keys, *QUICK])
    variants = np.stack([np.load(f"runs/facies_{number}.npy") for number in range(3)])
    assert variants.shape == (3, 32, 40)
    assert variants[:, [2, 31], [39, 0]].tolist() == [[3, 1]] * 3
    for label in (1, 2, 3):
        found = np.load(f"runs/facies_probability_{label}.npy")
        assert found == pytest.approx((variants == label).mean(0))


def test_wells_in_meters_and_raw_files_share_one_grid(capsys):
    Path("wells.csv").write_text("x,y,z,label\n1074,2001,-9.4,2\n")
    grid = ["size=4x8x8", "voxel_size=0.5x50x25", "unit=m", "origin={x:1000,y:2000,z:-10}"]
    main(["synthesize", "model=m", "known=wells.csv", *grid, "count=1", "output=a.raw"])
    assert np.fromfile("a_probability_2.raw", "<f4").reshape(4, 8, 8)[1, 0, 2] == 1
    assert "Offset = 1012.5 2025.0 -9.75" in Path("a_0.mhd").read_text()
    Path("b.mhd").write_text("mine")
    assert "b.mhd" in refusal(capsys, "synthesize", "model=m", "size=8x8x8", "output=b.raw")


def test_a_gslib_grid_is_sent_to_what_can_read_it(capsys):
    write_gslib("a.gslib", {"facies": grains()})
    assert "add recipe=labels" in refusal(capsys, "synthesize", "texture=a.gslib")
    assert "as known" in refusal(capsys, "inpaint", "image=a.gslib", "mask=gray.png", "model=m")


def test_a_coarse_scan_divides_its_voxels():
    write_stack("scan.tif", 100 * grains(1, (5, 6, 6)), side=8)
    main(["synthesize", "model=m", "coarse=scan.tif", "grays={0:0,1:100,2:200}", "size=10x12x24"])
    assert read_grid("synthesis.tif", "image").placement() == ((4, 4, 2), "um", None)


@pytest.mark.slow
def test_the_voxel_sizes_of_a_slice_and_a_coarse_scan_give_the_size(capsys):
    write_stack("fine.tif", grains(), side=2)
    write_stack("scan.tif", grains(1, (5, 6, 7)), side=6)
    keys = ["synthesize", "texture=fine.tif", "coarse=scan.tif", *QUICK]
    assert "coarse spans 15x18x21" in refusal(capsys, *keys, "size=30x36x42")
    main(keys)
    assert tifffile.imread("synthesis.tif").shape == (15, 18, 21)


@pytest.mark.slow
def test_a_list_of_models_is_blended(grain_model):
    other = texmgrf.fit(grains(1).repeat(2, 1), texmgrf.load_recipe("labels", *QUICK[1:]))
    texmgrf.save(other, "n")
    main(["synthesize", "model=[m,n]", "weights=[0.75,0.25]", "size=24"])
    between = texmgrf.blend([grain_model, other], [0.75, 0.25])
    assert np.array_equal(read("synthesis.png"), texmgrf.synthesize_labels(between, (24, 24)))


@pytest.mark.slow
@pytest.mark.parametrize(("key", "depth"), [("texture", 32), ("scan", 12)])
def test_a_run_on_a_scan_has_its_figures_too(key, depth):
    scan = grains(shape=(depth, 20, 24))
    write_stack("scan.tif", scan, side=2)
    main(["train", f"{key}=scan.tif", *QUICK, "size=8x12x12", "output=run"])
    metrics = json.loads(Path("run/metrics.json").read_bytes())
    expected = texmgrf.measure_labels(scan, 2)
    assert metrics["source_specific_surface_0"] == pytest.approx(expected["specific_surface"][0])
    assert metrics["source_diffusivity_2_y"] == pytest.approx(expected["diffusivity"][2][1])
    assert "<th>scan</th><th>result</th>" in Path("run/report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_sweep_of_fractions_is_gathered_into_a_curve():
    keys = ["texture=gray.png", "size=20x20x20", "fractions={0:0.3},{0:0.5}", "output=curve"]
    main(["train", "-m", *keys, *QUICK, "recipe.synthesis_steps=40"])
    main(["gather", "sweep=curve"])
    rows = sorted(rows_of("curve/sweep.csv"), key=lambda row: float(row["fraction_0"]))
    assert [float(row["fraction_0"]) for row in rows] == pytest.approx([0.3, 0.5], abs=0.03)
    assert float(rows[0]["diffusivity_0_z"]) < float(rows[1]["diffusivity_0_z"])


@pytest.mark.parametrize(
    ("keys", "hint"),
    [
        ("known=wells.csv", "x = 40, outside the grid"),
        ("known=wells.csv size=64 origin={x:0,y:0}", "add voxel_size"),
        ("known=wells.csv size=64 origin=[0,0]", "origin={x:1000"),
        ("fractions={5:0.2}", "label 5"),
        ("coarse=gray.png", "add size"),
        ("weights=[1,2]", "model=[FILE,FILE]"),
        ("scan=gray.png", "only one"),
        ("voxel_size=1x2x3", "height and width"),
    ],
)
def test_a_mistake_is_refused_before_the_fit(keys, hint, capsys, monkeypatch):
    monkeypatch.setattr("texmgrf.cli.kinds.labels.learn", None)
    Path("wells.csv").write_text("x,y,label\n40,0,1\n")
    assert hint in refusal(capsys, "synthesize", "texture=gray.png", "recipe=labels", *keys.split())
