"""The names of retouched files, and what cannot be retouched."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.cli.helpers import refusal
from tests.io.helpers import HOLE, flat_with_hole
from texmgrf.cli import main

pytestmark = pytest.mark.usefixtures("in_a_folder_with_a_mask")


def test_a_stack_of_masks_is_refused_where_only_one_page_would_be_filled(fill):
    tifffile.imwrite("stack.tif", np.stack([flat_with_hole(99)] * 5))
    tifffile.imwrite("masks.tif", np.stack([HOLE] * 5).astype(np.uint8))
    assert "stack of masks" in fill("stack.tif", "b.tif", "mask=masks.tif", fails=True)


def test_a_result_that_would_replace_another_image_of_the_folder_ends_the_run(fill):
    Path("in/in").mkdir(parents=True)
    for name, tone in [("in/a.png", 50), ("in/in/a.png", 99)]:
        Image.fromarray(flat_with_hole(tone)).save(name)
    assert "is an input" in fill("in", ".", fails=True)
    assert np.array_equal(Image.open("in/a.png"), flat_with_hole(50))
    assert not Path("a.png").exists()


def test_the_default_output_has_a_format_that_holds_the_result():
    tifffile.imwrite("a.tif", np.where(HOLE, 0, 0.25).astype(np.float32))
    main(["inpaint", "image=a.tif", "mask=mask.png"])
    assert (tifffile.imread("filled.tif") == 0.25).all()


def test_tile_takes_no_folder_whose_maps_would_be_tiled_apart(capsys):
    assert "maps=" in refusal(capsys, "tile", "image=.")


@pytest.mark.parametrize("hidden", [1.0, np.nan])
def test_a_removed_object_leaves_every_band(fill, hidden):
    bands = np.dstack([np.random.default_rng(0).uniform(0.2, 0.6, HOLE.shape)] * 4).astype("f4")
    bands[HOLE > 0] = hidden
    tifffile.imwrite("a.tif", bands, photometric="rgb", extrasamples=["unspecified"])
    fill("a.tif", "b.tif")
    filled = tifffile.imread("b.tif")
    assert filled.max() < 0.7
    assert np.array_equal(filled[HOLE == 0], bands[HOLE == 0])


def test_a_band_that_cannot_be_filled_is_named(fill):
    bands = np.dstack([flat_with_hole(99)] * 4)
    tifffile.imwrite("a.tif", bands, photometric="rgb", extrasamples=["unspecified"])
    assert "stay as they were" in fill("a.tif", "b.tif", "estimate=mean")
