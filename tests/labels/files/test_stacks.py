"""Labels are written with the source's values, palette and voxel size."""

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image

import texmgrf
from tests.labels.files.helpers import COLORS, blocks, indexed, read
from texmgrf import InputError
from texmgrf.labels.files.matching import given_levels
from texmgrf.labels.files.pixel_size import PixelSize
from texmgrf.labels.files.slices import LabelExamples
from texmgrf.labels.files.stacks import require_label_format, write_labels

LEVELS = blocks()
VOLUME = torch.tensor(blocks(shape=(3, 9, 4)))


@pytest.mark.parametrize(
    ("values", "in_tiff"),
    [
        (np.array([0, 1, 2]), np.uint8),
        (np.array([0, 1, 2], np.uint16), np.uint16),
        (np.array([0, 7, 300], np.int32), np.uint16),
        (np.array([-5, 0, 70_000]), np.float32),
        (np.array([0.25, 0.5, 2.5]), np.float32),
    ],
)
def test_a_volume_has_the_own_values(values, in_tiff, tmp_path):
    legend, _ = read(values[LEVELS])
    array = np.load(write_labels(VOLUME, legend, tmp_path / "a.npy"))
    assert array.dtype == values.dtype
    assert np.array_equal(array, values[VOLUME])
    with tifffile.TiffFile(write_labels(VOLUME, legend, tmp_path / "a.tif")) as file:
        assert file.imagej_metadata["slices"] == 3
        assert "unit" not in file.imagej_metadata
        assert file.asarray().dtype == in_tiff
        assert np.array_equal(file.asarray(), array)
    assert torch.equal(given_levels(tmp_path / "a.tif", legend), VOLUME)


@pytest.mark.parametrize("suffix", ["png", "tif", "gif", "bmp", "tga", "webp", "ppm"])
@pytest.mark.parametrize(
    "source", [LEVELS, LEVELS > 0, LEVELS / 2.5, COLORS[LEVELS], indexed(LEVELS)]
)
def test_an_image_has_the_own_colors(source, suffix, tmp_path):
    legend, levels = read(source)
    levels = torch.from_numpy(levels[0])
    path = write_labels(levels, legend, tmp_path / f"a.{suffix}")
    torch.testing.assert_close(texmgrf.read_image(path), legend.decode(levels))
    assert torch.equal(given_levels(path, legend), levels)


@pytest.mark.parametrize("suffix", ["png", "tif", "gif", "bmp", "tga"])
def test_the_whole_palette_is_kept(suffix, tmp_path):
    palette = [[1, 2, 3], COLORS[0], [4, 5, 6], COLORS[1], [7, 8, 9], COLORS[2]]
    indexed(2 * LEVELS + 1, palette).save(tmp_path / "source.png", transparency=2)
    legend, _ = read(tmp_path / "source.png")
    with Image.open(write_labels(torch.tensor(LEVELS), legend, tmp_path / f"a.{suffix}")) as image:
        assert np.array_equal(image, 2 * LEVELS + 1)
        assert image.getpalette()[:18] == np.ravel(palette).tolist()
        assert image.has_transparency_data == (suffix in ("png", "gif"))


def test_a_volume_of_colors_has_them_as_its_lut(tmp_path):
    legend, _ = read(COLORS[LEVELS])
    with tifffile.TiffFile(write_labels(VOLUME, legend, tmp_path / "a.tif")) as file:
        assert np.array_equal(file.asarray(), VOLUME)
        assert np.array_equal(file.pages.first.colormap.T[:3] >> 8, legend.own_samples())
    assert torch.equal(given_levels(tmp_path / "a.tif", legend), VOLUME)


