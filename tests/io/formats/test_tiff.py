"""TIFF files: orientation, pages, bands, tags and premultiplied alpha."""

import imagecodecs
import numpy as np
import pytest
import tifffile
import torch
from PIL import Image

import texmgrf
from tests.io.helpers import BYTES, HOLE, NOISE, PIXELS, flat_with_hole, whiten
from texmgrf.io.canvas import Margins
from texmgrf.io.reading import page_numbers, read_picture
from texmgrf.io.writing import write_picture


@pytest.mark.usefixtures("in_a_folder_with_a_mask")
@pytest.mark.parametrize("order", "<>")
def test_a_tiffs_pages_bands_and_tags_stay(order, caplog):
    first = np.dstack(
        [
            flat_with_hole((200, 100, 50), np.uint16),
            NOISE[..., 3],
            np.full((32, 40), 65535, np.uint16),
        ]
    )
    palette = np.arange(768, dtype=np.uint16).reshape(3, 256)
    scale = (33550, "d", 3, (0.5, 0.5, 0))
    with tifffile.TiffWriter("a.tif", byteorder=order) as file:
        file.write(
            first,
            photometric="rgb",
            extrasamples=[0, 2],
            extratags=[scale],
            description="mine",
            metadata=None,
        )
        file.write(
            BYTES[..., 0],
            photometric="palette",
            colormap=palette,
            resolution=(5, 5),
            metadata=None,
        )
        file.write(HOLE, metadata=None)
    whiten("a.tif", "b.tif")
    assert "leaves out" not in caplog.text
    first[HOLE, :3] = 65535
    with tifffile.TiffFile("b.tif") as file:
        for page, expected in zip(file.pages, (first, BYTES[..., 0], HOLE), strict=True):
            assert np.array_equal(page.asarray(), expected)
        one, two = file.pages[:2]
        assert (one.extrasamples, one.description, one.tags[33550].value) == (
            (0, 2),
            "mine",
            scale[3],
        )
        assert np.array_equal(two.colormap, palette)
        assert two.resolution == (5, 5)


