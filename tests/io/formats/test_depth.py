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
    assert whiten("a.pgm") == []
    values[HOLE] = white
    assert Path("a.pgm").read_bytes() == header + values.tobytes()
    assert any("depth" in name for name in whiten("a.pgm", "b.png")) == (white not in (1, 255))


@pytest.mark.parametrize("suffix", ["pbm", "png", "bmp", "tif"])
def test_one_bit_stays_one_bit(suffix):
    bits = values_of(1).astype(bool)
    Image.fromarray(bits).save(f"a.{suffix}")
    assert whiten(f"a.{suffix}") == []
    with Image.open(f"a.{suffix}") as image:
        assert image.mode == "1"
        assert np.array_equal(image, bits | HOLE)


@pytest.mark.parametrize("photometric", [0, 1])
@pytest.mark.parametrize("bits", [1, 2, 4, 8, 10, 12, 14])
def test_a_tiff_keeps_its_depth_and_polarity(bits, photometric):
    values = values_of(bits)
    write_packed_tiff("a.tif", values, bits, photometric)
    assert whiten("a.tif") == []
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
def test_a_tiffs_palette_keeps_its_depth_and_indices(bits):
    indices = values_of(bits)
    color_map = np.random.default_rng(0).integers(0, 65536, (3, 2**bits), np.uint16)
    if bits == 16:
        tifffile.imwrite("a.tif", indices, photometric="palette", colormap=color_map)
    else:
        write_packed_tiff("a.tif", indices, bits, 3, color_map)
    assert whiten("a.tif") == []
    with tifffile.TiffFile("a.tif") as file:
        assert file.pages[0].bitspersample == bits
        assert np.array_equal(file.pages[0].colormap, color_map)
        assert np.array_equal(file.asarray()[~HOLE], indices[~HOLE])


def test_a_palette_keeps_its_alpha_band():
    image = Image.frombytes("PA", (40, 32), BYTES[..., :2].tobytes())
    image.putpalette(BYTES.tobytes()[:768])
    image.save("a.tif")
    assert whiten("a.tif") == []
    after = tifffile.imread("a.tif")
    assert np.array_equal(after[~HOLE], BYTES[~HOLE, :2])
    assert np.array_equal(after[..., 1], BYTES[..., 1])
    assert "palette indices" in whiten("a.tif", "b.png")
    assert np.array_equal(read_picture("b.png").alpha, BYTES[..., 1])


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_an_imagej_stack_keeps_its_lookup_table(dtype):
    stack = np.moveaxis(NOISE, 2, 0).astype(dtype)
    table = np.outer([0, 257, 0], np.arange(256)).astype(np.uint16)
    lookup = (320, "H", table.size, table.ravel(), False)
    options = {"colormap": table} if dtype == np.uint8 else {"extratags": [lookup]}
    tifffile.imwrite("a.tif", stack, imagej=True, metadata={"axes": "ZYX"}, **options)
    assert whiten("a.tif") == []
    with tifffile.TiffFile("a.tif") as file:
        assert np.array_equal(file.pages[0].colormap, table)
        assert np.array_equal(file.asarray()[:, ~HOLE], stack[:, ~HOLE])


@pytest.mark.parametrize(("bits", "channels"), [(1, 1), (2, 1), (4, 1), (8, 1), (8, 3), (16, 3)])
def test_a_png_keeps_its_depth_color_key_and_background(bits, channels):
    values = NOISE[..., :channels] >> (16 - bits)
    key = values[0, 0].astype(">u2").tobytes()
    chunks = {b"sBIT": b"\1" * channels, b"tRNS": key, b"bKGD": bytes(2 * channels)}
    write_png("a.png", values, bits, channels - 1, chunks)
    before = read_picture("a.png")
    assert np.array_equal(before.alpha == 0, (values == values[0, 0]).all(2))
    assert whiten("a.png") == []
    content = Path("a.png").read_bytes()
    assert tuple(content[24:26]) == (bits, channels - 1)
    assert all(name + data in content for name, data in chunks.items())
    after = read_picture("a.png")
    assert np.array_equal(after.samples[~HOLE], before.samples[~HOLE])
    assert np.array_equal(after.alpha, before.alpha)


def test_an_indexed_png_keeps_its_depth_background_and_histogram():
    chunks = {b"PLTE": BYTES.tobytes()[:12], b"bKGD": b"\2", b"hIST": bytes(range(1, 9))}
    write_png("a.png", values_of(2), 4, 3, chunks)
    assert whiten("a.png") == []
    content = Path("a.png").read_bytes()
    assert content[24] == 4
    places = [content.index(name + data) for name, data in chunks.items()]
    assert places == sorted(places)
    with Image.open("a.png") as image:
        assert np.array_equal(np.array(image)[~HOLE], values_of(2)[~HOLE])


def test_a_bmp_keeps_its_four_bits():
    info = struct.pack("<IiiHH24x", 40, 40, 32, 1, 4)
    pixels = b"".join(packed(values_of(4)[::-1], 4))
    header = struct.pack("<2sI4xI", b"BM", 118 + len(pixels), 118)
    Path("a.bmp").write_bytes(header + info + BYTES.tobytes()[:64] + pixels)
    before = read_picture("a.bmp")
    assert whiten("a.bmp") == []
    after = read_picture("a.bmp")
    assert Path("a.bmp").read_bytes()[28] == 4
    assert np.array_equal(after.palette.colors, before.palette.colors)
    assert np.array_equal(after.palette.indices[~HOLE], values_of(4)[~HOLE])