def test_a_mask_with_an_inverted_lut_keeps_its_values(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", blocks(2) * 255, photometric="miniswhite")
    legend, levels = read(tmp_path / "a.tif")
    assert np.array_equal(levels[0], blocks(2))
    assert legend.centers.tolist() == [[1], [0]]


def imagej(path, height, width, **metadata):
    tifffile.imwrite(
        path, LEVELS, imagej=True, resolution=(1 / width, 1 / height), metadata=metadata
    )
    return path


def voxel_of(source, folder):
    path = write_labels(VOLUME, LabelExamples(source).legend, folder / "volume.tif")
    with tifffile.TiffFile(path) as file:
        across, down = file.pages.first.resolution
        metadata = file.imagej_metadata
    return metadata.get("unit"), pytest.approx(
        [metadata.get("spacing"), 1 / down, 1 / across], 1e-4
    )


def test_voxel_size(tmp_path, caplog):
    source = imagej(tmp_path / "a.tif", 2.5, 2.5, unit="\\u00B5m", spacing=9)
    assert voxel_of(source, tmp_path) == ("\\u00B5m", [2.5] * 3)
    assert "are 9" in caplog.text
    flat = write_labels(VOLUME[0], read(source)[0], tmp_path / "flat.png")
    assert Image.open(flat).info["dpi"] == pytest.approx((10_160, 10_160))

    side = imagej(tmp_path / "b.tif", 0.004, 0.0025, unit="mm")
    assert voxel_of({"xy": source, "xz": side, "yz": side}, tmp_path)[1] == [4, 2.5, 2.5]

    tifffile.imwrite(source, LEVELS, resolution=(50, 50), resolutionunit="centimeter")
    assert voxel_of(source, tmp_path) == ("cm", [0.02] * 3)
    Image.fromarray(LEVELS).save(tmp_path / "a.png", dpi=(2540, 2540))
    assert voxel_of(tmp_path / "a.png", tmp_path) == ("um", [10] * 3)


@pytest.mark.parametrize(("side", "unit"), [(0.2, "nm"), (0.3, "m"), (25, "m"), (3, "league")])
def test_a_size_that_a_png_cannot_state_is_left_out(side, unit, tmp_path, caplog):
    legend, _ = read(imagej(tmp_path / "a.tif", side, side, unit=unit))
    with Image.open(write_labels(VOLUME[0], legend, tmp_path / "a.png")) as image:
        assert "dpi" not in image.info
    assert "cannot state the pixel size" in caplog.text


@pytest.mark.parametrize(("side", "unit"), [(2.5, "µm"), (40, "nm"), (3e-10, "m")])
def test_the_size_of_an_ome_tiff_is_kept(side, unit, tmp_path):
    sizes = {f"PhysicalSize{axis}": side for axis in "XYZ"}
    units = {f"{key}Unit": unit for key in sizes}
    source = tmp_path / "a.ome.tif"
    tifffile.imwrite(source, blocks(shape=(5, 9, 9)), metadata={"axes": "ZYX", **sizes, **units})
    legend, _ = read(source)
    assert (legend.voxel_size, legend.unit) == ([side] * 3, unit)
    again, _ = read(write_labels(torch.tensor(LEVELS), legend, tmp_path / "b.tif"))
    size = PixelSize(*again.voxel_size[1:], again.unit).in_unit(unit)
    assert size.width == pytest.approx(side, 1e-4)


def test_slices_that_differ_in_size_give_none(tmp_path, caplog):
    sources = [imagej(tmp_path / f"{side}.tif", side, side, unit="mm") for side in (1, 2)]
    assert read(sources)[0].voxel_size is None
    assert "2.tif has another pixel size" in caplog.text


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
@pytest.mark.parametrize("dpi", [72, 96])
def test_a_default_resolution_is_no_size(name, dpi, tmp_path):
    Image.fromarray(LEVELS).save(tmp_path / name, dpi=(dpi, dpi))
    assert read(tmp_path / name)[0].voxel_size is None


@pytest.mark.parametrize(
    ("name", "shape", "values", "message"),
    [
        ("a.png", (8, 8, 8), [0, 1, 2], "a volume"),
        ("a.jpg", (8, 8), [0, 1, 2], "JPEG would alter"),
        ("a.xyz", (8, 8), [0, 1, 2], "end its name"),
        ("a.png", (8, 8), [-2, 1, 2], "cannot hold the labels -2, 1, 2"),
        ("a.bmp", (8, 8), [0, 1, 300], "cannot hold"),
        ("a.tif", (8, 8), [0, 1, 2**24 + 1], r"Use \.npy"),
        ("a.webp", (8, 16_384), [0, 1, 2], "too long"),
    ],
)
def test_a_wrong_path_is_refused(name, shape, values, message, tmp_path):
    legend, _ = read(np.array(values)[LEVELS])
    with pytest.raises(InputError, match=message):
        require_label_format(tmp_path / name, shape, legend)
    assert not list(tmp_path.iterdir())
