"""`texmgrf inpaint`: masks, transparency and folders."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms

import texmgrf
from tests.io.helpers import HOLE, flat_with_hole
from texmgrf.cli import main
from texmgrf.io.metadata import Metadata
from texmgrf.io.picture import Picture
from texmgrf.io.reading import read_picture
from texmgrf.io.writing import write_picture


@pytest.mark.usefixtures("in_a_folder_with_a_mask")
def test_the_command_says_how_it_read_the_mask_and_can_invert_it(fill):
    Image.fromarray(flat_with_hole(99)).save("a.png")
    assert "paint on black: filling 5% of" in fill("a.png", "b.png")
    Image.fromarray(~HOLE).save("black.png")
    for more in ([], ["invert=true"]):
        assert "filling 5% of" in fill("a.png", "b.png", "mask=black.png", *more)
    assert "filling 95% of" in fill("a.png", "b.png", "mask=black.png", "invert=false")


@pytest.mark.usefixtures("in_a_folder_with_a_mask")
@pytest.mark.parametrize("mask", ["null", "a.png"])
def test_an_images_own_transparent_part_is_filled_and_shown(mask, fill):
    Image.fromarray(flat_with_hole((90, 60, 30, 255))).save("a.png")
    fill("a.png", "b.png", f"mask={mask}")
    assert (imagecodecs.imread("b.png") == (90, 60, 30, 255)).all()
    assert "mask is missing" in fill("b.png", "c.png", "mask=null", fails=True)


@pytest.mark.usefixtures("in_a_folder_with_a_mask")
def test_a_folder_is_filled_and_its_broken_files_listed(fill):
    for folder in ("scans/old", "masks/old"):
        Path(folder).mkdir(parents=True)
    for name in ("a.png", "old/b.tif", "lone.png"):
        Image.fromarray(flat_with_hole(99)).save(f"scans/{name}")
    Path("scans/a.jxl").write_bytes(imagecodecs.jpegxl_encode(flat_with_hole(50), lossless=True))
    for name in ("Thumbs.db", "cut.png"):
        Path("scans", name).write_bytes(bytes(99))
    for name in ("a.png", "old/b_mask.png"):
        Image.fromarray(HOLE).save(f"masks/{name}")
    said = fill("scans", "clean", "mask=masks")
    assert all(
        part in said for part in ("Skipped cut.png", "named like lone.png", "3 of 5", "100%")
    )
    written = Path("clean").rglob("[!.]*.*")
    found = {x.as_posix(): np.unique(Image.open(x)).tolist() for x in written}
    assert found == {"clean/a.png": [99], "clean/a.jxl.png": [50], "clean/old/b.tif": [99]}
    Path("mask.png").rename("scans/dust.png")
    assert "4 of 5" in fill("scans", "again", "mask=scans/dust.png")
    assert "input folder" in fill("scans", "scans", "mask=masks", fails=True)


@pytest.mark.usefixtures("in_a_folder_with_a_mask")
def test_masks_may_lie_beside_their_images(fill):
    Path("both").mkdir()
    Image.fromarray(flat_with_hole(99)).save("both/a.png")
    Path("mask.png").rename("both/a_mask.png")
    assert "1 of 1" in fill("both", "clean", "mask=both")
    assert (np.array(Image.open("clean/a.png")) == 99).all()


@pytest.mark.usefixtures("in_a_folder_with_a_mask")
def test_alpha_that_is_data_neither_hides_the_image_nor_is_flattened(fill):
    stored = np.dstack([flat_with_hole((90, 60, 30)), np.full((32, 40), 100, np.uint8)])
    Image.fromarray(stored).save("a.png")
    fill("a.png", "b.png")
    assert (imagecodecs.imread("b.png") == (90, 60, 30, 100)).all()
    stored[..., 3] = ~HOLE * 255
    stored[:2, :, 3] = 200
    Image.fromarray(stored).save("a.png")
    fill("a.png", "b.png", "mask=null")
    assert np.array_equal(imagecodecs.imread("b.png")[..., 3], stored[..., 3] | HOLE * 255)


@pytest.mark.usefixtures("in_a_folder")
@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_inpaint_keeps_known_pixels_depth_alpha_and_profile(plaid, color_restorer, dtype, suffix):
    most = np.iinfo(dtype).max
    samples = (plaid[:, 96:160, :64].permute(1, 2, 0).numpy() * most).astype(dtype)
    alpha = np.linspace(0, most, 64 * 64).reshape(64, 64).astype(dtype)
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    hole = np.zeros((64, 64), bool)
    hole[40:50, 20:36] = True
    write_picture(Picture(samples * ~hole[..., None], alpha, Metadata(profile)), f"in{suffix}")
    texmgrf.write_image(hole, "hole.png")
    texmgrf.save(color_restorer, "m")
    main(["inpaint", f"image=in{suffix}", "mask=hole.png", "model=m", f"output=out{suffix}"])
    result = read_picture(f"out{suffix}")
    assert (result.samples.dtype, result.metadata.profile) == (dtype, profile)
    np.testing.assert_array_equal(result.alpha, alpha)
    np.testing.assert_array_equal(result.samples[~hole], samples[~hole])
    assert np.abs(result.samples[hole] / most - samples[hole] / most).mean() < 0.08


@pytest.mark.usefixtures("in_a_folder_with_a_mask")
def test_a_no_data_value_in_the_hole_does_not_change_the_scale(fill):
    tifffile.imwrite("a.tif", np.where(HOLE, -9999, 120).astype(np.int16))
    fill("a.tif", "b.tif")
    assert (tifffile.imread("b.tif") == 120).all()


@pytest.mark.usefixtures("in_a_folder")
@pytest.mark.parametrize("tags", [[], [(42113, "s", 0, "nan")]])
def test_voids_of_nan_are_filled_without_a_mask(tags, gravel):
    heights = 500 + 200 * gravel[0, :32, :40].numpy()
    tifffile.imwrite("a.tif", np.where(HOLE, np.nan, heights), extratags=tags, metadata=None)
    main(["inpaint", "image=a.tif", "output=b.tif"])
    filled = tifffile.imread("b.tif")
    assert np.array_equal(filled[~HOLE], heights[~HOLE])
    assert 490 < filled[HOLE].min() < filled[HOLE].max() < 710