@pytest.mark.usefixtures("in_a_folder_with_a_mask")
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_premultiplied_colors_keep_their_meaning(dtype, fill):
    white = np.iinfo(dtype).max
    stored = np.dstack(
        [flat_with_hole((40, 30, 20), dtype), np.full((32, 40), white // 3 * 2, dtype)]
    )
    tifffile.imwrite("a.tif", stored, photometric="rgb", extrasamples=["assocalpha"])
    fill("a.tif", "b.tif")
    fill("a.tif", "b.png")
    with tifffile.TiffFile("b.tif") as file:
        assert file.pages[0].extrasamples == (1,)
        assert (file.asarray() == stored[0, 0]).all()
    assert (imagecodecs.imread("b.png")[..., :3] == (60, 45, 30)).all()


@pytest.mark.usefixtures("in_a_folder_with_a_mask")
def test_tiffs_and_pil_images_read_like_their_twins():
    color = torch.from_numpy(BYTES[..., :3] / np.float32(255)).permute(2, 0, 1)
    tifffile.imwrite("bands.tif", BYTES, photometric="minisblack", planarconfig="contig")
    tifffile.imwrite("big.tif", BYTES[..., :3], bigtiff=True, byteorder=">")
    ramp = np.tile(np.arange(256, dtype=np.uint16) * 257, (3, 1))
    tifffile.imwrite(
        "palette.tif",
        BYTES[..., 0],
        photometric="palette",
        colormap=ramp,
        bigtiff=True,
        byteorder=">",
    )
    for name, expected in [("bands", color), ("big", color), ("palette", color[:1])]:
        assert torch.equal(texmgrf.read_image(f"{name}.tif"), expected)
    wide = Image.fromarray(BYTES[..., 0]).convert("I")
    assert torch.equal(texmgrf.inpaint(wide, HOLE & False), color[:1])


@pytest.mark.parametrize("orientation", range(1, 9))
def test_deep_tiffs_are_turned_like_ordinary_ones(tmp_path, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(PIXELS).save(tmp_path / "a.png", exif=exif)
    tag = (0x0112, "H", 1, orientation)
    tifffile.imwrite(tmp_path / "a.tif", PIXELS * np.uint16(257), extratags=[tag])
    torch.testing.assert_close(*(texmgrf.read_image(tmp_path / n) for n in ("a.png", "a.tif")))


@pytest.mark.parametrize("order", "<>")
def test_rational_tags_keep_their_values_on_every_page(tmp_path, order):
    values = {318: (3127, 10000, 329, 1000), 286: (7, 3)}
    tags = [(318, 5, 2, values[318]), (286, 5, 1, values[286])]
    with tifffile.TiffWriter(tmp_path / "a.tif", byteorder=order) as file:
        for _ in range(2):
            file.write(NOISE[..., 0], extratags=tags, metadata=None)
    whiten(tmp_path / "a.tif")
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        for page in file.pages:
            assert {code: page.tags[code].value for code in values} == values


@pytest.mark.parametrize("orientation", [3, 6, 7])
def test_a_turned_stack_stays_one_stack(tmp_path, orientation):
    stack = np.moveaxis(NOISE, 2, 0) // 2
    stack = stack.swapaxes(1, 2) if orientation > 4 else stack
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, stack, extratags=[(0x0112, "H", 1, orientation, False)])
    whiten(path)
    after = tifffile.imread(path)
    assert np.array_equal(after[after < 65535], stack[after < 65535])
    assert np.array_equal(texmgrf.read_image(path, page=0)[0] == 1, HOLE)


def test_the_axes_and_units_of_imagej_and_ome_stay(tmp_path):
    stack = np.moveaxis(NOISE, 2, 0)
    units = {"axes": "ZYX", "unit": "um", "spacing": 3}
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(2, 4), metadata=units)
    tifffile.imwrite(tmp_path / "b.tif", stack, ome=True, metadata={"Name": "\u00b5m"})
    for path in (tmp_path / "a.tif", tmp_path / "b.tif"):
        whiten(path, output := tmp_path / "c.tif")
        with tifffile.TiffFile(path) as before, tifffile.TiffFile(output) as after:
            assert after.pages[0].description == before.pages[0].description
            assert after.pages[0].resolution == before.pages[0].resolution
            assert np.array_equal(after.asarray()[:, ~HOLE], stack[:, ~HOLE])


def test_slices_without_pages_are_dropped_with_a_notice(tmp_path, caplog):
    tifffile.imwrite(tmp_path / "a.tif", np.moveaxis(NOISE, 2, 0), imagej=True, truncate=True)
    whiten(tmp_path / "a.tif")
    assert "leaves out" in caplog.text
    assert tifffile.imread(tmp_path / "a.tif").shape == HOLE.shape


def test_a_larger_canvas_keeps_the_old_pixels_place_on_the_map(tmp_path):
    tie_point = (33922, "d", 6, (0, 0, 0, 500, 900, 0))
    matrix = (34264, "d", 16, (2, 0, 0, 500, 0, -2, 0, 900, 0, 0, 0, 0, 0, 0, 0, 1))
    tifffile.imwrite(path := tmp_path / "a.tif", PIXELS, extratags=[tie_point, matrix])
    write_picture(Margins(3, 0, 5, 0).around_picture(read_picture(path)), path)
    with tifffile.TiffFile(path) as file:
        assert file.pages[0].tags[33922].value == (3, 5, 0, 500, 900, 0)
        assert file.pages[0].tags[34264].value[3:8:4] == (494, 910)


@pytest.mark.parametrize("mode", ["CMYK", "LAB", "YCbCr"])
def test_other_color_models_become_rgb(tmp_path, mode):
    image = Image.frombytes(mode, (40, 32), BYTES.tobytes())
    image.save(tmp_path / "a.tif", compression="tiff_lzw")
    difference = read_picture(tmp_path / "a.tif").samples - np.array(image.convert("RGB"), int)
    assert np.abs(difference).max() <= (mode == "YCbCr")


def test_overviews_and_masks_are_no_pages(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(PIXELS)
        file.write(PIXELS > 0, subfiletype=4)
        file.write(PIXELS[::2, ::2], subfiletype=1)
        file.write(PIXELS)
    assert page_numbers(tmp_path / "a.tif") == [0, 3]


@pytest.mark.parametrize("kind", ["dng", "nef", "cr2", "raf"])
def test_a_raw_photograph_is_refused(tmp_path, kind):
    with tifffile.TiffWriter(path := tmp_path / "a") as file:
        version = [(50706, "B", 4, (1, 4, 0, 0))] if kind == "dng" else []
        file.write(BYTES[::4, ::4, :3], subfiletype=1, subifds=1, extratags=version)
        file.write(NOISE[..., 0] if kind == "nef" else NOISE[:2, :2, 0])
    headers = {"cr2": b"II*\0\x10\0\0\0CR\2\0", "raf": b"FUJIFILMCCD-RAW "}
    if kind in headers:
        path.write_bytes(headers[kind] + bytes(64))
    with pytest.raises(texmgrf.InputError, match="raw photograph"):
        texmgrf.read_image(path)
