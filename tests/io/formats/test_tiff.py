"""TIFF files: orientation, pages, bands, tags and premultiplied alpha."""

import imagecodecs
import numpy as np
import pytest
import tifffile
import torch
from PIL import Image

import texmgrf
from tests.io.helpers import BYTES, HOLE, NOISE, PIXELS, flat_with_hole, whiten


@pytest.mark.usefixtures("in_a_folder_with_a_mask")
@pytest.mark.parametrize("order", "<>")
def test_a_tiffs_pages_bands_and_tags_stay(order, fill):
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
            BYTES[:9, :7, 0],
            photometric="palette",
            colormap=palette,
            resolution=(5, 5),
            metadata=None,
        )
        file.write(HOLE, metadata=None)
    assert "other pages" in fill("a.tif", "b.png")
    assert "will not keep" not in fill("a.tif", "a.tif")
    first[HOLE, :3] = 200, 100, 50
    with tifffile.TiffFile("a.tif") as file:
        for page, expected in zip(file.pages, (first, BYTES[:9, :7, 0], HOLE), strict=True):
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
    values = {318: (3127, 10000, 329, 1000), 286: (7, 3), 280: 5}
    tags = [(318, 5, 2, values[318]), (286, 5, 1, values[286]), (280, "H", 1, 5)]
    with tifffile.TiffWriter(tmp_path / "a.tif", byteorder=order) as file:
        for _ in range(2):
            file.write(NOISE[..., 0], extratags=tags, metadata=None)
    assert whiten(tmp_path / "a.tif") == []
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        for page in file.pages:
            assert {code: page.tags[code].value for code in values} == values


@pytest.mark.parametrize("orientation", [3, 6, 7])
def test_a_turned_stack_stays_one_stack(tmp_path, orientation):
    stack = np.moveaxis(NOISE, 2, 0) // 2
    stack = stack.swapaxes(1, 2) if orientation > 4 else stack
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, stack, extratags=[(0x0112, "H", 1, orientation, False)])
    assert whiten(path) == []
    after = tifffile.imread(path)
    assert np.array_equal(after[after < 65535], stack[after < 65535])
    assert np.array_equal(texmgrf.read_image(path, page=0)[0] == 1, HOLE)
