"""Stored values and indices come back exactly, at any depth and polarity."""

import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.io.helpers import BYTES, HOLE, NOISE, whiten
from texmgrf.io.canvas import Margins
from texmgrf.io.palette import opaque
from texmgrf.io.picture import Picture
from texmgrf.io.reading import read_picture
from texmgrf.io.writing import write_picture

pytestmark = pytest.mark.usefixtures("in_a_folder_with_a_mask")


def values_of(bits):
    return NOISE[..., 0] >> (16 - bits)


def packed(values, bits):
    """Each row as bytes. The rows of `NOISE` fill whole bytes at any depth."""
    digits = ["".join(f"{value:0{bits}b}" for value in row.ravel()) for row in values]
    return [int(row, 2).to_bytes(len(row) // 8) for row in digits]


def write_packed_tiff(path, values, bits, photometric, color_map=None):
    rows = np.array([list(row) for row in packed(values, bits)], np.uint8)
    extra = [] if color_map is None else [(319, "H", color_map.size, color_map.ravel())]
    tifffile.imwrite(path, rows, metadata=None, extratags=extra)
    with tifffile.TiffFile(path, mode="r+b") as file:
        for code, value in {256: values.shape[1], 258: bits, 262: photometric}.items():
            file.pages[0].tags[code].overwrite(value)
        if color_map is not None:  # tifffile writes a color map only for 8 or 16 bits
            file.filehandle.seek(file.pages[0].tags[319].offset)
            file.filehandle.write(struct.pack("<H", 320))


def write_png(path, values, bits, color_type, chunks):
    pixels = zlib.compress(b"".join(b"\0" + row for row in packed(values, bits)))
    header = struct.pack(">IIBB3x", 40, 32, bits, color_type)
    content = b"\x89PNG\r\n\x1a\n"
    for name, data in {b"IHDR": header, **chunks, b"IDAT": pixels, b"IEND": b""}.items():
        content += len(data).to_bytes(4) + name + data + zlib.crc32(name + data).to_bytes(4)
    Path(path).write_bytes(content)


@pytest.mark.parametrize("white", [1, 15, 100, 255, 256, 4095, 65534])
def test_netpbm_keeps_its_largest_value(white):
    values = (NOISE[..., 0] % (white + 1)).astype(">u2" if white > 255 else "u1")
    header = b"P5\n# mine\n40 32\n%d\n" % white
    Path("a.pgm").write_bytes(header + values.tobytes())
    assert np.array_equal(read_picture("a.pgm").stored()[..., 0], values)
    whiten("a.pgm")
    values[HOLE] = white
    content = Path("a.pgm").read_bytes()
    assert content[: -values.nbytes].split() == [b"P5", b"40", b"32", b"%d" % white]
    assert content[-values.nbytes :] == values.tobytes()


@pytest.mark.parametrize("suffix", ["pbm", "png", "bmp", "tif"])
def test_one_bit_stays_one_bit(suffix):
    bits = values_of(1).astype(bool)
    Image.fromarray(bits).save(f"a.{suffix}")
    whiten(f"a.{suffix}")
    with Image.open(f"a.{suffix}") as image:
        assert image.mode == "1"
        assert np.array_equal(image, bits | HOLE)


@pytest.mark.parametrize("photometric", [0, 1])
@pytest.mark.parametrize("bits", [1, 2, 4, 8, 10, 12, 14])
def test_a_tiff_keeps_its_depth_and_polarity(bits, photometric):
    values = values_of(bits)
    write_packed_tiff("a.tif", values, bits, photometric)
    assert np.array_equal(read_picture("a.tif").stored()[..., 0], values)
    whiten("a.tif")
    values[HOLE] = photometric * (2**bits - 1)
    with tifffile.TiffFile("a.tif") as file:
        assert (file.pages[0].bitspersample, file.pages[0].photometric) == (bits, photometric)
        assert np.array_equal(file.asarray(), values)


@pytest.mark.parametrize("dtype", [np.float32, np.int16, np.uint32, np.int64])
def test_inverted_floats_and_wide_integers_are_exact(dtype):
    values = (NOISE[..., 0] / (7e5 if dtype == np.float32 else 2)).astype(dtype)
    tifffile.imwrite("a.tif", values, photometric="miniswhite")
    whiten("a.tif")
    assert np.array_equal(tifffile.imread("a.tif")[~HOLE], values[~HOLE])


def test_a_larger_canvas_keeps_the_depth_and_polarity():
    write_packed_tiff("a.tif", values_of(12), 12, 0)
    write_picture(Margins(0, 3, 0, 0).around_picture(read_picture("a.tif")), "b.tif")
    assert np.array_equal(tifffile.imread("b.tif")[:, :40], values_of(12))


@pytest.mark.parametrize("bits", [4, 16])
def test_a_tiffs_palette_keeps_its_colors_and_indices(bits):
    indices = values_of(bits)
    color_map = np.random.default_rng(0).integers(0, 65536, (3, 2**bits), np.uint16)
    if bits == 16:
        tifffile.imwrite("a.tif", indices, photometric="palette", colormap=color_map)
    else:
        write_packed_tiff("a.tif", indices, bits, 3, color_map)
    whiten("a.tif")
    with tifffile.TiffFile("a.tif") as file:
        assert np.array_equal(file.pages[0].colormap[:, : 2**bits], color_map)
        assert np.array_equal(file.asarray()[~HOLE], indices[~HOLE])


@pytest.mark.parametrize("output", ["b.tif", "b.png"])
def test_a_palette_with_an_alpha_band_keeps_its_colors_and_alpha(output):
    image = Image.frombytes("PA", (40, 32), BYTES[..., :2].tobytes())
    image.putpalette(BYTES.tobytes()[:768])
    image.save("a.tif")
    whiten("a.tif", output)
    after = read_picture(output)
    assert np.array_equal(after.samples[~HOLE], np.array(image.convert("RGB"))[~HOLE])
    assert np.array_equal(after.alpha, BYTES[..., 1])


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_an_imagej_stack_keeps_its_lookup_table(dtype):
    stack = np.moveaxis(NOISE, 2, 0).astype(dtype)
    table = np.outer([0, 257, 0], np.arange(256)).astype(np.uint16)
    lookup = (320, "H", table.size, table.ravel(), False)
    options = {"colormap": table} if dtype == np.uint8 else {"extratags": [lookup]}
    tifffile.imwrite("a.tif", stack, imagej=True, metadata={"axes": "ZYX"}, **options)
    whiten("a.tif")
    with tifffile.TiffFile("a.tif") as file:
        assert np.array_equal(file.pages[0].colormap, table)
        assert np.array_equal(file.asarray()[:, ~HOLE], stack[:, ~HOLE])


@pytest.mark.parametrize(("bits", "channels"), [(1, 1), (2, 1), (4, 1), (8, 1), (8, 3), (16, 3)])
def test_a_pngs_color_key_becomes_alpha(bits, channels):
    values = NOISE[..., :channels] >> (16 - bits)
    write_png("a.png", values, bits, channels - 1, {b"tRNS": values[0, 0].astype(">u2").tobytes()})
    before = read_picture("a.png")
    assert before.is_keyed
    assert np.array_equal(before.stored(), values)
    assert np.array_equal(before.alpha == 0, (values == values[0, 0]).all(2))
    whiten("a.png")
    after = read_picture("a.png")
    assert np.array_equal(after.samples[~HOLE], before.samples[~HOLE])
    assert np.array_equal(after.alpha, before.alpha)


@pytest.mark.parametrize("bits", [2, 4])
@pytest.mark.parametrize("color_type", [0, 3], ids=["gray", "indexed"])
def test_a_png_of_few_bits_keeps_its_depth_values_and_look(bits, color_type):
    chunks = {b"PLTE": BYTES.tobytes()[: 3 * 2**bits]} if color_type else {}
    write_png("a.png", values_of(bits), bits, color_type, chunks)
    whiten("a.png", "b.png")
    before, after = read_picture("a.png"), read_picture("b.png")
    assert Path("b.png").read_bytes()[24] == bits
    assert np.array_equal(after.stored()[~HOLE, 0], values_of(bits)[~HOLE])
    assert (after.samples == before.samples)[~HOLE].all()


@pytest.mark.parametrize("suffix", ["png", "gif", "bmp", "tga", "tif"])
def test_a_palette_keeps_its_order_and_twin_entries(suffix):
    colors = opaque(np.array([[9, 9, 9], [200, 0, 0], [255, 255, 255], [200, 0, 0]]))
    indices = values_of(2).astype(np.uint8)
    write_picture(Picture.of_indices(indices, colors), f"a.{suffix}")
    whiten(f"a.{suffix}")
    with Image.open(f"a.{suffix}") as image:
        assert np.array_equal(image, np.where(HOLE, 2, indices))
        assert image.getpalette()[:12] == colors[:, :3].ravel().tolist()


@pytest.mark.parametrize(("bits", "photometric"), [(1, 0), (4, 0), (8, 1), (12, 0), (4, 3)])
def test_stored_values_are_put_back_as_they_are_given(bits, photometric):
    color_map = NOISE.ravel()[:48] if photometric == 3 else None
    write_packed_tiff("a.tif", values_of(bits), bits, photometric, color_map)
    picture = read_picture("a.tif")
    write_picture(picture.with_stored(picture.stored()[::-1]), "b.tif")
    assert np.array_equal(tifffile.imread("b.tif"), values_of(bits)[::-1])
