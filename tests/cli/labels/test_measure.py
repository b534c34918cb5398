"""`texmgrf measure`."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import texmgrf
from tests.cli.helpers import refusal, rows_of
from tests.cli.labels.helpers import grains
from texmgrf.cli import main


def test_the_table_has_the_library_s_figures(capsys):
    volume = grains(shape=(8, 10, 12))
    np.save("rock.npy", volume)
    main(["measure", "image=rock.npy", "voxel_size=4x0.5x0.5", "unit=µm"])
    assert "label 2: fraction 0.3333" in capsys.readouterr().out
    expected = texmgrf.measure_labels(volume, (4, 0.5, 0.5))
    rows = {tuple(row.values())[1:5]: row for row in rows_of("measures.csv")}
    assert float(rows["diffusivity", "1", "", "y"]["value"]) == expected["diffusivity"][1][1]
    area = rows["interface_area", "0", "1", ""]
    assert (float(area["value"]), area["unit"]) == (expected["interface_area"][0, 1], "1/µm")


def test_each_file_of_labels_in_a_folder_is_measured(capsys):
    np.save("gray_probability_1.npy", grains() / 2)
    main(["measure", "image=.", "output=all.csv"])
    assert "Skipping m." in capsys.readouterr().err
    assert {row["file"] for row in rows_of("all.csv")} == {"gray.png", "palette.png"}


def test_a_folder_of_slices_is_one_scan_even_with_its_table_in_it():
    volume = grains(shape=(12, 8, 8))
    Path("ct").mkdir()
    for depth, image in enumerate(volume):
        Image.fromarray(image).save(f"ct/slice{depth}.png")
    for _ in range(2):
        main(["measure", "scan=ct", "output=ct/all.csv"])
    [area] = (row["value"] for row in rows_of("ct/all.csv") if row["measure"].startswith("triple"))
    assert float(area) == texmgrf.measure_labels(volume)["triple_phase_boundary"]


@pytest.mark.parametrize(
    ("key", "hint"),
    [("output=a.xlsx", ".csv"), ("voxel_size=2um", "unit=um"), ("scan=.", "either")],
)
def test_a_mistake_is_refused(key, hint, capsys):
    assert hint in refusal(capsys, "measure", "image=gray.png", key)
    assert not Path("measures.csv").exists()
