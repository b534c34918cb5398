"""Reading image files of any mode and depth, and refusing broken ones."""

import struct
import warnings
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

import texmgrf
from tests.io.helpers import DEEP, NOISE, PIXELS, camera_tags
from texmgrf.io.reading import read_picture

DEEP_ENCODERS = {
    "ppm": lambda x: b"P6 # a note\n40 32\n65535\n" + x.astype(">u2").tobytes(),
    "plain ppm": lambda x: b"P3\n40 32\n65535\n" + " ".join(map(str, x.ravel())).encode(),
    "10-bit ppm": lambda x: b"P6\n40 32\n1023\n" + (x >> 6).astype(">u2").tobytes(),
    "pfm": lambda x: b"PF\n40 32\n-1.0\n" + (x[::-1] / 65535).astype("<f4").tobytes(),
    "jp2": lambda x: imagecodecs.jpeg2k_encode(x, codecformat="jp2"),
    "12-bit jp2": lambda x: imagecodecs.jpeg2k_encode(x >> 4, codecformat="jp2", bitspersample=12),
    "12-bit avif": lambda x: imagecodecs.avif_encode(x >> 4, level=100, bitspersample=12),
    "jxl": lambda x: imagecodecs.jpegxl_encode(x, lossless=True),
    "10-bit boxed jxl": lambda x: imagecodecs.jpegxl_encode(
        x >> 6, lossless=True, bitspersample=10, usecontainer=True
    ),
    "12-bit jxl": lambda x: imagecodecs.jpegxl_encode(x >> 4, lossless=True, bitspersample=12),
}


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA", "LA", "P"])
@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_gray_reads_alike_however_it_is_stored(tmp_path, mode, suffix):
    Image.fromarray(PIXELS).convert(mode).save(path := tmp_path / f"a{suffix}")
    np.testing.assert_allclose(texmgrf.read_image(path), PIXELS[None] / 255, atol=1e-6)


def test_sixteen_bit_color_keeps_every_bit(tmp_path):
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(DEEP))
    tifffile.imwrite(tmp_path / "a.tif", DEEP, compression="lzw")
    tifffile.imwrite(tmp_path / "b.tif", DEEP.transpose(2, 0, 1), photometric="rgb", planarconfig=2)
    for name in ("a.png", "a.tif", "b.tif"):
        found = texmgrf.read_image(tmp_path / name).permute(1, 2, 0) * 65535
        np.testing.assert_array_equal(found.round(), DEEP)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_multi_page_file_gives_its_first_page_with_a_notice(tmp_path, caplog, dtype):
    pages = np.stack([PIXELS, PIXELS * 0]).astype(dtype)
    tifffile.imwrite(path := tmp_path / "a.tif", pages, photometric="minisblack")
    assert texmgrf.read_image(path).any()
    assert "2 pages" in caplog.text
    assert not texmgrf.read_image(path, page=1).any()
    with pytest.raises(texmgrf.InputError, match="page"):
        texmgrf.read_image(path, page=2)


@pytest.mark.parametrize("content", [None, b"", b"<html>", b"II*\0junk", "cut"])
def test_broken_files_are_refused_by_name(tmp_path, content):
    path = tmp_path / "broken.png"
    if content == "cut":
        Image.fromarray(PIXELS).save(path)
        content = path.read_bytes()[:90]
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(texmgrf.InputError, match=r"broken\.png"):
        texmgrf.read_image(path)


@pytest.mark.usefixtures("in_a_folder_with_a_mask")
@pytest.mark.parametrize("kind", DEEP_ENCODERS)
def test_depth_is_not_cut(kind):
    Path("a").write_bytes(DEEP_ENCODERS[kind](NOISE[..., :3].copy()))
    found = texmgrf.read_image("a").permute(1, 2, 0).numpy()
    assert np.abs(found - NOISE[..., :3] / 65535).max() < (1e-3 if "bit" in kind else 1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", ["png", "jpg", "webp"])
def test_reading_neither_warns_nor_touches_the_filters(tmp_path, monkeypatch, suffix):
    cut_exif = camera_tags().tobytes()[:-20]
    Image.fromarray(PIXELS).save(path := tmp_path / f"a.{suffix}", exif=cut_exif)
    with monkeypatch.context() as patch:
        patch.setattr(Image, "MAX_IMAGE_PIXELS", PIXELS.size - 1)
        for name in ("catch_warnings", "simplefilter", "filterwarnings"):
            patch.delattr(warnings, name)
        image = texmgrf.read_image(path)
    assert image.shape[1:] == PIXELS.shape


@pytest.mark.parametrize("channels", [1, 2, 3])
@pytest.mark.parametrize(("bits", "most"), [(10, 1023), (12, 4095), (12, 300), (16, 3), (16, 4095)])
def test_the_depth_of_jpeg_2000_is_found_whatever_its_values(tmp_path, bits, most, channels):
    stored = (NOISE[..., :channels] % 2 * most).squeeze()
    content = imagecodecs.jpeg2k_encode(stored, codecformat="jp2", bitspersample=bits)
    (tmp_path / "a").write_bytes(content)
    found = read_picture(tmp_path / "a").interleaved() / 65535
    np.testing.assert_allclose(found, stored / (2**bits - 1), atol=1e-5)


def test_a_jpeg_xl_of_a_few_bytes_reads_under_any_name(tmp_path):
    content = imagecodecs.jpegxl_encode(np.full((8, 8), 255, np.uint8), lossless=True)
    (tmp_path / "\u7e54.png").write_bytes(content)
    assert (texmgrf.read_image(tmp_path / "\u7e54.png") == 1).all()


@pytest.mark.parametrize("kind", DEEP_ENCODERS)
def test_a_cut_file_is_refused_quietly(tmp_path, capfd, kind):
    content = DEEP_ENCODERS[kind](NOISE[..., :3].copy())
    (tmp_path / "cut").write_bytes(content[: len(content) // 2])
    with pytest.raises(texmgrf.InputError, match=r"Cannot read .*cut"):
        texmgrf.read_image(tmp_path / "cut")
    assert not capfd.readouterr().err


def test_the_size_is_checked_before_the_pixels_are_read(tmp_path):
    header = b"IHDR" + struct.pack(">IIBB3x", 20_000, 20_000, 16, 2)
    png = b"\x89PNG\r\n\x1a\n\0\0\0\r" + header + zlib.crc32(header).to_bytes(4) + b"\0\0\0\0IDAT"
    (tmp_path / "a.png").write_bytes(png)
    (tmp_path / "a.pgm").write_bytes(b"P5 20000 20000 255\n")
    tifffile.imwrite(tmp_path / "a.tif", PIXELS)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+b") as file:
        for side in ("ImageWidth", "ImageLength"):
            file.pages[0].tags[side].overwrite(20_000)
    for name in ("a.png", "a.pgm", "a.tif"):
        with pytest.raises(texmgrf.InputError, match="20000x20000"):
            texmgrf.read_image(tmp_path / name)


def test_tifffiles_remarks_are_muted_in_our_threads_only(tmp_path, caplog):
    tifffile.imwrite(path := tmp_path / "a.tif", PIXELS, extratags=[(42113, "s", 0, "-9999")])
    with ThreadPoolExecutor(4) as pool:
        assert all(x.shape[1:] == PIXELS.shape for x in pool.map(texmgrf.read_image, [path] * 8))
    assert not caplog.text
    tifffile.imread(path)
    assert "GDAL_NODATA" in caplog.text
